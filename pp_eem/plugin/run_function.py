"""Whether the run function has left the results that the controller needs."""

from collections.abc import Iterable

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import NetError, listed
from pp_eem.grid.measurement import has_resistive_switch

OTHER_MODES = {
    "dc": "a DC power flow",
    "pf": "a balanced power flow",
    "opf": "an optimal power flow",
    "sc": "a short-circuit calculation",
    "se": "a state estimation",
}
RESULTS = {
    "bus": ("vm_pu",),
    "ext_grid": ("p_mw",),
    "gen": ("p_mw",),
    "impedance": ("pl_mw",),
    **dict.fromkeys(("line", "trafo", "trafo3w"), ("pl_mw", "loading_percent")),
}
"""The columns that every run reads, by table. The controlled inverters add theirs."""


def require_balanced_ac(net: pandapowerNet, mode: str, inverter_tables: Iterable[str]) -> None:
    """Raise unless the slot's results are all there.

    `mode` is that of pandapower's last calculation in this slot; empty if another solver has run.
    """
    if mode == "pf":
        return
    if mode == "pf_3ph":
        raise NetError(
            "the run function is a three-phase power flow, but this EEMController is for a balanced one. "
            "Give it unbalanced=True, or use runpp."
        )
    if mode:
        raise NetError(
            f"the run function is {OTHER_MODES.get(mode, 'no power flow')}, but EEMController needs a balanced AC "
            "power flow of its setpoints. Use runpp, or take the controller out of service for this run."
        )
    needed = RESULTS | dict.fromkeys(inverter_tables, ("p_mw", "q_mvar"))
    if has_resistive_switch(net):
        needed["switch"] = ("p_from_mw", "p_to_mw")
    missing = [
        f"res_{table}.{name}"
        for table, names in needed.items()
        for name in names
        if len(net[table]) and not _is_filled(net, table, name)
    ]
    if missing:
        raise NetError(
            f"the run function left no {listed(missing)}. Have it fill them for every element, in the order of the "
            "element's table, or use runpp."
        )


def require_three_phases(mode: str) -> None:
    """Raise unless `runpp_3ph` has run in this slot."""
    if mode != "pf_3ph":
        raise NetError(
            f"the run function is {OTHER_MODES.get(mode, 'not runpp_3ph')}, but this EEMController has "
            "unbalanced=True. Use run_timeseries(net, run=pandapower.runpp_3ph), or leave that out."
        )


def _is_filled(net: pandapowerNet, table: str, name: str) -> bool:
    results = net.get(f"res_{table}")
    if results is None or name not in results or not results.index.equals(net[table].index):
        return False
    # A line without a rating has no loading. Where one has a rating, its limit counts as not measured.
    may_be_blank = name == "loading_percent" or not np.any(net[table].get("in_service", True))
    return may_be_blank or bool(results[name].notna().any())
