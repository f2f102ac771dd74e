"""Recognise the inputs of a run again, so that a stored result is never stale."""

import dataclasses
import datetime
import enum
import functools
import hashlib
import uuid
from collections.abc import Iterator, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.default import Default
from pp_eem.controller import EEMController
from pp_eem.study.runs import Run, Task

LIBRARIES = ("pandapower", "simbench", "cvxpy", "clarabel", "numba", "numpy", "pandas", "scipy")
"""Another version of one of these may give other results."""
_UNREAD = ("profiles", "output_writer")
"""The parts of a net that a run does not read."""
_PLAIN = (
    type(None),
    bool,
    int,
    float,
    complex,
    str,
    bytes,
    range,
    enum.Enum,
    np.generic,
    datetime.date,
    datetime.time,
    datetime.timedelta,
    pd.Period,
    pd.offsets.Tick,
    type(pd.NA),
)
"""Their `repr` holds all of their value."""


class _Opaque(Exception):
    """A function, or an object of the user's own class. Its code can read anything."""


def digest(run: Run) -> str:
    """Return a text that is equal for two runs only if they have the same inputs and the same software.

    If that cannot be told, as for a run with the user's own code, it equals no other.
    """
    total = hashlib.sha256(_software())
    try:
        options = dict(sorted(run.options.items()))
        if options.get("sgens") is not None:
            options["sgens"] = pd.Series(options["sgens"]).tolist()
        work = [run.function.__qualname__, run.arguments] if isinstance(run, Task) else []
        for part in _parts([run.net, run.profiles, run.time_steps, options, *work]):
            total.update(len(part).to_bytes(8, "little") + part)
    except (_Opaque, RecursionError, AttributeError, TypeError, ValueError):  # a wrong run says so when it is run
        return uuid.uuid4().hex
    return total.hexdigest()


@functools.cache
def _software() -> bytes:
    """Our own source, since a clone changes between two versions, and the versions of the libraries."""
    versions = [metadata.version(name) for name in LIBRARIES]
    total = hashlib.sha256(repr(versions).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        total.update(path.read_bytes())
    return total.digest()


def _parts(value: Any) -> Iterator[bytes]:
    """All that the value holds, piece by piece."""
    if isinstance(value, _PLAIN):
        yield f"{'default ' if isinstance(value, Default) else ''}{value!r}".encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    else:
        members = _members(value)
        yield f"{type(value).__name__} of {len(members)}".encode()
        for member in members:
            yield from _parts(member)


def _members(value: Any) -> list[Any]:
    """What a container or an object is made of, in an order that is the same in every process."""
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, pandapowerNet):  # names with an underscore hold what a power flow left
        return [(name, part) for name, part in value.items() if name not in _UNREAD and not name.startswith("_")]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, pd.DataFrame):
        return [value.index, value.columns, *(column.to_numpy() for _, column in value.items())]
    if isinstance(value, pd.Series):
        return [value.index, value.to_numpy()]
    if isinstance(value, pd.DatetimeIndex):  # windows follow the clock of the time zone
        return [value.values, value.tz_localize(None).values, str(value.tz)]
    if isinstance(value, pd.Index):
        return [value.to_numpy()]
    if isinstance(value, EEMController):
        return [value.__getstate__()]
    package = type(value).__module__.split(".")[0]
    if package not in ("pandapower", "pp_eem"):
        raise _Opaque
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    caches = getattr(value, "json_excludes", ())
    return [(name, part) for name, part in vars(value).items() if name not in caches]
