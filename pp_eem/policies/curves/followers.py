"""Plants on their curves, in a model of the grid."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.devices.fleet import Fleet
from pp_eem.grid.inputs import Inputs, as_enforced
from pp_eem.policies.curves.curves import Curves
from pp_eem.policies.curves.settling import resting_point

OTHER_STARTS_PU = (2.0, 0.0)
"""For a slot that the grid cannot carry with the plants in their dead band."""
POWER_ITERATIONS = 10
NUDGE_PU = 1e-5


class Followers(NamedTuple):
    """Some of a fleet's inverters. All inputs, powers and voltages have a leading time axis."""

    fleet: Fleet
    inverters: IntArray
    curves: Curves

    @classmethod
    def of(cls, fleet: Fleet, by_sgen: pd.DataFrame) -> "Followers":
        """Return the sgens of this table, which has the fields of `Curves`."""
        inverters = fleet.site.inverters
        own = inverters.of["sgen"].start + inverters.groups["sgen"].elements.get_indexer(by_sgen.index)
        return cls(fleet, own, Curves(*by_sgen[list(Curves._fields)].to_numpy(float).T))

    def seen(self, inputs: Inputs, vm_pu: FloatArray) -> FloatArray:
        """Return their voltages, from those of all `Site.points`. A plant on several phases sees their mean."""
        site = self.fleet.site
        bus = site.inverters.bus[self.inverters]
        if site.phases is None:
            return self.curves.seen(vm_pu.take(bus, axis=1))
        groups = [group for group in site.inverters.groups.values() if len(group.rows)]
        shares = np.hstack([site.phases.shares(group.table, inputs.columns)[:, group.rows] for group in groups])
        return self.curves.seen((vm_pu.reshape(len(vm_pu), -1, 3)[:, bus] * shares[:, self.inverters]).sum(axis=2))

    def powers(self, inputs: Inputs, followed_pu: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return p and q of all inverters."""
        p, q = inputs.uncontrolled
        own_p, own_q = self.curves.follow(followed_pu, p.take(self.inverters, axis=1))
        p[:, self.inverters] = own_p
        q[:, self.inverters] = own_q * (inputs.scaling.take(self.inverters, axis=1) > 0)
        return as_enforced(self.fleet.site, p, q, inputs.scaling)

    def result(self, inputs: Inputs, followed_pu: FloatArray) -> FloatArray:
        """Return the voltages that they cause by following these; NaN in a slot without a solution."""
        expected = self.fleet.model.expect(self.fleet.site, inputs, *self.powers(inputs, followed_pu))
        return np.where(np.isnan(expected.p_grid_mw)[:, None], np.nan, self.seen(inputs, expected.vm_pu))

    def gain(self, inputs: Inputs, followed_pu: FloatArray) -> float:
        """Return the largest spectral radius of the loop near these voltages, by power iteration."""
        result_pu = self.result(inputs, followed_pu)
        change_pu = np.ones(followed_pu.shape)
        for _ in range(POWER_ITERATIONS):
            size = np.linalg.norm(change_pu, axis=1, keepdims=True)
            nudge_pu = np.divide(NUDGE_PU * change_pu, size, out=np.zeros(change_pu.shape), where=size > 0)
            change_pu = np.nan_to_num(result_pu - self.result(inputs, followed_pu + nudge_pu))
        return float(np.linalg.norm(change_pu, axis=1).max() / NUDGE_PU)

    def settle(self, inputs: Inputs, error_pu: FloatArray | float = 0.0) -> tuple[FloatArray, BoolArray]:
        """Return the voltages that they rest at, and in which slots they do. They see `error_pu` on top."""
        followed_pu = np.empty((len(inputs.v_root), len(self.inverters)))
        is_found = np.zeros(len(followed_pu), dtype=bool)
        for start_pu in (self.curves.vm2_pu, *OTHER_STARTS_PU):
            rest = np.flatnonzero(~is_found)
            if len(rest):
                followed_pu[rest], is_found[rest] = self._settle_from(inputs.at(rest), start_pu, error_pu)
        return followed_pu, is_found

    def _settle_from(
        self, inputs: Inputs, start_pu: FloatArray | float, error_pu: FloatArray | float
    ) -> tuple[FloatArray, BoolArray]:
        def loop(slots: IntArray, followed_pu: FloatArray) -> FloatArray:
            return self.result(inputs.at(slots), followed_pu) + error_pu

        start_pu = np.full((len(inputs.v_root), len(self.inverters)), start_pu)
        return resting_point(loop, start_pu, self.curves.precision_pu)
