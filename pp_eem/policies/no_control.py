"""The baseline without control."""

from pp_eem.devices.device import Device
from pp_eem.devices.stretch import Stretch
from pp_eem.policies.policy import Plan, Policy


class NoControl(Policy):
    """Every element does what the net says, or what another controller makes of that."""

    curtails_for = "controller"

    def sets(self, device: type[Device]) -> bool:
        """Return False: it only logs."""
        return False

    def plan(self, stretch: Stretch) -> Plan:
        """Return the power that the net gives."""
        return self.plan_of(stretch, *stretch.inputs.uncontrolled)
