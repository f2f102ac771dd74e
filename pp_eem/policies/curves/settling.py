"""The point at which inverters settle: their powers cause the very voltages that they follow."""

from collections.abc import Callable

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray

MOST_ITERATIONS = 2000
SMALLEST_PART = 1e-6
"""If even this part of a move is more than the grid can carry, the search fails."""
MOST_VAIN_MOVES = 10
"""After this many moves that come no nearer, the moves are going round in circles."""

Loop = Callable[[IntArray, FloatArray], FloatArray]
"""For some slots, and the voltages that the plants follow in them, it gives the voltages that result. They are NaN
where the grid cannot carry the power."""


class Settling:
    """A search in many slots at once. Its arrays are by slot, and then by plant.

    Each move goes a part of the way to the resulting voltages. The whole way would oscillate on a weak feeder, so the
    part is the one that would have closed the gap in the last move (Barzilai and Borwein). That needs no matrix of
    the grid.
    """

    def __init__(self, start_pu: FloatArray, result_pu: FloatArray) -> None:
        self.vm_pu = start_pu.copy()
        self._gap = result_pu - start_pu
        self._part = np.ones(len(start_pu))
        self._largest_part = np.ones(len(start_pu))
        self._nearest = np.full(len(start_pu), np.inf)
        self._vain_moves = np.zeros(len(start_pu), dtype=int)

    @property
    def distance_pu(self) -> FloatArray:
        """By slot, the largest gap; NaN where the search has failed."""
        return np.where(self._part < SMALLEST_PART, np.nan, np.abs(self._gap).max(axis=1, initial=0.0))

    def trial(self, slots: IntArray) -> FloatArray:
        """Return the voltages to follow next."""
        return self.vm_pu[slots] + np.minimum(self._part, self._largest_part)[slots, None] * self._gap[slots]

    def learn(self, slots: IntArray, trial_pu: FloatArray, result_pu: FloatArray) -> None:
        """Move to the trial, or halve the next move where the grid could not carry it."""
        is_carried = ~np.isnan(result_pu).any(axis=1)
        self._part[slots[~is_carried]] = np.minimum(self._part, self._largest_part)[slots[~is_carried]] / 2
        slots, trial_pu, result_pu = slots[is_carried], trial_pu[is_carried], result_pu[is_carried]

        gap = result_pu - trial_pu
        closed = self._gap[slots] - gap
        along = ((trial_pu - self.vm_pu[slots]) * closed).sum(axis=1)
        self._part[slots] = np.divide(along, (closed**2).sum(axis=1), out=self._part[slots], where=along > 0)
        self.vm_pu[slots] = trial_pu
        self._gap[slots] = gap

        distance = np.abs(gap).max(axis=1, initial=0.0)
        self._vain_moves[slots] = np.where(distance < self._nearest[slots], 0, self._vain_moves[slots] + 1)
        self._nearest[slots] = np.minimum(distance, self._nearest[slots])
        in_circles = slots[self._vain_moves[slots] == MOST_VAIN_MOVES]
        self._largest_part[in_circles] /= 2
        self._nearest[in_circles] = np.inf


def resting_point(loop: Loop, start_pu: FloatArray, precision_pu: float) -> tuple[FloatArray, BoolArray]:
    """Return the voltages that the loop gives back as they are, and in which slots they were found."""
    search = Settling(start_pu, loop(np.arange(len(start_pu)), start_pu))
    for _ in range(MOST_ITERATIONS):
        slots = np.flatnonzero(search.distance_pu > precision_pu)
        if not len(slots):
            break
        trial_pu = search.trial(slots)
        search.learn(slots, trial_pu, loop(slots, trial_pu))
    return search.vm_pu, search.distance_pu <= precision_pu
