"""Which elements the net's other controllers say that they set."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl
from pandapower.control.controller.pq_control import PQController

from pp_eem.devices.choice import Claim, Wanted
from pp_eem.devices.device import Device
from pp_eem.devices.fleet import Claims

Element = tuple[str, int]
"""Table and index."""


def is_eem_controller(controller: object) -> bool:
    """Return whether it is an `EEMController`, whose class lies above this module."""
    return hasattr(controller, "_wants_to_set")


def is_profile(controller: object) -> bool:
    """Return whether it only writes given values, at the start of each step."""
    return type(controller) is ConstControl


def controllers_in(net: pandapowerNet, but: object = None) -> dict[int, Any]:
    """Return the controllers in service, by their index, but one."""
    table = net.controller
    found = zip(table.index, table.object, table.in_service, strict=True)
    return {label: controller for label, controller, active in found if active and controller is not but}


def controller_name(label: Hashable, controller: object) -> str:
    """Return it in words. `label` is its index in `net.controller`, or None."""
    kind = type(controller).__name__
    return f"a {kind} outside net.controller" if label is None else f"controller {label} ({kind})"


def claims_in(
    net: pandapowerNet,
    controllers: Mapping[int, Any] | None = None,
    profiled: Mapping[tuple[str, str], pd.Index] | None = None,
) -> Claims:
    """Return what these controllers set, or else all of the net's, and the elements `profiled` by table and column."""
    rivals = controllers_in(net) if controllers is None else controllers

    def claims(device: type[Device], wanted: Wanted) -> dict[int, Claim]:
        found: dict[int, Claim] = {}
        for label, controller in rivals.items():
            claim = Claim(controller_name(label, controller), label, is_profile(controller))
            if getattr(controller, "is_of_run", False):  # the user knows it only as a profile
                claim = Claim(is_profile=True)
            found |= dict.fromkeys(_claimed(net, controller, device, wanted), claim)
        for (table, column), labels in (profiled or {}).items():
            if table == device.table and column in device.sets and not (device.is_plant or device.has_wish):
                found |= dict.fromkeys(labels.tolist(), Claim(is_profile=True))
        return found

    return claims


def _claimed(net: pandapowerNet, controller: Any, device: type[Device], wanted: Wanted) -> list[int]:
    """Return the elements that a controller keeps from a device of ours, which is asked for `wanted`."""
    if is_eem_controller(controller):
        return _claimed_by_peer(net, controller, device, wanted)
    if device.is_plant or device.has_wish:
        return [label for table, label in _adjusted_by(controller) if table == device.table]
    return set_by(controller, device.table, device.sets)


def _claimed_by_peer(net: pandapowerNet, peer: Any, device: type[Device], wanted: Wanted) -> list[int]:
    """Of two EEMControllers, one that names an element goes before one that takes all."""
    theirs = peer._wants_to_set(device)
    if theirs != "all":
        return list(theirs)
    if wanted != "all":
        return []
    wishes = [other._wants_to_set(device) for other in controllers_in(net).values() if is_eem_controller(other)]
    return net[device.table].index.difference([label for wish in wishes if wish != "all" for label in wish]).tolist()


def curtailed_by(controller: Any) -> list[Element]:
    """Return the elements that a controller is known to set from the state of the grid, and not from other inputs."""
    source = getattr(controller, "input_element", "res_bus")
    return _adjusted_by(controller) if "res_" in str(source) else []


def _adjusted_by(controller: Any) -> list[Element]:
    """Return the elements that one of pandapower's controllers declares as its own. A profile declares none."""
    if isinstance(controller, PQController):
        table = controller.element
        labels = controller.element_index
    else:
        table = getattr(controller, "output_element", None)
        labels = getattr(controller, "output_element_index", [])
    return [(table, label) for label in np.atleast_1d(labels).tolist()] if isinstance(table, str) else []


def set_by(controller: Any, table: str, columns: tuple[str, ...]) -> list[int]:
    """Return the elements whose `columns` one of pandapower's controllers writes, profiles included."""
    if table == "shunt" and hasattr(controller, "shunt_index"):
        return np.atleast_1d(controller.shunt_index).tolist()
    for prefix in ("", "output_"):
        is_of_table = getattr(controller, f"{prefix}element", None) == table
        if is_of_table and columns and getattr(controller, f"{prefix}variable", columns[0]) in columns:
            return np.atleast_1d(getattr(controller, f"{prefix}element_index", [])).tolist()
    return []
