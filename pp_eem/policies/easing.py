"""Whether a step of a changer eases the limits that are broken, or harms them.

Limits are judged in two classes, and the first with a clear gain or loss decides:

1. Those within the changer's reach: its range could take away the whole excess. A limit that is held is one of them.
2. Those out of its reach, if one step changes their excess by more than the share `LEAST_GAIN` of it.

All others are left out. So a limit that no changer can mend does not stop a step that mends another.
"""

import enum
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.dispatch.priorities import LEAST_GAIN, NEGLIGIBLE, TOLERANCE


class Effect(enum.IntEnum):
    """Of a step on the limits. The lowest is the best."""

    EASES = -1
    NONE = 0
    HARMS = 1


class Room(NamedTuple):
    """The steps that a changer has left before a step: in that step's direction, and in the other."""

    ahead: float
    behind: float


def effect(before: FloatArray, after: FloatArray, room: Room) -> Effect:
    """Return that of a step which changes each limit's weighted excess from `before` to `after`."""
    for judged in _classes(before, after, room):
        gains = (before - after)[judged]
        gain = gains.sum()
        if gain < -TOLERANCE:
            return Effect.HARMS
        ends_all = gain > 0 and not after[judged].any()
        # What one limit gains and another loses is no reason to move.
        if ends_all or gain > max(NEGLIGIBLE, LEAST_GAIN * gains.clip(0).sum()):
            return Effect.EASES
    return Effect.NONE


def eases_any(before: FloatArray, after: FloatArray, room: Room) -> bool:
    """Return whether the step eases a limit that counts, whatever it does to others."""
    within_reach, noticed = _classes(before, after, room)
    return bool(((after < before) & (within_reach | noticed)).any())


def _classes(before: FloatArray, after: FloatArray, room: Room) -> tuple[BoolArray, BoolArray]:
    change = np.abs(after - before)
    # A limit that the step harms would be mended by going the other way.
    within_reach = before <= change * np.where(after < before, room.ahead, room.behind)
    return within_reach, ~within_reach & (change > LEAST_GAIN * np.minimum(before, after))
