"""The cells of a file of any format. The first rows come at once, the rest on demand."""

import datetime
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pp_eem.data.files.header import Header
from pp_eem.data.files.stamps import EXCEL_EPOCH
from pp_eem.errors import DataError

MOST_BYTES = 4 * 2**30
MOST_VALUES = 500_000_000
"""A year at 30 s has 1,051,200 rows, so either allows some 450 columns of it."""
MOST_COLUMNS = 50_000
"""More than the largest SimBench grid has loads."""
HEAD_ROWS = 200
"""The header is looked for in so many rows."""
TAIL_ROWS = 40
"""A legend is looked for in so many."""


class Sheet(NamedTuple):
    """One table of a file, before its columns have a meaning."""

    where: str
    """The file, and the sheet, for messages."""
    header: Header
    sample: Sequence[Sequence[Any]]
    """The first rows of data."""
    notes: list[str]
    """The lines above and below the table."""
    load: Callable[[Collection[int], str], pd.DataFrame]
    """All rows of data, by the row number that an editor shows. It takes the columns to keep as text, and the
    decimal mark for the others. Columns are positions in the header."""
    delimiter: str = ""
    epoch: datetime.datetime = EXCEL_EPOCH
    """Day 0 of times that are day numbers."""


def require_file(path: Path) -> None:
    """Refuse a path that is no file, or a file over the limit of bytes."""
    if not path.is_file():
        raise DataError(f"{path} is no file. Check the path.")
    if path.stat().st_size > MOST_BYTES:
        raise too_large(path)


def require_size(path: Path, rows: float, columns: int) -> None:
    """Refuse a table over the limits of columns and values. The number of rows may be an estimate."""
    if columns > MOST_COLUMNS:
        raise DataError(
            f"{path} has {columns:,} columns, which is over the limit of {MOST_COLUMNS:,}. "
            "Give a row for each time and a column for each element; several files may share the elements."
        )
    if rows * columns > MOST_VALUES:
        raise too_large(path)


def too_large(path: Path) -> DataError:
    """Return the error for a file over the limits."""
    return DataError(
        f"{path} is over the limit of {MOST_BYTES >> 30} GiB or {MOST_VALUES:,} values. Split it into shorter periods."
    )


def no_table(where: object) -> DataError:
    """Return the error for a file or sheet in which no table was found."""
    return DataError(
        f"{where} holds no table that can be read. It needs a header row, and then rows with a time or a step number "
        "and values. Save it as CSV, .xlsx, JSON or Parquet."
    )
