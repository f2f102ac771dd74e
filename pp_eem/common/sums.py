"""Sums by element that go on from one block of slots to the next."""

from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray

State = dict[str, Any]
"""What is remembered of the blocks so far, as data that can be saved. Results share it, so it is never changed."""


def padded(earlier: FloatArray | None, size: int, new: float = 0.0) -> FloatArray:
    """Return what is remembered by element, in the last axis, with `new` for the elements that have come since."""
    if earlier is None:
        return np.full(size, new)
    return np.concatenate([earlier, np.full((*earlier.shape[:-1], size - earlier.shape[-1]), new)], axis=-1)


def added(state: State, by_slot: dict[str, FloatArray]) -> State:
    """Return the state with these rows added to each sum, one by one, so that no digit depends on the blocks."""
    return state | {
        name: np.vstack([padded(state.get(name), rows.shape[1]), rows]).cumsum(axis=0)[-1].copy()
        for name, rows in by_slot.items()
    }


def added_to_mean(state: State, name: str, values: FloatArray) -> State:
    """Return the state with these rows in the sum and the count of what is not NaN."""
    return added(state, {name: np.nan_to_num(values), f"{name} count": ~np.isnan(values)})


def mean(state: State, name: str) -> FloatArray:
    """Return each element's mean of all that was `added_to_mean`; NaN if it had no value."""
    count = state.get(f"{name} count", np.empty(0))
    return state.get(name, np.empty(0)) / np.where(count > 0, count, np.nan)
