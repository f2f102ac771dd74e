"""Which sgens are ours to control."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl
from pandapower.control.controller.pq_control import PQController

from pp_eem.errors import SettingsError, named

Element = tuple[str, int]
"""Table and index."""


def other_controllers(net: pandapowerNet, own_id: int) -> dict[int, Any]:
    """The controllers in service that may change the net after a slot has begun: all but the profiles."""
    table = net.controller
    return {
        label: controller
        for label, controller, active in zip(table.index, table.object, table.in_service, strict=True)
        if active and id(controller) != own_id and not is_profile(controller)
    }


def choose_sgens(net: pandapowerNet, wanted: Sequence[int] | None, others: dict[int, Any]) -> pd.Index:
    """The sgens in `wanted`, or all that none of `others` sets."""
    if net.sgen.empty:
        raise SettingsError("the net has no sgens to control. Add some with pandapower.create_sgen.")
    free = net.sgen.index
    if wanted is not None:
        if unknown := [label for label in wanted if label not in free]:
            raise SettingsError(f"sgens= names {named('sgen', unknown)}, which net.sgen does not have.")
        free = pd.Index(wanted)
    for label, controller in others.items():
        if is_eem_controller(controller):
            owned = controller._claimed_sgens(net, beside_named=wanted is not None)
        else:
            owned = [index for table, index in _set_by(controller) if table == "sgen"]
        shared = free[free.isin(owned)]
        free = free.drop(shared)
        if len(shared) and (wanted is not None or free.empty):
            raise SettingsError(
                f"{controller_name(label, controller)} already sets {named('sgen', shared)}. "
                f"Give each controller its own sgens, or remove it: net.controller.drop({label}, inplace=True)."
            )
    return free


def is_eem_controller(controller: object) -> bool:
    return hasattr(controller, "_claimed_sgens")


def is_profile(controller: object) -> bool:
    return type(controller) is ConstControl


def controller_name(label: int | None, controller: object) -> str:
    kind = type(controller).__name__
    return f"a {kind} outside net.controller" if label is None else f"controller {label} ({kind})"


def curtailed_by(controller: Any) -> list[Element]:
    """The elements that a controller is known to set from the state of the grid, and not from other inputs."""
    source = getattr(controller, "input_element", "res_bus")
    return _set_by(controller) if "res_" in str(source) else []


def _set_by(controller: Any) -> list[Element]:
    """The elements that one of pandapower's controllers declares as its own."""
    if isinstance(controller, PQController):
        table, labels = controller.element, controller.element_index
    elif isinstance(table := getattr(controller, "output_element", None), str):
        labels = getattr(controller, "output_element_index", [])
    else:
        return []
    return [(table, label) for label in np.atleast_1d(labels).tolist()]
