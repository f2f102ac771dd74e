"""How much each load should draw now, so that the rest fits into better slots.

A later slot is *open* if energy is cheaper there than now. Serve all that waits and all that is expected in the open
slots alone, the earliest deadline first. Some of it then misses its deadline. What serving in this slot would save of
that should be served now, and no more. For one load, or for loads that share one limit, that is the cheapest plan.

It is worked out for each load under its own rating, and for each pool of loads under the room that the grid has.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray, total_by
from pp_eem.common.jit import compiled, internal
from pp_eem.devices.load.queue import latest


class Groups(NamedTuple):
    """Loads of one pool and one delay are a group. One car alone has no pattern, and a group of them has."""

    of_load: IntArray
    pool: IntArray
    """By group, like `delay`. Pools count from 0."""
    delay: IntArray
    """For how many slots its coming wishes may wait."""

    @classmethod
    def of(cls, pool: IntArray, delay: IntArray) -> "Groups":
        """Return those of loads with these pools and delays."""
        delays = int(delay.max()) + 1
        keys, of_load = np.unique(pool * delays + delay, return_inverse=True)
        pools = keys // delays
        return cls(of_load, np.cumsum(np.diff(pools, prepend=pools[0]) > 0), keys % delays)

    def sums(self, by_load: FloatArray) -> FloatArray:
        """Return them along the last axis. A gap for one load is one for its group."""
        rows = by_load.reshape(-1, by_load.shape[-1])
        return total_by(self.of_load, rows, len(self.pool)).reshape(*by_load.shape[:-1], -1)


class Ahead(NamedTuple):
    """What is expected of the next slots, in MW. Row 0 of each array is the present slot, and unused."""

    own_wish: FloatArray
    """By slot and load: what each will ask of its own rating."""
    wish: FloatArray
    """By slot and group, like `room`: what it will ask of the grid."""
    room: FloatArray
    """Its share of the grid's room in the open slots, and zero in the others."""
    is_open: FloatArray
    """By slot: 1 or 0."""


def wanted_now(queue: FloatArray, most: FloatArray, rating: FloatArray, groups: Groups, ahead: Ahead) -> FloatArray:
    """Return the MW that each load should draw in this slot, of the `most` that it can."""
    own = _for_own_rating(queue, most, rating, ahead.own_wish, ahead.is_open, groups.delay[groups.of_load])
    return _for_pools(latest(queue, rating, ahead.is_open), own, most, ahead.wish, ahead.room, *groups)


@compiled
def _for_own_rating(
    queue: FloatArray, most: FloatArray, rating: FloatArray, wish: FloatArray, is_open: FloatArray, delay: IntArray
) -> FloatArray:
    """One load serves the oldest first, so sums are enough: of what has arrived, is due, and is served or missed."""
    saved = np.zeros(len(most))
    for load in np.flatnonzero(most):
        arrived = queue[:, load].sum()
        due = done = queue[0, load]
        lead = max(most[load] - due, 0.0)  # how much more is done, if the most is served now
        saved[load] = most[load] - lead
        for t in range(1, len(wish)):
            arrived += wish[t, load]
            due += queue[t, load] if t < len(queue) else 0.0
            due += wish[t - delay[load], load] if t > delay[load] else 0.0
            done = min(done + rating[load] * is_open[t], arrived)
            lead = min(lead, arrived - done)
            spared = min(max(due - done, 0.0), lead)
            saved[load] += spared
            lead -= spared
            done = max(done, due)
            if lead <= 0:
                break
    return saved


@compiled
def _for_pools(
    queue: FloatArray,
    own: FloatArray,
    most: FloatArray,
    wish: FloatArray,
    room: FloatArray,
    group: IntArray,
    pool: IntArray,
    delay: IntArray,
) -> FloatArray:
    """Return `own`, and more where a pool's room asks for it. That goes to the earliest deadlines."""
    wanted = own.copy()
    for number in range(pool.max() + 1):
        members = np.flatnonzero(pool[group] == number)
        groups = np.flatnonzero(pool == number)
        waiting = queue[:, members].sum(axis=1)
        capacity = room[:, groups].sum(axis=1)
        without = _missed(waiting, 0.0, wish, groups, delay, capacity)
        more = without - _missed(waiting, np.inf, wish, groups, delay, capacity) - own[members].sum()

        due = np.zeros(len(members))
        for deadline in range(len(queue)):
            if more <= 0:
                break
            added = np.empty(len(members))
            for k, load in enumerate(members):
                due[k] += queue[deadline, load]
                added[k] = max(min(due[k], most[load]) - wanted[load], 0.0)
            share = min(more / added.sum(), 1.0) if added.any() else 0.0
            for k, load in enumerate(members):
                wanted[load] += share * added[k]
            more -= added.sum()
    return wanted


@internal
def _missed(
    waiting: FloatArray, now: float, wish: FloatArray, groups: IntArray, delay: IntArray, capacity: FloatArray
) -> float:
    """Return what these groups miss, if `now` can be served in this slot, and the `capacity` in each later one."""
    due = np.zeros(len(capacity) + len(waiting))
    for deadline in range(len(waiting)):
        due[deadline] = waiting[deadline]
    missed = 0.0
    earliest = 0
    for t in range(len(capacity)):
        for group in groups:
            if t and wish[t, group] > 0:
                due[t + delay[group]] += wish[t, group]
                earliest = min(earliest, t + delay[group])
        left = capacity[t] if t else now
        earliest = max(earliest, t)
        while left > 0 and earliest < t + len(waiting):
            taken = min(due[earliest], left)
            due[earliest] -= taken
            left -= taken
            earliest += left > 0
        missed += due[t]
    return missed
