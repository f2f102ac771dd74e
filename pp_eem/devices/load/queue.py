"""The energy that loads wait for. It counts as MW for one slot.

A queue is an array by deadline and load. Row 0 is due in the present slot, row 1 in the next, and so on.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.jit import compiled

ROUNDING = 1e-6
"""Of a load's rating. Less than this is left by the solver, and neither waits nor is lost."""


class Asking(NamedTuple):
    """What the loads ask for in one slot. Powers count as drawn, and arrays but `queue` are by load."""

    queue: FloatArray
    """With this slot's wishes."""
    queued_q: FloatArray
    """The reactive power that belongs to all of it."""
    passing_p: FloatArray
    """A negative wish, which is met as it is."""
    passing_q: FloatArray
    """The reactive power of a load that wishes no active power, which is met likewise."""

    @classmethod
    def of(cls, queue: FloatArray, queued_q: FloatArray, wish: FloatArray, delay: IntArray) -> "Asking":
        """Return it for a queue from the slot before, and for wishes of p and q that may wait so many slots."""
        p, q = wish
        waits = p > 0
        queue = queue.copy()
        queue[delay, np.arange(len(p))] += p * waits
        return cls(queue, queued_q + q * waits, p * ~waits, q * ~waits)

    @property
    def q_per_p(self) -> FloatArray:
        """The Mvar that come with each MW that is served: the mean of all that waits."""
        total = np.add.reduce(self.queue)
        return np.divide(self.queued_q, total, out=np.zeros(len(total)), where=total > 0)


@compiled
def after_slot(queue: FloatArray, served: FloatArray, rating: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Serve the earliest deadlines. Return the queue of the next slot, and what each load has lost."""
    later = np.zeros(queue.shape)
    lost = np.zeros(len(served))
    for load, power in enumerate(served):
        left = max(power, 0.0)
        for deadline in range(len(queue)):
            taken = min(queue[deadline, load], left)
            left -= taken
            rest = queue[deadline, load] - taken
            if taken > 0 and rest < ROUNDING * rating[load]:
                continue
            if deadline:
                later[deadline - 1, load] = rest
            else:
                lost[load] = rest
    return later, lost


@compiled
def latest(queue: FloatArray, rating: FloatArray, is_open: FloatArray) -> FloatArray:
    """Return the queue with each part in the last slot in which it can be served, at no more than the rating.

    `is_open` is by deadline: 1 for a slot that may be used, else 0. Row 0 gets all that no later slot takes.
    """
    moved = np.zeros(queue.shape)
    for load, most in enumerate(rating):
        carried = 0.0
        for deadline in range(len(queue) - 1, 0, -1):
            carried += queue[deadline, load]
            moved[deadline, load] = min(carried, most * is_open[deadline])
            carried -= moved[deadline, load]
        moved[0, load] = carried + queue[0, load]
    return moved


def may_wait(wish: FloatArray, delay: IntArray) -> FloatArray:
    """Return, by slot and load like the arguments, the sum of the wishes so far whose deadline is after that slot."""
    slots, loads = np.indices(wish.shape)
    due = np.zeros((len(wish) + int(delay.max(initial=0)) + 1, wish.shape[1]))
    np.add.at(due, (slots + delay, loads), wish)
    waiting = np.cumsum(wish - due[: len(wish)], axis=0)
    return np.where(waiting > ROUNDING**2 * wish.max(axis=0), waiting, 0.0)
