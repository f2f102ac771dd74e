"""Checks of single arguments. Each raises a `SettingsError` that names the argument and the remedy."""

import datetime
import math
import numbers
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import SettingsError, listed

Duration = str | pd.Timedelta | datetime.timedelta | np.timedelta64


def is_number(value: object) -> bool:
    """Return whether it is a real number. A bool or a duration is none, although Python and numpy count them."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def number(name: str, value: Any, low: float, high: float, meaning: str, closed: str = "both") -> None:
    """Require a number in an interval, whose `closed` ends are as in `pandas.Interval`. `meaning` is the remedy."""
    if not is_number(value) or float(value) not in pd.Interval(float(low), float(high), closed=closed):
        raise SettingsError(f"{name}={value!r} is wrong. Give {meaning}.")


def lost_share(share: object) -> None:
    """Require a `curtailed_share`."""
    number("curtailed_share", share, 0, 1, "a share from 0 to below 1, such as 0.03", "left")


def duration(name: str, value: Any, zero_allowed: bool = False) -> pd.Timedelta:
    """Return it as a positive duration. A bare number is refused, because pandas would take it for nanoseconds."""
    has_unit = isinstance(value, datetime.timedelta | np.timedelta64 | pd.offsets.Tick) or (
        isinstance(value, str) and re.search("[A-Za-z:]", value)
    )
    try:
        parsed = pd.Timedelta(value) if has_unit else pd.NaT
    except (ValueError, OverflowError):
        parsed = pd.NaT
    if parsed is pd.NaT or parsed.value < (0 if zero_allowed else 1):
        raise SettingsError(f'{name}={value!r} is wrong. Give a positive duration with a unit, such as "15min".')
    return parsed


def pandapower_net(net: object) -> None:
    """Require a pandapower net."""
    if not isinstance(net, pandapowerNet):
        raise SettingsError(f"net is a {type(net).__name__}. Give a pandapower net.")


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    """Require one of these names."""
    if not isinstance(value, str) or value not in choices:
        raise SettingsError(f"{name}={value!r} is unknown. Choose from {listed(map(repr, choices))}.")


def numeric_series(name: str, series: pd.Series, key: str) -> pd.Series:
    """Return a copy as floats, which later changes to the user's Series do not reach. `key` names its labels."""
    if series.index.has_duplicates:
        twice = listed(series.index[series.index.duplicated()].unique())
        raise SettingsError(f"{name} has more than one value for {key} {twice}. Keep one for each.")
    try:
        return pd.Series(series.to_numpy(float, na_value=math.nan, copy=True), series.index, name=series.name)
    except (TypeError, ValueError) as error:
        raise SettingsError(f"{name} must hold numbers ({error}). Convert it with pandas.to_numeric.") from error


def numbers_by(
    name: str, value: Any, key: str, low: float, high: float, meaning: str, gaps: bool = False
) -> float | pd.Series:
    """Return a number in a range, or a copy of a Series of them by `key`. With `gaps`, the Series may hold NaN."""
    if not isinstance(value, pd.Series):
        number(name, value, low, high, meaning)
        return value
    series = numeric_series(name, value, key)
    given = series.dropna() if gaps else series
    for label, wrong in given[~given.between(low, high)].items():
        number(f"{name} at {key} {label}", wrong, low, high, meaning)
    return series
