"""Collect slots cheaply in a block of arrays, and turn them into `Results` when it is full or they are asked for."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.limits.kind import Kind, Rows
from pp_eem.limits.table import LimitTable
from pp_eem.operation.header import Header
from pp_eem.results import Results, assembled, changed, history, parts
from pp_eem.results.block import block_slots
from pp_eem.results.cause import Cause, as_table, in_words
from pp_eem.results.tables import BY_STEP, kept

FIRST_BLOCK = 64
"""Slots, until one has a result and so shows how long a row is."""
FIGURES = (
    *("cost", "cost_pred", "p_grid_mw", "loss_mw", "curtailed_mw", "max_loading_percent", "vm_excess_pu"),
    *("loading_excess_percent", "relaxation_gap_mw", "fairness_cost", "solve_s"),
)
"""The numeric columns of `Results.slots` that come before its words."""


class Entry(NamedTuple):
    """What is logged of a slot beside its numbers."""

    step: Hashable
    status: str
    reason: str
    causes: Sequence[Cause]
    has_result: bool


class Log:
    """The slots of a run.

    Attributes:
        count: The slots so far.
        watchers: Each is given all tables of each block, and its first slot's position. It must copy what it keeps.
    """

    def __init__(self, describe: Callable[[], Header], past: Results | None = None) -> None:
        """`describe` gives the header of the slots that are added next. `past` has those of a saved controller."""
        self.count = 0 if past is None else len(past.slots)
        self.watchers: list[Callable[[Results, int], None]] = []
        self._describe = describe
        self._header: Header | None = None
        self._steps: set[Hashable] = set() if past is None else set(past.slots.index)
        self._past = past
        """The last block that was closed, with the elements, the limits and the tally of the run so far."""
        self._earlier: list[dict[str, pd.DataFrame]] = []
        """The tables of the blocks before it."""

        self._entries: list[Entry] = []
        self._block: dict[str, FloatArray] = {}
        """By the name of a table or a figure, with a row for each entry."""
        self._capacity = FIRST_BLOCK
        self._reserved = 0
        self._limits: dict[Kind, Rows] = {}
        self._changes: list[history.Change] = []

    def reserve(self, slots: int) -> None:
        """Make the next block hold so many slots. A full block becomes the tables themselves, without a copy."""
        self._reserved = slots

    def add(
        self,
        entries: list[Entry],
        tables: Mapping[str, FloatArray],
        figures: Mapping[str, FloatArray | float],
        limits: LimitTable | None,
    ) -> set[int]:
        """Add some slots with their rows, or one without a result. Return which of them were in the log before.

        `limits` are those of the slots, or None while no net has been read.
        """
        if entries[0].step in self._steps:
            self._drop_failed(entries[0].step)
        if limits is not None and self._entries and len(self._entries) + len(entries) > self._capacity:
            self._close_block()
        if limits is not None and tables:
            self._note_limits(limits)
            self._write({**tables, **figures}, len(entries))
        repeated = set()
        for slot, entry in enumerate(entries):
            if entry.step in self._steps:
                repeated.add(slot)
            self._steps.add(entry.step)
        self._entries += entries
        self.count += len(entries)
        return repeated

    def _write(self, rows: Mapping[str, FloatArray | float], slots: int) -> None:
        start = len(self._entries)
        if not self._block or len(self._block["cost"]) < start + slots:
            shapes = {name: np.shape(values)[1:] for name, values in rows.items()}
            values_per_slot = sum(sum(shape) or 1 for shape in shapes.values())
            self._capacity = max(self._reserved or block_slots(values_per_slot), start + slots)
            self._reserved = 0
            self._block = {name: np.empty((self._capacity, *shape)) for name, shape in shapes.items()}
        for name, values in rows.items():
            self._block[name][start : start + slots] = values

    def _note_limits(self, limits: LimitTable) -> None:
        if limits.parts is self._limits:
            return
        for kind, rows in limits.parts.items():
            if rows is not self._limits.get(kind):
                self._changes.append(history.change(kind, self.count, rows, self._limits.get(kind)))
        self._limits = limits.parts

    def _drop_failed(self, step: Hashable) -> None:
        """Forget the last slot if it is this step and has no result: the user is trying it again."""
        past = self._past
        if self._entries:
            if self._entries[-1].step != step or self._entries[-1].has_result:
                return
            self._entries.pop()
        else:
            if past is None or past.slots.empty or past.slots.index[-1] != step or past.slots.cost.notna().iloc[-1]:
                return
            tables = {name: table.iloc[:-1] for name, table in kept(past).items()}  # the tally has no trace of it
            self._past = changed(past, **tables, limits=past.limits[past.limits.from_slot < self.count - 1])
        self._steps.discard(step)
        self.count -= 1

    def results(self) -> Results:
        """Return all slots so far. Call it also before the columns change."""
        self._header = None
        if self._past is None or self._entries:
            self._close_block()
        assert self._past is not None
        if self._earlier:
            self._past = parts.joined(self._earlier, self._past)
            self._earlier = []
        self._header = None
        self._block = {}
        return self._past

    def _close_block(self) -> None:
        """Turn the entries into tables, of which only those that are to be kept remain."""
        self._header = self._header or self._describe()
        past = self._past
        first = self.count - len(self._entries)
        limits = pd.DataFrame() if past is None else past.limits
        if past is None or self._changes:
            limits = history.extended(limits, self._changes)
        new = self._tabulate(self._header, limits)
        for watcher in self.watchers:
            watcher(new, first)
        earlier = self._earlier
        if past is None or (past.slots.empty and not earlier):
            new = parts.reduced(new)
        else:
            new = parts.reduced(parts.continuing(past, new), past, first)
            earlier = [*earlier, kept(past)]
        block = self._block
        if len(self._entries) == self._capacity and new.settings.get("keep") is None:
            block = {}  # the tables keep its arrays
        else:  # the next slots are written over them
            new = changed(new, **{name: table.copy() for name, table in kept(new).items()})
        # In one statement, so that Ctrl-C cannot come between them.
        self._past, self._earlier, self._entries, self._changes, self._block = new, earlier, [], [], block

    def _tabulate(self, header: Header, limits: pd.DataFrame) -> Results:
        entries = self._entries
        steps = pd.Index([entry.step for entry in entries], tupleize_cols=False, name="time_step")
        has_no_result = np.array([not entry.has_result for entry in entries], dtype=bool)

        def numbers(name: str, *shape: int) -> FloatArray:
            if has_no_result.all():
                return np.full((len(entries), *shape), np.nan)
            values = self._block[name][: len(entries)]
            values[has_no_result] = np.nan
            return values

        def words(texts: list[str]) -> np.ndarray[tuple[int], np.dtype[np.object_]]:
            return np.array(texts, dtype=object)

        slots = {
            "status": words([entry.status for entry in entries]),
            **{name: numbers(name) for name in FIGURES},
            "reason": words([entry.reason for entry in entries]),
            "binding": words([in_words(entry.causes) if entry.causes else "" for entry in entries]),
            "unmeasured_limits": numbers("unmeasured_limits"),
        }
        # Each table gets labels of its own, whose name a user may change.
        tables = {name: pd.DataFrame(index=steps.copy()) for name in BY_STEP if name not in header.columns}
        for name, labels in header.columns.items():
            tables[name] = pd.DataFrame(numbers(name, len(labels)), steps.copy(), labels.copy(), copy=False)
        tables["slots"] = pd.DataFrame(slots, steps)
        tables["curtailed_for"] = as_table([entry.causes for entry in entries], self.count - len(entries))
        return assembled({**tables, **header.elements, "settings": header.settings, "limits": limits})
