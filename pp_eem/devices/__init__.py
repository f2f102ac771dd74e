"""What the controller sets, or follows from slot to slot. Each kind of device is a module."""

from pp_eem.devices.battery import Battery
from pp_eem.devices.changer import Changer
from pp_eem.devices.device import Device
from pp_eem.devices.sgen import Sgens
from pp_eem.devices.transformer_heat import TransformerHeat
from pp_eem.settings import Settings


def devices_for(settings: Settings) -> list[Device]:
    """The sgens come first, so they are the slot problem's first inverters."""
    devices: list[Device] = [Sgens(settings)]
    if settings.sets_storages:
        devices.append(Battery(settings))
    if settings.taps:
        devices.append(Changer(settings, "trafo", ("tap_pos", "tap_moves")))
    if settings.shunts:
        devices.append(Changer(settings, "shunt", ("shunt_step", "shunt_moves")))
    if settings.limits.thermal is not None:
        devices.append(TransformerHeat(settings, settings.limits.thermal))
    return devices
