"""Say when a run uses the part of the default hard band that lies outside the net's own voltage limits."""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import named
from pp_eem.grid.site import Site
from pp_eem.limits.voltage import HARD_MARGIN, VM_HIGH, VM_LOW, VM_TOLERANCE_PU, BusBand, bands, given_band, net_band
from pp_eem.policies.policy import Plan
from pp_eem.settings import Limits

COLUMNS = {VM_LOW: "min_vm_pu", VM_HIGH: "max_vm_pu"}


class NetBand:
    """The net's own limits that the user has not overruled, and that the default hard band lies outside of."""

    def __init__(self, site: Site, limits: Limits) -> None:
        self._buses = site.points
        average, hard = bands(site, limits)
        self._hard = BusBand(*map(site.at_points, hard))
        given_hard = given_band(site, limits, "vm_hard_pu")
        own = net_band(site)
        is_default = np.isnan(given_hard) & site.limited
        self._own = BusBand(
            low=site.at_points(np.where(is_default[0] & (average.low >= own.low), own.low, np.nan)),
            high=site.at_points(np.where(is_default[1] & (average.high <= own.high), own.high, np.nan)),
        )
        self._lowest = self._own.low - VM_TOLERANCE_PU
        self._highest = self._own.high + VM_TOLERANCE_PU

    def passed(self, plan: Plan, vm_pu: FloatArray) -> str:
        """Return the warning, if a true voltage is beyond these limits and the plan allowed that."""
        if not ((vm_pu > self._highest) | (vm_pu < self._lowest)).any():
            return ""
        for kind, column in COLUMNS.items():
            own = kind.side_of(self._own)
            bound = kind.value(plan.bound[plan.limits.rows_of(kind)])
            excess = np.minimum(kind.sign * (vm_pu - own), kind.sign * (bound - own))
            for slot, bus in np.argwhere(excess > VM_TOLERANCE_PU):
                return (
                    f"Step {plan.stretch.steps[slot]}: {named('bus', self._buses[[bus]])} is at "
                    f"{vm_pu[slot, bus]:.4f} pu, beyond "
                    f"its {column} of {own[bus]:g}. The net's limits are held on average, and the default hard band "
                    f"is {HARD_MARGIN} pu wider. To hold them in every step, give {self._remedy(bus)}."
                )
        return ""

    def _remedy(self, bus: int) -> str:
        sides = []
        for kind, column in COLUMNS.items():
            own = kind.side_of(self._own)
            values = np.unique(own[~np.isnan(own)])
            if len(values) > 1:
                sides.append(f"net.bus.{column}")
            else:
                sides.append(f"{values[0] if len(values) else kind.side_of(self._hard)[bus]:g}")
        return f"Limits(vm_hard_pu=({', '.join(sides)}))"
