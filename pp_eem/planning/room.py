"""The room for a newcomer: the most that it may feed in or draw at its bus in a slot, with every limit kept.

A limit that is broken without the newcomer leaves it room only for as long as more power does not make it worse.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, some
from pp_eem.grid.inputs import Inputs
from pp_eem.planning.uncontrolled import MARGIN, Uncontrolled

PRECISION = 1e-5
"""Of a room, as a share. It errs on the safe side."""
NOISE = 1e-5
"""In tolerances. A smaller change of a limited quantity is the power flow's rounding."""
FIRST_MW_PER_KV = 0.1
"""Times a bus's nominal voltage, it is where a search without an upper end begins."""
LEAST_MW_PER_KV = 1e-4
"""Likewise, a power that shows whether a broken limit gets worse."""
ENDLESS_MW = 1e6
"""If this fits, the room has no end."""
MOST_GROWTH = 10.0
SECANT_STEPS = 8
"""After so many, a search bisects."""
MOST_STEPS = 60
NO_ROW = -1
"""In place of the row that binds: none does, or the power flow has no solution."""


class Newcomer(NamedTuple):
    """A plant or a load that is not in the net yet."""

    is_load: bool
    shape: FloatArray
    """Its MW for each MW of its size, by slot of the run."""
    mvar_per_mw: Sequence[float] = (0.0,)
    """What it may choose from in each slot, with the signs of its table."""


class Room(NamedTuple):
    """By slot."""

    mw: FloatArray
    row: IntArray
    """The limit that binds."""
    is_over: BoolArray
    """Whether that one is broken without the newcomer."""
    mvar_per_mw: FloatArray
    """At which it has this room."""


class Slots:
    """Some slots of a grid, in which newcomers are tried one at a time."""

    def __init__(self, grid: Uncontrolled, inputs: Inputs, newcomer: Newcomer) -> None:
        self._grid = grid
        self._inputs = inputs
        self._newcomer = newcomer
        self._before = grid.excess(inputs)
        self._is_solved = np.isfinite(self._before[:, 0])
        self._before[~self._is_solved] = 0.0
        self._is_over = self._before > -2 * MARGIN
        self._has_over = self._is_over.max(axis=1)
        self._headroom = np.where(self._is_over, np.inf, -MARGIN - self._before)

    def room(self, bus: int, most_mw: FloatArray) -> Room:
        """Return the room at this row of `net.bus`, up to `most_mw`, which is by slot and may be `inf`."""
        count = len(most_mw)
        room = Room(np.zeros(count), np.full(count, NO_ROW), ~self._is_solved, np.zeros(count))
        for attempt, mvar_per_mw in enumerate(self._newcomer.mvar_per_mw):
            slots = np.flatnonzero(self._is_solved & (room.mw < most_mw))
            mw, row = self._search(bus, slots, most_mw[slots], mvar_per_mw)
            is_better = (mw > room.mw[slots]) | (attempt == 0)
            better = slots[is_better]
            room.mw[better] = mw[is_better]
            room.row[better] = row[is_better]
            room.mvar_per_mw[better] = mvar_per_mw
        bound = np.flatnonzero(room.row != NO_ROW)
        room.is_over[bound] = self._is_over[bound, room.row[bound]]
        return room

    def _search(
        self, bus: int, slots: IntArray, most_mw: FloatArray, mvar_per_mw: float
    ) -> tuple[FloatArray, IntArray]:
        """Return each slot's room and the row that binds, by the secant method on `_used`, within a bracket."""
        kv = self._grid.site.columns["bus", "vn_kv"][bus]
        least_mw = LEAST_MW_PER_KV * kv
        low, last_mw, last_used = np.zeros((3, len(slots)))
        high = np.full(len(slots), np.inf)
        binding = np.full(len(slots), NO_ROW)
        left = np.arange(len(slots))
        mw = np.where(most_mw < np.inf, most_mw, FIRST_MW_PER_KV * kv)
        for step in range(MOST_STEPS):
            if not len(left):
                break
            used, row = self._used(bus, slots[left], mw, mvar_per_mw)
            fits = used <= 1
            is_full = fits & (used >= 1 - 2 * PRECISION)
            low[left[fits]] = mw[fits]
            high[left[~fits]] = mw[~fits]
            binding[left[is_full | ~fits]] = row[is_full | ~fits]

            # If a limit that is broken anyway is in the way, a tiny power shows whether there is any room at all.
            may_have_none = ~fits & (low[left] == 0) & (row != NO_ROW) & self._is_over[slots[left], row]
            has_all = fits & (mw >= np.minimum(most_mw[left], ENDLESS_MW))
            is_narrow = low[left] >= (1 - PRECISION) * high[left]
            goes_on = ~(is_full | has_all | is_narrow | (may_have_none & (mw <= least_mw)))

            # The secant aims just inside the limit. Outside the bracket, bisect, or grow while there is no upper end.
            with np.errstate(invalid="ignore", divide="ignore"):
                secant = mw + (1 - PRECISION - used) * (mw - last_mw[left]) / (used - last_used[left])
            top = np.minimum(high[left], MOST_GROWTH * mw)
            is_trusted = (secant > low[left]) & (secant < top) & (step < SECANT_STEPS)
            cautious = np.where(high[left] < np.inf, (low[left] + high[left]) / 2, top)
            last_mw[left] = mw
            last_used[left] = used
            mw = np.where(may_have_none, least_mw, np.where(is_trusted, secant, cautious))[goes_on]
            left = left[goes_on]
        return np.where(low >= ENDLESS_MW, most_mw, low), binding

    def _used(self, bus: int, slots: IntArray, mw: FloatArray, mvar_per_mw: float) -> tuple[FloatArray, IntArray]:
        """Return the largest share of a row's headroom that this power takes, and that row. It is nearly linear."""
        after = self._excess_with(bus, slots, mw, mvar_per_mw)
        is_solved = np.isfinite(after[:, 0])
        after[~is_solved] = 0.0
        used = after - self._before[slots]
        used /= self._headroom[slots]
        if some(over := self._has_over[slots]):
            a_little_less = self._excess_with(bus, slots[over], 0.99 * mw[over], mvar_per_mw)
            before = self._before[slots[over]]
            gets_worse = self._is_over[slots[over]] & (after[over] > np.minimum(before, a_little_less) + NOISE)
            used[over] = np.where(gets_worse, _used_of_broken(before, after[over]), used[over])
        row = used.argmax(axis=1)
        return np.where(is_solved, used[np.arange(len(row)), row], np.inf), np.where(is_solved, row, NO_ROW)

    def _excess_with(self, bus: int, slots: IntArray, mw: FloatArray, mvar_per_mw: float) -> FloatArray:
        inputs = self._inputs.at(slots)  # a copy
        drawn_mw = mw if self._newcomer.is_load else -mw
        inputs.demand_p[:, bus] += drawn_mw
        inputs.demand_q[:, bus] += drawn_mw * mvar_per_mw
        return self._grid.excess(inputs)


def _used_of_broken(before: FloatArray, after: FloatArray) -> FloatArray:
    """Return it for rows that had no headroom: above one for as long as they are broken, and most for the worst."""
    worst_before = before.max(axis=1, initial=1.0, keepdims=True)
    return 1 + (after + 2 * MARGIN) / worst_before


def room_in_each_slot(grid: Uncontrolled, newcomer: Newcomer, bus: int) -> Room:
    """Return the whole room at this row of `net.bus`, in all slots of the run."""
    parts = [Slots(grid, inputs, newcomer).room(bus, np.full(len(slots), np.inf)) for slots, inputs in grid.parts()]
    return Room._make(map(np.concatenate, zip(*parts, strict=True)))
