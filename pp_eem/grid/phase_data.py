"""What a net must have for `runpp_3ph`, and what that leaves out in silence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import NetError, listed, named
from pp_eem.grid.obstacles import UNSUPPORTED

PHASES = ("a", "b", "c")
PHASED = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
"""The tables whose power `runpp_3ph` takes, if their `type` is "wye" or "delta"."""
NEEDED = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vector_group", "vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
}
READ = {
    **NEEDED,
    "line": (*NEEDED["line"], "g0_us_per_km"),
    "trafo": (*NEEDED["trafo"], "rn_ohm", "xn_ohm"),
    **dict.fromkeys(PHASED, ("type", "phase")),
}
"""The columns that only a run by phase reads."""
REFUSED = ("gen", "xward", "trafo3w", "impedance", *UNSUPPORTED)
DROPPED = ("storage", "motor", "ward")
BALANCED_CONTROLLERS = ("TrafoController", "ShuntController", "DERController", "BinarySearchControl", "CurveController")
VECTOR_GROUPS = ("dyn", "ynyn")
STATED = {**dict(zip(PHASES, np.eye(3), strict=True)), "abc": np.full(3, 1 / 3)}


def _active(net: pandapowerNet, table: str) -> pd.DataFrame:
    elements = net.get(table, pd.DataFrame())
    return elements[elements.in_service.to_numpy(bool)] if len(elements) else elements


def require_phase_data(net: pandapowerNet, options: Mapping[str, object]) -> None:
    """Raise if `runpp_3ph` cannot run on the net, or our model cannot follow it."""
    for table in REFUSED:
        if len(labels := _active(net, table).index):
            raise NetError(
                f"unbalanced=True cannot model {named(table, labels)}. Replace it, or take it out of service."
            )
    _require_no_stale_readers(net)
    lines = _active(net, "line")
    is_off = ~net.bus.in_service.astype(bool)
    if len(labels := lines.index[lines.from_bus.map(is_off) | lines.to_bus.map(is_off)]):
        raise NetError(
            f"runpp_3ph fails at a bus that is out of service. Take {named('line', labels)} out of service too."
        )
    gaps = []
    for table, columns in NEEDED.items():
        is_missing = _active(net, table).reindex(columns=list(columns)).isna()
        if is_missing.any(axis=None):
            elements = named(table, is_missing.index[is_missing.any(axis=1)], 4)
            gaps.append(f"{listed(is_missing.columns[is_missing.any()])} of {elements}")
    if gaps:
        raise NetError(f"a run by phase needs zero-sequence data. Fill {'; '.join(gaps)}.")
    groups = _active(net, "trafo").get("vector_group", pd.Series(dtype=str)).astype(str)
    if len(labels := groups.index[~groups.str.lower().isin(VECTOR_GROUPS)]):
        raise NetError(f'the vector_group of {named("trafo", labels)} must be "Dyn" or "YNyn" for unbalanced=True.')
    sources = _active(net, "ext_grid")
    if len(labels := sources.index[sources.bus.duplicated(keep=False)]):
        raise NetError(f"{named('ext_grid', labels)} share a bus, which runpp_3ph cannot take. Keep one of them.")
    for option, value in (("trafo_loading", "current"), ("trafo_model", "t")):
        if options[option] != value:
            raise NetError(f"unbalanced=True needs the option {option}={value!r}. Set that.")


def _require_no_stale_readers(net: pandapowerNet) -> None:
    for label, controller in _active(net, "controller").get("object", {}).items():
        if any(kind.__name__ in BALANCED_CONTROLLERS for kind in type(controller).__mro__):
            raise NetError(
                f"controller {label} ({type(controller).__name__}) reads results that runpp_3ph does not fill. "
                "Take it out of service."
            )


def stated_shares(net: pandapowerNet) -> FloatArray:
    """Return each phase's share of each asymmetric sgen, from its column `phase`; zero without that."""
    stated = net.asymmetric_sgen.reindex(columns=["phase"]).phase.dropna().astype(str).str.strip().str.lower()
    if len(wrong := stated.index[~stated.isin([*STATED, ""])]):
        raise NetError(f'the phase of {named("asymmetric_sgen", wrong)} is wrong. Give "a", "b", "c" or "abc".')
    shares = [STATED.get(stated.get(label), np.zeros(3)) for label in net.asymmetric_sgen.index]
    return np.reshape(shares, (-1, 3))


def find_dropped(net: pandapowerNet) -> dict[str, str]:
    """Return what `runpp_3ph` leaves out, in words, by a key that stays the same."""
    found = {}
    for table in DROPPED:
        if len(labels := _active(net, table).index):
            found[f"3ph {table}"] = f"the power of {named(table, labels, 4)}"
    for table in PHASED:
        elements = _active(net, table)
        if len(elements) and len(labels := elements.index[~elements.type.isin(["wye", "delta"])]):
            found[f"3ph {table}"] = f'{named(table, labels, 4)} (its type is not "wye" or "delta")'
    shares = _active(net, "load").filter(regex="^const_[zi]_").astype(float).fillna(0)
    if len(labels := shares.index[shares.any(axis=1)]):
        found["3ph voltage dependence"] = f"the voltage dependence of {named('load', labels, 4)}"
    return found
