"""The prices of energy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_eem.common import validation as check
from pp_eem.errors import SettingsError, listed
from pp_eem.settings.plain import Plain

ZERO_SHARE = 1e-7
"""A price below this share of the others is zero, as left by arithmetic on them."""


@dataclass(frozen=True, eq=False)
class Prices(Plain):
    """Money per MWh, as a number or a Series by time step.

    Attributes:
        grid: Paid for import at the slack, and earned for export. It may be zero or negative.
        feed_in: Paid to a customer for a surplus. It may not be negative.
        wear: What each MWh costs that a battery discharges. A number.
        currency: The name that reports and plots put beside amounts, such as "EUR". It changes no result.
        lost_load: What a MWh is worth that a load which may wait does not get by its deadline. A number.

    Example:
        >>> prices = Prices(grid=pd.Series([80.0, -5.0, 120.0]), feed_in=60.0, currency="EUR")
    """

    grid: float | pd.Series = 100.0
    feed_in: float | pd.Series = 0.0
    wear: float = 0.0
    currency: str = ""
    lost_load: float = 10_000.0

    def __post_init__(self) -> None:
        if not isinstance(self.currency, str):
            raise SettingsError(f'currency={self.currency!r} is wrong. Give its name, such as "EUR".')
        check.number("wear", self.wear, 0, math.inf, "money per MWh, as a number of 0 or more", "left")
        check.number("lost_load", self.lost_load, 0, math.inf, "money per MWh, as a positive number", "neither")
        for name, price in (("grid", self.grid), ("feed_in", self.feed_in)):
            if isinstance(price, pd.Series):
                self._set(name, check.numeric_series(f"the {name} price", price, "step"))
            else:
                meaning = "money per MWh, as a number or a pandas Series by time step"
                check.number(name, price, -math.inf, math.inf, meaning, "neither")
        _require_not_negative(self.feed_in)

    @cached_property
    def typical(self) -> float:
        """The size of the first price that is not zero. It values energy in a slot whose prices are both zero."""
        sizes = np.abs(np.r_[self.grid, self.feed_in].astype(float))
        not_zero = sizes[sizes > ZERO_SHARE * np.fmax.reduce(sizes)]
        return float(not_zero[0]) if len(not_zero) else 1.0

    def closing(self, steps: pd.Index) -> float:
        """Return what a MWh is worth that a battery could still discharge after these steps: their mean earnings."""
        earnings = _mean(self.grid, steps) - _mean(self.feed_in, steps) - self.wear
        return max(float(earnings), 0.0)

    def _mean_grid(self, steps: pd.Index) -> float:
        """Return the mean grid price in these steps, at which the energy counts that loads still wait for."""
        return float(_mean(self.grid, steps))


def _mean(price: float | pd.Series, steps: pd.Index) -> float:
    return price.reindex(steps).mean() if isinstance(price, pd.Series) else price


def _require_not_negative(feed_in: float | pd.Series) -> None:
    negative = feed_in < 0
    if np.any(negative):
        where = f" at step {listed(feed_in.index[negative])}" if isinstance(feed_in, pd.Series) else ""
        raise SettingsError(f"the feed_in price is negative{where}, and the cost is then not convex. Give 0 or more.")
