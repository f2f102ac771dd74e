"""Which tap changers, shunts and batteries are ours to set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import SettingsError, named
from pp_eem.grid import changers, storages
from pp_eem.grid.site import Site
from pp_eem.grid.variants import movable
from pp_eem.plugin.ownership import controller_name, is_eem_controller, is_profile
from pp_eem.settings import DEVICE_ARGUMENTS, Settings

STORAGE_COLUMNS = ("p_mw", "q_mvar", "soc_percent")


def with_devices(
    net: pandapowerNet, site: Site, settings: Settings, own_id: int = 0, profiled: Sequence[int] = ()
) -> Site:
    """The site with the elements that `settings` names beside the sgens. `profiled` storages have a profile."""
    if settings.sets_storages:
        site = _with_batteries(net, site, settings.storages, own_id, profiled)
    chosen = {}
    for table, column in changers.POSITION_COLUMNS.items():
        if wanted := getattr(settings, DEVICE_ARGUMENTS[table]):
            surveyed = changers.survey(net, table, site.bus_node)
            if settings.scheme != "none":  # which moves nothing
                surveyed.update(_owners(net, table, (column,), wanted == "all", own_id).to_frame("fault"))
            chosen[table] = changers.changers_from(surveyed, _choose(table, wanted, surveyed.fault, surveyed.group))
    return movable(net, replace(site, changers=chosen)) if chosen else site


def _with_batteries(
    net: pandapowerNet, site: Site, wanted: Sequence[int] | str, own_id: int, profiled: Sequence[int]
) -> Site:
    surveyed = storages.survey(net)
    surveyed.update(_owners(net, "storage", STORAGE_COLUMNS, wanted == "all", own_id).to_frame("fault"))
    for controller in filter(is_profile, net.controller["object"][net.controller.in_service.astype(bool)]):
        profiled = [*profiled, *np.atleast_1d(_set_by(controller, "storage", STORAGE_COLUMNS))]
    remedy = f"Drop that, or leave it out of storages=. {storages.SPLIT}"
    surveyed.loc[surveyed.index.isin(profiled), "fault"] = f"it has a profile, which control would replace. {remedy}"
    chosen, place = _choose("storage", wanted, surveyed.fault, surveyed.index.to_series()), site.placements["storage"]
    batteries = storages.batteries_from(surveyed, chosen, place.bus, place.live & (site.bus_node[place.bus] >= 0))
    others, ignored = ~place.labels.isin(chosen), dict(site.ignored)
    if not net.storage.get("controllable", pd.Series(False, place.labels))[others].eq(True).any():
        ignored.pop("storage.controllable", None)
    if wanted == "all" and others.any():
        first = surveyed.fault[others]
        ignored["storages"] = f"{named('storage', first.index, 4)} of storages='all' ({first.iloc[0].split('. ')[0]})"
    placements = {
        **site.placements,
        "storage": place._replace(energised=place.energised & others, live=place.live & others),
    }
    return replace(site, batteries=batteries, placements=placements, ignored=ignored)


def _choose(table: str, wanted: Sequence[int] | str, faults: pd.Series, groups: pd.Series) -> pd.Index:
    """Those that are wanted, with the others of their groups."""
    argument, faulty = DEVICE_ARGUMENTS[table], faults != ""
    if faults.empty:
        raise SettingsError(f"the net has no {table} to control. Leave out {argument}=.")
    if wanted == "all":
        chosen = ~groups.isin(groups[faulty])
        chosen = chosen if chosen.any() else ~chosen
    elif unknown := [label for label in wanted if label not in faults.index]:
        raise SettingsError(f"{argument}= names {named(table, unknown)}, which net.{table} does not have.")
    else:
        chosen = groups.isin(groups[list(wanted)])
    if len(refused := faults[chosen & faulty]):
        alike = refused.index[refused == refused.iloc[0]]
        parallel = ", which must move with a parallel one," if wanted != "all" and alike[0] not in wanted else ""
        raise SettingsError(f"{named(table, alike)}{parallel} cannot be controlled: {refused.iloc[0]}.")
    return faults.index[chosen]


def _owners(net: pandapowerNet, table: str, columns: tuple[str, ...], give_way: bool, own_id: int) -> pd.Series:
    """For each element that another controller sets, the fault.

    Of two EEMControllers, one that names it goes first. Without an `own_id` the net's own are the ones being checked.
    """
    faults: dict[int, str] = {}
    for label, controller in net.controller["object"][net.controller.in_service.astype(bool)].items():
        if id(controller) == own_id or (is_eem_controller(controller) and not own_id):
            continue
        if is_eem_controller(controller):
            settings = controller._manager.settings
            theirs = getattr(settings, DEVICE_ARGUMENTS[table]) if settings.scheme != "none" else ()
            labels = (net[table].index if give_way else []) if theirs == "all" else theirs
        else:
            labels = _set_by(controller, table, columns)
        fault = (
            f"{controller_name(label, controller)} already sets its {columns[0]}. Leave it out of "
            f"{DEVICE_ARGUMENTS[table]}=, or remove that controller: net.controller.drop({label}, inplace=True)"
        )
        faults |= dict.fromkeys(np.atleast_1d(labels).tolist(), fault)
    return pd.Series(faults, dtype=object)


def _set_by(controller: Any, table: str, columns: tuple[str, ...]) -> Any:
    """The elements that one of pandapower's controllers declares, profiles included."""
    if table == "shunt" and hasattr(controller, "shunt_index"):
        return controller.shunt_index
    for prefix in ("", "output_"):
        if (
            getattr(controller, f"{prefix}element", None) == table
            and getattr(controller, f"{prefix}variable", columns[0]) in columns
        ):
            return getattr(controller, f"{prefix}element_index", [])
    return []
