"""Place time steps on a clock that counts slots, so that windows are aligned."""

import datetime
from collections.abc import Hashable

import numpy as np
import pandas as pd

from pp_eem.common.arrays import IntArray


def position(step: Hashable, slot: pd.Timedelta, count: int) -> int:
    """An integer step is its own position, and a time counts in local standard time. Others take `count`."""
    if isinstance(step, int | np.integer) and not isinstance(step, np.timedelta64):
        return int(step)
    if isinstance(step, datetime.datetime | np.datetime64):
        time = pd.Timestamp(step)
        offset = (time.utcoffset() or datetime.timedelta()) - (time.dst() or datetime.timedelta())
        return (time.value + pd.Timedelta(offset).value) // slot.value
    if isinstance(step, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(step) // slot
    return count


def positions(steps: pd.Index, slot: pd.Timedelta) -> IntArray:
    return np.array([position(step, slot, count) for count, step in enumerate(steps)], dtype=np.int64)


def window_numbers(steps: pd.Index, slot: pd.Timedelta, length: int) -> IntArray:
    """The aligned window of each step, counted from the first step's."""
    window = positions(steps, slot) // length
    return window - window[:1]
