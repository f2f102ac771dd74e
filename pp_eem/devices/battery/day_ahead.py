"""The day that a battery plans for: the published prices, and the grid as it was a day earlier."""

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray, IntArray, first_known
from pp_eem.common.jit import compiled
from pp_eem.devices.battery.energy_value import STEPS, cost_of_output, worth_of_charge
from pp_eem.devices.battery.survey import Nameplate
from pp_eem.devices.stretch import Moment
from pp_eem.settings import Settings
from pp_eem.settings.plain import at_step

MOST, LEAST, OWN_DEMAND = range(3)
"""What is remembered of a time of day, in MW by battery: its `headroom`, and its customer's net demand."""
SHORTEST_STRIDE = "15min"
SCARCE = 10.0
"""Beyond an import limit, energy costs this multiple of the day's highest price."""
RESERVE = 1.1
"""It keeps this multiple of what the grid needed from it yesterday."""
IMPATIENCE_PER_DAY = 0.02
"""A gain tomorrow is less sure than one today. This also ends ties, so that a battery makes room early."""


class DayAhead:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.stride = max(round(settings.in_slots(SHORTEST_STRIDE)), 1)
        """Slots for each step of the plan."""
        self.length = max(math.floor(settings.in_slots("1D") / self.stride + 1e-9), 1)
        self._ahead = 1 + self.stride * np.arange(self.length)
        self._prices = [
            _OnClock(price, settings.slot_length) for price in (settings.prices.grid, settings.prices.feed_in)
        ]

    def time_of_day(self, position: int | IntArray) -> int | IntArray:
        return position // self.stride % self.length

    def costs(
        self,
        moment: Moment,
        b: Nameplate,
        stored_mwh: FloatArray,
        p_min: FloatArray,
        p_max: FloatArray,
        remembered: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """The premium and the steps of the slot problem, for an output within `reach`.

        `remembered` has, by time of day, each battery's `headroom` and its customer's net demand.
        """
        grid, feed_in = (price.ahead(moment.step, self._ahead, self.length * self.stride) for price in self._prices)
        hours = self.settings.hours
        return _costs(
            remembered[:, self.time_of_day(moment.position + self._ahead)],
            grid,
            feed_in,
            np.array([b.p_min, b.p_max, p_min, p_max]),
            np.array([stored_mwh - b.min_e_mwh, b.max_e_mwh - b.min_e_mwh, b.efficiency]),
            (b.kept_per_day * (1 - IMPATIENCE_PER_DAY)) ** (1 / self.length),
            float(self.settings.prices.wear),
            hours,
            hours * self.stride,
        )


class _OnClock:
    """A price by slots from a step. It counts on its own clock, whose time zone may not be that of the steps."""

    def __init__(self, price: float | pd.Series, slot: pd.Timedelta) -> None:
        self._price = price
        if isinstance(price, pd.Series):
            self._position = clock.positions(price.index, slot)
            known = pd.Series(price.to_numpy(float), self._position).dropna()
            known = known[~known.index.duplicated()]
            self._known, self._values = known.index, np.append(known.to_numpy(), np.nan)

    def ahead(self, step: Hashable, slots: IntArray, day: int) -> FloatArray:
        """Where the Series has ended, its prices of the day before, or else the present one."""
        now = at_step(self._price, step)
        if not isinstance(self._price, pd.Series):
            return np.full(len(slots), now)
        positions = self._position[self._price.index.get_loc(step)] + np.concatenate([slots, slots - day])
        published, earlier = self._values[self._known.get_indexer(positions)].reshape(2, -1)
        return first_known(first_known(published, earlier), now)


@compiled
def _costs(
    remembered: FloatArray,
    grid: FloatArray,
    feed_in: FloatArray,
    power: FloatArray,
    energy: FloatArray,
    fading: FloatArray,
    wear: float,
    hours: float,
    stride_hours: float,
) -> tuple[FloatArray, FloatArray]:
    count = len(fading)
    premium, steps = np.zeros(count), np.zeros((STEPS, 2, count))
    edges, prices = np.empty((len(grid), 5)), np.empty((len(grid), 4))
    scarce, closing = SCARCE * max(np.abs(grid).max(), feed_in.max()), max(grid.mean() - feed_in.mean() - wear, 0.0)
    for b in range(count):
        lowest, highest, p_min, p_max = power[:, b]
        stored_mwh, room_mwh, efficiency = energy[:, b]
        if p_min >= p_max:
            continue
        for t in range(len(grid)):
            most, least, own = remembered[:, t, b]
            most = highest if np.isnan(most) else min(max(most, lowest), highest)
            least = lowest if np.isnan(least) else min(max(least, RESERVE * least, lowest), most)
            own = 0.0 if np.isnan(own) else own
            edges[t, 0], edges[t, 1], edges[t, 3], edges[t, 4] = lowest, least, most, highest
            edges[t, 2] = min(max(own, least), most)
            # A surplus that earns less than it is paid is curtailed. So is one that the grid cannot take.
            surplus = max(grid[t] - feed_in[t], min(grid[t], 0.0))
            congested = min(surplus, 0.0 if own < 0 else feed_in[t])
            prices[t, 0], prices[t, 1], prices[t, 2], prices[t, 3] = scarce, grid[t], surplus, congested
        worth = worth_of_charge(
            edges, prices, room_mwh, efficiency, wear, stride_hours, fading[b], closing * efficiency
        )
        costs = cost_of_output(worth, stored_mwh, p_min, p_max, efficiency, wear, hours)
        premium[b] = -costs[0, 1]
        for k in range(1, len(costs)):
            steps[k - 1, 0, b], steps[k - 1, 1, b] = costs[k, 0], costs[k, 1] - costs[k - 1, 1]
    return premium, steps
