"""Tell cheaply whether anything that a `Site` was read from has changed."""

import functools
import operator
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.devices import DEVICES
from pp_eem.devices.device import Device
from pp_eem.grid.coverage import COLUMNS, TABLES
from pp_eem.grid.inputs import READ_IN_EACH_SLOT
from pp_eem.grid.internals import values_at
from pp_eem.grid.obstacles import UNSUPPORTED
from pp_eem.grid.phase_data import READ


@functools.cache
def watched(devices: tuple[type[Device], ...]) -> dict[str, set[str] | None]:
    """Return the columns of each table that are read once, and not in each slot; None for all."""
    columns = {
        table: {*classes.modelled.split(), *classes.ignored.split()} - {*READ_IN_EACH_SLOT.get(table, ())}
        for table, classes in COLUMNS.items()
    }
    for device in devices:
        columns[device.table] = (columns[device.table] | {*device.reads}) - {*device.state_columns}
    return {
        **dict.fromkeys(TABLES.modelled.split()),
        **{table: {"in_service"} for table in ("controller", *TABLES.ignored.split())},
        **{table: {"in_service", *buses} for table, buses in UNSUPPORTED.items()},
        **columns,
    }


def fingerprint(net: pandapowerNet) -> list[object]:
    """Return something that is equal for two states of a net only if they give the same `Fleet`."""
    parts: list[object] = [net.sn_mva, net.f_hz]
    devices = tuple(DEVICES)
    for name in watched(devices):
        table = net.get(name)
        if table is not None and len(table.index):
            columns = _watched_columns(devices, name, tuple(table.columns.values.tolist()))
            parts += [name, columns, _content(table.index.values)]
            parts += [_content(values_at(table, position), column) for position, column in columns]
    return parts


def phase_fingerprint(net: pandapowerNet) -> list[object]:
    """Return what a run by phase adds to that."""
    return [(name, _content(net[table][name].values)) for table in READ for name in READ[table] if name in net[table]]


@functools.lru_cache(maxsize=256)
def _watched_columns(
    devices: tuple[type[Device], ...], table: str, columns: tuple[str, ...]
) -> tuple[tuple[int, str], ...]:
    """Return them with their positions."""
    names = watched(devices)[table]
    return tuple((k, column) for k, column in enumerate(columns) if names is None or column in names)


class SameObjects:
    """Equal to another only if that holds the very same objects. pandapower compares controllers by their content."""

    def __init__(self, objects: Any) -> None:
        self._objects = list(objects)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SameObjects) or len(self._objects) != len(other._objects):
            return False
        return all(map(operator.is_, self._objects, other._objects))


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
