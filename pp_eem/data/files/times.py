"""A table's column of times as evenly spaced timestamps, or as step numbers."""

import contextlib
import warnings

import numpy as np
import pandas as pd

from pp_eem.data.files.table import FileFormat
from pp_eem.errors import DataError

ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
"""Between them they have the usual dates and hours of clock changes."""

_STAMP = (
    r"(?P<a>\d{1,4})(?P<mark>[-./]) ?(?P<b>\d{1,2})[-./] ?(?P<c>\d{1,4})"
    r"(?:(?:T|,? +)(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:\.\d+)?))? ?(?P<half>[AP]M)?)?"
    r" ?(?P<zone>Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?)?"
)
_EXCEL_DAYS = (20_000, 80_000)
"""Excel's day numbers for the years 1954 to 2119."""


def parse_times(cells: pd.Series, where: str, form: FileFormat) -> pd.Series:
    """By row number, in order of time."""
    if cells.dtype.kind == "M":
        return _regular(cells.dt.round("s"), where, form)
    text = cells.astype(str).str.strip().str.upper().str.replace(r"\s+", " ", regex=True)
    if (missing := cells.isna() | (text == "")).any():
        raise DataError(f"{where}, row {missing.idxmax()}: the time is missing. Fill it in, or delete the row.")
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if numbers.notna().iloc[0]:
        _require_all(numbers.notna(), cells, where)
        if (numbers % 1 == 0).all():
            return _regular(numbers.astype(np.int64), where, form)
        _require_all(numbers.between(*_EXCEL_DAYS), cells, where)
        return _regular(pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("s"), where, form)

    parts = text.str.extract(f"^{_STAMP}$")
    if parts.a.isna().iloc[0]:
        return _regular(_with_month_names(text, cells, where), where, form)
    _require_all(parts.a.notna(), cells, where)
    readings, errors = [], []
    for order in _date_orders(parts, form):
        try:
            readings.append(_regular(_assemble(parts, order, cells, where), where, form))
        except DataError as error:
            errors.append(error)
    if not readings:
        raise min(errors, key=lambda error: "is no time" in str(error))
    if not readings[0].equals(readings[-1]):
        row = (readings[0] != readings[-1].reindex(readings[0].index)).idxmax()
        raise DataError(
            f"{where}, row {row}: in {cells[row]!r} the day or the month may come first. "
            "Give --date-order day-first or --date-order month-first."
        )
    return readings[0]


def _require_all(valid: pd.Series, cells: pd.Series, where: str) -> None:
    if not valid.all():
        row = valid.idxmin()
        raise DataError(
            f"{where}, row {row}: {str(cells[row])[:40]!r} is no time. The time column needs dates with times, "
            "such as 2024-06-30 12:15, or whole step numbers. Correct the row, or delete it."
        )


def _date_orders(parts: pd.DataFrame, form: FileFormat) -> list[str]:
    """Which of the three numbers are year, month and day."""
    if len(parts.a.iloc[0]) == 4:
        return ["abc"]
    if form.date_order:
        return ["cba" if form.date_order == "day-first" else "cab"]
    return ["cba"] if parts.mark.iloc[0] == "." else ["cba", "cab"]


def _assemble(parts: pd.DataFrame, order: str, cells: pd.Series, where: str) -> pd.Series:
    year, month, day = (parts[name].astype(int) for name in order)
    year = year.where(year >= 100, year + 2000)
    dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    hour, minute, second = (parts[name].astype(float).fillna(0) for name in ("hour", "minute", "second"))
    _require_all(dates.notna() & (hour <= 24) & (minute < 60) & (second <= 60), cells, where)
    hour = hour.where(parts.half.isna(), hour % 12 + 12 * (parts.half == "PM"))
    wall = dates + pd.to_timedelta((3600 * hour + 60 * minute + second).round(), unit="s")
    if parts.zone.isna().all():
        return wall
    _require_all(parts.zone.notna(), cells, where)
    offsets = {zone: pd.Timestamp(f"2020-01-01 00:00 {zone}").utcoffset() for zone in parts.zone.unique()}
    universal = (wall - pd.to_timedelta(parts.zone.map(offsets))).dt.tz_localize("UTC")
    for zone in ZONES if len(offsets) > 1 else ():
        if universal.dt.tz_convert(zone).dt.tz_localize(None).equals(wall):
            return universal.dt.tz_convert(zone)
    return universal.dt.tz_convert(pd.Timestamp(f"2020-01-01 00:00 {parts.zone.iloc[0]}").tz)


def _with_month_names(text: pd.Series, cells: pd.Series, where: str) -> pd.Series:
    """Such as 30 Jun 2024 12:15. A time without a date is refused, because pandas would put today's."""
    _require_all(text.str.contains("JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC"), cells, where)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(text, format="mixed", dayfirst=True, errors="coerce")
    _require_all(times.notna() & (times.dtype.kind == "M"), cells, where)
    return times


def _regular(times: pd.Series, where: str, form: FileFormat) -> pd.Series:
    """Sorted and evenly spaced. Local times that skip or repeat just the hour of a clock change get a time zone."""
    if times.iloc[0] > times.iloc[-1]:
        times = times[::-1]
    naive = times.dtype.kind == "M" and times.dt.tz is None
    if naive and form.timezone:
        times = in_zone(times, form.timezone, where)
    problem = _irregularity(times.sort_values(kind="stable"))
    for zone in ZONES if problem and naive and not form.timezone else ():
        with contextlib.suppress(DataError):
            if not _irregularity(local := in_zone(times, zone, where).sort_values()):
                local.attrs["zone_is_guessed"] = True
                return local
    if problem:
        clock_change = " If it is a clock change, give --timezone." if naive and not form.timezone else ""
        raise DataError(f"{where}, {problem}{clock_change}")
    return times.sort_values()


def in_zone(times: pd.Series, zone: str, where: str) -> pd.Series:
    """Of the two passes through a repeated hour, the first is summer time."""
    local = times.dt.tz_localize(zone, ambiguous=~times.duplicated().to_numpy(), nonexistent="NaT")
    if local.isna().any():
        row = local.isna().idxmax()
        raise DataError(
            f"{where}, row {row}: the clocks of {zone} skip {times[row]}. "
            "If the file keeps standard time all year, write its offset after each time, such as +01:00."
        )
    return local


def _irregularity(times: pd.Series) -> str:
    if times.duplicated().any():
        row = times.duplicated().idxmax()
        return f"row {row}: {times[row]} stands twice. Keep one row for each time."
    gaps = times.diff().iloc[1:]
    usual = gaps.mode().min() if times.dtype.kind == "M" and len(gaps) else 1
    if (gaps == usual).all():
        return ""
    row = (gaps != usual).idxmax()
    before = times.iloc[times.index.get_loc(row) - 1]
    return f"row {row}: there is a gap or an uneven step between {before} and {times[row]}. Give a row for every step."
