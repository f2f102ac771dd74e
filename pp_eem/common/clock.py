"""Place time steps on a clock that counts slots, so that windows are aligned, and find the length of a slot."""

import datetime
import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from pp_eem.common.arrays import IntArray
from pp_eem.common.validation import Duration, duration
from pp_eem.errors import SettingsError

DEFAULT_SLOT = "15min"
SECOND = pd.Timedelta("1s")
JITTER = 0.02
"""Timestamps may be off by this share of a slot."""
TIMES = (datetime.date, np.datetime64, datetime.timedelta, np.timedelta64, pd.Period)
ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d:?\d\d)?)?")
"""As `read_csv` leaves it without `parse_dates`."""


def is_time(step: Hashable) -> bool:
    """Return whether a time step is a point in time or a duration, and so says how far it is from the next."""
    return isinstance(step, TIMES) or (isinstance(step, str) and ISO_TIME.fullmatch(step) is not None)


def position(step: Hashable, slot: pd.Timedelta, count: int) -> int:
    """Return a step's position on the clock, in slots.

    An integer is its own position, and a time counts in local standard time. Any other step takes `count`, which is the
    number of steps before it.
    """
    if isinstance(step, int | np.integer) and not isinstance(step, np.timedelta64):
        return int(step)
    if isinstance(step, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(step) // slot
    if not is_time(step):
        return count
    time = step.start_time if isinstance(step, pd.Period) else pd.Timestamp(step)
    offset = (time.utcoffset() or datetime.timedelta()) - (time.dst() or datetime.timedelta())
    return (time.value + round(offset.total_seconds()) * SECOND.value) // slot.value


def seconds(time: Hashable) -> int:
    """Return a time in seconds, on the clock of `position`."""
    return position(time, SECOND, 0)


def positions(steps: pd.Index, slot: pd.Timedelta) -> IntArray:
    """Return the `position` of each step of a run."""
    return np.array([position(step, slot, count) for count, step in enumerate(steps)], dtype=np.int64)


def window_numbers(steps: pd.Index, slot: pd.Timedelta, length: int) -> IntArray:
    """Return each step's aligned window of `length` slots, counted from the first step's."""
    window = positions(steps, slot) // length
    return window - window[:1]


def gaps(steps: Iterable[Hashable]) -> pd.TimedeltaIndex:
    """Return the time between neighbouring steps, in the order of time; nothing if they are no times."""
    index = steps if isinstance(steps, pd.Index) else pd.Index(list(steps))
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.inferred_type in ("datetime", "date", "string") and all(map(is_time, index)):
        index = pd.to_datetime(index, utc=True, format="ISO8601")  # they may have several offsets from UTC
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return pd.TimedeltaIndex([])
    times = index.dropna().unique().sort_values()
    return times[1:] - times[:-1]


def choose_slot(given: Duration | None, steps: Iterable[Hashable], profiles: Iterable[pd.Index] = ()) -> Duration:
    """Return the length of a slot: the least gap between the steps, or else between the rows of these profiles.

    A `given` one must agree with the steps, or with a profile that the steps pick some rows from.
    """
    between = gaps(steps)
    of_profiles = [between_rows.min() for between_rows in map(gaps, profiles) if len(between_rows)]
    spacings = [between.min(), *of_profiles] if len(between) else sorted(of_profiles)
    if not spacings:
        return DEFAULT_SLOT if given is None else given
    spacing = spacings[0]
    multiple = (between / spacing).to_numpy()
    is_even = bool((np.abs(multiple - multiple.round()) <= JITTER * multiple.round()).all())
    if given is None:
        if not is_even:
            raise SettingsError(
                f"the time steps are {in_words(between.min())} to {in_words(between.max())} apart, and so do not say "
                'how long a slot is. Resample them, or give one, such as slot="15min".'
            )
        return spacing
    length = duration("slot", given)
    agrees = any(abs(length / known - 1) <= JITTER for known in spacings)
    fits_uneven_steps = not is_even and length <= between.median()
    if agrees or fits_uneven_steps:
        return given
    raise SettingsError(
        f"the slot is {in_words(length)}, but the time steps are {in_words(spacing)} apart. "
        f'Leave out slot, or give slot="{in_words(spacing)}".'
    )


def in_words(length: pd.Timedelta) -> str:
    """Return a duration as a user would write it, such as "30s" or "15min"."""
    length_s = length.total_seconds()
    return f"{length_s:g}s" if length_s % 60 else f"{length_s / 60:g}min"
