"""The rules that follow each kind of limit through the blocks of a run: its worst slot, its mean and its debt."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, IntArray, first_known
from pp_eem.common.layout import label_at
from pp_eem.common.sums import State, padded
from pp_eem.limits.kind import Kind
from pp_eem.limits.loading import LOADING_TOLERANCE_PERCENT
from pp_eem.limits.voltage import VM_TOLERANCE_PU
from pp_eem.results.block import Block

TOLERANCE_OF_EXCESS = {"vm_excess_pu": VM_TOLERANCE_PU, "loading_excess_percent": LOADING_TOLERANCE_PERCENT}
"""Two columns of `Results.slots`. They are all that a file of version 1 has of its hard limits."""

_QUANTITY, _LIMIT, _COUNT = range(3)
"""The middle axis of `sums`."""


class Breach(NamedTuple):
    """The worst case of a kind of limit. A state holds it as a plain tuple in this order, which is saved."""

    beyond: float
    """How far it is past what is allowed."""
    when: int
    """The slot's position in the run, or the window's number."""
    element: Any
    value: float
    limit: float


def breach_of(state: State, kind: Kind) -> Breach | None:
    """Return the worst case that `with_worst` has noted; None if the limit was always held."""
    return Breach(*state[kind.name]) if kind.name in state else None


def with_worst(
    state: State,
    kind: Kind,
    beyond: FloatArray,
    when: IntArray,
    elements: pd.Index,
    value: FloatArray,
    limit: FloatArray,
) -> State:
    """Return the state with the largest value of `beyond`, if it is positive and above all earlier ones.

    The rows of `beyond`, `value` and `limit` belong to `when`, and their columns to `elements`.
    """
    earlier = breach_of(state, kind)
    if not (beyond > (earlier.beyond if earlier else 0.0)).any():
        return state
    row, column = divmod(int(np.nanargmax(beyond)), beyond.shape[1])
    worst = Breach(
        beyond=float(beyond[row, column]),
        when=int(when[row]),
        element=label_at(elements, column),
        value=float(np.broadcast_to(value, beyond.shape)[row, column]),
        limit=float(np.broadcast_to(limit, beyond.shape)[row, column]),
    )
    return state | {kind.name: tuple(worst)}


def beyond_tolerance(kind: Kind, value: FloatArray, limit: FloatArray) -> FloatArray:
    """Return, in the kind's unit, how far a value is past its limit and tolerance; negative where the limit is held."""
    return kind.sign * (value - limit) - kind.tolerance(limit)


def hard(state: State, block: Block) -> State:
    """Follow each kind's worst slot, and count the slots beyond any hard limit."""
    broken = np.zeros(len(block.rows), dtype=bool)
    for column, tolerance in TOLERANCE_OF_EXCESS.items():
        broken |= block.slots[column].to_numpy() > tolerance
    for kind in block.kinds("hard"):
        true = block.measure(kind)
        limit = block.limit(kind, "hard")
        beyond = beyond_tolerance(kind, true, limit)
        broken |= (beyond > 0).any(axis=1)
        state = with_worst(state, kind, beyond, block.rows, block.elements(kind), true, limit)
    return state | {"slots beyond": state.get("slots beyond", 0) + int(broken.sum())}


def sums(block: Block, kind: Kind, starts: IntArray, carried: FloatArray | None) -> FloatArray:
    """Return the sums of the quantity y and of its average limit, and their count, as (groups, 3, elements).

    A group of slots begins at each of `starts`. The first one goes on from `carried`. A slot counts for an element
    only if it has both a value and a limit.
    """
    y = kind.quantity(block.measure(kind))
    limit = kind.quantity(block.limit(kind, "average"))
    slots, elements = y.shape
    terms = np.empty((slots, 3, elements))
    terms[:, _QUANTITY] = y
    terms[:, _LIMIT] = limit
    terms[:, _COUNT] = 1.0
    slot, element = np.divmod(np.flatnonzero(np.isnan(y) | np.isnan(limit)), elements)
    terms[slot, :, element] = 0.0
    terms[:1] += padded(carried, elements)
    if len(starts) == slots:
        return terms
    return np.array([group.sum(axis=0) for group in np.split(terms, starts[1:])])


class Mean(NamedTuple):
    """The mean of a quantity and of its average limit, in the kind's unit, by group and element.

    Of a voltage it is the RMS value.
    """

    value: FloatArray
    limit: FloatArray


def mean_of(kind: Kind, summed: FloatArray) -> Mean:
    """Return the mean of each group of `sums`; NaN where no slot counted."""
    count = np.where(summed[:, _COUNT] > 0, summed[:, _COUNT], np.nan)
    return Mean(kind.value(summed[:, _QUANTITY] / count), kind.value(summed[:, _LIMIT] / count))


def means(state: State, block: Block) -> State:
    """Follow each kind's `sums` over the whole run, as one group."""
    for kind in block.kinds("average"):
        summed = sums(block, kind, np.array([0]), state.get(kind.name))
        state = state | {kind.name: summed, f"{kind.name} elements": block.elements(kind)}
    return state


def debts(state: State, block: Block) -> State:
    """Follow each kind's debts, and the slot in which one was furthest above its cap."""
    for kind in block.kinds("average"):
        elements = block.elements(kind)
        limit = block.limit(kind, "average")
        cap = block.limit(kind, "cap")
        tolerated = limit + kind.sign * kind.tolerance(limit)
        excess = kind.quantity(block.measure(kind)) - kind.quantity(tolerated)
        debt = padded(state.get(f"{kind.name} debt"), len(elements))
        owing = np.flatnonzero((debt > 0) | (excess > 0).any(axis=0))
        if len(owing):
            last_cap = padded(state.get(f"{kind.name} cap"), len(elements), np.nan)[owing]
            caps = np.broadcast_to(cap, excess.shape)[:, owing]
            by_slot = _debt_by_slot(debt[owing], excess[:, owing], caps, last_cap)
            state = with_worst(state, kind, by_slot - caps, block.rows, elements[owing], by_slot, limit[:, owing])
            debt[owing] = by_slot[-1]
        state = state | {f"{kind.name} debt": debt, f"{kind.name} cap": cap[-1].copy()}
    return state


def _debt_by_slot(debt: FloatArray, excess: FloatArray, cap: FloatArray, last_cap: FloatArray) -> FloatArray:
    """Return, after each slot, the largest sum of the excess over a stretch that ends there.

    `debt` and `last_cap` are those before the first slot. A cap that falls cuts the debt down.
    """
    falls = cap < np.vstack([last_cap, cap[:-1]])
    slots_with_fall = set(np.flatnonzero(falls.any(axis=1)).tolist())
    excess = first_known(excess, 0.0)
    by_slot = np.empty(excess.shape)
    for slot in range(len(excess)):
        if slot in slots_with_fall:
            debt = np.where(falls[slot], np.minimum(debt, cap[slot]), debt)
        debt = np.maximum(debt + excess[slot], 0.0)
        by_slot[slot] = debt
    return by_slot
