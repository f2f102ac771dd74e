"""A pandapower controller for plants on their curves. Stored nets name this module, its class and their attributes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control.basic_controller import Controller

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import NetError, named
from pp_eem.plugin.overlay import Overlay
from pp_eem.policies.curves.curves import Curves
from pp_eem.policies.curves.settling import Settling

ONE_SLOT = np.arange(1)
LEVELS = (0, 1000)
"""Beside most controllers, and once more after all of them."""


class _Step:
    """The search for the resting point, from `initialize_control` until the net has the user's values again."""

    def __init__(self, net: pandapowerNet, sgens: list[int], curves: Curves) -> None:
        self.overlay = Overlay(net)
        self._curves = curves
        self._rows = net.sgen.index.get_indexer(sgens)
        if len(gone := pd.Index(sgens)[self._rows < 0]):
            raise NetError(f"the net no longer has {named('sgen', gone)}. Fit the curves and apply them again.")
        self._bus = net.bus.index.get_indexer(net.sgen.bus.to_numpy()[self._rows])
        self._search: Settling | None = None
        self._followed_pu = np.array([curves.vm2_pu])
        self._write()

    def _true_pu(self) -> FloatArray:
        return self._curves.seen(self.overlay.net.res_bus.vm_pu.to_numpy()[None, self._bus])

    def _powers(self, vm_pu: FloatArray) -> FloatArray:
        """Return `p_mw` and `q_mvar` for the table, which the power flow multiplies by `scaling`."""
        scaling = self.overlay.column("sgen", "scaling")[self._rows]
        powers = self._curves.follow(vm_pu[0], self.overlay.column("sgen", "p_mw")[self._rows] * scaling)
        return np.divide(powers, scaling, out=np.zeros((2, len(scaling))), where=scaling != 0)

    def _write(self) -> None:
        self.overlay.lift()
        self._written = self._powers(self._followed_pu)
        for name, values in zip(("p_mw", "q_mvar"), self._written, strict=True):
            self.overlay.put("sgen", name, self._rows, values)

    def is_at_rest(self) -> bool:
        """Return whether the last power flow leaves each plant on its curve."""
        true_pu = self._true_pu()
        is_near = np.abs(true_pu - self._followed_pu).max() <= self._curves.precision_pu
        return self.overlay.intact and bool(is_near or np.array_equal(self._powers(true_pu), self._written))

    def move(self) -> None:
        """Learn from the last power flow, and write the next setpoints."""
        if self._search is None:
            self._search = Settling(self._followed_pu, self._true_pu())
        else:
            self._search.learn(ONE_SLOT, self._followed_pu, self._true_pu())
        self._followed_pu = self._search.trial(ONE_SLOT)
        self._write()


class CurveController(Controller):
    """Each sgen follows the voltage at its own bus. One controller works out all of them at once, for speed.

    `sgen.p_mw` is the available power. It and `q_mvar` have the user's values again after each step.
    """

    json_excludes = [*Controller.json_excludes, "_step", "_in_series", "_power_flow_due"]  # noqa: RUF012
    _step: _Step | None = None
    _in_series = False
    _power_flow_due = False

    def __init__(self, net: pandapowerNet, by_sgen: pd.DataFrame) -> None:
        """`by_sgen` has the fields of `Curves`."""
        # Refreshing the transformers rules out pandapower's batch mode, in which the result tables stand still.
        super().__init__(net, recycle={"bus_pq": True, "gen": False, "trafo": True}, initial_run=False)
        net.controller["level"] = net.controller["level"].astype(object)
        net.controller.at[self.index, "level"] = list(LEVELS)
        self.output_element = "sgen"
        self.output_element_index = by_sgen.index.tolist()
        values = by_sgen[list(Curves._fields)].astype(object)
        self.curves = values.where(values.notna(), None).to_dict("list")

    def time_step(self, net: pandapowerNet, time: Hashable) -> None:
        """Keep the setpoints in the net until the step has been logged."""
        self._in_series = True

    def initialize_control(self, net: pandapowerNet) -> None:
        """Start with all plants in their dead band."""
        if self._step is not None:
            self._step.overlay.lift()
        curves: dict[str, Any] = {name: np.array(values, dtype=float) for name, values in self.curves.items()}
        self._step = _Step(net, self.output_element_index, Curves(**curves))
        self._power_flow_due = True

    def is_converged(self, net: pandapowerNet) -> bool:
        """Return whether a power flow has seen the setpoints, and each plant is on its curve."""
        return self._step is not None and not self._power_flow_due and self._step.is_at_rest()

    def control_step(self, net: pandapowerNet) -> None:
        """Move towards the curves."""
        if self._step is not None and not self._power_flow_due:
            self._step.move()
        self._power_flow_due = False

    def finalize_control(self, net: pandapowerNet) -> None:
        """Outside a time series, give the net the user's values back."""
        if not self._in_series:
            self.restore_init_state(net)

    def finalize_step(self, net: pandapowerNet, time: Hashable) -> None:
        """Give the net the user's values back."""
        self.restore_init_state(net)

    def restore_init_state(self, net: pandapowerNet) -> None:
        """Give the net the user's values back. Call it after an error."""
        if self._step is not None:
            self._step.overlay.lift()
        self._step = None
        self._in_series = False
