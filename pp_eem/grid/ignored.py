"""What a net says that the controller does not take into account."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import listed, named
from pp_eem.grid import internals
from pp_eem.grid.coverage import COLUMNS, TABLES

NO_BOUND = 1e9
"""pandapower's own stand-in for a bound that is missing."""
IGNORED_OPTIONS = ("option tdpf", "option distributed_slack")
"""The keys of those that make the model differ from the power flow."""
WAYS_OUT = {
    "option tdpf": "Set the lines' temperature_degree_celsius and use consider_line_temperature instead.",
    "poly_cost": "Costs come from prices=Prices(...).",
    "pwl_cost": "Costs come from prices=Prices(...).",
    "ext_grid.min_p_mw": "Limit the export with Limits(max_export_mw=...).",
    "ext_grid.max_p_mw": "Limit the import with Limits(max_import_mw=...).",
    "storage.controllable": "Choose the controlled batteries with storages=.",
    "sgen.controllable": "Choose the controlled sgens with sgens=[...].",
}


def find_ignored(net: pandapowerNet, controlled: Mapping[str, pd.Index]) -> dict[str, str]:
    """Return each thing in words, by a key that stays the same. `controlled` has the inverters by table."""
    options, found = internals.grid_options(net), {}
    if options["tdpf"]:
        found["option tdpf"] = "the option tdpf"
    if options["distributed_slack"] and sum(len(_active(net, table)) for table in ("ext_grid", "gen", "xward")) > 1:
        found["option distributed_slack"] = "the option distributed_slack"
    for table in TABLES.ignored.split():
        if table in net and len(_active(net, table)):
            found[table] = f"net.{table}"
    for table, classes in COLUMNS.items():
        columns = [name for name in classes.ignored.split() if name in net[table] and not name.startswith("const_")]
        elements = _active(net, table) if columns else None
        for name in columns:
            if len(labels := _stating(table, elements, name, controlled.get(table, []))):
                found[f"{table}.{name}"] = f"{name} of {named(table, labels, most=4)}"
    return found


def ignored_message(ignored: dict[str, str]) -> str:
    """For the warning and for `check`."""
    ways_out = dict.fromkeys(WAYS_OUT[key] for key in ignored if key in WAYS_OUT)
    return " ".join([f"The controller ignores {listed(ignored.values(), most=len(ignored))}.", *ways_out])


def _active(net: pandapowerNet, table: str) -> pd.DataFrame:
    elements = net[table]
    return elements[elements.in_service.to_numpy(bool)] if len(elements) and "in_service" in elements else elements


def _stating(table: str, elements: pd.DataFrame, name: str, controlled: pd.Index) -> pd.Index:
    """The elements for which the column says something."""
    values = pd.to_numeric(elements[name], errors="coerce").to_numpy(float, na_value=np.nan)
    if table == "gen" and name.endswith(("_mw", "_mvar")):
        values = np.where(elements.slack.to_numpy(bool), values, np.nan)
    if name != "controllable":
        return elements.index[np.abs(values) < NO_BOUND]
    if table == "sgen":  # False is the default, and so says something only beside a True
        return elements.index[(values != 1) & (values == 1).any() & elements.index.isin(controlled)]
    return elements.index[(values == 1) & ~elements.index.isin(controlled)]


def voltage_dependent_loads(net: pandapowerNet) -> tuple[list[int], str]:
    """Those that the power flow takes as such, and why it cannot converge if a share is missing."""
    shares = _active(net, "load").filter(regex="^const_[zi]_[pq]_percent$").astype(float)
    if not internals.grid_options(net)["voltage_depend_loads"]:
        return [], ""
    gaps, fault = shares.isna(), ""
    if gaps.any(axis=None):
        columns, loads = listed(gaps.columns[gaps.any()]), named("load", gaps.index[gaps.any(axis=1)], most=4)
        fault = f"{loads} cannot have NaN in {columns}, with which runpp never converges; set 0 for constant power"
    return shares.index[shares.fillna(0).any(axis=1)].tolist(), fault
