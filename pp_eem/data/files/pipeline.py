"""One file, step by step: find the table, the roles of its columns, the elements, the clock and the unit."""

import datetime
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.data.files import cells, layout, long_table, numbers, scales
from pp_eem.data.files.axis import Axis
from pp_eem.data.files.choice import Content, Pick, choose
from pp_eem.data.files.day_rows import with_row_for_each_step
from pp_eem.data.files.edges import stamps_end_steps
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.roles import Clock, Column, Roles, find_roles
from pp_eem.data.files.series import Series, ask_for_period, describe
from pp_eem.data.files.sheet import Sheet, require_file
from pp_eem.data.files.stamps import HOUR, parse_stamps
from pp_eem.data.files.structured import PARQUET, open_json, open_parquet
from pp_eem.data.files.text import open_text
from pp_eem.data.files.times import time_axis
from pp_eem.data.files.units import Unit, currency_in
from pp_eem.data.files.workbook import EXCEL, open_workbook
from pp_eem.data.files.zones import REGIONS, UTC, zone_in
from pp_eem.errors import DataError, listed

NARROW = 200
"""A table with more columns is not parsed while a question on its header is open."""
_TOTAL = re.compile(r"(?i)\W*(?:tota|sum|gesamt|min|max|mean|average|avg|mittel|durchschnitt)\D*")


class Table(NamedTuple):
    body: pd.DataFrame
    decimal: str
    roles: Roles
    notes: Notes
    left_out: list[str]
    epoch: datetime.datetime


def read_file(
    dialogue: Dialogue, content: Content, sheet_name: str | None = None, slot: pd.Timedelta | None = None
) -> list[Series]:
    """A series for each set of times in the file; most have one. `slot` is the length of a numbered step."""
    sheet = _open(dialogue, sheet_name)
    dialogue.where = sheet.where
    layout.refuse_dates_across(sheet, dialogue)
    sheet = layout.with_date_joined(sheet, dialogue)
    sheet = with_row_for_each_step(sheet, content, dialogue)
    sheet = layout.with_upper_names(sheet, content.is_name)
    notes = Notes(sheet.notes, sheet.header.names)
    roles = find_roles(sheet, notes, content.is_name)
    with dialogue.settled():
        _require_times(sheet, roles, content, dialogue)
        columns = roles.columns
        is_long = len(columns) <= NARROW and any(c.role in long_table.LABELS for c in columns)
        picks = [] if is_long else choose(columns, content, dialogue)
        if dialogue.questions and len(columns) > NARROW:
            return []  # the block raises them
        times = sorted({k for block in roles.blocks for clock in block for k in clock.positions})
        used = [pick.column for pick in picks] or [c for c in columns if c.role in ("value", "empty")]
        labels = [c.position for c in columns if c.role in long_table.LABELS]
        body, decimal = _load(sheet, [*times, *labels], [c.position for c in used], dialogue)
        body, footer = _without_footer(body, sheet.header.time_column)
        layout.refuse_second_table(body[sheet.header.time_column], dialogue)
        _require_headers(sheet, roles, body, dialogue)
        if is_long:
            columns, said = long_table.spread(columns, body, times, content.is_name, dialogue)
            notes = Notes([*sheet.notes, *said], sheet.header.names)
            picks = choose(columns, content, dialogue)
        taken = {pick.column.title for pick in picks}
        totals = [f"the totals from row {dialogue.row_name(row)} on" for row in footer[:1]]
        left_out = [repr(c.title) for c in columns if c.title not in taken and not (c.key and c.role == "element")]
        table = Table(body, decimal, roles, notes, [*dict.fromkeys(left_out), *totals], sheet.epoch)
        found = [_series(table, group, content, slot, dialogue) for group in _by_times(picks, body, times)]
        if dialogue.questions:
            ask_for_period(found[0], dialogue)
    return found


def _open(dialogue: Dialogue, sheet_name: str | None) -> Sheet:
    path = dialogue.path
    require_file(path)
    suffix = path.suffix.lower()
    if suffix in PARQUET:
        return open_parquet(path)
    if suffix in EXCEL:
        return open_workbook(dialogue, sheet_name)
    return open_json(path) if suffix == ".json" else open_text(dialogue)


def _require_times(sheet: Sheet, roles: Roles, content: Content, dialogue: Dialogue) -> None:
    header = roles.blocks[0][0].header
    if content.is_name(header) and not cells.is_date(sheet.sample[0][sheet.header.time_column]):
        raise dialogue.error(f"the table begins with {header!r}. Put a column of times or steps first.")


def _require_headers(sheet: Sheet, roles: Roles, body: pd.DataFrame, dialogue: Dialogue) -> None:
    """Cells beyond the header show that a row's values may have slipped."""
    width = max((k + 1 for k, name in enumerate(sheet.header.names) if name), default=None)
    known = {sheet.header.time_column, *(c.position for c in roles.columns if sheet.delimiter != ",")}
    for k in body.columns[width:] if width else ():
        if k not in known and (filled := body[k].dropna().map(cells.is_number).astype(bool)).any():
            dialogue.questions.clear()
            raise dialogue.error(
                f"column {k + 1} has a value but no header. Name it; or, if commas mark both decimals and columns, "
                "save the file with semicolons.",
                filled.idxmax(),
            )


def _load(sheet: Sheet, as_text: list[int], used: list[int], dialogue: Dialogue) -> tuple[pd.DataFrame, str]:
    """The rows and their decimal mark. Once that is known, pandas parses the numbers, which is far faster."""
    mark = dialogue.form.decimal if dialogue.insists("decimal") else None
    mark = mark or numbers.proven_mark(row[k] for row in sheet.sample for k in used if k < len(row))
    if mark:
        return sheet.load(as_text, mark), mark
    if sheet.delimiter:  # the first rows may be a night of zeros
        mark = numbers.usual_mark(sheet.delimiter)
        if numbers.bears_out_mark((body := sheet.load(as_text, mark)).reindex(columns=used)):
            return body, mark
    body = sheet.load([*as_text, *used], ".")
    return body, numbers.decide_mark(body.reindex(columns=used), sheet.delimiter, dialogue)


def _without_footer(body: pd.DataFrame, time_column: int) -> tuple[pd.DataFrame, list[int]]:
    """Return the table without comments, the legend and the totals below it; and the rows of these totals."""
    times = body[time_column]
    if times.dtype.kind == "O" and (comment := times.astype(str).str.startswith("#")).any():
        body = body[~comment]
    end, totals = len(body), []
    while end > 1:
        row = body.iloc[end - 1].dropna()
        time = cells.text_of(row.get(time_column))
        if time[:1].isdigit() or any(map(cells.is_date, row)):
            break
        if any(map(cells.is_number, row)):
            if time and not any(_TOTAL.fullmatch(str(cell)) for cell in row):
                break
            totals.append(row.name)
        end -= 1
    return body.iloc[:end], totals[::-1]


def _by_times(picks: list[Pick], body: pd.DataFrame, times: list[int]) -> Iterator[list[Pick]]:
    """Columns that have the same times share the work of reading them."""
    groups: dict[tuple[int, bytes], list[Pick]] = {}
    for pick in picks:
        rows = pick.column.rows
        stamps = (
            b""
            if rows is None
            else pd.util.hash_pandas_object(body.loc[rows.numbers, times], index=False).to_numpy().tobytes()
        )
        groups.setdefault((pick.column.block, stamps), []).append(pick)
    yield from groups.values()


def _cells(body: pd.DataFrame, column: Column, position: int) -> pd.Series:
    found = body[position] if position in body else pd.Series(np.nan, body.index)
    return found if column.rows is None else found.loc[column.rows.numbers]


def _series(table: Table, picks: list[Pick], content: Content, slot: pd.Timedelta | None, dialogue: Dialogue) -> Series:
    first = picks[0].column
    parsed = {
        c: numbers.parse_numbers(_cells(table.body, c, c.position), c.title, table.decimal, dialogue)
        for c in {p.column: 0 for p in picks}
    }
    rows = _cells(table.body, first, first.position).index
    empty = pd.Series(np.all([np.isnan(values) for values in parsed.values()], axis=0), rows)
    axis, clock = _axis(table, first, empty, dialogue)
    units = scales.units_of(picks, content, table.notes, dialogue)
    # A meter's values without a unit may well be energy.
    may_be_energy = (
        any(unit.is_energy if unit else bool(dialogue.questions) for unit in units) and "power" in content.dimensions
    )
    at_end = stamps_end_steps(axis, clock, table.notes, may_be_energy, dialogue)

    step = axis.step or (slot if axis.times.dtype.kind != "M" or at_end or may_be_energy else None)
    if at_end and step is None:
        raise dialogue.error("a single row does not say how long the step is that it ends. Give --slot.")
    hours = (axis.spans / HOUR).to_numpy() if axis.spans is not None else step and step / HOUR
    order, values = rows.get_indexer(axis.times.index), []
    for pick, unit in zip(picks, units, strict=True):
        raw = parsed[pick.column][order]
        if scales.is_running_total(pick, raw, unit, step or HOUR):
            dialogue.ask(
                f"{pick.column.title!r} holds a meter's running total. Choose a column of power, or of energy per "
                f"step, with {dialogue.flag('column', 'NAME')}."
            )
        own_rows = axis.times.index if pick.column.rows is None else pick.column.rows.numbers[order]
        values.append(content.settle(pick, scales.converted(raw, unit, hours, dialogue), unit, own_rows, dialogue))

    index = pd.Index(axis.times).rename(None)
    index = index - step if at_end else index
    if table.notes.habit.is_sampled and step is not None and axis.times.dtype.kind == "M":
        index = index - (index[0] - index[0].normalize()) % step
    frame, rows = pd.DataFrame(np.column_stack(values), index, [pick.label for pick in picks]), axis.times.index
    if axis.spans is not None and (repeats := (axis.spans // axis.step).to_numpy()).max() > 1:
        position = np.repeat(np.arange(len(frame)), repeats)
        within = np.arange(len(position)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        frame, rows = frame.iloc[position].set_axis(index[position] + within * axis.step), rows[position]

    currency = _currency(picks, [unit.currency if unit else "" for unit in units], table.notes, content, dialogue)
    series = Series(dialogue, frame, rows, axis.step, axis.zone_source, [pick.column.title for pick in picks], currency)
    base_unit = content.base_unit(currency)
    what = content.describe(frame.columns)
    shown = dict.fromkeys(repr(pick.column.title) for pick in picks if not pick.is_named)
    if shown:
        what += f" from {listed(shown, 4)}"
    unit_text = "a shape" if content.takes_shape(dialogue) else _units_text(units, base_unit, currency)
    return series._replace(line=describe(series, what, unit_text, base_unit, at_end, table.left_out))


def _units_text(units: list[Unit | None], base_unit: str, currency: str) -> str:
    texts = dict.fromkeys(unit.text if unit else f"{base_unit} (not stated)" for unit in units)
    return f"in {listed(texts)}".replace("money/", f"{currency or 'money'}/")


def _currency(picks: list[Pick], of_units: list[str], notes: Notes, content: Content, dialogue: Dialogue) -> str:
    if "price" not in content.dimensions:
        return ""
    found = {own or currency_in(pick.column.name) for pick, own in zip(picks, of_units, strict=True)} - {""}
    if len(found) > 1:
        raise dialogue.error(f"the prices are in {' and '.join(sorted(found))}. Give them in one currency.")
    return found.pop() if found else currency_in(notes.text)


def _axis(table: Table, column: Column, empty: pd.Series, dialogue: Dialogue) -> tuple[Axis, Clock]:
    clocks = table.roles.blocks[column.block]
    starts = [clock for clock in clocks if not clock.is_end] or clocks
    # UTC has no doubtful hour.
    start = next((clock for clock in starts if table.notes.zones(clock.header) == [UTC]), starts[0])
    ends = [
        clock
        for clock in clocks
        if clock.is_end and not start.is_end and zone_in(clock.header) in (None, zone_in(start.header))
    ]
    end = min(ends, key=lambda clock: abs(clock.positions[-1] - start.positions[-1] - 1), default=None)

    dates = _cells(table.body, column, start.positions[0])
    kept = ~(empty & dates.isna())
    if dates.dtype.kind == "O" and empty.any():
        kept &= ~dates[empty].map(cells.is_blank).reindex(dates.index, fill_value=False).astype(bool)
    if not kept.any():
        raise dialogue.error(f"the column {column.title!r} is empty.")
    by_position = {k: _cells(table.body, column, k)[kept] for clock in clocks for k in clock.positions}

    def cells_of(clock: Clock | None) -> list[pd.Series]:
        return [by_position[k] for k in clock.positions] if clock else []

    zones = table.notes.zones(start.header)
    in_name = None if zones or dialogue.form.timezone else zone_in(dialogue.path.stem)
    zone = zones[0] if len(zones) == 1 else in_name
    readings = parse_stamps(cells_of(start), cells_of(end), dialogue, table.epoch)
    if len(zones) > 1 and readings[0].offset is None and not dialogue.form.timezone:
        dialogue.ask(
            f"the notes name several time zones. Give that of the times with {dialogue.flag('timezone', 'ZONE')}."
        )
    axis = time_axis(readings, cells_of(start)[0], empty, zone, dialogue)
    if zone and "timezone" in dialogue.own and axis.times.dtype.kind == "M":
        _require_same_zone(axis.times, dialogue)
    local = next((clock for clock in starts if clock != start), None)
    return (_in_local_zone(axis, cells_of(local), dialogue) if zone == UTC and local else axis), start


def _require_same_zone(times: pd.Series, dialogue: Dialogue) -> None:
    given = dialogue.form.timezone
    if not times.dt.tz_convert(given).dt.tz_localize(None).equals(times.dt.tz_localize(None)):
        raise dialogue.error(
            f"its times are in {times.dt.tz}, which {dialogue.own_flag('timezone', given)} contradicts. Leave that "
            f"out. For the zone of the run and of local times, give --timezone {given}."
        )


def _in_local_zone(axis: Axis, local: list[pd.Series], dialogue: Dialogue) -> Axis:
    """A column of local times beside that of UTC shows the region."""
    sample = axis.times.iloc[:: max(len(axis.times) // 50, 1)]
    try:
        walls = [stamps.wall for stamps in parse_stamps([part[sample.index] for part in local], [], dialogue)]
    except DataError:
        return axis
    for region in REGIONS if axis.times.dtype.kind == "M" else ():
        if any(sample.dt.tz_convert(region).dt.tz_localize(None).equals(wall) for wall in walls):
            return axis._replace(times=axis.times.dt.tz_convert(region), zone_source="named")
    return axis
