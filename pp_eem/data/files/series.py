"""A file's numbers by time: several of them on one clock, and at the steps of a run."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, IntArray
from pp_eem.data.files.form import Dialogue, FileFormat, Flaw
from pp_eem.data.files.stamps import DAY
from pp_eem.data.files.times import in_zone, require_clock_change
from pp_eem.errors import DataError, EEMWarning, listed

_STATED = ("stated", "named")
"""The sources of a zone that the file or a flag gives."""


class Series(NamedTuple):
    """The values of one file that share their times, with a column for each element or price."""

    dialogue: Dialogue
    values: pd.DataFrame
    """By the start of each step, or by its number. Rows and values may be missing."""
    rows: pd.Index
    """The file's row number of each time."""
    step: pd.Timedelta | None
    zone_source: str = ""
    """As in `Axis`."""
    titles: Sequence[str] = ()
    """Of the columns in the file."""
    currency: str = ""
    line: str = ""
    """How it was read."""
    flaws: Sequence[Flaw] = ()
    """Why some rows have no value."""
    filled: int = 0
    """How many missing values were taken for 0."""

    @property
    def where(self) -> str:
        """The file and its sheet, for messages."""
        return self.dialogue.where

    @property
    def has_times(self) -> bool:
        """Whether the rows have times, and not step numbers."""
        return isinstance(self.values.index, pd.DatetimeIndex)

    @property
    def all_steps(self) -> pd.Index:
        """The steps from the first to the last, with those that the file lacks."""
        index = self.values.index
        if self.step is None or not self.has_times or (index[-1] - index[0]) // self.step < len(index):
            return index
        return index[0] + pd.timedelta_range(0, index[-1] - index[0], freq=self.step)


def of_run(steps: pd.Index) -> Series:
    """Return the run's own steps as a series without values, to be put on one clock with files."""
    has_step = isinstance(steps, pd.DatetimeIndex) and len(steps) > 1
    step = abs(steps[1:] - steps[:-1]).min() if has_step else None
    source = "stated" if getattr(steps, "tz", None) else ""
    return Series(
        Dialogue(Path("the run"), FileFormat()), pd.DataFrame(index=steps), pd.RangeIndex(len(steps)), step, source
    )


def duration_text(step: pd.Timedelta) -> str:
    """Return a duration in its largest whole unit, such as `15 min`."""
    seconds = step.total_seconds()
    if seconds % 3600 == 0:
        return f"{seconds / 3600:g} h"
    if seconds % 60 == 0:
        return f"{seconds / 60:g} min"
    return f"{seconds:g} s"


def describe(series: Series, what: str, unit: str, base_unit: str, at_end: bool, left_out: list[str]) -> str:
    """Return one line by which a user can tell whether the file was understood. `what` and `unit` are phrases."""
    parts = [what, *_times_text(series, at_end)]
    if base_unit:
        parts.append(unit)
    values = series.values.to_numpy()
    is_known = ~np.isnan(values)
    if is_known.any():
        peak = values.flat[np.nanargmax(np.abs(values))]
        parts.append(f"peak {peak:.5g} {base_unit}".strip())
    gaps = len(series.all_steps) - int(is_known.all(axis=1).sum())
    if gaps:
        parts.append(f"{gaps:,} steps without a value")
    if series.filled:
        parts.append(f"{series.filled:,} missing values taken for 0")
    parts.append(f"left out: {listed(left_out, 8) or 'nothing'}")
    return f"{series.where}: {'; '.join(parts)}"


def _times_text(series: Series, at_end: bool) -> list[str]:
    index = series.values.index
    if not series.has_times:
        return [f"steps {index[0]} to {index[-1]}"]
    end = index[-1] + (series.step or pd.Timedelta(0))
    parts = [f"{index[0]:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"]
    if series.step:
        edge = ", stamped at its end" if at_end else ""
        parts.append(f"step {duration_text(series.step)}{edge}")
    if index.tz is None:
        parts.append("local time")
    elif series.zone_source == "guessed":
        parts.append(f"local time with the clock changes of {index.tz}")
    else:
        parts.append(str(index.tz))
    return parts


def on_one_clock(series: list[Series], zone: Any = None) -> list[Series]:
    """Return all with step numbers, all with plain times, or all in one zone. `zone` is that of local times."""
    timed = [one for one in series if one.has_times]
    if not timed:
        return series
    if len(timed) < len(series):
        stepped = next(one for one in series if not one.has_times)
        raise DataError(f"{timed[0].where} has times, but {stepped.where} has step numbers. Use the same in both.")
    stated = [one for one in timed if one.zone_source in _STATED]
    local = [one for one in timed if one.zone_source not in _STATED]
    if stated and local and zone is None:
        regions = {str(one.values.index.tz): one for one in stated if one.zone_source == "named"}
        if len(regions) != 1:
            raise DataError(
                f"{stated[0].where} has times with an offset from UTC, but {local[0].where} has local ones. "
                "Give their --timezone, such as Europe/Berlin."
            )
        ((zone, model),) = regions.items()
        warnings.warn(
            f"The times of {local[0].where} have no zone, and are taken to be in {zone} like those of {model.where}. "
            "Give their --timezone to settle it.",
            EEMWarning,
            3,
        )
    zone = zone or next((one.values.index.tz for one in timed if one.values.index.tz is not None), None)
    return series if zone is None else [_moved_to(zone, one) for one in series]


def _moved_to(zone: Any, series: Series) -> Series:
    """Convert the times of a stated zone, and take local times to be in this one."""
    index = series.values.index
    dialogue = series.dialogue
    if series.zone_source in _STATED:
        return series._replace(values=series.values.tz_convert(zone))
    is_guessed = series.zone_source == "guessed"
    if is_guessed and str(index.tz) == str(zone):
        return series
    wall = pd.Series(index.tz_localize(None), series.rows)
    times = in_zone(wall, zone, pd.Series(False, series.rows), dialogue)
    require_clock_change(wall, times, zone, dialogue)
    if is_guessed and not np.array_equal(times.diff().iloc[1:], index.diff()[1:]):
        raise dialogue.error(
            f"its clock changes are those of {index.tz}, not of {zone}. "
            f"Give its zone with {dialogue.flag('timezone', 'ZONE')}."
        )
    return series._replace(values=series.values.set_axis(pd.DatetimeIndex(times)))


def _positions(series: Series, steps: pd.Index, slot: pd.Timedelta | None) -> IntArray:
    """Return for each step the rows that serve it, or -1. A value serves every slot until the next time."""
    index = series.values.index
    spacing = series.step or slot
    if not isinstance(steps, pd.DatetimeIndex) or spacing is None:
        return index.get_indexer(steps)[:, None]
    slot = slot or spacing
    if max(spacing, slot) % min(spacing, slot):
        raise DataError(
            f"{series.where} has a row every {duration_text(spacing)}, which does not fit slots of "
            f"{duration_text(slot)}. Average it to the slot's length."
        )
    parts = [steps + k * spacing for k in range(max(slot // spacing, 1))]
    return np.column_stack(
        [index.get_indexer(part, method="ffill", tolerance=spacing - pd.Timedelta(1)) for part in parts]
    )


def _is_covered(series: Series, positions: IntArray) -> BoolArray:
    is_whole = np.append(~np.isnan(series.values.to_numpy()).any(axis=1), False)
    return np.asarray(is_whole[positions].all(axis=1))


def at_steps(series: list[Series], steps: pd.Index, slot: pd.Timedelta | None) -> list[pd.DataFrame]:
    """Return each series with a row for each step; a finer one is averaged. Other times do not matter."""
    positions = [_positions(one, steps, slot) for one in series]
    covered = [_is_covered(one, rows) for one, rows in zip(series, positions, strict=True)]
    frames = []
    for one, rows, is_covered in zip(series, positions, covered, strict=True):
        if not is_covered.all():
            at = int(is_covered.argmin())
            text, row, column = _lack(one, steps[at], rows[at])
            raise one.dialogue.error(text + _period(np.all(covered, axis=0), steps, slot), row, column)
        if rows.shape[1] > 1:
            frames.append(pd.DataFrame(one.values.to_numpy()[rows].mean(axis=1), steps, one.values.columns))
        elif one.values.index.equals(steps):
            frames.append(one.values)
        else:
            frames.append(one.values.iloc[rows[:, 0]].set_axis(steps))
    return frames


def ask_for_period(series: Series, dialogue: Dialogue) -> None:
    """Ask about the first needed step without a value, so that a message that asks for other flags names it too."""
    steps = series.all_steps
    positions = _positions(series, steps, series.step)
    covered = _is_covered(series, positions)
    is_lacking = ~covered & dialogue.period.holds(steps)
    if not is_lacking.any():
        return
    text, row, column = _lack(series, steps[is_lacking.argmax()], positions[is_lacking.argmax()])
    if "stamps" in dialogue.asked_for:
        covered &= np.append(covered[1:], False)  # so that it holds for either answer
    dialogue.ask(text + _period(covered, steps, series.step), row, column)


def _lack(series: Series, step: Any, positions: IntArray) -> tuple[str, int | None, str]:
    """Return why a step has no value, with the row and the column at fault."""
    index = series.values.index
    fill = f"Give {series.dialogue.flag('missing', 'zero')} if that means 0. Otherwise fill the gap"
    if (positions >= 0).all():
        part, column = np.argwhere(np.isnan(series.values.to_numpy()[positions]))[0]
        row = series.rows[positions[part]]
        for flaw in series.flaws:
            if row in flaw.rows.index:
                return flaw.text(flaw.rows[row]), flaw.rows[row], flaw.column
        return f"the value is missing. {fill}", row, series.titles[column]
    if len(positions) > 1 and series.step:  # finer rows make up the step
        step += int((positions < 0).argmax()) * series.step
    if index[0] < step < index[-1]:
        after = index.searchsorted(step, side="right")
        return f"there is a gap between {index[after - 1]} and {index[after]}. {fill}", series.rows[after], ""
    return f"there is no row for {step}, as the file covers {index[0]} to {index[-1]}. Extend it", None, ""


def _period(is_covered: BoolArray, steps: pd.Index, slot: pd.Timedelta | None) -> str:
    """Return the end of a message, with the flags for the longest stretch that lacks nothing."""
    if not is_covered.any() or slot is None or not isinstance(steps, pd.DatetimeIndex):
        return ", or choose files or --start and --days for which nothing is missing."
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_covered, [0]]))).reshape(-1, 2)
    first, stop = edges[np.diff(edges).argmax()]
    wall = steps.tz_localize(None)
    first += wall.duplicated()[first:stop].argmin()  # --start cannot name the second pass through an hour
    start = wall[first]
    end = (steps[stop - 1] + slot).tz_localize(None)
    days = math.floor((end - start) / DAY * 1e6) / 1e6
    when = start.isoformat(timespec="seconds" if start.second else "minutes")
    return f", or keep to the longest stretch that lacks nothing: --start {when} --days {days:.10g}"
