"""Array types, and the decorator that compiles a function over them."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IntArray = NDArray[np.signedinteger[Any]]
BoolArray = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. Division by zero gives inf, as in numpy."""
    return numba.njit(cache=True, error_model="numpy", fastmath={"contract", "arcp"})(function)


def total_by(group: IntArray, values: FloatArray, size: int) -> FloatArray:
    """Sum of the values in each of `size` groups."""
    return np.bincount(group, values, size).astype(float, copy=False)


def inlined(function: Function) -> Function:
    """Compile into each caller, so that constant loop lengths unroll."""
    return numba.njit(inline="always", error_model="numpy")(function)
