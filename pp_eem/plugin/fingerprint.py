"""Tell cheaply whether anything that a `Site` was read from has changed."""

import functools

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.grid.coverage import COLUMNS, TABLES
from pp_eem.grid.inputs import READ_IN_EACH_SLOT
from pp_eem.grid.obstacles import UNSUPPORTED
from pp_eem.grid.storages import SELF_DISCHARGE

WATCHED: dict[str, set[str] | None] = {
    **dict.fromkeys(TABLES.modelled.split()),
    **{table: {"in_service"} for table in ("controller", *TABLES.ignored.split())},
    **{table: {"in_service", *buses} for table, buses in UNSUPPORTED.items()},
    **{
        table: {*classes.modelled.split(), *classes.ignored.split()} - {*READ_IN_EACH_SLOT.get(table, ())}
        for table, classes in COLUMNS.items()
    },
}
"""The columns of each table; None for all."""
# The charge is read in each slot. pandapower does not know the other two.
WATCHED["storage"] = {*(WATCHED["storage"] or ()), "efficiency_percent", SELF_DISCHARGE} - {"soc_percent"}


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
    watched = WATCHED[table]
    return tuple(column for column in columns if watched is None or column in watched)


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
