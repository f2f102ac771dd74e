"""Choose among a table's columns of times, and read the chosen ones as an axis."""

import pandas as pd

from pp_eem.data.files.axis import Axis
from pp_eem.data.files.cells import is_blank
from pp_eem.data.files.form import Dialogue, Flaw
from pp_eem.data.files.roles import Clock, Column
from pp_eem.data.files.stamps import BadTimes, Stamps, parse_stamps
from pp_eem.data.files.table import Table
from pp_eem.data.files.times import time_axis
from pp_eem.data.files.zones import REGIONS, UTC, Zone, zone_in
from pp_eem.errors import DataError

_FEW_ROWS = 3
_FEW_SHARE = 0.02
"""More rows without a time than both of these show that the column is not understood."""


def read_axis(table: Table, column: Column, empty: pd.Series, dialogue: Dialogue) -> tuple[Axis, Clock]:
    """Return the times of a column's rows, and the clock that gave them. `empty` tells which rows have no values."""
    clocks = table.roles.blocks[column.block]
    starts = [clock for clock in clocks if not clock.is_end] or clocks
    # UTC has no doubtful hour.
    start = next((clock for clock in starts if table.notes.zones(clock.header) == [UTC]), starts[0])
    end = _end_of(start, clocks)
    local = next((clock for clock in starts if clock != start), None)

    dates = table.cells(column, start.positions[0])
    is_void = dates[empty].map(is_blank).astype(bool).reindex(dates.index, fill_value=False)
    if is_void.all():
        raise dialogue.error(f"the column {column.title!r} is empty.")

    def cells_of(clock: Clock | None) -> list[pd.Series]:
        return [table.cells(column, k)[~is_void] for k in clock.positions] if clock else []

    readings, flaws = _readings(cells_of(start), cells_of(end), table, dialogue)
    zone = _stated_zone(table.notes.zones(start.header), readings[0], dialogue)
    axis = time_axis(readings, dates, empty, zone, dialogue)
    axis = axis._replace(flaws=[*axis.flaws, *flaws])
    if axis.times.dtype.kind != "M":
        return axis, start
    if zone and "timezone" in dialogue.own:
        _require_same_zone(axis.times, dialogue)
    if zone == UTC and local:
        axis = _in_local_zone(axis, cells_of(local), dialogue)
    return axis, start


def _end_of(start: Clock, clocks: list[Clock]) -> Clock | None:
    """Return the nearest clock of ends that is in the same zone."""
    if start.is_end:
        return None
    ends = [clock for clock in clocks if clock.is_end and zone_in(clock.header) in (None, zone_in(start.header))]
    return min(ends, key=lambda clock: abs(clock.positions[-1] - start.positions[-1] - 1), default=None)


def _readings(
    start: list[pd.Series], end: list[pd.Series], table: Table, dialogue: Dialogue
) -> tuple[list[Stamps], list[Flaw]]:
    """Parse the times. Each of a few rows without one spoils the step of the row before it."""
    rows = start[0].index
    most = min(max(_FEW_ROWS, _FEW_SHARE * len(rows)), (len(rows) - 1) / 2)
    kept = rows
    found = []
    while True:
        try:
            readings = parse_stamps([part[kept] for part in start], [part[kept] for part in end], dialogue, table.epoch)
            break
        except BadTimes as error:
            found.append(error.flaw)
            kept = kept.difference(error.flaw.rows, sort=False)
            if len(rows) - len(kept) > most:
                raise
    flaws = []
    for flaw in found:
        before = kept[(kept.searchsorted(flaw.rows) - 1).clip(0)]
        flaws.append(flaw._replace(rows=flaw.rows.set_axis(before)[~before.duplicated()]))
    return readings, flaws


def _stated_zone(zones: list[Zone], stamps: Stamps, dialogue: Dialogue) -> Zone | None:
    """Return the one zone that the notes name, or else that of the file's name."""
    if len(zones) == 1:
        return zones[0]
    if dialogue.form.timezone:
        return None
    if not zones:
        return zone_in(dialogue.path.stem)
    if stamps.offset is None:
        dialogue.ask(
            f"the notes name several time zones. Give that of the times with {dialogue.flag('timezone', 'ZONE')}."
        )
    return None


def _require_same_zone(times: pd.Series, dialogue: Dialogue) -> None:
    given = dialogue.form.timezone
    if not times.dt.tz_convert(given).dt.tz_localize(None).equals(times.dt.tz_localize(None)):
        raise dialogue.error(
            f"its times are in {times.dt.tz}, which {dialogue.own_flag('timezone', given)} contradicts. Leave that "
            f"out. For the zone of the run and of local times, give --timezone {given}."
        )


def _in_local_zone(axis: Axis, local: list[pd.Series], dialogue: Dialogue) -> Axis:
    """Move an axis in UTC to the region that a column of local times shows."""
    sample = axis.times.iloc[:: max(len(axis.times) // 50, 1)]
    try:
        walls = [stamps.wall for stamps in parse_stamps([part[sample.index] for part in local], [], dialogue)]
    except DataError:
        return axis
    for region in REGIONS:
        if any(sample.dt.tz_convert(region).dt.tz_localize(None).equals(wall) for wall in walls):
            return axis._replace(times=axis.times.dt.tz_convert(region), zone_source="named")
    return axis
