"""Array types, and a few operations on arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.signedinteger[Any]]
BoolArray = NDArray[np.bool_]


def total_by(group: IntArray, values: FloatArray, size: int) -> FloatArray:
    """Sum of the values in each of `size` groups."""
    return np.bincount(group, values, size).astype(float, copy=False)


def first_known(values: FloatArray, fallback: FloatArray | float) -> FloatArray:
    return np.where(np.isnan(values), fallback, values)


def spans(sizes: dict[str, int]) -> dict[str, slice]:
    """Where each part lies when they are joined in this order."""
    ends = np.cumsum(list(sizes.values()), dtype=int).tolist()
    return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}


def follow(values: FloatArray, rows: IntArray, new: float = 0.0) -> FloatArray:
    """What is remembered of elements after the net has changed: these rows of the last axis, and `new` for -1."""
    padded = np.concatenate([values, np.full((*values.shape[:-1], 1), new)], axis=-1)
    return padded[..., np.minimum(rows, values.shape[-1])]


def require_length(length: int, **arrays: NDArray[Any]) -> None:
    """Raise unless the last axis of each array has this length. A kernel may check no index."""
    for name, array in arrays.items():
        if array.shape[-1] != length:
            raise ValueError(f"{name} has {array.shape[-1]} entries, and must have {length}")


def some(values: FloatArray | BoolArray) -> bool:
    """As `any`, in a quarter of its time on the short arrays of a slot."""
    return bool(np.count_nonzero(values))
