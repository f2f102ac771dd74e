"""What every kind of limit provides."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.errors import SettingsError, label_in_words, named
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.settings import Settings


class Rows(NamedTuple):
    """A kind's part of the table: one row for each element. A number stands for all of them."""

    elements: pd.Index
    """Indices of the kind's table, or pairs such as (bus, phase)."""
    coefficients: Coefficients
    """Its quantities count from this kind's first row. An element that has none is judged, but not modelled."""
    hard: FloatArray | float = math.nan
    """In the kind's `unit`, like `average`; NaN for no limit."""
    average: FloatArray | float = math.nan
    cap: FloatArray | float = 0.0
    """The most debt that the average limit may run up. This and the rest count in the quantity y."""
    cap_slots: float = 0.0
    """The slots at the hard limit that fill the cap."""
    max_tightening: FloatArray | float = 0.0
    """How far a bound may be drawn inside the average limit, to repay a wrong prediction."""
    sensitivity: FloatArray | float = 1.0
    """How much y falls for each MW that is curtailed where it is measured."""
    size: FloatArray | float = 1.0
    """See `Quantities`."""


class Logged(Protocol):
    """The true values of some slots, as `Results` has them."""

    def values(self, name: str, part: str = "") -> FloatArray:
        """Return a table by slot and element. `part` picks one pandapower table from `loading_percent`."""


class Kind(ABC):
    """One kind of limit. Its quantity is `y = sign * (value / per) ** exponent`, which has upper limits only."""

    name: str
    """Its label in `Results.duals` and `Results.limits`, and in a saved controller."""
    table: str
    """The pandapower table of its elements."""
    log: str
    """The table of `Results` that it is measured from, and whose columns are its elements."""
    part = ""
    """See `Logged.values`."""
    result_column = ""
    """For a `log` that nothing else fills: the column of pandapower's result table to fill it from."""

    wording = ""
    unit = ""
    value_format = "g"
    limit_format = "g"
    shortest_span = pd.Timedelta(0)
    """A shorter run has the allowance of this span."""

    sign = 1.0
    per = 1.0
    exponent = 2

    # See `Quantities` for these.
    weight = 0.0
    near = math.inf
    degree = 0
    corrected = False
    eased_by_output = False

    def read(self, true: Measurement) -> FloatArray:
        """Return the rows of its `log`, if it has a `result_column`."""
        return true.result(self.table, self.result_column)

    def measure(self, logged: Logged) -> FloatArray:
        """Return the true values in its `unit`, by slot and element."""
        return logged.values(self.log, self.part)

    @abstractmethod
    def tolerance(self, limit: Any) -> Any:
        """Return, in its `unit`, the excess within which this limit counts as held."""

    def quantity(self, value: Any) -> Any:
        """Return y for a value in its `unit`."""
        return self.sign * (value / self.per) ** self.exponent

    def value(self, y: Any) -> Any:
        """Return the inverse of `quantity`."""
        if self.exponent == 2:
            return self.per * np.sqrt(np.maximum(self.sign * y, 0.0))
        return self.per * self.sign * y

    def describe(self, element: object, value: float, limit: float) -> str:
        """Return in words that an element is beyond this limit."""
        side = "above" if self.sign > 0 else "below"
        unit = f" {self.unit}".rstrip()
        return (
            f"{self.table} {label_in_words(element)} is at {value:{self.value_format}}{unit}, "
            f"{side} its {self.wording} of {limit:{self.limit_format}}{unit}"
        )


class GridKind(Kind):
    """A kind that belongs to no device."""

    @abstractmethod
    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        """Return its rows; None where the run has no such limit."""


def by_element(name: str, setting: float | pd.Series, table: str, elements: pd.Index) -> FloatArray:
    """Return a setting that is one number for all or a Series by element; NaN for those that a Series leaves out."""
    if not isinstance(setting, pd.Series):
        return np.full(len(elements), float(setting))
    if len(unknown := setting.index.difference(elements)):
        raise SettingsError(f"{name} names {named(table, unknown)}, which net.{table} does not have.")
    return setting.reindex(elements).to_numpy(float)
