"""Give each column a role: time, end of interval, element, value, status or other."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from pp_eem.data.files import cells
from pp_eem.data.files.cells import spelled_out, text_of
from pp_eem.data.files.header import TIME_WORD
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.sheet import Sheet
from pp_eem.data.files.units import Unit, header_unit, whole_unit

_START = re.compile(r"\b(?:from|von|ab|fra|van|d\u00e9but)\b|start|begin|anfang")
_END = re.compile(
    r"\b(?:to|bis|until|till?|tot|fin|slut|stop|end|ending|eind\w*)\b|ende\b|\bend(?:date|datum|time|zeit|uhrzeit)"
)
_HOUR = re.compile(r"hours?|stunde|hour ending|he|heure|hora|ora|uur")
_ELEMENT = re.compile(
    r"(?:\w+ )?(?:id|name|meter|element|load|sgen|area|zone|site|plant|mpan|ean|malo)|z(?:\u00e4|ae)hl(?:punkt\w*|er)"
)
_NUMBERED_ELEMENT = re.compile(r"(?:\w+ )?(?:id|element|meter|mpan|ean|malo)|load|sgen|z(?:\u00e4|ae)hlpunkt\w*")
_STATUS = re.compile(r"\b(?:status|quality|qualit\u00e4t|flag|ersatzwert|valid)")
_OTHER = re.compile(
    r"|unnamed \d+|index|(?:time ?)?step|nr|no|row|year|month|day|weekday|\w*nummer|\w+ (?:number|no|nr)|sequence"
)
_COUNTER = re.compile(r"z(?:\u00e4|ae)hlerstand|cumulat|kumul|register|meterstand|counter")
_UNIX_LOW = 3e8
"""In 1979."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Row numbers that compare by identity, so that a column can be a key."""

    numbers: pd.Index


class Column(NamedTuple):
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
        return self.name if self.rows is None else f"{self.key} {self.name}"


class Clock(NamedTuple):
    """A column of times, or a column of dates with one for the time of day."""

    positions: tuple[int, ...]
    header: str
    is_end: bool
    is_start: bool


class Roles(NamedTuple):
    blocks: list[list[Clock]]
    columns: list[Column]


def find_roles(sheet: Sheet, notes: Notes, is_name: Callable[[str], bool]) -> Roles:
    """From the header and the first rows alone. An element's name holds no unit, whatever it looks like."""
    header = sheet.header
    width = max(len(header.names), *map(len, sheet.sample))
    names, below = ([*row, *[""] * (width - len(row))] for row in (header.names, header.below))
    rows = [
        row for row in sheet.sample if len(row) > header.time_column and re.search(r"\d", str(row[header.time_column]))
    ]

    def sample(k: int) -> Iterator[Any]:
        return (row[k] for row in rows if k < len(row) and not cells.is_missing(row[k]))

    kinds = [_kind(names[k], list(itertools.islice(sample(k), 3))) for k in range(width)]
    kinds[header.time_column] = "date"
    dates = [k for k in range(width) if kinds[k] == "date"]
    # An hour is a time only beside bare dates.
    has_times = "clock" in kinds or any(re.search(r"[1-9]\d?:\d\d|:\d?[1-9]", str(cell)) for cell in sample(dates[0]))
    times_of_day = [k for k in range(width) if kinds[k] == "clock" or (kinds[k] == "hour" and not has_times)]
    clocks = _clocks([f"{name} {more}".strip() for name, more in zip(names, below, strict=True)], dates, times_of_day)
    varying = [c for c in clocks if len({str(cell) for cell in sample(c.positions[-1])}) > 1]
    blocks: list[list[Clock]] = [[]]
    for clock in varying or clocks:
        if any(
            _same_header(clock, other) and "number" in kinds[other.positions[-1] : clock.positions[0]]
            for other in blocks[-1][:1]
        ):
            blocks.append([])
        blocks[-1].append(clock)

    columns, taken = [], {*dates, *times_of_day}
    for k in range(width):
        if k not in taken and (names[k] or kinds[k] != "empty"):
            in_name = None if is_name(names[k]) else header_unit("[W]" if names[k] == "W" else names[k])
            unit = whole_unit(below[k]) or header_unit(below[k]) or in_name or notes.unit_of(names[k])
            block = max(sum(group[0].positions[0] < k for group in blocks) - 1, 0)
            role = _role(names[k], kinds[k], unit, is_first=k < header.time_column)
            if role == "value" and not unit and _is_serial_number(sample(k)):
                role = "other"
            is_number = kinds[k] == "number"
            if is_number and (is_name(names[k]) or (role == "element" and not _numbers_elements(sample(k), kinds))):
                role = "value"
            columns.append(Column(k, names[k] or f"#{k + 1}", role, unit, block))
    return Roles(blocks, columns)


def _kind(name: str, sample: list[Any]) -> str:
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
    if _HOUR.fullmatch(words):
        return "hour"
    is_timed = TIME_WORD.search(words) or _END.fullmatch(words) or _START.fullmatch(words)
    return "date" if is_timed and float(text_of(first)) > _UNIX_LOW else "number"


def _numbers_elements(sample: Iterator[Any], kinds: list[str]) -> bool:
    """A column headed `load` may hold powers. Indices are whole, and stand beside other numbers."""
    texts = [text_of(cell).removesuffix(".0") for cell in sample]
    return kinds.count("number") > 1 and all(map(str.isdecimal, texts))


def _is_serial_number(sample: Iterator[Any]) -> bool:
    first = next(sample)
    return bool(re.fullmatch(r"\d{6,}", text_of(first))) and all(cell == first for cell in sample)


def _role(name: str, kind: str, unit: Unit | None, is_first: bool) -> str:
    words = spelled_out(name)
    if _COUNTER.search(words):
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


def _clocks(names: list[str], dates: list[int], times_of_day: list[int]) -> list[Clock]:
    def edge(k: int) -> tuple[bool, bool]:
        words = spelled_out(names[k])
        return bool(_END.search(words) and not _START.search(words)), bool(_START.search(words))

    clocks, paired = [], set()
    for k in times_of_day:
        fitting = [date for date in dates if edge(date)[0] == edge(k)[0] or not any(edge(k))] or dates
        date = max((date for date in fitting if date < k), default=fitting[0])
        paired.add(date)
        clocks.append(Clock((date, k), f"{names[date]} {names[k]}", *(edge(k) if any(edge(k)) else edge(date))))
    clocks += [Clock((k,), names[k], *edge(k)) for k in dates if k not in paired]
    return sorted(clocks, key=lambda clock: clock.positions[-1])


def _same_header(one: Clock, other: Clock) -> bool:
    return re.sub(r"[\W\d]", "", one.header) == re.sub(r"[\W\d]", "", other.header)
