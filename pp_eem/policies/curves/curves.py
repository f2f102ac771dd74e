"""The settings of inverters that follow their own voltage, and the powers that they give."""

from typing import Any, NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, first_known

STANDARD_Q = 0.44
"""The most reactive power on the default curve, as a share of the rating."""
PRECISION = 1e-4
"""The distance from its curve at which an inverter has settled, as a share of its rating."""


class Curves(NamedTuple):
    """Each field is by plant, or one number for all. The defaults are those of IEEE 1547-2018, category B.

    Reactive power falls from `q1` at `vm1_pu` to zero at `vm2_pu`, and from zero at `vm3_pu` to `q4` at `vm4_pu`.
    Both are shares of the rating, and positive where the plant feeds in. The most active power falls from the rating
    at `watt_start_pu` to zero at `watt_end_pu`. NaN stands for no such curve, and for no further bound.
    """

    rating_mva: Any
    vm1_pu: Any = 0.92
    vm2_pu: Any = 0.98
    vm3_pu: Any = 1.02
    vm4_pu: Any = 1.08
    q1: Any = STANDARD_Q
    q4: Any = -STANDARD_Q
    watt_start_pu: Any = np.nan
    watt_end_pu: Any = np.nan
    max_p_mw: Any = np.nan
    min_power_factor: Any = np.nan

    def follow(self, vm_pu: FloatArray, available: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the MW and Mvar at these voltages. Within the rating, reactive power has priority."""
        rating = self.rating_mva
        low = _ramp(vm_pu, self.vm2_pu, self.vm1_pu)
        high = _ramp(vm_pu, self.vm3_pu, self.vm4_pu)
        q = rating * (self.q1 * low + self.q4 * high)
        p = np.fmin(available, self.max_p_mw)
        if not np.isnan(self.watt_start_pu).all():
            p = np.fmin(p, rating * _ramp(vm_pu, self.watt_end_pu, self.watt_start_pu))
        if not np.isnan(self.min_power_factor).all():
            cos_phi = self.min_power_factor
            reach = np.clip(p / cos_phi, 0.0, rating) * np.sqrt(1 - cos_phi**2)
            q = np.fmax(np.fmin(q, reach), -reach)
        return np.minimum(p, np.sqrt(rating**2 - q**2)), q

    def seen(self, vm_pu: FloatArray) -> FloatArray:
        """Return the plants' voltages. A dead bus counts as one in the dead band."""
        return first_known(vm_pu, self.vm2_pu)

    @property
    def precision_pu(self) -> float:
        """The change of voltage that moves no plant by more than `PRECISION`."""
        slopes = [
            self.q1 / (self.vm2_pu - self.vm1_pu),
            -self.q4 / (self.vm4_pu - self.vm3_pu),
            1 / (self.watt_end_pu - self.watt_start_pu),
        ]
        return PRECISION / float(np.fmax.reduce(np.hstack([1.0, *slopes])))


def _ramp(vm_pu: FloatArray, zero_pu: Any, one_pu: Any) -> FloatArray:
    return np.clip((vm_pu - zero_pu) / (one_pu - zero_pu), 0.0, 1.0)
