"""The base of the settings."""

from dataclasses import fields
from typing import Any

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
