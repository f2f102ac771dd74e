"""`Results.limits`: the limits that each slot had, stored only where they change."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.limits.kind import Kind, Rows
from pp_eem.results.tables import Tables, elements_of

KEY = ["limit", "element"]
VALUES = ["average", "hard", "cap"]
"""As in `Rows`."""


class Change(NamedTuple):
    """New limits for some elements of one kind."""

    kind: str
    from_slot: int
    """The position in the run of the first slot that has them."""
    elements: pd.Index
    values: FloatArray
    """By element, with a column for each of `VALUES`."""


def change(kind: Kind, slot: int, rows: Rows, before: Rows | None) -> Change:
    """Return those of a kind's limits in this slot that differ from the limits before it."""
    values = _values(rows)
    if before is not None and before.elements.equals(rows.elements):
        changed = _differ(values, _values(before))
    else:
        changed = np.ones(len(rows.elements), dtype=bool)
    return Change(kind.name, slot, rows.elements[changed], values[changed])


def _values(rows: Rows) -> FloatArray:
    return np.column_stack([np.broadcast_to(getattr(rows, name), len(rows.elements)) for name in VALUES])


def extended(history: pd.DataFrame, changes: Sequence[Change]) -> pd.DataFrame:
    """Return the history with these changes, but for rows that change nothing, such as the first of a resumed run."""
    new = _as_table(changes)
    both = pd.concat([history, new], ignore_index=True) if len(history) else new
    both["cap"] = both.cap.fillna(0.0)
    before = both.groupby(KEY, sort=False)[VALUES].shift().fillna({"cap": 0.0})
    return both[_differ(both[VALUES].to_numpy(), before.to_numpy())].reset_index(drop=True)


def _as_table(changes: Sequence[Change]) -> pd.DataFrame:
    """Return a row for each element of each change. Without changes, the columns still have their types."""
    sizes = [len(one.elements) for one in changes]
    values = np.concatenate([np.empty((0, len(VALUES))), *(one.values for one in changes)])
    columns = {
        "limit": np.repeat(np.array([one.kind for one in changes], dtype=object), sizes),
        "element": np.concatenate([np.empty(0, np.int64), *(_labels(one.elements) for one in changes)]),
        "from_slot": np.repeat(np.array([one.from_slot for one in changes], dtype=np.int64), sizes),
    }
    return pd.DataFrame(columns | dict(zip(VALUES, values.T, strict=True)))


def _labels(elements: pd.Index) -> Any:
    """Return indices as integers, and pairs such as (bus, phase) as tuples."""
    return elements.to_numpy(object if elements.nlevels > 1 else np.int64)


def _differ(one: FloatArray, other: FloatArray) -> Any:
    """Return which rows differ, if NaN equals NaN."""
    return ((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=1)


def at_rows(of_kind: pd.DataFrame, elements: pd.Index, rows: IntArray) -> dict[str, FloatArray]:
    """Return each of `VALUES` by slot and element, from one kind's history; NaN where there is no limit.

    `rows` are the slots' positions in the run, in rising order. If no limit changes in them, one row stands for all.
    """
    first, last = (rows[0], rows[-1]) if len(rows) else (0, 0)
    from_slot = of_kind.from_slot.to_numpy()
    begun = np.flatnonzero(from_slot <= last)
    # A stage is a time in which no limit changes. Stage 0 is the time before any limit.
    starts, start_of_entry = np.unique(np.maximum(from_slot[begun], first), return_inverse=True)
    column = elements.get_indexer(of_kind.element.iloc[begun])

    # By stage and element, the entry of the history that holds; -1 for none. The spare column takes unknown elements.
    entry = np.full((len(starts) + 1, len(elements) + 1), -1)
    np.maximum.at(entry, (start_of_entry + 1, column), begun)
    entry = np.maximum.accumulate(entry[:, :-1], axis=0)

    stage = np.searchsorted(starts, rows, side="right")
    has_several_stages = len(stage) and stage[0] != stage[-1]
    entry = entry[stage] if has_several_stages else entry[-1:]
    return {name: np.append(of_kind[name].to_numpy(), np.nan)[entry] for name in VALUES}


def by_slot(results: Tables, kind: Kind, name: str) -> FloatArray:
    """Return one of `VALUES` by slot and element. Limits that never change take no memory."""
    elements = elements_of(results, kind)
    slots = len(results.slots)
    of_kind = results.limits[results.limits.limit == kind.name]
    return np.broadcast_to(at_rows(of_kind, elements, np.arange(slots))[name], (slots, len(elements)))
