"""Name a mistake in a device's class, before it can give a wrong result."""

from collections.abc import Sequence

from pp_eem.common.arrays import require_field_length, some
from pp_eem.devices.device import Device, InverterDevice
from pp_eem.dispatch.capability import Offer
from pp_eem.errors import listed, named

INVERTER_TABLES = ("sgen", "storage", "load", "asymmetric_sgen")
"""Those whose power is `p_mw` and `q_mvar`, or those of each phase, times `scaling`."""
CROSSING_MW = 1e-9
"""Bounds may cross by this much, from rounding."""


def require_complete(kind: type[Device]) -> None:
    """Raise if the class lacks a name that it must set."""
    has_inverters = issubclass(kind, InverterDevice)
    needed = ("name", "table", "logs", "p_log", "q_log") if has_inverters else ("name", "table", "logs")
    if lacking := [name for name in needed if not hasattr(kind, name)]:
        raise TypeError(f"the device {kind.__name__} must set {listed(lacking, len(lacking))}.")
    if has_inverters and kind.table not in INVERTER_TABLES:
        raise TypeError(f"{kind.__name__} cannot set net.{kind.table}. Inverters are in {listed(INVERTER_TABLES)}.")


def require_apart(devices: Sequence[Device]) -> None:
    """Raise if two devices fill the same table of `Results`, or set the same inverter."""
    for place, one in enumerate(devices):
        for other in devices[:place]:
            both = f"the devices {other.name!r} and {one.name!r} both"
            if tables := sorted({*one.logs} & {*other.logs}):
                raise ValueError(f"{both} log {listed(tables)}. Give one of them other names.")
            if one.table != other.table or one.inverters is None or other.inverters is None:
                continue
            if len(shared := one.elements.intersection(other.elements)):
                raise ValueError(f"{both} set {named(one.table, shared)}. Leave it to one of them.")


def require_sound(device: InverterDevice, offer: Offer) -> None:
    """Raise if an offer has arrays of the wrong length, or bounds that leave no power."""
    wrong = f"the offer of the device {device.name!r} is wrong"
    try:
        require_field_length(len(device.elements), offer)
    except ValueError as error:
        raise ValueError(f"{wrong}: {error}") from None
    if not (some(offer.p_min > offer.p_max) or some(offer.q_min > offer.q_max)):
        return
    is_empty = (offer.p_min > offer.p_max + CROSSING_MW) | (offer.q_min > offer.q_max + CROSSING_MW)
    if some(is_empty):
        elements = named(device.table, device.elements[is_empty])
        raise ValueError(f"{wrong}: a lower bound of {elements} is above the upper one.")
