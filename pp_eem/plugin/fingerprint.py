"""Tell cheaply whether anything that a `Site` was read from has changed."""

import functools
import re

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.grid.obstacles import VOLTAGE_CONTROLLED
from pp_eem.grid.site import INJECTING

_PLACE = r"in_service|(\w+_)?bus"
_TRAFO = r"sn_\w*mva|vn_\w+|vkr?_\w*percent|pfe_kw|i0_percent|shift_\w*degree|tap2?_\w+|leakage_\w+"
_RATING = "df|parallel|max_loading_percent"
WATCHED = {
    **dict.fromkeys((*INJECTING, *VOLTAGE_CONTROLLED, "ext_grid"), _PLACE),
    "bus": "in_service|vn_kv|m(in|ax)_vm_pu",
    "line": rf"{_PLACE}|{_RATING}|length_km|[rxcg]_\w+_per_km|max_i_ka|alpha|temperature_degree_celsius",
    "trafo": f"{_PLACE}|{_RATING}|{_TRAFO}",
    "trafo3w": f"{_PLACE}|{_RATING}|{_TRAFO}",
    "impedance": rf"{_PLACE}|\w+_pu|sn_mva",
    "switch": "bus|element|closed|z_ohm",
    "shunt": f"{_PLACE}|p_mw|q_mvar|vn_kv|step",
    "ward": f"{_PLACE}|pz_mw|qz_mvar",
    "gen": f"{_PLACE}|slack",
    "sgen": f"{_PLACE}|sn_mva|m(in|ax)_q_mvar",
    "controller": "in_service",
}


def fingerprint(net: pandapowerNet) -> list[object]:
    """Equal for two states of a net only if they give the same `Site`."""
    parts: list[object] = [net.sn_mva, net.f_hz]
    for name in WATCHED:
        table = net.get(name)
        if table is not None and len(table.index):
            columns = _watched_columns(name, tuple(table.columns.tolist()))
            parts += [name, columns, _content(table.index), *(_content(table[c]) for c in columns)]
    return parts


@functools.lru_cache(maxsize=256)
def _watched_columns(table: str, columns: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(column for column in columns if re.fullmatch(WATCHED[table], str(column)))


def _content(column: pd.Series | pd.Index) -> bytes | str:
    values = column.values
    plain = values.dtype.kind in "biuf" and hasattr(values, "tobytes")
    return values.tobytes() if plain else repr(values.tolist())
