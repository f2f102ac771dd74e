"""Find the header among a file's first rows. Titles and empty rows may come before it, and units after it."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

PER_MW = {"mw": 1, "kw": 1_000, "w": 1_000_000, "mvar": 1, "kvar": 1_000, "var": 1_000_000}

_DATE = re.compile(r"\d{1,4}[-./] ?\d\d?[-./] ?\d{1,4}([T, ].*)?")
_TIME_LIKE = re.compile(r"\d[\w\s.,:/+-]*|[A-Za-z]{3,9}\.?,? [\w\s.,:/+-]*\d{4}[\w\s.,:+-]*")
_NUMBER_LIKE = re.compile(r"[^\w.,]*[\d.,][\d.,'\u2019\s]*([eE][-+]?\d+)?\W*")


class Header(NamedTuple):
    words: list[str]
    first_row: int
    """The position of the first row of data."""
    time_column: int


def is_blank(cell: Any) -> bool:
    return cell is None or cell != cell or not str(cell).strip()


def words(row: Sequence[Any]) -> list[str]:
    return ["" if is_blank(cell) else " ".join(str(cell).split()) for cell in row]


def time_column(header: list[str], row: Sequence[Any]) -> int | None:
    """The column that is named for times, or else the first that holds a date."""
    named = (k for k, word in enumerate(header) if word.lower() in ("step", "time_step", "time", "date", "timestamp"))
    dated = (k for k, cell in enumerate(row) if isinstance(cell, datetime.date) or _DATE.fullmatch(str(cell).strip()))
    return min((*named, *dated), default=None)


def find_header(rows: Sequence[Sequence[Any]]) -> Header | None:
    filled = [k for k, row in enumerate(rows) if not all(map(is_blank, row))]
    for count, k in enumerate(filled[1:], 1):
        header, cells = words(rows[filled[count - 1]]), words(rows[k])
        start = next(column for column, cell in enumerate(cells) if cell)
        times = time_column(header, rows[k])
        times = start if times is None or times >= len(cells) else times
        has_numbers = any(_NUMBER_LIKE.fullmatch(cell) for column, cell in enumerate(cells) if column != times)
        # A header of element indices under an empty corner cell looks like data, but the next row starts before it.
        following = rows[filled[count + 1]] if count + 1 < len(filled) else []
        if _TIME_LIKE.fullmatch(cells[times]) and has_numbers and all(map(is_blank, following[:start])):
            units = [word.strip("[]()-") for word in header]
            if count > 1 and all(unit.lower() in ("", *PER_MW) for column, unit in enumerate(units) if column != times):
                named = zip(words(rows[filled[count - 2]]), units, strict=False)
                header = [f"{name} [{unit}]" if unit.lower() in PER_MW else name for name, unit in named]
            return Header(header, k, times)
    return None
