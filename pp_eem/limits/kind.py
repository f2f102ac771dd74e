"""What every kind of limit provides."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.errors import SettingsError, named
from pp_eem.grid.site import Site
from pp_eem.settings import Settings


class Rows(NamedTuple):
    """A kind's part of the table: one row for each element. A number stands for all of them."""

    elements: pd.Index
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


class Kind(ABC):
    """One kind of limit. Its quantity is `y = sign * (value / per) ** exponent`."""

    name: str
    """Its label in `Results.duals` and `Results.limits`, and in a saved controller."""
    table: str
    """The pandapower table of its elements."""
    wording = ""
    unit = ""
    value_format = limit_format = "g"
    sign, per, exponent = 1.0, 1.0, 2
    weight, near, degree, corrected, eased_by_output = 0.0, math.inf, 0, False, False
    """See `Quantities`."""
    shortest_span = pd.Timedelta(0)
    """A shorter run has the allowance of this span."""

    @abstractmethod
    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        """None where the run has no such limit."""

    @abstractmethod
    def measure(self, true: Any) -> Any:
        """The true values by element: of a run from its `Tables`, or of one slot from rows of the same names."""

    @abstractmethod
    def tolerance(self, limit: Any) -> Any:
        """A limit counts as held within this."""

    def quantity(self, value: Any) -> Any:
        return self.sign * (value / self.per) ** self.exponent

    def value(self, y: Any) -> Any:
        """The inverse of `quantity`."""
        return self.per * (np.sqrt(np.maximum(self.sign * y, 0.0)) if self.exponent == 2 else self.sign * y)

    def describe(self, element: object, value: float, limit: float) -> str:
        side, unit = "above" if self.sign > 0 else "below", f" {self.unit}".rstrip()
        return (
            f"{self.table} {element} is at {value:{self.value_format}}{unit}, "
            f"{side} its {self.wording} of {limit:{self.limit_format}}{unit}"
        )


def by_element(name: str, setting: float | pd.Series, table: str, elements: pd.Index) -> FloatArray:
    """A setting that is one number for all or a Series by element; NaN for those that the Series leaves out."""
    if not isinstance(setting, pd.Series):
        return np.full(len(elements), float(setting))
    if len(unknown := setting.index.difference(elements)):
        raise SettingsError(f"{name} names {named(table, unknown)}, which net.{table} does not have.")
    return setting.reindex(elements).to_numpy(float)
