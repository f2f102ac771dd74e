"""What a net says that the controller does not take into account."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import listed, named
from pp_eem.grid import internals
from pp_eem.grid.coverage import COLUMNS, TABLES
from pp_eem.grid.phase_data import DROPPED, PHASED, find_dropped
from pp_eem.grid.sgen_limits import has_filled_flags

NO_BOUND = 1e9
"""pandapower's own stand-in for a bound that is missing."""
IGNORED_OPTIONS = ("option tdpf", "option distributed_slack")
"""The keys of those that make the model differ from the power flow."""
WAYS_OUT = {
    "option tdpf": "Set the lines' temperature_degree_celsius and use consider_line_temperature instead.",
    **dict.fromkeys(
        ("asymmetric_load", "asymmetric_sgen"),
        "The run is balanced, so one phase may be beyond a limit that counts as held. Use unbalanced=True.",
    ),
    **{f"3ph {what}": "So does runpp_3ph." for what in (*DROPPED, *PHASED, "voltage dependence")},
    "line.max_i_ka": "Such a line has no loading limit. Give it a max_i_ka and a df above zero.",
    "trafo.df": "With thermal=, the temperatures follow the rated current. Limit it with Thermal(max_current=...).",
    "poly_cost": "Costs come from prices=Prices(...).",
    "pwl_cost": "Costs come from prices=Prices(...).",
    "ext_grid.min_p_mw": "Limit the export with Limits(max_export_mw=...).",
    "ext_grid.max_p_mw": "Limit the import with Limits(max_import_mw=...).",
    "storage.controllable": "Choose the controlled batteries with storages=.",
    "load.controllable": "Choose the loads that may wait with loads=.",
    "sgen.controllable": "Choose the controlled sgens with sgens=[...].",
}


def find_ignored(net: pandapowerNet, controlled: Mapping[str, pd.Index], by_phase: bool = False) -> dict[str, str]:
    """Return each thing in words, by a key that stays the same. `controlled` has the inverters by table."""
    of_phases = find_dropped(net) if by_phase else _phases(net)
    return _options(net) | _tables(net) | of_phases | _columns(net, controlled) | _empty_ratings(net)


def ignored_message(ignored: dict[str, str]) -> str:
    """Return the sentences for the warning and for `check`."""
    ways_out = dict.fromkeys(WAYS_OUT[key] for key in ignored if key in WAYS_OUT)
    return " ".join([f"The controller ignores {listed(ignored.values(), most=len(ignored))}.", *ways_out])


def _active(net: pandapowerNet, table: str) -> pd.DataFrame:
    elements = net[table]
    if elements.empty or "in_service" not in elements:
        return elements
    return elements[elements.in_service.to_numpy(bool)]


def _options(net: pandapowerNet) -> dict[str, str]:
    options = internals.grid_options(net)
    found = {}
    if options["tdpf"]:
        found["option tdpf"] = "the option tdpf"
    if options["distributed_slack"] and sum(len(_active(net, table)) for table in ("ext_grid", "gen", "xward")) > 1:
        found["option distributed_slack"] = "the option distributed_slack"
    return found


def _tables(net: pandapowerNet) -> dict[str, str]:
    return {table: f"net.{table}" for table in TABLES.ignored.split() if table in net and len(_active(net, table))}


def _phases(net: pandapowerNet) -> dict[str, str]:
    found = {}
    for table in ("asymmetric_load", "asymmetric_sgen"):
        if len(labels := _active(net, table).index):
            found[table] = f"the phases of {named(table, labels, most=4)}"
    return found


def _empty_ratings(net: pandapowerNet) -> dict[str, str]:
    """No current could hold a rating of zero, so it is taken for a gap in the data."""
    lines = _active(net, "line")
    labels = lines.index[(lines.filter(["max_i_ka", "df"]).astype(float) <= 0).any(axis=1)]
    return {"line.max_i_ka": f"the rating of zero or less of {named('line', labels, most=4)}"} if len(labels) else {}


def _columns(net: pandapowerNet, controlled: Mapping[str, pd.Index]) -> dict[str, str]:
    found = {}
    for table, classes in COLUMNS.items():
        columns = [name for name in classes.ignored.split() if name in net[table] and not name.startswith("const_")]
        if not columns:
            continue
        elements = _active(net, table)
        for name in columns:
            if name == "controllable":
                labels = _stating_control(table, elements, controlled.get(table, []))
            else:
                labels = _stating_bound(table, elements, name)
            if len(labels):
                found[f"{table}.{name}"] = f"{name} of {named(table, labels, most=4)}"
    return found


def _numbers(column: pd.Series) -> FloatArray:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)


def _stating_bound(table: str, elements: pd.DataFrame, name: str) -> pd.Index:
    """Return the elements that have a bound in this column, which `runpp` does not take."""
    has_bound = np.abs(_numbers(elements[name])) < NO_BOUND
    if table == "gen" and name.endswith(("_mw", "_mvar")):
        has_bound &= elements.slack.to_numpy(bool)
    return elements.index[has_bound]


def _stating_control(table: str, elements: pd.DataFrame, controlled: pd.Index) -> pd.Index:
    """Return the elements whose `controllable` disagrees with what is controlled."""
    is_marked = _numbers(elements.controllable) == 1
    is_controlled = elements.index.isin(controlled)
    if table != "sgen":
        return elements.index[is_marked & ~is_controlled]
    # False is the default, so it says something only where the user has set the column.
    is_set = is_marked.any() and (is_marked != has_filled_flags(elements)).any()
    return elements.index[is_set & ~is_marked & is_controlled]


def voltage_dependent_loads(net: pandapowerNet) -> tuple[list[int], str]:
    """Return those that the power flow takes as such, and why it cannot converge if a share is missing."""
    if not internals.grid_options(net)["voltage_depend_loads"]:
        return [], ""
    shares = _active(net, "load").filter(regex="^const_[zi]_[pq]_percent$").astype(float)
    gaps = shares.isna()
    fault = ""
    if gaps.any(axis=None):
        columns = listed(gaps.columns[gaps.any()])
        loads = named("load", gaps.index[gaps.any(axis=1)], most=4)
        fault = f"{loads} cannot have NaN in {columns}, with which runpp never converges; set 0 for constant power"
    return shares.index[shares.fillna(0).any(axis=1)].tolist(), fault
