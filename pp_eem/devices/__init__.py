"""What the controller sets, or follows from slot to slot. Each kind of device is a folder, and one entry here."""

from pp_eem.devices.asymmetric_sgen.device import AsymmetricSgens
from pp_eem.devices.battery.device import Batteries
from pp_eem.devices.changer.device import Shunts, Taps, ThreeWindingTaps
from pp_eem.devices.device import Device
from pp_eem.devices.heat.device import TransformerHeat
from pp_eem.devices.load.device import Loads
from pp_eem.devices.sgen.device import Sgens
from pp_eem.limits import GRID_KINDS
from pp_eem.limits.kind import Kind

DEVICES: list[type[Device]] = [
    Sgens,
    AsymmetricSgens,
    TransformerHeat,
    Taps,
    ThreeWindingTaps,
    Shunts,
    Batteries,
    Loads,
]


def known_kinds() -> dict[str, Kind]:
    """Return the kinds of limit of the grid and of all devices, by name."""
    return {kind.name: kind for kinds in (GRID_KINDS, *(device.kinds for device in DEVICES)) for kind in kinds}
