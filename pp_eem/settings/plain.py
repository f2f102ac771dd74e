"""The base of the settings, and the value at a time step of one that may be a Series."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common.default import Default


class Plain:
    """The base of a frozen dataclass of settings. Its equality looks into Series."""

    def as_dict(self) -> dict[str, Any]:
        """Return its fields by name, with the settings inside it as dicts too."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {name: value.as_dict() if isinstance(value, Plain) else value for name, value in values.items()}

    def _set(self, name: str, value: object) -> None:
        """Store the checked form of an argument, although the class is frozen."""
        object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        return _same(self.as_dict(), other.as_dict())


def _same(one: object, other: object) -> bool:
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, pd.Series | pd.DataFrame) or isinstance(other, pd.Series | pd.DataFrame):
        return isinstance(one, pd.Series | pd.DataFrame) and one.equals(other)
    return bool(one == other) and isinstance(one, Default) == isinstance(other, Default)


def at_step(setting: float | pd.Series, step: Hashable) -> float:
    """Return the setting's value at a time step; NaN where a Series has none, or several."""
    if not isinstance(setting, pd.Series):
        return float(setting)
    try:
        position = setting.index.get_loc(step)
    except (KeyError, TypeError):
        return math.nan
    return float(setting.values[position]) if isinstance(position, int | np.integer) else math.nan


def at_steps(setting: float | pd.Series, steps: Sequence[Hashable]) -> list[float]:
    """Return `at_step` for each step."""
    if not isinstance(setting, pd.Series):
        return [float(setting)] * len(steps)
    return [at_step(setting, step) for step in steps]
