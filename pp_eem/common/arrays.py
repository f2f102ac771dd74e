"""Array types, and a few operations on arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.signedinteger[Any]]
BoolArray = NDArray[np.bool_]


def total_by(group: IntArray, values: FloatArray, size: int) -> FloatArray:
    """Return the sum of the values in each of `size` groups, and for each slot if `values` has a time axis."""
    if values.ndim == 1:
        return np.bincount(group, values, size).astype(float, copy=False)
    slots = len(values)
    group_and_slot = group + size * np.arange(slots)[:, None]
    return total_by(group_and_slot.ravel(), values.ravel(), slots * size).reshape(slots, size)


def first_known(values: FloatArray, fallback: FloatArray | float) -> FloatArray:
    """Return the values, with the fallback where they are NaN."""
    return np.where(np.isnan(values), fallback, values)


def largest(values: ArrayLike) -> float:
    """Return the maximum of what is not NaN; NaN if nothing is."""
    return float(np.fmax.reduce(np.asarray(values, dtype=float), axis=None, initial=np.nan))


def smallest(values: ArrayLike) -> float:
    """Return the minimum of what is not NaN; NaN if nothing is."""
    return float(np.fmin.reduce(np.asarray(values, dtype=float), axis=None, initial=np.nan))


def follow(values: FloatArray, rows: IntArray, new: FloatArray | float = 0.0) -> FloatArray:
    """Return what is remembered of elements after the net has changed: these rows of the last axis, or `new` for -1."""
    followed = np.empty((*values.shape[:-1], len(rows)))
    followed[:] = new
    followed[..., rows >= 0] = values[..., rows[rows >= 0]]
    return followed


def require_length(length: int, **arrays: NDArray[Any]) -> None:
    """Raise unless the last axis of each array has this length. A kernel may check no index."""
    for name, array in arrays.items():
        if array.shape[-1] != length:
            raise ValueError(f"{name} has {array.shape[-1]} entries, and must have {length}")


def require_field_length(length: int, arrays: Any) -> None:
    """As `require_length`, for all fields of a NamedTuple."""
    for array in arrays:
        if array.shape[-1] != length:
            require_length(length, **arrays._asdict())


def some(values: FloatArray | BoolArray) -> bool:
    """As `any`, in a quarter of its time on the short arrays of a slot."""
    return bool(np.count_nonzero(values))
