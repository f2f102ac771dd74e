"""Compilation with numba. A compiled function is called a kernel."""

import functools
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from pp_eem.common.kernel_cache import add_checksums

Function = TypeVar("Function", bound=Callable[..., Any])

ROOT = Path(__file__).parents[2]
"""The folder that holds the package."""
_IMPORT = re.compile(rb"^\s*from (pp_eem[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# No fastmath: with it, freshly compiled code and cached code round differently.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. An index out of range raises; division by zero gives inf."""
    return _cached(function, boundscheck=True)


def unchecked(function: Function) -> Function:
    """As `compiled`, for a hot loop. It checks no index, so its caller must check the lengths of its arrays."""
    return _cached(function, boundscheck=False)


def internal(function: Function) -> Function:
    """For a function that only kernels call. An entry for Python takes as long to compile as its body."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile into each caller. It may not allocate: counting references to its arrays would cost more than it does."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def _cached(function: Function, boundscheck: bool) -> Function:
    # numba notices a change only in the function's own file, and not in those whose functions or constants it uses.
    function.__qualname__ += f"_{stamp(function.__module__):08x}"
    try:
        kernel = numba.njit(cache=True, boundscheck=boundscheck, **_OPTIONS)(function)
    except RuntimeError:  # there is no folder to write to, so each process compiles
        return numba.njit(boundscheck=boundscheck, **_OPTIONS)(function)
    add_checksums(kernel)
    return kernel


@functools.cache
def stamp(module: str) -> int:
    """Return a checksum of all our source that a kernel of this module can reach, by following its imports."""
    reached = set()
    pending = [module]
    while pending:
        name = pending.pop()
        if name not in reached:
            reached.add(name)
            pending += _imported_by(name)
    return zlib.crc32(b"".join(_source(name) for name in sorted(reached)))


@functools.cache
def _imported_by(module: str) -> list[str]:
    """Return the modules that it imports from, and each imported name as if that were a module too."""
    names = []
    for package, members in _IMPORT.findall(_source(module)):
        names.append(package.decode())
        names += [f"{package.decode()}.{member}" for member in re.findall(r"\w+", members.decode())]
    return names


@functools.cache
def _source(module: str) -> bytes:
    """Return the text of one of our modules; empty for any other name."""
    path = ROOT.joinpath(*module.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file.is_file():
            return file.read_bytes()
    return b""
