"""Compilation with numba."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_SHARED = ("common/jit.py", "grid/feeder.py", "dispatch/tree/*.py", "dispatch/capability.py", "dispatch/quantities.py")
_STAMP = zlib.crc32(b"".join(path.read_bytes() for name in _SHARED for path in sorted(_PACKAGE.glob(name))))
# No fastmath: with it, freshly compiled code and cached code round differently.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. Division by zero gives inf, as in numpy."""
    # numba notices a change only in the function's own file, and not in those of the functions that it calls.
    function.__qualname__ += f"_{_STAMP:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # there is no folder to write to, so each process compiles
        return numba.njit(**_OPTIONS)(function)


def internal(function: Function) -> Function:
    """For a function that only compiled code calls. An entry for Python takes as long to compile as its body."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile into each caller. It may not allocate: counting references to its arrays would cost more than it does."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)
