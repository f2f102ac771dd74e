"""Whether the run function has left the results that the controller needs."""

from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import NetError, listed

OTHER_MODES = {
    "dc": "a DC power flow",
    "pf_3ph": "a three-phase power flow",
    "opf": "an optimal power flow",
    "sc": "a short-circuit calculation",
    "se": "a state estimation",
}
RESULTS = {
    "bus": ("vm_pu",),
    "sgen": ("p_mw", "q_mvar"),
    "ext_grid": ("p_mw",),
    "gen": ("p_mw",),
    "impedance": ("pl_mw",),
    **dict.fromkeys(("line", "trafo", "trafo3w"), ("pl_mw", "loading_percent")),
}


def require_balanced_ac(net: pandapowerNet, mode: str) -> None:
    """`mode` is that of pandapower's last calculation in this slot; empty if another solver has run."""
    if mode == "pf":
        return
    if mode:
        raise NetError(
            f"the run function is {OTHER_MODES.get(mode, 'no power flow')}, but EEMController needs a balanced AC "
            "power flow of its setpoints. Use runpp, or take the controller out of service for this run."
        )
    missing = [
        f"res_{table}.{name}"
        for table, names in RESULTS.items()
        for name in names
        if len(net[table]) and not _is_filled(net, table, name)
    ]
    if missing:
        raise NetError(
            f"the run function left no {listed(missing)}. Have it fill them for every element, in the order of the "
            "element's table, or use runpp."
        )


def _is_filled(net: pandapowerNet, table: str, name: str) -> bool:
    results = net.get(f"res_{table}")
    return results is not None and name in results and results.index.equals(net[table].index)
