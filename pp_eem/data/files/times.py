"""Put stamps in order, and in the zone that the file states or its clock changes show."""

import contextlib
import datetime
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.data.files.axis import ZERO, Axis, numbered, regular, usual_step
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.stamps import DAY, Stamps
from pp_eem.data.files.zones import ZONES, Zone
from pp_eem.errors import DataError


def time_axis(
    readings: list[Stamps], cells: pd.Series, empty: pd.Series, zone: Zone | None, dialogue: Dialogue
) -> Axis:
    """The reading with the fewest gaps. `empty` tells for each row whether it has no values."""
    axes, errors = {}, []
    for stamps in readings:
        try:
            axes[stamps.order] = _placed(_in_order(stamps), empty, zone, dialogue)._replace(is_24=stamps.is_24)
        except DataError as error:
            errors.append(error)
    if not axes:
        raise errors[0]
    fewest = min(axis.gaps for axis in axes.values())
    orders = [order for order, axis in axes.items() if axis.gaps == fewest]
    best = axes[orders[0]]
    if any(not best.times.equals(axes[order].times) for order in orders):
        row = best.times.index[0]
        first = "the day or the month" if "year-first" not in orders else "the day, the month or the year"
        dialogue.ask(
            f"in {str(cells[row])[:40]!r} {first} may come first. Give {dialogue.either('date_order', *orders)}.", row
        )
    return best


def _in_order(stamps: Stamps) -> Stamps:
    """Oldest first, as far as the file is sorted at all, and without rows of totals."""
    wall, length = stamps.wall, stamps.length
    forward = np.diff(wall.to_numpy().view(np.int64))
    if (forward < 0).sum() > (forward > 0).sum():
        wall = wall[::-1]
    if wall.dtype.kind != "M":
        return stamps._replace(wall=wall, length=None)
    if length is None:
        # Some meters close a day with 00:00 under that day's own date.
        step = usual_step(wall.diff())
        closing = (
            (wall == wall.dt.normalize()) & (wall.diff() == (step or DAY) - DAY) & (step is not None and step < DAY)
        )
        if closing.any() and stamps.is_24 is not None:
            stamps.is_24[closing[closing].index] = True
        return stamps._replace(wall=wall + closing * DAY)
    # 12:14 and 12:14:59 end the same step as 12:15.
    seconds = length.dt.total_seconds()
    seconds = seconds + (seconds % 60 == 59) + 60 * (seconds % 300 == 240)
    is_total = (wall == wall.dt.normalize()) & (seconds >= 23 * 3600) & (seconds.median() < 12 * 3600)
    wall = wall[~is_total.reindex(wall.index)]
    return stamps._replace(wall=wall, length=pd.to_timedelta(seconds, unit="s"))


class _Placing(NamedTuple):
    """One reading of the stamps, to be tried in several zones."""

    stamps: Stamps
    empty: pd.Series
    dialogue: Dialogue

    def axis(self, times: pd.Series, source: str) -> Axis:
        return regular(times, self.stamps.length, self.empty, self.dialogue)._replace(zone_source=source)

    def in_region(self, region: Any, source: str) -> Axis:
        """At a clock change, the end of a step may be written in the time of its start."""
        wall = self.stamps.wall

        def shifted(shift: pd.Timedelta) -> Axis:
            times = in_zone(wall - shift, region, self.empty, self.dialogue) + shift
            return self.axis(times, source)._replace(closes_days=shift > ZERO)

        def as_ends() -> Iterator[Axis]:
            with contextlib.suppress(DataError):
                if self.stamps.length is None and (step := usual_step(wall.diff())):
                    yield shifted(step)

        return _or_better(lambda: shifted(ZERO), as_ends())

    def fitting(self, regions: Iterable[Any], source: str) -> Iterator[Axis]:
        for region in regions:
            with contextlib.suppress(DataError):
                yield self.in_region(region, source)

    def in_standard_time(self, zone: Zone) -> Axis:
        """A name such as MEZ may mean the time on the wall, or winter time all year."""
        options = [*self.fitting([zone.region], "named"), *self.fitting([zone.fixed], "stated")]
        options = [one for one in options if one.gaps == min(other.gaps for other in options)]
        if len({one.times.iloc[0] for one in options}) < 2:
            return options[0] if options else self.in_region(zone.region, "named")
        given = [own.times.iloc[0] for own in self.fitting(filter(None, [self.dialogue.form.timezone]), "")]
        meant = [one for one in options if one.times.iloc[0] in given]
        if not meant and not zone.prefers_region:
            self.dialogue.ask(
                "the zone is named for standard time, but the dates are in summer. "
                f"Give {self.dialogue.either('timezone', zone.region, zone.fixed)}."
            )
        return (meant or options)[0]

    def at_offset(self, fixed: datetime.timezone) -> Axis:
        """Some files give the offset of their first day, and follow the clock changes after it."""
        first = self.stamps.wall.iloc[0].tz_localize(fixed)
        alike = [
            region
            for region in ZONES
            if first.utcoffset() and first.tz_convert(region).utcoffset() == first.utcoffset()
        ]
        return _or_better(
            lambda: self.axis(self.stamps.wall.dt.tz_localize(fixed), "stated"), self.fitting(alike, "named")
        )


def _placed(stamps: Stamps, empty: pd.Series, zone: Zone | None, dialogue: Dialogue) -> Axis:
    wall, placing = stamps.wall, _Placing(stamps, empty, dialogue)
    if wall.dtype.kind != "M":
        return numbered(wall, dialogue)
    if stamps.offset is not None:
        return placing.axis(_with_offsets(wall, stamps.offset.reindex(wall.index), stamps.zone, dialogue), "stated")
    if zone and zone.fixed:
        return placing.in_standard_time(zone) if zone.region else placing.at_offset(zone.fixed)
    if region := (zone.region if zone else dialogue.form.timezone):
        found = placing.in_region(region, "named" if zone else "stated")
        require_clock_change(wall, found.times, region, dialogue)
        return found
    return _or_better(lambda: placing.axis(wall, ""), placing.fitting(ZONES, "guessed"))


def _or_better(plain: Callable[[], Axis], others: Iterator[Axis]) -> Axis:
    """The axis that `plain` gives, unless another explains its gaps or repeats."""
    try:
        found = plain()
    except DataError:
        if better := min(others, key=lambda one: one.gaps, default=None):
            return better
        raise
    return min([found, *others], key=lambda one: one.gaps) if found.gaps else found


def _without_stray_offsets(wall: pd.Series, offset: pd.Series, dialogue: Dialogue) -> pd.Series:
    """Energy-Charts gives a few rows the wrong offset. Unlike at a clock change, the wall time keeps its step."""
    changes = np.flatnonzero(offset != offset.shift())[1:]
    gaps, offset = wall.diff(), offset.copy()
    step = usual_step(gaps)
    for first, after in itertools.pairwise(changes):
        keeps_step = gaps.iloc[first] == gaps.iloc[after] == step
        is_short = wall.iloc[after] - wall.iloc[first] < DAY
        if keeps_step and is_short and offset.iloc[first - 1] == offset.iloc[after] != offset.iloc[first]:
            offset.iloc[first:after] = offset.iloc[after]
            dialogue.warn(
                f"row {wall.index[first]} has another offset from UTC than the rows around it, but keeps their step. "
                "It is read with theirs."
            )
    return offset


def _with_offsets(wall: pd.Series, offset: pd.Series, zone: Any, dialogue: Dialogue) -> pd.Series:
    offset = _without_stray_offsets(wall, offset, dialogue)
    universal = (wall - offset).dt.tz_localize("UTC")
    if zone is not None:
        return universal.dt.tz_convert(zone)
    for region in ZONES if offset.nunique() > 1 else ():
        if (universal.dt.tz_convert(region).dt.tz_localize(None) == wall).all():
            return universal.dt.tz_convert(region)
    return universal.dt.tz_convert(datetime.timezone(offset.iloc[0].to_pytimedelta()))


def in_zone(times: pd.Series, zone: Any, empty: pd.Series, dialogue: Dialogue) -> pd.Series:
    """The first pass through a repeated hour is summer time. Empty rows for a skipped hour are dropped."""
    local = times.dt.tz_localize(zone, ambiguous=~times.duplicated().to_numpy(), nonexistent="NaT")
    skipped = local.isna()
    if skipped.all() or (skipped & ~empty.reindex(times.index)).any():
        row = (skipped & ~empty.reindex(times.index)).idxmax()
        raise dialogue.error(f"the clocks of {zone} skip {times[row]}. {_standard_time(zone, dialogue)}", row)
    return local[~skipped]


def require_clock_change(wall: pd.Series, local: pd.Series, zone: Any, dialogue: Dialogue) -> None:
    """Even times through the night when the clocks go back show that the file does not follow them."""
    if wall.is_unique and (longer := local.diff() > wall.reindex(local.index).diff() + pd.Timedelta(minutes=29)).any():
        follows_in_spring = (local.diff() < wall.reindex(local.index).diff()).any()
        if not follows_in_spring:
            raise dialogue.error(
                f"the times do not follow the clock change of {zone}. {_standard_time(zone, dialogue)}", longer.idxmax()
            )


def _standard_time(zone: Any, dialogue: Dialogue) -> str:
    winter = min(pd.Timestamp(2020, month, 15, tz=zone).utcoffset() for month in (1, 7))
    flag = dialogue.flag("timezone", datetime.timezone(winter))
    return (
        f"Give the zone that the file keeps: {flag} for standard time all year, or {dialogue.flag('timezone', 'UTC')}."
    )
