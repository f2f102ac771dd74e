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
from pp_eem.data.files.zones import REGIONS, Zone
from pp_eem.errors import DataError


def time_axis(
    readings: list[Stamps], cells: pd.Series, empty: pd.Series, zone: Zone | None, dialogue: Dialogue
) -> Axis:
    """Return the axis of the reading that leaves the fewest gaps.

    `cells` are the times as written, `empty` tells for each row whether it has no values, and `zone` is the stated one.
    """
    axes = {}
    errors = []
    for stamps in readings:
        ordered = _in_order(stamps)
        _refuse_typical_year(ordered.wall, dialogue)
        try:
            axes[stamps.order] = _Placing(ordered, empty, dialogue).placed(zone)._replace(is_24=ordered.is_24)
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


def _refuse_typical_year(wall: pd.Series, dialogue: Dialogue) -> None:
    """Refuse times that go on into the next month, but in another year."""
    if wall.dtype.kind != "M":
        return
    changes_year = wall.diff().abs() > 300 * DAY
    goes_on = (wall.dt.day == 1) & wall.dt.dayofyear.diff().between(-1, 2) & (wall.dt.month > 1)
    if (changes_year & goes_on).any():
        raise dialogue.error(
            "the months are from different years, as in a typical year (TMY). Give all rows the year of your run.",
            (changes_year & goes_on).idxmax(),
        )


def _in_order(stamps: Stamps) -> Stamps:
    """Put the oldest row first, as far as the file is sorted. Mend how steps are closed, and drop rows of totals."""
    forward = np.diff(stamps.wall.to_numpy().view(np.int64))
    if (forward < 0).sum() > (forward > 0).sum():
        stamps = stamps._replace(wall=stamps.wall[::-1])
    if stamps.wall.dtype.kind != "M":
        return stamps._replace(length=None)
    if stamps.length is None:
        return _with_closing_midnights(stamps)
    seconds = stamps.length.dt.total_seconds()
    # 12:14:59 and 12:14 end the same step as 12:15.
    seconds = seconds.mask(seconds % 60 == 59, seconds + 1).mask(seconds % 300 == 240, seconds + 60)
    wall = stamps.wall
    is_day_among_hours = (seconds >= 23 * 3600) & (seconds.median() < 12 * 3600)
    covers_other_rows = wall.duplicated(keep=False) & (seconds > 20 * seconds.median())
    is_total = ((wall == wall.dt.normalize()) & (is_day_among_hours | covers_other_rows)).reindex(wall.index)
    return stamps._replace(wall=wall[~is_total], length=pd.to_timedelta(seconds, unit="s"))


def _with_closing_midnights(stamps: Stamps) -> Stamps:
    """Some meters close a day with 00:00 under that day's own date. Read that as 24:00."""
    wall = stamps.wall
    step = usual_step(wall.diff())
    if step is None or step >= DAY:
        return stamps
    closes_day = (wall == wall.dt.normalize()) & (wall.diff() == step - DAY)
    is_24 = None if stamps.is_24 is None else stamps.is_24 | closes_day
    return stamps._replace(wall=wall.mask(closes_day, wall + DAY), is_24=is_24)


class _Placing(NamedTuple):
    """One reading of the stamps, to be tried in several zones."""

    stamps: Stamps
    empty: pd.Series
    dialogue: Dialogue

    def placed(self, zone: Zone | None) -> Axis:
        """Return the axis by the stamps' offsets, else the stated zone, else `--timezone`, else the clock changes."""
        wall = self.stamps.wall
        if wall.dtype.kind != "M":
            return numbered(wall, self.dialogue)
        if self.stamps.offset is not None:
            offset = self.stamps.offset.reindex(wall.index)
            return self.axis(_with_offsets(wall, offset, self.stamps.zone, self.dialogue), "stated")
        if zone and zone.fixed:
            return self.in_standard_time(zone) if zone.region else self.at_offset(zone.fixed)
        region = zone.region if zone else self.dialogue.form.timezone
        if region:
            found = self.in_region(region, "named" if zone else "stated")
            require_clock_change(wall, found.times, region, self.dialogue)
            return found
        return _or_better(lambda: self.axis(wall, ""), self.fitting(REGIONS, "guessed"))

    def axis(self, times: pd.Series, source: str) -> Axis:
        """Return these times as even steps. `source` is the axis's `zone_source`."""
        return regular(times, self.stamps.length, self.empty, self.dialogue)._replace(zone_source=source)

    def in_region(self, region: Any, source: str) -> Axis:
        """Return the axis in a region. At a clock change, a step's end may be in the time of its start."""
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
        """Yield the axis in each of these regions whose clocks allow the times."""
        for region in regions:
            with contextlib.suppress(DataError):
                yield self.in_region(region, source)

    def in_standard_time(self, zone: Zone) -> Axis:
        """Return the axis for a name such as MEZ, which may mean the time on the wall, or winter time all year."""
        options = [*self.fitting([zone.region], "named"), *self.fitting([zone.fixed], "stated")]
        if not options:
            return self.in_region(zone.region, "named")  # it raises why
        fewest = min(one.gaps for one in options)
        options = [one for one in options if one.gaps == fewest]
        if len({one.times.iloc[0] for one in options}) == 1:
            return options[0]
        given = [own.times.iloc[0] for own in self.fitting(filter(None, [self.dialogue.form.timezone]), "")]
        meant = [one for one in options if one.times.iloc[0] in given]
        if not meant and not zone.prefers_region:
            self.dialogue.ask(
                "the zone is named for standard time, but the dates are in summer. "
                f"Give {self.dialogue.either('timezone', zone.region, zone.fixed)}."
            )
        return (meant or options)[0]

    def at_offset(self, fixed: datetime.timezone) -> Axis:
        """Return the axis at an offset. Some files give that of their first day, and then change clocks."""
        first = self.stamps.wall.iloc[0].tz_localize(fixed)
        alike = [
            region
            for region in REGIONS
            if first.utcoffset() and first.tz_convert(region).utcoffset() == first.utcoffset()
        ]
        return _or_better(
            lambda: self.axis(self.stamps.wall.dt.tz_localize(fixed), "stated"), self.fitting(alike, "named")
        )


def _or_better(plain: Callable[[], Axis], others: Iterator[Axis]) -> Axis:
    """Return the axis that `plain` gives, unless another explains its gaps or repeats."""
    try:
        found = plain()
    except DataError:
        if better := min(others, key=lambda one: one.gaps, default=None):
            return better
        raise
    return min([found, *others], key=lambda one: one.gaps) if found.gaps else found


def _without_stray_offsets(wall: pd.Series, offset: pd.Series, dialogue: Dialogue) -> pd.Series:
    """Mend a few rows with a wrong offset, as of Energy-Charts. Their wall time keeps its step."""
    changes = np.flatnonzero(offset != offset.shift())[1:]
    offset = offset.copy()
    gaps = wall.diff()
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
    """Return the times in the stored `zone`, else in a region that has these offsets, else at the first."""
    offset = _without_stray_offsets(wall, offset, dialogue)
    universal = (wall - offset).dt.tz_localize("UTC")
    if zone is not None:
        return universal.dt.tz_convert(zone)
    if offset.nunique() > 1:
        for region in REGIONS:
            if (universal.dt.tz_convert(region).dt.tz_localize(None) == wall).all():
                return universal.dt.tz_convert(region)
    return universal.dt.tz_convert(datetime.timezone(offset.iloc[0].to_pytimedelta()))


def in_zone(times: pd.Series, zone: Any, empty: pd.Series, dialogue: Dialogue) -> pd.Series:
    """Return wall times in a zone. A repeated hour is first summer time; empty rows of a skipped hour are dropped."""
    local = times.dt.tz_localize(zone, ambiguous=~times.duplicated().to_numpy(), nonexistent="NaT")
    skipped = local.isna()
    is_impossible = skipped & ~empty.reindex(times.index)
    if skipped.all() or is_impossible.any():
        row = is_impossible.idxmax()
        raise dialogue.error(
            f"the clocks of {zone} skip {times[row]}. {_standard_time(zone, dialogue)} If the file follows the clocks "
            "and only pads this hour, delete its values.",
            row,
        )
    return local[~skipped]


def require_clock_change(wall: pd.Series, local: pd.Series, zone: Any, dialogue: Dialogue) -> None:
    """Refuse times that run evenly through the night when the zone's clocks go back, unless they jump in spring."""
    on_wall = wall.reindex(local.index).diff()
    ignores_autumn = local.diff() > on_wall + pd.Timedelta(minutes=29)
    follows_spring = (local.diff() < on_wall).any()
    if wall.is_unique and ignores_autumn.any() and not follows_spring:
        raise dialogue.error(
            f"the times do not follow the clock change of {zone}. {_standard_time(zone, dialogue)}",
            ignores_autumn.idxmax(),
        )


def _standard_time(zone: Any, dialogue: Dialogue) -> str:
    winter = min(pd.Timestamp(2020, month, 15, tz=zone).utcoffset() for month in (1, 7))
    flag = dialogue.flag("timezone", datetime.timezone(winter))
    return (
        f"Give the zone that the file keeps: {flag} for standard time all year, or {dialogue.flag('timezone', 'UTC')}."
    )
