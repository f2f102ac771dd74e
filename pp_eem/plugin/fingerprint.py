"""Tell cheaply whether anything that a `Site` was read from has changed."""

import functools
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.grid.coverage import COLUMNS, TABLES
from pp_eem.grid.inputs import READ_IN_EACH_SLOT
from pp_eem.grid.internals import values_at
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
            columns = _watched_columns(name, tuple(table.columns.values.tolist()))
            parts += [name, columns, _content(table.index.values)]
            parts += [_content(values_at(table, position), column) for position, column in columns]
    return parts


@functools.lru_cache(maxsize=256)
def _watched_columns(table: str, columns: tuple[str, ...]) -> tuple[tuple[int, str], ...]:
    """With their positions."""
    watched = WATCHED[table]
    return tuple((k, column) for k, column in enumerate(columns) if watched is None or column in watched)


def _content(values: Any, column: str = "") -> object:
    if not isinstance(values, np.ndarray):
        is_number = values.dtype.kind in "biuf"
        return values.to_numpy(float, na_value=np.nan).tobytes() if is_number else _Objects(np.asarray(values, object))
    if not values.dtype.hasobject:
        return values.tobytes()
    return repr([_points(curve) for curve in values]) if str(column).endswith("_characteristic") else _Objects(values)


class _Objects:
    """Most often a column still holds the very same objects, which is quick to see."""

    def __init__(self, values: Any) -> None:
        self._values = values.copy()  # keeps them alive, and so their addresses apart

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Objects):
            return False
        ours, theirs = self._values, other._values
        return bool(ours.tobytes() == theirs.tobytes() or repr(ours.tolist()) == repr(theirs.tolist()))


def _points(curve: object) -> object:
    """A `Characteristic` prints only its class."""
    if not hasattr(curve, "x_vals"):
        return curve
    return type(curve), [np.asarray(getattr(curve, name)).tolist() for name in ("x_vals", "y_vals")]
