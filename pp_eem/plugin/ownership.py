"""Which sgens are ours to control."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import ConstControl
from pandapower.control.controller.pq_control import PQController

from pp_eem.errors import SettingsError, named


def other_controllers(net: pandapowerNet, own_id: int) -> dict[int, Any]:
    """The controllers in service that may change the net after a slot has begun: all but the profiles."""
    table = net.controller
    return {
        label: controller
        for label, controller, active in zip(table.index, table.object, table.in_service, strict=True)
        if active and id(controller) != own_id and type(controller) is not ConstControl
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
        shared = free[free.isin(_owned_by(controller, net))]
        free = free.drop(shared)
        if len(shared) and (wanted is not None or free.empty):
            raise SettingsError(
                f"controller {label} ({type(controller).__name__}) already sets {named('sgen', shared)}. "
                f"Give each controller its own sgens, or remove it: net.controller.drop({label}, inplace=True)."
            )
    return free


def is_eem_controller(controller: object) -> bool:
    return hasattr(controller, "_claimed_sgens")


def _owned_by(controller: Any, net: pandapowerNet) -> list[int]:
    if is_eem_controller(controller):
        return controller._claimed_sgens(net)
    if isinstance(controller, PQController) and controller.element == "sgen":
        return np.atleast_1d(controller.element_index).tolist()
    if getattr(controller, "output_element", None) == "sgen":
        return np.atleast_1d(controller.output_element_index).tolist()
    return []
