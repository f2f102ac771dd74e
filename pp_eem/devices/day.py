"""What devices that plan ahead share: the times of day, and the published prices."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray, IntArray, first_known
from pp_eem.settings import Settings
from pp_eem.settings.plain import at_step

SHORTEST_STRIDE = "15min"


class Day:
    """A day in steps of a plan. A step is one slot, or a quarter of an hour of shorter ones."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.stride = max(round(settings.in_slots(SHORTEST_STRIDE)), 1)
        """Slots in a step."""
        self.length = max(math.floor(settings.in_slots("1D") / self.stride + 1e-9), 1)
        """Steps in a day."""
        self.slots = self.length * self.stride
        """Slots in a day."""
        self.grid_price = PriceAhead(settings.prices.grid, settings.slot_length)

    def time_of_day(self, position: int | IntArray) -> int | IntArray:
        """Return the step of the day in which a slot lies."""
        return position // self.stride % self.length


class PriceAhead:
    """A price by slots from a step. It counts on its own clock, whose time zone may not be that of the steps."""

    def __init__(self, price: float | pd.Series, slot: pd.Timedelta) -> None:
        self._price = price
        if isinstance(price, pd.Series):
            self._position = clock.positions(price.index, slot)
            known = pd.Series(price.to_numpy(float), self._position).dropna()
            known = known[~known.index.duplicated()]
            self._known = known.index
            self._values = np.append(known.to_numpy(), np.nan)

    def ahead(self, step: Hashable, slots: IntArray, day: int) -> FloatArray:
        """Return its prices. Where the Series has none, that of the day before counts, or else the mean of the rest."""
        now = at_step(self._price, step)
        if not isinstance(self._price, pd.Series):
            return np.full(len(slots), now)
        positions = self._position[self._price.index.get_loc(step)] + np.concatenate([slots, slots - day])
        published, earlier = self._values[self._known.get_indexer(positions)].reshape(2, -1)
        prices = first_known(published, earlier)
        is_missing = np.isnan(prices)
        if is_missing.any():
            prices[is_missing] = now if is_missing.all() else prices[~is_missing].mean()
        return prices
