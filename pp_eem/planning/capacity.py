"""The firm and the flexible capacity of a bus, from a newcomer's room there.

Only slots in which the flexible capacity does not fit decide either. So a sample of slots gives a size that is a little
too large, all slots are tried at that size, and the room is sought only where it does not fit.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.planning.room import NO_ROW, Newcomer, Room, Slots
from pp_eem.planning.uncontrolled import Uncontrolled
from pp_eem.results.cause import Cause

SAMPLE_SLOTS = 500
OVERSIZE = 1.05
LEAST_SIZE_MW = 1e-6


class Capacity(NamedTuple):
    """The largest sizes of a newcomer at one bus."""

    firm_mw: float
    flexible_mw: float
    slot: int | None = None
    """The position in the run at which the firm capacity is tightest; None if nothing limits it."""
    cause: Cause | None = None
    """The limit that binds there; None if the power flow has no solution for more."""
    is_over: bool = False
    """Whether there is no room at all, because that is so without the newcomer too."""


def flexible_size(sizes: FloatArray, shape: FloatArray, allowed: float) -> float:
    """Return the largest size that loses at most `allowed` times itself, in slots with this shape that fit `sizes`.

    The loss is the sum of shape * (size - sizes), over the slots where that is positive.
    """
    order = np.argsort(sizes)
    beyond_allowed = np.cumsum(shape[order]) - allowed
    is_reached = beyond_allowed > 0
    rooms = np.cumsum((sizes * shape)[order])
    return float(np.min(rooms[is_reached] / beyond_allowed[is_reached], initial=np.inf))


def capacity_from(grid: Uncontrolled, newcomer: Newcomer, slots: IntArray, room: Room, share: float) -> Capacity:
    """Return it from the room in these slots, as if it had no end in all others. `share` of the energy may be lost."""
    counts = (newcomer.shape[slots] > 0) & (room.mw < np.inf)
    if not counts.any():
        return Capacity(np.inf, np.inf)
    shape = newcomer.shape[slots[counts]]
    sizes = room.mw[counts] / shape
    tightest = np.flatnonzero(counts)[sizes.argmin()]
    row = room.row[tightest]
    return Capacity(
        firm_mw=float(sizes.min()),
        flexible_mw=max(flexible_size(sizes, shape, share * newcomer.shape.sum()), float(sizes.min())),
        slot=int(slots[tightest]),
        cause=None if row == NO_ROW else grid.causes[row],
        is_over=bool(room.is_over[tightest] and room.mw[tightest] == 0),
    )


def capacities(grid: Uncontrolled, newcomer: Newcomer, buses: Sequence[int], share: float) -> list[Capacity]:
    """Return those of these rows of `net.bus`, which must be energised."""
    running = np.flatnonzero(newcomer.shape)
    tried_mw = dict.fromkeys(buses, np.inf)
    if len(running) > 2 * SAMPLE_SLOTS:
        sample = np.sort(np.random.default_rng(0).choice(running, SAMPLE_SLOTS, replace=False))
        share_in_sample = share * newcomer.shape[sample].sum() / newcomer.shape.sum()
        guesses = _below(grid, newcomer, sample, tried_mw, share_in_sample)
        tried_mw = {bus: max(OVERSIZE * guess.flexible_mw, LEAST_SIZE_MW) for bus, guess in guesses.items()}
    found = _below(grid, newcomer, running, tried_mw, share)
    # More slots can only lower a capacity, so one that is above the size that was tried is itself large enough to try.
    again = {bus: one.flexible_mw for bus, one in found.items() if one.flexible_mw > tried_mw[bus]}
    if again:
        found |= _below(grid, newcomer, running, {bus: OVERSIZE * mw for bus, mw in again.items()}, share)
    return [found[bus] for bus in buses]


def _below(
    grid: Uncontrolled, newcomer: Newcomer, slots: IntArray, size_mw: Mapping[int, float], share: float
) -> dict[int, Capacity]:
    """Return each bus's capacity by those of these slots in which its size does not fit."""
    tight: dict[int, list[list[Any]]] = {bus: [] for bus in size_mw}
    for part, inputs in grid.parts(slots):
        tried = Slots(grid, inputs, newcomer)
        for bus, size in size_mw.items():
            wished_mw = size * newcomer.shape[part]
            room = tried.room(bus, wished_mw)
            tight[bus].append([values[room.mw < wished_mw] for values in (part, *room)])
    found = {}
    for bus, parts in tight.items():
        positions, *fields = map(np.concatenate, zip(*parts, strict=True))
        found[bus] = capacity_from(grid, newcomer, positions, Room._make(fields), share)
    return found
