"""The rules that follow each kind of limit through the blocks of a run: its worst slot, its mean and its debt."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.layout import label_at
from pp_eem.common.sums import State, padded
from pp_eem.limits.kind import Kind
from pp_eem.limits.loading import LOADING_TOLERANCE_PERCENT
from pp_eem.limits.voltage import VM_TOLERANCE_PU
from pp_eem.results.block import Block


class Breach(NamedTuple):
    """The worst case of a kind of limit."""

    beyond: float
    when: int
    """The slot's position in the run, or the window's number."""
    element: Any
    value: float
    limit: float


def breach_of(state: State, kind: Kind) -> Breach | None:
    return Breach(*state[kind.name]) if kind.name in state else None


def with_worst(
    state: State, kind: Kind, beyond: FloatArray, when: IntArray, elements: pd.Index, *value_and_limit: FloatArray
) -> State:
    """With the largest value of `beyond`, if it is positive and above all earlier ones."""
    earlier = breach_of(state, kind)
    if not (beyond > (earlier.beyond if earlier else 0.0)).any():
        return state
    at = divmod(int(np.nanargmax(beyond)), beyond.shape[1])
    value, limit = (float(np.broadcast_to(part, beyond.shape)[at]) for part in value_and_limit)
    return state | {kind.name: (float(beyond[at]), int(when[at[0]]), label_at(elements, at[1]), value, limit)}


def beyond_tolerance(kind: Kind, value: FloatArray, limit: FloatArray) -> FloatArray:
    return kind.sign * (value - limit) - kind.tolerance(limit)


def hard(state: State, block: Block) -> State:
    """Each kind's worst slot, and the number of slots beyond any hard limit."""
    slots = block.slots  # those from a file of version 1 have no rows in `limits` for these two
    broken = np.array(
        (slots.vm_excess_pu > VM_TOLERANCE_PU) | (slots.loading_excess_percent > LOADING_TOLERANCE_PERCENT)
    )
    for kind in block.kinds("hard"):
        (true, elements), limit = block.measure(kind), block.limit(kind, "hard")
        beyond = beyond_tolerance(kind, true, limit)
        broken |= (beyond > 0).any(axis=1)
        state = with_worst(state, kind, beyond, block.rows, elements, true, limit)
    return state | {"slots beyond": state.get("slots beyond", 0) + int(broken.sum())}


def sums(block: Block, kind: Kind, starts: IntArray, carried: FloatArray | None) -> FloatArray:
    """By group of slots, the sums of the quantity and its limit, and their count. The first adds to `carried`."""
    y, limit = kind.quantity(block.measure(kind)[0]), kind.quantity(block.limit(kind, "average"))
    terms = np.empty((len(y), 3, y.shape[1]))
    terms[:, 0], terms[:, 1], terms[:, 2] = y, limit, 1.0
    slot, element = np.divmod(np.flatnonzero(np.isnan(y) | np.isnan(limit)), y.shape[1])
    terms[slot, :, element] = 0.0
    terms[:1] += padded(carried, y.shape[1])
    if len(starts) == len(y):
        return terms
    return np.array([group.sum(axis=0) for group in np.split(terms, starts[1:])])


def mean_of(kind: Kind, summed: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From `sums`, the mean of the quantity and of its limit, both in the kind's unit."""
    count = np.where(summed[:, 2] > 0, summed[:, 2], np.nan)
    return kind.value(summed[:, 0] / count), kind.value(summed[:, 1] / count)


def means(state: State, block: Block) -> State:
    """Each kind's `sums` over the run."""
    for kind in block.kinds("average"):
        summed = sums(block, kind, np.array([0]), state.get(kind.name))
        state = state | {kind.name: summed, f"{kind.name} elements": block.measure(kind)[1]}
    return state


def debts(state: State, block: Block) -> State:
    """Each kind's debts, and the slot in which one was furthest above its cap."""
    for kind in block.kinds("average"):
        (true, elements), limit, cap = block.measure(kind), block.limit(kind, "average"), block.limit(kind, "cap")
        excess = kind.quantity(true) - kind.quantity(limit + kind.sign * kind.tolerance(limit))
        debt = padded(state.get(f"{kind.name} debt"), len(elements))
        if len(owing := np.flatnonzero((debt > 0) | (excess > 0).any(axis=0))):
            last_cap = padded(state.get(f"{kind.name} cap"), len(elements), np.nan)[owing]
            caps = np.broadcast_to(cap, true.shape)[:, owing]
            by_slot = _debts(debt[owing], excess[:, owing], caps, last_cap)
            state = with_worst(state, kind, by_slot - caps, block.rows, elements[owing], by_slot, limit[:, owing])
            debt[owing] = by_slot[-1]
        state = state | {f"{kind.name} debt": debt, f"{kind.name} cap": cap[-1].copy()}
    return state


def _debts(debt: FloatArray, excess: FloatArray, cap: FloatArray, last_cap: FloatArray) -> FloatArray:
    """After each slot, the largest sum of the excess over a stretch that ends there. A cap that falls cuts it down."""
    falls = cap < np.vstack([last_cap, cap[:-1]])
    by_slot = np.where(np.isnan(excess), 0.0, excess)
    with_fall = set(np.flatnonzero(falls.any(axis=1)).tolist())
    for slot in range(len(by_slot)):
        if slot in with_fall:
            debt = np.where(falls[slot], np.minimum(debt, cap[slot]), debt)
        by_slot[slot] = debt = np.maximum(debt + by_slot[slot], 0.0)
    return by_slot
