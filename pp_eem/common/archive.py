"""Store nested plain data and pandas objects exactly, without pickle: a zip of `content.json` and `.npy` files."""

import contextlib
import datetime
import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from pp_eem.common.default import Default
from pp_eem.errors import DataError

CONTENT = "content.json"
CHECKSUM = "checksum"
"""A key in `CONTENT`. Files of pp_eem 0.1 and 0.2 lack it."""
PathLike = str | os.PathLike[str]


def write(file: IO[bytes], content: dict[str, Any]) -> None:
    """Write `content`, which has a `format_version`. Equal content gives equal bytes."""
    arrays: list[Any] = []
    encoded = _encode(content, arrays)
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, np.ascontiguousarray(array), allow_pickle=False)
        encoded[CHECKSUM] = _checksum(encoded, archive)
        with archive.open(CONTENT, "w") as member:
            member.write(json.dumps(encoded).encode())


def read(file: IO[bytes], what: str, newest: int) -> dict[str, Any]:
    """Return what `write` wrote, or raise a `DataError` that begins with `what`.

    `newest` is the highest format version that the caller knows.
    """
    with reporting_damage(what), zipfile.ZipFile(file) as archive:
        encoded = json.loads(archive.read(CONTENT))
        # This comes first, because a newer file may hold kinds of data that are unknown here.
        require_version(encoded["format_version"], newest, what)
        if CHECKSUM in encoded:
            stored = encoded.pop(CHECKSUM)
            if stored != _checksum(encoded, archive):
                raise ValueError("its parts do not match its checksum")
        return _decode(encoded, archive)


@contextlib.contextmanager
def reporting_damage(what: str) -> Iterator[None]:
    """Turn any error in the reading of stored data into a `DataError`. Damage makes libraries raise every kind."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        raise DataError(f"{what} is damaged, or was not written by pp_eem ({error}). Save it again.") from error


def _checksum(encoded: dict[str, Any], archive: zipfile.ZipFile) -> int:
    """The zip checks each member alone. This ties them together, so that none can be lost or exchanged."""
    members = {info.filename: info.CRC for info in archive.infolist() if info.filename.endswith(".npy")}
    return zlib.crc32(json.dumps([encoded, sorted(members.items())]).encode())


def require_version(found: object, newest: int, what: str) -> None:
    """Raise a `DataError` unless `found` is a format version from 1 to `newest`."""
    if not isinstance(found, int) or not 1 <= found <= newest:
        raise DataError(
            f"{what} has format version {found}, and this pp_eem reads up to version {newest}. Upgrade pp_eem."
        )


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is complete."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _encode(value: Any, arrays: list[Any]) -> Any:
    """JSON's own types stay as they are. Anything else becomes a list that starts with its kind in `_DECODERS`.

    Arrays are added to `arrays`, and stand in the JSON by their number.
    """

    def tagged(kind: str, *parts: Any) -> list[Any]:
        return [kind, *(_encode(part, arrays) for part in parts)]

    if isinstance(value, datetime.timedelta | np.timedelta64 | pd.offsets.Tick):
        return tagged("timedelta", pd.Timedelta(value).value)
    if isinstance(value, datetime.datetime | np.datetime64):
        return tagged("timestamp", pd.DatetimeIndex([value]))
    if isinstance(value, Default):
        return tagged("default", float(value))
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, dict):
        return {key: _encode(item, arrays) for key, item in value.items()}
    if isinstance(value, list):
        return tagged("list", *value)
    if isinstance(value, tuple):
        return tagged("tuple", *value)
    if isinstance(value, datetime.date | datetime.time):
        return tagged(type(value).__name__, value.isoformat())
    if isinstance(value, pd.Period):
        return tagged("period", value.ordinal, value.freqstr)
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return tagged("objects", *value)
        arrays.append(value)
        return tagged("array", len(arrays) - 1)
    if isinstance(value, pd.MultiIndex):
        return tagged("multi_index", *(value.get_level_values(level) for level in range(value.nlevels)))
    if isinstance(value, pd.DatetimeIndex) and value.tz is not None:
        return tagged("zoned_index", value.tz_convert(None), _zone(value))
    if isinstance(value, pd.Index):
        return tagged("index", value.to_numpy(), value.name)
    if isinstance(value, pd.Series):
        return tagged("series", value.to_numpy(), value.index, value.name)
    if isinstance(value, pd.DataFrame):
        if (value.dtypes == np.float64).all():
            return tagged("matrix", value.to_numpy(float), value.index, value.columns)
        if (value.dtypes == "timedelta64[ns]").all():
            return tagged("matrix", value.to_numpy(), value.index, value.columns)
        return tagged("table", value.index, {name: value[name].to_numpy() for name in value.columns})
    raise DataError(f"{value!r} cannot be saved. Label time steps with numbers, strings or timestamps.")


def _zone(index: pd.DatetimeIndex) -> str | int:
    """The zone's name, or else its offset in seconds."""
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    if name:
        return name
    if index.empty:
        return 0
    return int(index[0].utcoffset().total_seconds())


def _objects(*items: Any) -> Any:
    return np.fromiter(items, dtype=object, count=len(items))


def _zoned(index: pd.DatetimeIndex, zone: str | int) -> pd.DatetimeIndex:
    tz = zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))
    return index.tz_localize("UTC").tz_convert(tz)


def _index(values: Any, name: Any) -> pd.Index:
    labels = values.tolist() if values.dtype == object else values  # from a list, pandas finds the labels' type
    return pd.Index(labels, name=name)


def _series(values: Any, index: pd.Index, name: Any) -> pd.Series:
    _require_one_per_row(values, index)
    return pd.Series(values, index, name=name)


def _table(index: pd.Index, columns: dict[str, Any]) -> pd.DataFrame:
    for values in columns.values():
        _require_one_per_row(values, index)
    return pd.DataFrame(columns, index)


def _require_one_per_row(values: Any, index: pd.Index) -> None:
    """pandas would repeat a single value for every row."""
    if values.shape != (len(index),):
        raise ValueError(f"a column of {len(index)} rows has the shape {values.shape}")


_DECODERS: dict[str, Any] = {
    "timedelta": pd.Timedelta,
    "timestamp": lambda index: index[0],
    "default": Default,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "list": lambda *items: list(items),
    "tuple": lambda *items: items,
    "objects": _objects,
    "multi_index": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "zoned_index": _zoned,
    "index": _index,
    "series": _series,
    "matrix": pd.DataFrame,
    "table": _table,
}
"""For each kind but "array", what makes the value from its decoded parts. The kinds are part of the saved format."""


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, dict):
        return {key: _decode(item, archive) for key, item in value.items()}
    if not isinstance(value, list):
        return value
    kind, *parts = value
    if kind == "array":
        return _read_array(archive, f"{parts[0]}.npy")
    return _DECODERS[kind](*(_decode(part, archive) for part in parts))


def _read_array(archive: zipfile.ZipFile, name: str) -> Any:
    """The array must fill its member, because the zip checks only a member that is read to its end."""
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if member.tell() + math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size:
            raise ValueError(f"{name} does not have the size that it states")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
