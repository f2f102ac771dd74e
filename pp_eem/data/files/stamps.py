"""Cells of times as the times on the wall, with their offsets from UTC and the ends of their intervals."""

import datetime
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.data.files.cells import CLOCK, DASH, MONTH, as_text, is_clock, text_of
from pp_eem.data.files.form import Dialogue, Flaw
from pp_eem.data.files.zones import OFFSET, offset_of
from pp_eem.errors import DataError

DAY = pd.Timedelta(days=1)
HOUR = pd.Timedelta(hours=1)
_STAMP = (
    r"(?:[A-Z]{2,10}\.?,? )?(?P<a>\d{1,4})(?P<mark>[-./]) ?(?P<b>\d{1,2})[-./] ?(?P<c>\d{1,4})\.?"
    r"(?:(?:T|,? |_)(?P<hour>\d{1,2})[AB]?[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AP]M)?(?: UHR)?)?"
    rf" ?\(?(?P<zone>{OFFSET})?\)?(?: ?[A-Z]{{3,4}}| \([A-Z ]+\)|\[[\w/]+\]){{0,1}}"
)
"""A date of three numbers a, b and c, perhaps with a weekday, a time of day and a zone."""
_COMPACT_NUMBER = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?"
"""Such as 202406211215."""
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[T: _-]?(\d\d):?(\d\d)?:?(\d\d)?)?(?!\d)"
_NAMED_ZONE = rf"^(?P<time>.*?(?:{CLOCK}))(?: ?\(?(?P<zone>{OFFSET})\)?(?: \([A-Z ]+\))?)?(?P<year> \d{{4}})?$"
_CALENDAR_WORDS = rf"{MONTH}|(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*|[AP]M|(?<=\d)(?:ST|ND|RD|TH|T)|\bAT\b"
EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
"""Excel's day 0, unless a workbook counts from 1904."""
_EXCEL_DAYS = (20_000, 80_000)
"""Excel's day numbers for the years 1954 to 2119."""
_UNIX_SECONDS = (3e8, 4.2e9)
"""The years 1979 to 2103."""
_ORDERS = {"day-first": "cba", "month-first": "cab", "year-first": "abc"}
"""Which numbers of `_STAMP` are the year, the month and the day."""


class Stamps(NamedTuple):
    """One way to read a column of times. Each Series is by row number."""

    wall: pd.Series
    """Times without a zone, or step numbers."""
    offset: pd.Series | None = None
    is_24: pd.Series | None = None
    """Where midnight is written as the end of a day."""
    length: pd.Series | None = None
    """From the start to the end, on the wall."""
    zone: Any = None
    """Of a format that stores one."""
    order: str = ""
    """Of day, month and year, as in `--date-order`."""


class BadTimes(DataError):
    """Some rows hold no time. The message is about the first of them."""

    flaw: Flaw


def parse_stamps(
    start: list[pd.Series], end: list[pd.Series], dialogue: Dialogue, epoch: datetime.datetime = EXCEL_EPOCH
) -> list[Stamps]:
    """Return a reading for each order of day, month and year that is possible.

    `start` is a column of times, or one of dates and one of times of day. `end` is the same, or empty.
    Day numbers count from `epoch`.
    """
    _require_all(start[0].notna(), start[0], dialogue)
    plain = _without_parsing(start[0], epoch, dialogue) if len(start) == 1 else None
    if plain and not end:
        return [plain]
    if plain and len(end) == 1 and end[0].notna().all():
        ends = _without_parsing(end[0], epoch, dialogue)
        if ends:
            return [plain._replace(length=ends.wall - plain.wall)]

    if is_clock(start[0].iloc[0]):
        _require_all(~start[0].map(is_clock), start[0], dialogue)
    start_text, end_text = _interval(_joined(start))
    if end:
        end_text = _joined(end)
    readings = _from_text(start_text, dialogue)
    if end_text is None:
        return readings
    if re.fullmatch(rf"{CLOCK}|\d\d?", end_text.iloc[0].upper()):
        on_any_day = "2000-01-01 " + end_text.str.replace(r"^(\d\d?)$", r"\1:00", regex=True)
        clocks = _from_text(on_any_day, dialogue)[0].wall
        return [one._replace(length=_up_to_a_day(clocks - one.wall)) for one in readings]
    end_of = {one.order: one.wall for one in _from_text(end_text, dialogue)}
    readings = [one._replace(length=end_of.get(one.order, one.wall) - one.wall) for one in readings]
    shares_date = len(end) == 2 and end[0].name == start[0].name
    if shares_date:
        return [one._replace(length=_up_to_a_day(one.length)) for one in readings]
    return readings


def _up_to_a_day(length: pd.Series) -> pd.Series:
    """An end without a date of its own lies after the start, also at midnight."""
    return DAY - (-length) % DAY


def _without_parsing(cells: pd.Series, epoch: datetime.datetime, dialogue: Dialogue) -> Stamps | None:
    """Return times that a format stores, plain ISO times, and numbers. Other cells give None."""
    if cells.dtype.kind == "O" and isinstance(cells.iloc[0], datetime.datetime):
        cells = cells.infer_objects()
    if cells.dtype.kind == "M":
        return _from_stored(cells.dt.as_unit("ns"))
    first = str(cells.iloc[0])
    if iso := re.fullmatch(r"\d{4}-\d\d-\d\d(?P<mark>[T ])\d\d:\d\d(?P<seconds>:\d\d)?", first):
        clock = "%H:%M:%S" if iso["seconds"] else "%H:%M"
        times = pd.to_datetime(cells, format=f"%Y-%m-%d{iso['mark']}{clock}", errors="coerce")
        return Stamps(times.dt.as_unit("ns")) if times.notna().all() else None
    if not re.fullmatch(r"-?\d+(?:[.,]\d*)?(?:[eE]\+?\d+)?", first.strip()):
        return None
    numbers = pd.to_numeric(cells.astype(str).str.strip().str.replace(",", "."), errors="coerce")
    _require_all(numbers.abs() < 2**63, cells, dialogue)
    if re.fullmatch(_COMPACT_NUMBER, first.strip()):
        return None
    return _from_numbers(numbers, cells, epoch, dialogue)


def _from_stored(times: pd.Series) -> Stamps:
    if times.dt.tz is None:
        return Stamps(times.dt.round("s"))
    universal = times.dt.tz_convert(None)
    offset = times.dt.tz_localize(None) - universal
    return Stamps(universal.dt.round("s") + offset, offset, zone=times.dt.tz)


def _from_numbers(numbers: pd.Series, cells: pd.Series, epoch: datetime.datetime, dialogue: Dialogue) -> Stamps:
    """Take numbers as Unix time, else as steps if they are whole, else as Excel's days."""
    for unit, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if (numbers / per_second).between(*_UNIX_SECONDS).all():
            wall = pd.to_datetime(numbers, unit=unit).dt.as_unit("ns").dt.round("s")
            return Stamps(wall, pd.Series(pd.Timedelta(0), wall.index))
    if (numbers % 1 == 0).all():
        return Stamps(numbers.astype(np.int64))
    _require_all(numbers.between(*_EXCEL_DAYS), cells, dialogue)
    return Stamps(pd.to_datetime(numbers, unit="D", origin=epoch).dt.as_unit("ns").dt.round("s"))


def _joined(parts: list[pd.Series]) -> pd.Series:
    """Return dates and times of day as one column of text. A bare number is an hour."""
    if len(parts) == 1:
        return as_text(parts[0])
    dates = as_text(parts[0]).str.replace(rf"[T ]{CLOCK}$", "", regex=True)
    return dates + " " + as_text(parts[1]).str.replace(r"^(\d\d?)(?= |\u2013|$)", r"\1:00", regex=True)


def _interval(text: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    """Return the starts, and the ends if the cells hold both."""
    first = text.iloc[0]
    dash = rf"(?i){DASH}|(?<=[\dZ])/(?=\d{{4}}-)"
    if re.search(r"^[^:]* - \d\d?:\d\d", first) and not re.search(r" - .*[./]", first):
        return text.str.replace(" - ", " ", n=1), None  # a dash between the date and the time
    # In 12:00-12:15 the end looks like an offset from UTC, but it is the next row's start.
    tight = re.search(r":\d\d-(\d\d?:\d\d)$", first)
    if tight and any(f" {tight[1]}-" in cell for cell in text.iloc[1:2]) and not text.iloc[1].endswith(tight[1]):
        dash = r"-(?=\d\d?:\d\d$)"
    if not re.search(dash, first):
        return text, None
    halves = text.str.split(dash, n=1, expand=True, regex=True)
    return halves[0], halves[1].fillna("")


def _require_all(valid: pd.Series, cells: pd.Series, dialogue: Dialogue) -> None:
    if valid.all():
        return
    rows = valid.index[~valid]
    error = BadTimes(str(dialogue.error(f"{_why_no_time(cells[rows[0]])}.", rows[0])))
    error.flaw = Flaw(pd.Series(rows, rows), lambda row: _why_no_time(cells[row]))
    raise error


def _why_no_time(cell: Any) -> str:
    text = text_of(cell)[:40]
    if not text:
        return "the time is missing. Fill it in, or delete the row"
    if is_clock(cell):
        return f"{text!r} is no time on a date, and a typical day is not read. Add a column of dates"
    return (
        f"{text!r} is no time that can be read. Write times with their year, such as 2024-06-30 12:15, or as whole "
        "step numbers. Delete a row that holds no data"
    )


def _from_text(cells: pd.Series, dialogue: Dialogue) -> list[Stamps]:
    text = cells.str.upper()
    if re.match(_COMPACT, text.iloc[0]):
        text = text.str.replace(
            _COMPACT, lambda m: "{}-{}-{} {}:{}:{}".format(*(part or "00" for part in m.groups())), regex=True
        )
    if not re.fullmatch(_STAMP, text.iloc[0]):
        return [_with_month_names(cells, dialogue)]
    parts = text.str.extract(f"^{_STAMP}$")
    _require_all(parts.a.notna(), cells, dialogue)
    # Letters after the time count only as a known zone, or beside an offset.
    _require_all(parts.zone.notna() | ~text.str.contains(r"(?:(?<!UH)[^\W\d_](?<![AP]M)|[)\]])$"), cells, dialogue)
    hour, minute = (parts[name].astype(float).fillna(0) for name in ("hour", "minute"))
    second = parts.second.dropna().astype(str).str.replace(",", ".").astype(float).reindex(parts.index, fill_value=0)
    _require_all((hour <= 24) & (minute < 60) & (second <= 60), cells, dialogue)
    hour = hour.where(parts.half.isna(), hour % 12 + 12 * (parts.half == "PM"))
    time_of_day = pd.to_timedelta((3600 * hour + 60 * minute + second).round(), unit="s")
    numbers = parts[["a", "b", "c"]].astype(int)
    offset = _offsets(parts.zone, cells, dialogue)

    readings = []
    valid = []
    for order in _date_orders(parts, dialogue):
        year, month, day = (numbers[name] for name in _ORDERS[order])
        year = year.where(year >= 100, year + 2000)
        dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
        valid.append(dates.notna() & year.between(1700, 2200))
        if valid[-1].all():
            readings.append(Stamps((dates + time_of_day).dt.as_unit("ns"), offset, hour == 24, order=order))
    if not readings:
        _require_all(max(valid, key=lambda rows: rows.sum()), cells, dialogue)
    return readings


def _date_orders(parts: pd.DataFrame, dialogue: Dialogue) -> list[str]:
    first = parts.iloc[0]
    if len(first.a) == 4:
        return ["year-first"]
    if dialogue.form.date_order:
        return [dialogue.form.date_order]
    if first.mark == ".":
        return ["day-first"]
    if len(first.a) == len(first.c) == 2:
        return ["day-first", "month-first", "year-first"]
    return ["day-first", "month-first"]


def _offsets(zones: pd.Series, cells: pd.Series, dialogue: Dialogue) -> pd.Series | None:
    # Some files name the zone only at a clock change, where the order of the rows says the same.
    if zones.isna().any() and not zones.dropna().astype(str).str.contains(r"\d|^Z$|UTC").any():
        return None
    _require_all(zones.notna(), cells, dialogue)
    offsets = pd.to_timedelta(zones.map({zone: offset_of(zone) for zone in zones.unique()}))
    _require_all(offsets.abs() < pd.Timedelta(hours=15), cells, dialogue)
    return offsets


def _with_month_names(cells: pd.Series, dialogue: Dialogue) -> Stamps:
    """Read times like 30 Jun 2024 12:15. dateutil gets no zone, and no bare clock: it would add today."""
    parts = cells.str.upper().str.extract(_NAMED_ZONE)
    text = (parts.time + parts.year.fillna("")).fillna(cells.str.upper())
    has_other_words = text.str.replace(_CALENDAR_WORDS, "", regex=True).str.contains(r"[^\W\d]|\+")
    _require_all(text.str.contains(MONTH) & ~has_other_words, cells, dialogue)
    is_24 = text.str.contains(" 24:00")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(text.str.replace(" 24:00", " 00:00"), format="mixed", dayfirst=True, errors="coerce")
    _require_all(times.notna() & pd.api.types.is_datetime64_dtype(times), cells, dialogue)
    times = times.dt.as_unit("ns")
    return Stamps(times.mask(is_24, times + DAY), _offsets(parts.zone, cells, dialogue), is_24)
