"""Check the arguments that name the elements to control: `sgens`, `taps`, `shunts`, `storages` and `loads`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common import validation as check
from pp_eem.errors import SettingsError, listed

DEVICE_ARGUMENTS = {"trafo": "taps", "shunt": "shunts", "storage": "storages", "load": "loads"}
"""By table, the arguments that name further elements to control."""


def chosen(table: str, given: object, argument: str = "") -> tuple[Any, ...] | str:
    """Return "all", or the elements that an argument names. The default one is that of the table's device."""
    argument = argument or DEVICE_ARGUMENTS[table]
    if isinstance(given, str):
        return given if given == "all" else indices(table, given, argument)
    if given is None:
        return ()
    items = list(given) if isinstance(given, Iterable) and not _is_tap(given) else [given]
    if table == "trafo" and any(_is_tap(item) for item in items):
        return _taps(items, argument)
    return indices(table, items if isinstance(given, Iterable) else given, argument) if items else ()


def _is_tap(item: object) -> bool:
    """Return whether it names a transformer with its table, such as ("trafo3w", 0)."""
    return isinstance(item, tuple | list) and len(item) == 2 and str(item[0]) in ("trafo", "trafo3w")


def _taps(items: list[Any], argument: str) -> tuple[Any, ...]:
    """Return two-winding transformers by their index, and then the others as pairs."""
    pairs = [item if _is_tap(item) else ("trafo", item) for item in items]
    two = [label for table, label in pairs if table == "trafo"]
    three = [label for table, label in pairs if table == "trafo3w"]
    return (*chosen("trafo", two, argument), *(("trafo3w", label) for label in chosen("trafo3w", three, argument)))


def indices(table: str, given: object, argument: str) -> tuple[int, ...]:
    """Return the indices of a table that an argument names."""
    labels = list(given) if isinstance(given, Iterable) else [given]
    if not labels or not all(isinstance(label, int | np.integer) and check.is_number(label) for label in labels):
        every = "None for all" if table == "sgen" else '"all"'
        raise SettingsError(f"{argument}={given!r} is wrong. Give indices of net.{table}, such as [0, 3], or {every}.")
    index = pd.Index(labels)
    if index.has_duplicates:
        raise SettingsError(f"{argument}= names {table} {listed(index[index.duplicated()])} twice. Name each once.")
    return tuple(index.tolist())
