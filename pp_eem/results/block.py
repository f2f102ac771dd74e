"""A run in blocks of slots, so that it can be judged without its whole tables."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.devices import known_kinds
from pp_eem.limits.kind import Kind
from pp_eem.results import history
from pp_eem.results.tables import Tables, by_step, elements_of

BLOCK_VALUES = 2**22
"""32 MB: enough slots to outweigh what pandas costs for each block."""


def block_slots(values_per_slot: int) -> int:
    """Return how many slots a block holds; at least one."""
    return max(BLOCK_VALUES // max(values_per_slot, 1), 1)


class Block:
    """Some slots that have a result, with their part of each table as an attribute.

    It has the columns of the block before it, and new elements after them.

    Attributes:
        source: The tables that it is cut from. They may be a part of the run.
        rows: The slots' positions in the whole run.
    """

    def __init__(self, source: Tables, picked: IntArray, first_row: int) -> None:
        """Take the `picked` rows of `source`, whose first row has the position `first_row` in the run."""
        self.source = source
        self.rows = first_row + picked
        is_unbroken = len(picked) and picked[-1] - picked[0] == len(picked) - 1
        self._picked = slice(picked[0], picked[-1] + 1) if is_unbroken else picked  # a slice makes no copy
        self._measured: dict[Kind, FloatArray] = {}
        self._limits: dict[Kind, dict[str, FloatArray]] = {}

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in by_step(self.source):
            raise AttributeError(name)
        table = getattr(self.source, name).iloc[self._picked]
        setattr(self, name, table)
        return table

    def values(self, name: str, part: str = "") -> FloatArray:
        """Return a table by slot and element. `part` picks one pandapower table from `loading_percent`."""
        table = getattr(self, name)
        return (table[part] if part else table).to_numpy(float)

    def kinds(self, column: str) -> list[Kind]:
        """Return the known kinds that have a "hard" or an "average" limit."""
        if not len(self.rows):
            return []
        kinds = known_kinds()
        return [kinds[name] for name, rows in self._history.items() if name in kinds and rows[column].notna().any()]

    def elements(self, kind: Kind) -> pd.Index:
        """Return the labels of the columns of `measure` and `limit`."""
        return elements_of(self.source, kind)

    def measure(self, kind: Kind) -> FloatArray:
        """Return the true values in the kind's unit, by slot and element."""
        if kind not in self._measured:
            self._measured[kind] = kind.measure(self)
        return self._measured[kind]

    def limit(self, kind: Kind, column: str) -> FloatArray:
        """Return one of `history.VALUES` by element: a row for each slot, or one row for all."""
        if kind not in self._limits:
            of_kind = self._history.get(kind.name, self.source.limits.iloc[:0])
            self._limits[kind] = history.at_rows(of_kind, self.elements(kind), self.rows)
        return self._limits[kind][column]

    @cached_property
    def _history(self) -> dict[str, pd.DataFrame]:
        """The rows of `Results.limits`, by the name of their kind."""
        return dict(iter(self.source.limits.groupby("limit", sort=False)))


def blocks(tables: Tables, first_row: int = 0) -> Iterator[Block]:
    """Yield the slots that have a result. There is at least one block, so that a rule always sees the elements."""
    solved = np.flatnonzero(tables.slots.cost.notna())
    size = block_slots(4 * len(tables.buses))  # a rule works on several such arrays at once
    for start in range(0, max(len(solved), 1), size):
        yield Block(tables, solved[start : start + size], first_row)
