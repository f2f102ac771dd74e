"""What many grids run today: each plant follows its own voltage."""

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.devices.device import Device
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Stretch
from pp_eem.policies.curves.curves import PRECISION, Curves
from pp_eem.policies.curves.followers import Followers
from pp_eem.policies.policy import NoPlan, Plan, Policy
from pp_eem.settings import Settings


class LocalCurves(Policy):
    """It finds the point at which the plants are on their curves.

    The point is sought on the model. Real inverters see the true voltages, so where the two differ, as with
    voltage-dependent loads, the difference is added and the point is sought again.
    """

    curtails_for = "curve"
    follows_voltage = True

    def __init__(self, settings: Settings, by_sgen: pd.DataFrame | None = None) -> None:
        """`by_sgen` has the fields of `Curves`. Without it, each plant that has a rating gets the default ones."""
        super().__init__(settings)
        self._by_sgen = by_sgen
        self._has_failed = False
        """Whether the last search did. Slots then go one by one, so that no failed search is repeated often."""

    def sets(self, device: type[Device]) -> bool:
        """Return True for plants."""
        return device.is_plant

    def adopt(self, fleet: Fleet) -> None:
        """Put the plants on their curves."""
        super().adopt(fleet)
        if self._by_sgen is None:
            rated = np.flatnonzero(fleet.site.inverters.is_plant & (fleet.rating_mva > 0))
            self._followers = Followers(fleet, rated, Curves(fleet.rating_mva[rated]))
        else:
            self._followers = Followers.of(fleet, self._by_sgen)
        self._error_pu = np.zeros(len(self._followers.inverters))

    def plan(self, stretch: Stretch) -> Plan:
        """Return the resting points, up to the first slot that has none."""
        if self._has_failed or self.fleet.limits_change:
            stretch = stretch.part(0, 1)
        followed_pu, is_found = self._followers.settle(stretch.inputs, self._error_pu)
        self._has_failed = not is_found.all()
        if not is_found[0]:
            raise NoPlan("the power flow did not converge with the inverters on their curve")
        stretch = stretch.part(0, int(is_found.argmin()) or None)
        return self.plan_of(stretch, *self._followers.powers(stretch.inputs, followed_pu[: stretch.slots]))

    def reacts_to(self, plan: Plan, vm_pu: FloatArray) -> bool:
        """Return whether the true voltages put a plant off its curve, and then remember the model's error."""
        followers = self._followers
        inputs = plan.stretch.inputs
        true_pu = followers.seen(inputs, vm_pu[None])
        p, q = followers.powers(inputs, true_pu)
        change = np.hypot(p - plan.p, q - plan.q)[0, followers.inverters]
        if (change <= 2 * PRECISION * followers.curves.rating_mva).all():
            return False
        self._error_pu = (true_pu - followers.seen(inputs, plan.vm_pred_pu))[0]
        return True
