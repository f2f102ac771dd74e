"""The baseline that many grids run today: each plant follows a volt-var curve by itself."""

import numpy as np

from pp_eem.common.arrays import FloatArray, first_known
from pp_eem.devices.device import Device
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Stretch
from pp_eem.dispatch.problem import is_carried
from pp_eem.grid.inputs import Inputs, as_enforced
from pp_eem.policies.policy import NoPlan, Plan, Policy
from pp_eem.policies.volt_var_curve import PRECISION, Q_POINTS_PU, active_power, curve, resting_point
from pp_eem.settings import Settings

OTHER_STARTS = (0.0, Q_POINTS_PU.max(), Q_POINTS_PU.min())
"""Shares of the rating, for a slot that the grid cannot carry with the last slot's reactive power."""


class LocalCurves(Policy):
    """It finds the point at which every rated plant is on the curve of `volt_var_curve.py`.

    The point is sought on the model. Real inverters see the true voltages, so where the two differ, as with
    voltage-dependent loads, the difference is added and the point is sought again.
    """

    curtails_for = "curve"
    follows_voltage = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._share = np.empty(0)
        """The last reactive power of each plant on the curve, over its rating. It is only the start of a search."""

    def sets(self, device: type[Device]) -> bool:
        """Return True for plants."""
        return device.is_plant

    def adopt(self, fleet: Fleet) -> None:
        """Put the plants that have a rating on the curve."""
        super().adopt(fleet)
        inverters = fleet.site.inverters
        self._followers = np.flatnonzero(inverters.is_plant & (fleet.rating_mva > 0))
        self._bus = inverters.bus[self._followers]
        self._rating = fleet.rating_mva[self._followers]
        self._error_pu = np.zeros(len(self._followers))
        if len(self._share) != len(self._followers):
            self._share = np.zeros(len(self._followers))

    def plan(self, stretch: Stretch) -> Plan:
        """Return the resting point of the first slot."""
        inputs = stretch.inputs.at(0)
        grid = self.fleet.model.grid(self.fleet.site, inputs)

        def voltage(share: FloatArray) -> FloatArray:
            state = grid.power_flow(*self._powers(inputs, share))
            return self._seen(grid.voltages(state)) + self._error_pu if is_carried(state) else share * np.nan

        for start in (self._share, *OTHER_STARTS):
            share, is_found = resting_point(voltage, np.full(len(self._followers), start))
            if is_found:
                self._share = share
                p, q = self._powers(inputs, share)
                return self.plan_of(stretch.part(0, 1), p[None], q[None])
        raise NoPlan("the power flow did not converge with the inverters on their curve")

    def reacts_to(self, plan: Plan, vm_pu: FloatArray) -> bool:
        """Return whether the true voltages put a plant off its curve, and then remember the model's error."""
        if np.abs(curve(self._seen(vm_pu)) - self._share).max(initial=0.0) <= 2 * PRECISION:
            return False
        self._error_pu = self._seen(vm_pu) - self._seen(plan.vm_pred_pu[0])
        return True

    def _seen(self, vm_pu: FloatArray) -> FloatArray:
        """Return each follower's voltage. A dead bus counts as one in the dead band."""
        return first_known(vm_pu[self._bus], 1.0)

    def _powers(self, inputs: Inputs, share: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return p and q of all inverters, when the followers have these shares of their rating as q."""
        followers = self._followers
        p, q = inputs.uncontrolled
        q[followers] = share * (inputs.scaling[followers] > 0) * self._rating
        p[followers] = active_power(p[followers], q[followers], self._rating)
        return as_enforced(self.fleet.site, p, q, inputs.scaling)
