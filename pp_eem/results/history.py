"""`Results.limits`: the limits that each slot had, stored only where they change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.limits.kind import Kind, Rows
from pp_eem.results.tables import Tables, elements_of

KEY, VALUES = ["limit", "element"], ["average", "hard", "cap"]
Change = tuple[str, int, pd.Index, FloatArray]
"""A kind's name, the slot, some of its elements, and their `VALUES` from that slot on."""


def change(kind: Kind, slot: int, rows: Rows, before: Rows | None) -> Change:
    def values(part: Rows) -> FloatArray:
        return np.column_stack([np.broadcast_to(getattr(part, name), len(part.elements)) for name in VALUES])

    now, changed = values(rows), np.ones(len(rows.elements), dtype=bool)
    if before is not None and before.elements.equals(rows.elements):
        changed = _differ(now, values(before))
    return kind.name, slot, rows.elements[changed], now[changed]


def extended(history: pd.DataFrame, changes: Sequence[Change]) -> pd.DataFrame:
    """Without the rows that change nothing, such as those that a resumed run begins with."""
    sizes = [len(elements) for _, _, elements, _ in changes]
    new = pd.DataFrame(np.concatenate([np.empty((0, 3)), *(values for *_, values in changes)]), columns=VALUES)
    new.insert(0, "limit", np.repeat(np.array([name for name, *_ in changes], dtype=object), sizes))
    new.insert(1, "element", np.concatenate([np.empty(0, np.int64), *(_labels(c[2]) for c in changes)]))
    new.insert(2, "from_slot", np.repeat(np.array([slot for _, slot, *_ in changes], dtype=np.int64), sizes))
    both = pd.concat([history, new], ignore_index=True) if len(history) else new
    both["cap"] = both.cap.fillna(0.0)
    before = both.groupby(KEY, sort=False)[VALUES].shift().fillna({"cap": 0.0})
    return both[_differ(both[VALUES].to_numpy(), before.to_numpy())].reset_index(drop=True)


def _labels(elements: pd.Index) -> Any:
    """Return indices as integers, and pairs such as (bus, phase) as tuples."""
    return elements.to_numpy(object if elements.nlevels > 1 else np.int64)


def _differ(one: FloatArray, other: FloatArray) -> Any:
    return ((one != other) & ~(np.isnan(one) & np.isnan(other))).any(axis=1)


def at_rows(of_kind: pd.DataFrame, elements: pd.Index, rows: IntArray) -> dict[str, FloatArray]:
    """Each of `VALUES` in these slots, which rise, from one kind's history. One row stands for all if none changes."""
    first, last = (rows[0], rows[-1]) if len(rows) else (0, 0)
    from_slot = of_kind.from_slot.to_numpy()
    starts, stage = np.unique(np.maximum(from_slot[from_slot <= last], first), return_inverse=True)
    column = elements.get_indexer(of_kind.element[from_slot <= last])
    # The first stage is the time before any limit, and the spare column takes unknown elements.
    latest = np.full((len(starts) + 1, len(elements) + 1), -1)
    np.maximum.at(latest, (stage + 1, column), np.flatnonzero(from_slot <= last))
    at = np.searchsorted(starts, rows, side="right")
    latest = np.maximum.accumulate(latest[:, :-1], axis=0)[at if len(at) and at[0] != at[-1] else [-1]]
    return {name: np.append(of_kind[name].to_numpy(), np.nan)[latest] for name in VALUES}


def by_slot(results: Tables, kind: Kind, name: str) -> FloatArray:
    """Return one of `VALUES` by slot and element. Limits that never change take no memory."""
    elements = elements_of(results, kind)
    slots = len(results.slots)
    ours = results.limits[results.limits.limit == kind.name]
    return np.broadcast_to(at_rows(ours, elements, np.arange(slots))[name], (slots, len(elements)))
