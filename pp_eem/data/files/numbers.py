"""Numbers with decimal points or commas, and with or without marks between thousands."""

import re

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.data.files.header import is_blank
from pp_eem.data.files.table import Table
from pp_eem.errors import DataError

_DECORATION = r"[\s'\u2019\u20ac$\u00a3]"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:\{0}\d{{3}})+"
"""Thousands, separated by the mark that is filled in."""


def _text(column: pd.Series) -> pd.Series:
    """The cells that pandas could not parse, without spaces and currency signs."""
    if column.dtype.kind in "fiu":
        return pd.Series(dtype=str)
    text = column[column.map(lambda cell: isinstance(cell, str))].astype(str)
    return text.str.replace(_DECORATION, "", regex=True).str.replace("\u2212", "-")


def _pattern(decimal: str) -> str:
    whole = _GROUPED.format("," if decimal == "." else ".")
    return rf"(?:{whole}|[-+]?\d*)(?:\{decimal}\d*)?(?:[eE][-+]?\d+)?"


def find_decimal_mark(table: Table, columns: list[int]) -> str:
    """Of a table that was parsed with points. Only a cell such as 1,234 can be read both ways."""
    undecided: tuple[int, str] | None = None
    for column in columns:
        text = _text(table.body[column])
        comma, point = (text.str.fullmatch(_pattern(mark)) for mark in ",.")
        if (comma & ~point).any():
            return ","
        if (point & ~comma).any():
            return "."
        if len(both := text[comma & text.str.contains(",")]):
            undecided = undecided or (both.index[0], both.iloc[0])
    if undecided is None:
        return "."
    parsed = [table.body[column].dropna() for column in columns if table.body[column].dtype.kind == "f"]
    has_points = table.decimal is not None and any((values % 1 != 0).any() for values in parsed)
    if table.delimiter == ";" and not has_points:
        return ","
    raise DataError(
        f"{table.where}, row {undecided[0]}: the comma in {undecided[1]} may mark decimals or thousands. "
        "Give --decimal , or --decimal ."
    )


def parse_numbers(table: Table, column: int, decimal: str) -> FloatArray:
    cells, text = table.body[column], _text(table.body[column])
    plain = text.where(text.str.fullmatch(_pattern(decimal)) & text.str.contains(r"\d"), "nan")
    plain = plain.str.replace("," if decimal == "." else ".", "", regex=False).str.replace(",", ".")
    values = pd.to_numeric(cells.drop(text.index), errors="coerce").astype(float).reindex(cells.index)
    values[text.index] = plain.astype(float)
    if len(bad := np.flatnonzero(~np.isfinite(values.to_numpy()))):
        cell, where = cells.iloc[bad[0]], f"{table.where}, row {cells.index[bad[0]]}, column {table.header[column]!r}"
        if len(bad) == len(cells) and not text.str.contains(r"\d").any():
            raise DataError(f"{where}: this column holds no numbers. Fill it in, or delete it.")
        if is_blank(cell) or re.fullmatch(r"(?i)#?n/?an?|null|none|-+", str(cell).strip()):
            raise DataError(f"{where}: the value is missing. Fill the gap; write 0 if you mean 0.")
        raise DataError(f"{where}: {str(cell)[:40]!r} is no number with the decimal mark {decimal!r}. Correct it.")
    return values.to_numpy()
