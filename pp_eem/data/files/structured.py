"""Parquet and JSON files, whose columns carry their names."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pp_eem.data.files.cells import is_date, text_of
from pp_eem.data.files.header import Header, time_column
from pp_eem.data.files.sheet import HEAD_ROWS, Sheet, no_table, require_size
from pp_eem.errors import DataError

PARQUET = (".parquet", ".pq")
MOST_JSON_BYTES = 2**29
"""JSON cannot be read in parts, and takes some twenty times its size in memory."""


def open_parquet(path: Path) -> Sheet:
    """Return the table of a Parquet file."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise DataError(f"reading {path} needs pyarrow. Install it: pip install pyarrow") from None
    try:
        metadata = parquet.read_metadata(path)
        require_size(path, metadata.num_rows, metadata.num_columns)
        frame = pd.read_parquet(path)
    except (ArrowException, OSError) as error:
        raise DataError(f"{path} is no Parquet file, or is damaged ({error}). Save it again.") from None
    return _sheet(path, frame, [])


def open_json(path: Path) -> Sheet:
    """Return the largest table anywhere in a JSON file. All else serves as notes, which may give units."""
    if path.stat().st_size > MOST_JSON_BYTES:
        raise DataError(f"{path} is over the limit of {MOST_JSON_BYTES >> 20} MiB for JSON. Save it as CSV or Parquet.")
    try:
        parts = list(_parts(json.loads(path.read_bytes()), "", ""))
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is no JSON table, or is damaged ({error}). Save it again.") from None
    tables = [part for part in parts if isinstance(part, pd.DataFrame)]
    if not tables:
        raise no_table(path)
    table = max(tables, key=lambda one: (_may_be_series(one), one.size))
    table = table.map(lambda cell: str(cell) if isinstance(cell, list | dict) else cell)
    return _sheet(path, table, [part for part in parts if isinstance(part, str)])


def _may_be_series(table: pd.DataFrame) -> bool:
    return len(table) > HEAD_ROWS or any(map(is_date, table.head(1).to_numpy().flat))


def _parts(node: Any, key: str, parent: str) -> Iterator[pd.DataFrame | str]:
    """Yield each table in a JSON value, and each single value as a note. `parent` is the key above `key`."""
    if isinstance(node, list):
        if node and all(isinstance(row, dict) for row in node):
            yield pd.json_normalize(node)
    elif not isinstance(node, dict):
        yield f"{parent if key == 'units' else key}: {node}"
    elif node.keys() == {"columns", "index", "data"}:
        yield pd.DataFrame(node["data"], node["index"], node["columns"])
    elif node and all(isinstance(inner, dict) and _by_time(inner) for inner in node.values()):
        yield pd.DataFrame(node)
    elif _by_time(node):
        yield pd.DataFrame.from_dict(node, orient="index")
    else:
        lists = {name: inner for name, inner in node.items() if isinstance(inner, list) and inner}
        if len(lists) > 1 and len(set(map(len, lists.values()))) == 1:
            yield pd.DataFrame(lists)
        for name, inner in node.items():
            yield from _parts(inner, name, key)


def _by_time(node: dict[str, Any]) -> bool:
    first = next(iter(node), "")
    return first.isdecimal() or is_date(first)


def _sheet(path: Path, frame: pd.DataFrame, notes: list[str]) -> Sheet:
    if frame.empty:
        raise no_table(path)
    require_size(path, *frame.shape)
    names = list(map(text_of, frame.columns))
    times = time_column(names, frame.iloc[0].tolist())
    if times is None:  # the index holds them
        times = 0
        names = [text_of(frame.index.name), *names]
        frame = frame.set_axis(range(1, len(names)), axis=1).rename_axis("steps").reset_index()
    body = frame.set_axis(range(len(names)), axis=1).set_axis(range(1, len(frame) + 1))
    sample = body.head(HEAD_ROWS).to_numpy(object).tolist()
    return Sheet(str(path), Header(names, [""] * len(names), times), sample, notes, lambda as_text, decimal: body)
