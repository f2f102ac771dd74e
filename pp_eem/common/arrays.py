"""Array types, and sums by group."""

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
