"""A file's numbers by time: several of them on one clock, and at the steps of a run."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, IntArray
from pp_eem.data.files.form import Dialogue, FileFormat
from pp_eem.data.files.stamps import DAY
from pp_eem.data.files.times import in_zone, require_clock_change
from pp_eem.errors import DataError, EEMWarning, listed


class Series(NamedTuple):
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

    @property
    def where(self) -> str:
        return self.dialogue.where

    @property
    def has_times(self) -> bool:
        return isinstance(self.values.index, pd.DatetimeIndex)

    @property
    def all_steps(self) -> pd.Index:
        """From the first to the last, with those that the file lacks."""
        index = self.values.index
        if self.step is None or not self.has_times or (index[-1] - index[0]) // self.step < len(index):
            return index
        return index[0] + pd.timedelta_range(0, index[-1] - index[0], freq=self.step)


def of_run(steps: pd.Index) -> Series:
    """The run's own steps, to be put on one clock with files."""
    has_step = isinstance(steps, pd.DatetimeIndex) and len(steps) > 1
    step = abs(steps[1:] - steps[:-1]).min() if has_step else None
    source = "stated" if getattr(steps, "tz", None) else ""
    return Series(
        Dialogue(Path("the run"), FileFormat()), pd.DataFrame(index=steps), pd.RangeIndex(len(steps)), step, source
    )


def duration_text(step: pd.Timedelta) -> str:
    seconds = step.total_seconds()
    return (
        f"{seconds / 3600:g} h"
        if seconds % 3600 == 0
        else f"{seconds / 60:g} min"
        if seconds % 60 == 0
        else f"{seconds:g} s"
    )


def describe(
    series: Series, what: str, columns: list[str], units: list[str], base: str, at_end: bool, left_out: list[str]
) -> str:
    """One line, by which a user can tell whether the file was understood."""
    index, values = series.values.index, series.values.to_numpy()
    parts = [what + (f" from {listed(map(repr, dict.fromkeys(columns)), 4)}" if columns else "")]
    if not series.has_times:
        parts.append(f"steps {index[0]} to {index[-1]}")
    else:
        parts.append(f"{index[0]:%Y-%m-%d %H:%M} to {index[-1] + (series.step or pd.Timedelta(0)):%Y-%m-%d %H:%M}")
        if series.step:
            parts.append(f"step {duration_text(series.step)}{', stamped at its end' if at_end else ''}")
        guessed = f"local time with the clock changes of {index.tz}"
        parts.append(
            "local time" if index.tz is None else guessed if series.zone_source == "guessed" else str(index.tz)
        )
    if base:
        parts.append(
            f"in {listed(dict.fromkeys(unit or f'{base} (not stated)' for unit in units))}".replace(
                "in a shape", "a shape"
            )
        )
        parts[-1] = parts[-1].replace("money/", f"{series.currency or 'money'}/")
    is_known = ~np.isnan(values)
    if is_known.any():
        peak = values.flat[np.nanargmax(np.abs(values))]
        parts.append(f"peak {peak:.5g} {base}".strip())
    if gaps := len(series.all_steps) - int(is_known.all(axis=1).sum()):
        parts.append(f"{gaps:,} steps without a value")
    return f"{series.where}: {'; '.join(parts)}; left out: {listed(left_out, 8) or 'nothing'}"


def on_one_clock(series: list[Series], zone: Any = None) -> list[Series]:
    """All with steps, all with plain times, or all in one time zone. A `zone` settles what local times mean."""
    timed = [s for s in series if s.has_times]
    if timed and len(timed) < len(series):
        stepped = next(s for s in series if not s.has_times)
        raise DataError(f"{timed[0].where} has times, but {stepped.where} has step numbers. Use the same in both.")
    stated = [s for s in timed if s.zone_source in ("stated", "named")]
    local = [s for s in timed if s.zone_source in ("", "guessed")]
    if stated and local and zone is None:
        regions = {str(s.values.index.tz): s for s in stated if s.zone_source == "named"}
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
    zone = zone or next((s.values.index.tz for s in timed if s.values.index.tz is not None), None)
    if zone is None or not timed:
        return series

    def converted(s: Series) -> Series:
        if s.zone_source in ("stated", "named"):
            return s._replace(values=s.values.tz_convert(zone))
        if s.zone_source and str(s.values.index.tz) == str(zone):
            return s
        wall = pd.Series(s.values.index.tz_localize(None), s.rows)
        times = in_zone(wall, zone, pd.Series(False, s.rows), s.dialogue)
        require_clock_change(wall, times, zone, s.dialogue)
        if s.zone_source and not np.array_equal(times.diff().iloc[1:], s.values.index.diff()[1:]):
            raise s.dialogue.error(
                f"its clock changes are those of {s.values.index.tz}, not of {zone}. "
                f"Give its zone with {s.dialogue.flag('timezone', 'ZONE')}."
            )
        return s._replace(values=s.values.set_axis(pd.DatetimeIndex(times)))

    return [converted(s) for s in series]


def _positions(series: Series, steps: pd.Index, slot: pd.Timedelta | None) -> IntArray:
    """For each step the rows that serve it, or -1. A value serves every slot until the file's next time."""
    index, spacing = series.values.index, series.step or slot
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
    """Each with a row for each step; a finer one is averaged. What they lack at other times does not matter."""
    positions = [_positions(one, steps, slot) for one in series]
    covered = [_is_covered(one, rows) for one, rows in zip(series, positions, strict=True)]
    frames = []
    for one, rows, is_covered in zip(series, positions, covered, strict=True):
        if not is_covered.all():
            at = int(is_covered.argmin())
            text, row = _lack(one, steps[at], rows[at])
            raise one.dialogue.error(text + _period(np.all(covered, axis=0), steps, slot), row)
        if rows.shape[1] > 1:
            frames.append(pd.DataFrame(one.values.to_numpy()[rows].mean(axis=1), steps, one.values.columns))
        else:
            frames.append(one.values if one.values.index.equals(steps) else one.values.iloc[rows[:, 0]].set_axis(steps))
    return frames


def ask_for_period(series: Series, dialogue: Dialogue) -> None:
    """So that a message that asks for other flags names these too."""
    steps = series.all_steps
    positions = _positions(series, steps, series.step)
    if not (covered := _is_covered(series, positions)).all():
        text, row = _lack(series, steps[covered.argmin()], positions[covered.argmin()])
        if any("--stamps" in question for question in dialogue.questions):
            covered &= np.append(covered[1:], False)  # so that it holds for either answer
        dialogue.ask(text + _period(covered, steps, series.step), row)


def _lack(series: Series, step: Any, positions: IntArray) -> tuple[str, object]:
    index = series.values.index
    if (positions >= 0).all():
        row, column = np.argwhere(np.isnan(series.values.to_numpy()[positions]))[0]
        place = f"{series.rows[positions[row]]}, column {series.titles[column]!r}"
        return "the value is missing. Fill the gap (write 0 if you mean 0)", place
    if index[0] < step < index[-1]:
        after = index.searchsorted(step, side="right")
        return f"there is a gap between {index[after - 1]} and {index[after]}. Fill it", series.rows[after]
    return f"there is no row for {step}, as the file covers {index[0]} to {index[-1]}. Extend it", None


def _period(is_covered: BoolArray, steps: pd.Index, slot: pd.Timedelta | None) -> str:
    """The flags for the longest stretch that lacks nothing."""
    if not is_covered.any() or slot is None or not isinstance(steps, pd.DatetimeIndex):
        return ", or choose files or --start and --days for which nothing is missing."
    edges = np.flatnonzero(np.diff(np.concatenate([[0], is_covered, [0]]))).reshape(-1, 2)
    first, stop = edges[np.diff(edges).argmax()]
    start, end = steps[first].tz_localize(None), (steps[stop - 1] + slot).tz_localize(None)
    days = math.floor((end - start) / DAY * 1e6) / 1e6
    when = start.isoformat(timespec="seconds" if start.second else "minutes")
    return f", or keep to the longest stretch that lacks nothing: --start {when} --days {days:.10g}"
