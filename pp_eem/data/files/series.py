"""A file as a DataFrame of numbers by time, and several of them on one clock."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.data.files.header import is_blank
from pp_eem.data.files.numbers import find_decimal_mark, parse_numbers
from pp_eem.data.files.table import FileFormat, Table, read_table
from pp_eem.data.files.times import in_zone, parse_times
from pp_eem.errors import DataError


class Series(NamedTuple):
    where: str
    time_header: str
    values: pd.DataFrame
    """By time or step, with the header's words as columns."""
    rows: pd.Index
    """The file's row number of each time."""
    zone_is_guessed: bool

    @property
    def spacing(self) -> pd.Timedelta | None:
        index = self.values.index
        return index[1] - index[0] if isinstance(index, pd.DatetimeIndex) and len(index) > 1 else None


def read_series(path: Path, sheet: str | None, form: FileFormat) -> Series:
    table, times, columns = _split(read_table(path, sheet, form, form.decimal or "."))
    decimal = form.decimal or find_decimal_mark(table, columns)
    if table.decimal not in (None, decimal):
        table, times, columns = _split(read_table(path, sheet, form, decimal))
    values = np.column_stack([parse_numbers(table, column, decimal) for column in columns])
    ordered = parse_times(times, table.where, form)
    if not ordered.index.equals(times.index):
        values = values[times.index.get_indexer(ordered.index)]
    frame = pd.DataFrame(values, pd.Index(ordered).rename(None), [table.header[column] for column in columns])
    return Series(table.where, table.header[times.name], frame, ordered.index, "zone_is_guessed" in ordered.attrs)


def _split(table: Table) -> tuple[Table, pd.Series, list[int]]:
    """Without empty rows and columns: the times, and the positions of the columns of numbers."""
    body = table.body
    blank = pd.DataFrame({k: _blank(body[k]) for k in body.columns})
    first = table.time_column
    comment = body[first].astype(str).str.startswith("#") if body[first].dtype == object else False
    kept = ~(blank.all(axis=1) | comment)
    body, blank = (body, blank) if kept.all() else (body[kept], blank[kept])
    header = table.header + [""] * (body.shape[1] - len(table.header))
    columns = [k for k in range(len(header)) if k != first and (header[k] or not blank[k].all())]
    body = body.reindex(columns=range(len(header)))

    times = body[first]
    if first + 1 in columns and re.fullmatch(r"(?i)\d\d?:\d\d(:\d\d)?( ?[AP]M)?", str(body[first + 1].iloc[0]).strip()):
        dates = times.astype(str).str.removesuffix(" 00:00:00")
        times = (dates + " " + body[first + 1].astype(str)).rename(first)
        columns.remove(first + 1)
    for column in columns:
        if not header[column]:
            raise DataError(
                f"{table.where}, row {blank[column].idxmin()}: column {column + 1} has a value but no header. "
                "Name it; or, if commas mark both decimals and columns, save the file with semicolons."
            )
    if not columns:
        raise DataError(f"{table.where} has times but no values. Add a column for each element.")
    return table._replace(header=header, body=body), times, columns


def _blank(column: pd.Series) -> pd.Series:
    return column.map(is_blank).astype(bool) if column.dtype == object else column.isna()


def on_one_clock(series: list[Series], zone: object = None) -> list[Series]:
    """All with steps, all with plain times, or all in one time zone. A `zone` settles what local times mean."""
    timed = [s for s in series if isinstance(s.values.index, pd.DatetimeIndex)]
    if timed and len(timed) < len(series):
        stepped = next(s for s in series if not isinstance(s.values.index, pd.DatetimeIndex))
        raise DataError(f"{timed[0].where} has times, but {stepped.where} has step numbers. Use the same in both.")
    stated = [s for s in timed if s.values.index.tz is not None and not s.zone_is_guessed]
    local = [s for s in timed if s.values.index.tz is None or s.zone_is_guessed]
    if stated and local and zone is None:
        raise DataError(
            f"{stated[0].where} has times with an offset from UTC, but {local[0].where} has local ones. "
            "Give their --timezone, such as Europe/Berlin."
        )
    zone = zone or next((s.values.index.tz for s in timed if s.values.index.tz is not None), None)
    if zone is None or not timed:
        return series

    def converted(s: Series) -> Series:
        times = pd.Series(s.values.index, s.rows)
        if times.dt.tz is None or s.zone_is_guessed:
            times = in_zone(times.dt.tz_localize(None), str(zone), s.where)
        index = pd.DatetimeIndex(times.dt.tz_convert(zone))
        if len(uneven := np.flatnonzero(index.diff()[2:] != index.diff()[1:-1])):
            raise DataError(
                f"{s.where}, row {s.rows[uneven[0] + 2]}: the times do not follow the clock change of {zone}. "
                "Write the offset after each time, such as +01:00."
            )
        return s._replace(values=s.values.set_axis(index), zone_is_guessed=False)

    return [converted(s) for s in series]


def held_over(series: Series, steps: pd.Index, slot: pd.Timedelta | None) -> pd.DataFrame:
    """A row for each of these steps. A value serves every slot until the file's next time."""
    values, spacing = series.values, series.spacing or slot
    if spacing is not None and slot is not None and spacing % slot:
        raise DataError(
            f"{series.where} has a row every {spacing.total_seconds():g} s, which is no multiple of the slot's "
            f"{slot.total_seconds():g} s. Average it to the slot's length."
        )
    tolerance = None if spacing is None or not isinstance(steps, pd.DatetimeIndex) else spacing - pd.Timedelta(1)
    rows = values.index.get_indexer(steps, method=None if tolerance is None else "ffill", tolerance=tolerance)
    if (rows < 0).any():
        raise DataError(
            f"{series.where} has no row for {steps[rows < 0][0]}: its rows {series.rows[0]} to {series.rows[-1]} "
            f"cover {values.index[0]} to {values.index[-1]}. Extend it, or choose --start and --days within that."
        )
    return values if values.index.equals(steps) else values.iloc[rows].set_axis(steps)
