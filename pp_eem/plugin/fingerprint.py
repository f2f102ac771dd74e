"""Tell cheaply whether anything that a `Site` was read from has changed."""

import functools
import re

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.grid.obstacles import VOLTAGE_CONTROLLED
from pp_eem.grid.site import INJECTING

_PLACE = r"in_service|(\w+_)?bus"
_TRAFO = r"sn_\w*mva|vn_\w+|vkr?_\w*percent|pfe_kw|i0_percent|shift_\w*degree|tap2?_\w+|leakage_\w+"
_CURVE = "id_q_capability_characteristic|reactive_capability_curve|curve_style"
_RATING = "df|parallel|max_loading_percent"
WATCHED = {
    **dict.fromkeys((*INJECTING, *VOLTAGE_CONTROLLED, "ext_grid"), _PLACE),
    "bus": "in_service|vn_kv|m(in|ax)_vm_pu",
    "line": rf"{_PLACE}|{_RATING}|length_km|[rxcg]_\w+_per_km|max_i_ka|alpha|temperature_degree_celsius",
    "trafo": f"{_PLACE}|{_RATING}|{_TRAFO}|id_characteristic_table",
    "trafo3w": f"{_PLACE}|{_RATING}|{_TRAFO}|id_characteristic_table",
    "impedance": rf"{_PLACE}|\w+_pu|sn_mva",
    "switch": "bus|element|closed|z_ohm",
    "shunt": f"{_PLACE}|p_mw|q_mvar|vn_kv|step|step_dependency_table|id_characteristic_table",
    "ward": f"{_PLACE}|pz_mw|qz_mvar",
    "gen": f"{_PLACE}|slack",
    "sgen": f"{_PLACE}|sn_mva|m(in|ax)_(q_mvar|p_mw)|{_CURVE}",
    "trafo_characteristic_table": ".*",
    "shunt_characteristic_table": ".*",
    "q_capability_curve_table": ".*",
    "q_capability_characteristic": ".*",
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
    if values.dtype.kind in "biuf" and hasattr(values, "tobytes"):
        return values.tobytes()
    if str(column.name).endswith("_characteristic") and values.dtype == object:
        return repr([_points(curve) for curve in values])
    return repr(values.tolist())


def _points(curve: object) -> object:
    """A `Characteristic` prints only its class."""
    if not hasattr(curve, "x_vals"):
        return curve
    return type(curve), [np.asarray(getattr(curve, name)).tolist() for name in ("x_vals", "y_vals")]
