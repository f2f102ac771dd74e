"""Give each column a role: time, end of interval, element, value, status or other."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from pp_eem.data.files import cells
from pp_eem.data.files.cells import spelled_out, text_of
from pp_eem.data.files.header import HOUR_WORD, TIME_WORD
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.sheet import Sheet
from pp_eem.data.files.units import Unit, header_unit, whole_unit

_START = re.compile(r"\b(?:from|von|ab|fra|van|d\u00e9but)\b|start|begin|anfang")
_END = re.compile(
    r"\b(?:to|bis|until|till?|tot|fin|slut|stop|end|ending|eind\w*)\b|ende\b|\bend(?:date|datum|time|zeit|uhrzeit)"
)
_ELEMENT = re.compile(
    r"(?:\w+ )?(?:id|name|meter|element|load|sgen|area|zone|site|plant|mpan|ean|malo)|z(?:\u00e4|ae)hl(?:punkt\w*|er)"
)
_NUMBERED_ELEMENT = re.compile(r"(?:\w+ )?(?:id|element|meter|mpan|ean|malo)|load|sgen|z(?:\u00e4|ae)hlpunkt\w*")
_STATUS = re.compile(r"\b(?:status|quality|qualit\u00e4t|flag|ersatzwert|valid)")
_OTHER = re.compile(
    r"|unnamed \d+|index|(?:time ?)?step|nr|no|row|year|month|day|minute|weekday"
    r"|\w*nummer|\w+ (?:number|no|nr)|sequence"
)
_COUNTER = re.compile(r"z(?:\u00e4|ae)hlerstand|cumulat|kumul|register|meterstand|counter")
TIME_OF_DAY = re.compile(r"[1-9]\d?:\d\d|:\d?[1-9]")
"""Any but midnight."""
_UNIX_LOW = 3e8
"""In 1979."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Row numbers that compare by identity, so that a column can be a key."""

    numbers: pd.Index


class Column(NamedTuple):
    """A column that holds no times. In a long table, there is one for each element."""

    position: int
    name: str
    role: str
    """"value", "empty", "counter" (a meter's running total), "element", "status", "text" or "other"."""
    unit: Unit | None = None
    block: int = 0
    """Which of several tables side by side it belongs to."""
    key: str = ""
    """The element that a column of text gives for its rows."""
    rows: Rows | None = None
    """In a long table, those rows."""

    @property
    def title(self) -> str:
        """Its name in messages and for `--column`."""
        return self.name if self.rows is None else f"{self.key} {self.name}"


class Clock(NamedTuple):
    """A column of times, or a column of dates with one for the time of day."""

    positions: tuple[int, ...]
    header: str
    is_end: bool
    is_start: bool
    """Both are false if the header does not say which edge of its step a time marks."""


class Roles(NamedTuple):
    """What a table's columns are for."""

    blocks: list[list[Clock]]
    """The clocks of each of the tables that stand side by side. Most files have one table."""
    columns: list[Column]


def find_roles(sheet: Sheet, notes: Notes, is_name: Callable[[str], bool]) -> Roles:
    """Return the roles, from the header and the first rows alone. `is_name` knows the names of the net's elements."""
    header = sheet.header
    width = max(len(header.names), *map(len, sheet.sample))
    names = _padded(header.names, width)
    below = _padded(header.below, width)
    sample = _Sample(sheet)
    kinds = [_kind(names[k], list(itertools.islice(sample.of(k), 3))) for k in range(width)]
    kinds[header.time_column] = "date"
    dates = [k for k in range(width) if kinds[k] == "date"]
    # An hour is a time only beside bare dates.
    has_times = "clock" in kinds or any(TIME_OF_DAY.search(str(cell)) for cell in sample.of(dates[0]))
    has_steps = re.fullmatch(r"\d{1,7}", text_of(next(sample.of(dates[0]), "")))
    takes_hours = not has_times and not has_steps
    times_of_day = [k for k in range(width) if kinds[k] == "clock" or (kinds[k] == "hour" and takes_hours)]
    clocks = _clocks([f"{name} {more}".strip() for name, more in zip(names, below, strict=True)], dates, times_of_day)
    varying = [clock for clock in clocks if len(set(map(str, sample.of(clock.positions[-1])))) > 1]
    blocks = _blocks(varying or clocks, kinds)

    columns = []
    for k, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if k in dates or k in times_of_day or (not name and kind == "empty"):
            continue
        # An element's name holds no unit, whatever it looks like.
        in_name = None if is_name(name) else header_unit("[W]" if name == "W" else name)
        unit = whole_unit(below[k]) or header_unit(below[k]) or in_name or notes.unit_of(name)
        role = _role(name, kind, unit, is_first=k < header.time_column)
        if role == "value" and not unit and _is_serial_number(sample.of(k)):
            role = "other"
        if kind == "number" and (is_name(name) or (role == "element" and not _numbers_elements(sample.of(k), kinds))):
            role = "value"
        blocks_begun = sum(block[0].positions[0] < k for block in blocks)
        columns.append(Column(k, name or f"#{k + 1}", role, unit, block=max(blocks_begun - 1, 0)))
    return Roles(blocks, columns)


class _Sample:
    """The first rows that have a time."""

    def __init__(self, sheet: Sheet) -> None:
        times = sheet.header.time_column
        self._rows = [row for row in sheet.sample if len(row) > times and re.search(r"\d", str(row[times]))]

    def of(self, column: int) -> Iterator[Any]:
        """Yield this column's cells that are not missing."""
        return (row[column] for row in self._rows if column < len(row) and not cells.is_missing(row[column]))


def _padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


def _blocks(clocks: list[Clock], kinds: list[str]) -> list[list[Clock]]:
    """Begin another table where the first clock's header comes again after some values."""
    blocks = [clocks[:1]]
    for clock in clocks[1:]:
        first = blocks[-1][0]
        if _same_header(clock, first) and "number" in kinds[first.positions[-1] : clock.positions[0]]:
            blocks.append([])
        blocks[-1].append(clock)
    return blocks


def _kind(name: str, sample: list[Any]) -> str:
    """Return what a column's first cells are: "empty", "date", "clock", "hour", "number" or "text"."""
    if not sample:
        return "empty"
    first = sample[0]
    if not text_of(first).replace(".", "", 1).isdecimal():  # most columns are, and need no further look
        if cells.is_date(first):
            return "date"
        if cells.is_clock(first):
            return "clock"
        return "number" if any(map(cells.is_number, sample)) else "text"
    words = spelled_out(name)
    if HOUR_WORD.fullmatch(words):
        return "hour"
    is_timed = TIME_WORD.search(words) or _END.fullmatch(words) or _START.fullmatch(words)
    return "date" if is_timed and float(text_of(first)) > _UNIX_LOW else "number"


def _numbers_elements(sample: Iterator[Any], kinds: list[str]) -> bool:
    """A column headed `load` may hold powers. It holds indices if they are whole, beside other numbers."""
    texts = [text_of(cell).removesuffix(".0") for cell in sample]
    return kinds.count("number") > 1 and all(map(str.isdecimal, texts))


def _is_serial_number(sample: Iterator[Any]) -> bool:
    first = next(sample)
    return bool(re.fullmatch(r"\d{6,}", text_of(first))) and all(cell == first for cell in sample)


def _role(name: str, kind: str, unit: Unit | None, is_first: bool) -> str:
    words = spelled_out(name)
    if kind != "text" and _COUNTER.search(words):
        return "counter"
    if kind == "text" or not unit:
        if _STATUS.search(words):
            return "status"
        if kind == "text":
            return "element" if _ELEMENT.fullmatch(words) and "time" not in words else "text"
        if kind == "number" and _NUMBERED_ELEMENT.fullmatch(words):
            return "element"
        if kind == "hour" or (_OTHER.fullmatch(words) and (name or is_first)):
            return "other"
    return "empty" if kind == "empty" else "value"


def _edges(header: str) -> tuple[bool, bool]:
    """Return whether a header names the end of a step, and whether it names the start."""
    words = spelled_out(header)
    is_start = bool(_START.search(words))
    return bool(_END.search(words)) and not is_start, is_start


def _clocks(names: list[str], dates: list[int], times_of_day: list[int]) -> list[Clock]:
    """Pair each time of day with the nearest date before it that marks the same edge."""
    clocks = []
    paired = set()
    for k in times_of_day:
        is_end, is_start = _edges(names[k])
        names_edge = is_end or is_start
        end_dates = [date for date in dates if _edges(names[date])[0]]
        fitting = [date for date in dates if (date in end_dates) == is_end or not names_edge] or dates
        date = max((date for date in fitting if date < k), default=fitting[0])
        paired.add(date)
        clocks.append(Clock((date, k), f"{names[date]} {names[k]}", *_edges(names[k if names_edge else date])))
    clocks += [Clock((k,), names[k], *_edges(names[k])) for k in dates if k not in paired]
    return sorted(clocks, key=lambda clock: clock.positions[-1])


def _same_header(one: Clock, other: Clock) -> bool:
    return re.sub(r"[\W\d]", "", one.header) == re.sub(r"[\W\d]", "", other.header)
