"""The base of the settings."""

import math
from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd


class Plain:
    """Equality that looks into Series."""

    def as_dict(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return _same(tuple(self.as_dict().values()), tuple(other.as_dict().values()))


def _same(one: object, other: object) -> bool:
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, pd.Series) or isinstance(other, pd.Series):
        return isinstance(one, pd.Series) and one.equals(other)
    return bool(one == other)


def at_step(setting: float | pd.Series, step: Hashable) -> float:
    """NaN where a Series has no value for the step."""
    if not isinstance(setting, pd.Series):
        return float(setting)
    try:
        position = setting.index.get_loc(step)
    except (KeyError, TypeError):
        return math.nan
    return float(setting.values[position]) if isinstance(position, int | np.integer) else math.nan
