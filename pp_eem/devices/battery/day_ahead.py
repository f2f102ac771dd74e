"""The day that a battery plans for: the published prices, and the room that the grid is expected to have."""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.common.jit import compiled, inlined
from pp_eem.devices.battery.energy_value import COST, POWER, STEPS, cost_of_output, worth_of_charge
from pp_eem.devices.battery.survey import Nameplate
from pp_eem.devices.day import Day, PriceAhead
from pp_eem.devices.stretch import Moment
from pp_eem.dispatch.capability import STEP_POWER, STEP_PRICE
from pp_eem.settings import Settings

MOST, LEAST, OWN_DEMAND = range(3)
"""What is expected of a time of day, in MW by battery: its `headroom`, and its customer's net demand."""
SCARCE = 10.0
"""Beyond an import limit, energy costs this multiple of the day's highest price and the wear."""
RESERVE = 1.1
"""It keeps this multiple of what the grid is expected to need from it."""
MOST_DISCHARGE = 1.3
"""Without foresight, margins may make it discharge this multiple of that need. So it keeps as much."""
IMPATIENCE_PER_DAY = 0.02
"""A gain tomorrow is less sure than one today. This also ends ties, so that a battery makes room early."""
HOLDING_MARGIN = 0.25
"""Charge that cannot be bought back for less is sold only this share above the day's mean price.

It is more than the losses that a sale saves in the grid, so the charge stays for a need that nobody expected.
"""


class DayAhead(Day):
    """The next 24 hours, in steps of the plan."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._starts = self.stride * np.arange(1, self.length + 1)
        self._reserve = RESERVE if settings.has_foresight else MOST_DISCHARGE
        self._feed_in = PriceAhead(settings.prices.feed_in, settings.slot_length)

    def costs(
        self,
        moment: Moment,
        plate: Nameplate,
        stored_mwh: FloatArray,
        p_min: FloatArray,
        p_max: FloatArray,
        expected: FloatArray,
        bounds: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """Return the premium and the steps of the slot problem, for an output from `p_min` to `p_max`.

        `expected` has `MOST`, `LEAST` and `OWN_DEMAND` by time of day and battery, and `bounds` the nameplate's least
        and most output. Both are NaN where nothing is known.
        """
        hours = self.settings.hours
        ahead = self._starts - moment.position % self.stride  # the rest of the present step is left out
        times = self.time_of_day(moment.position + ahead)
        return _costs(
            expected[:, times],
            bounds[:, times],
            moment.tariff.grid,
            moment.tariff.typical,
            self.grid_price.ahead(moment.step, ahead, self.slots),
            self._feed_in.ahead(moment.step, ahead, self.slots),
            self._reserve,
            np.array([plate.p_min, plate.p_max, p_min, p_max]),
            np.array([stored_mwh - plate.min_e_mwh, plate.max_e_mwh - plate.min_e_mwh, plate.efficiency]),
            (plate.kept_per_day * (1 - IMPATIENCE_PER_DAY)) ** (1 / self.length),
            float(self.settings.prices.wear),
            hours,
            hours * self.stride,
        )


@compiled
def _costs(
    expected: FloatArray,
    bounds: FloatArray,
    price_now: float,
    typical_price: float,
    grid: FloatArray,
    feed_in: FloatArray,
    reserve: float,
    power: FloatArray,
    energy: FloatArray,
    fading: FloatArray,
    wear: float,
    hours: float,
    stride_hours: float,
) -> tuple[FloatArray, FloatArray]:
    """Return what `DayAhead.costs` does. The last axis of `expected`, `bounds`, `power` and `energy` is by battery."""
    premium = np.zeros(len(fading))
    steps = np.zeros((STEPS, 2, len(fading)))
    edges = np.empty((len(grid), 5))
    prices = np.empty((len(grid), 4))
    scarce = SCARCE * ((max(np.abs(grid).max(), feed_in.max()) or typical_price) + wear)
    closing = max(grid.mean() - feed_in.mean() - wear, 0.0)
    holding_price = grid.mean() + HOLDING_MARGIN * (np.abs(grid).mean() or typical_price)
    for battery in range(len(fading)):
        lowest_now, highest_now, p_min, p_max = power[:, battery]
        stored_mwh, room_mwh, efficiency = energy[:, battery]
        if p_min >= p_max:
            continue
        for t in range(len(grid)):
            is_known = not np.isnan(bounds[0, t, battery])
            lowest = bounds[0, t, battery] if is_known else lowest_now
            highest = bounds[1, t, battery] if is_known else highest_now
            # The plan does not count on a bound that forces some power.
            _set_edges(edges[t], expected[:, t, battery], min(lowest, 0.0), max(highest, 0.0), reserve)
            _set_prices(prices[t], expected[OWN_DEMAND, t, battery] < 0, scarce, grid[t], feed_in[t])
        worth = worth_of_charge(
            edges, prices, room_mwh, efficiency, wear, stride_hours, fading[battery], closing * efficiency
        )
        pays_to_sell = _cheapest_charging(edges, prices) < (price_now - wear) * efficiency**2
        least_cost = -np.inf if pays_to_sell else holding_price
        costs = cost_of_output(worth, stored_mwh, p_min, p_max, efficiency, wear, hours, least_cost)
        premium[battery] = -costs[0, COST]
        for k in range(1, len(costs)):
            steps[k - 1, STEP_POWER, battery] = costs[k, POWER]
            steps[k - 1, STEP_PRICE, battery] = costs[k, COST] - costs[k - 1, COST]
    return premium, steps


@inlined
def _set_edges(edges: FloatArray, expected: FloatArray, lowest: float, highest: float, reserve: float) -> None:
    """Cut the output's range in four: what the grid needs, the customer's demand, a surplus, and what has no room."""
    most = highest if np.isnan(expected[MOST]) else min(max(expected[MOST], lowest), highest)
    least = lowest if np.isnan(expected[LEAST]) else min(max(expected[LEAST], reserve * expected[LEAST], lowest), most)
    own_demand = 0.0 if np.isnan(expected[OWN_DEMAND]) else expected[OWN_DEMAND]
    edges[0] = lowest
    edges[1] = least
    edges[2] = min(max(own_demand, least), most)
    edges[3] = most
    edges[4] = highest


@inlined
def _set_prices(prices: FloatArray, has_surplus: bool, scarce: float, grid: float, feed_in: float) -> None:
    """Say what a MWh earns in each of those four parts."""
    # A surplus that earns less than it is paid is curtailed. So is one that the grid cannot take.
    surplus = max(grid - feed_in, min(grid, 0.0))
    prices[0] = scarce
    prices[1] = grid
    prices[2] = surplus
    prices[3] = min(surplus, 0.0 if has_surplus else feed_in)


@inlined
def _cheapest_charging(edges: FloatArray, prices: FloatArray) -> float:
    """Return the lowest price at which the battery can charge in the day ahead; `inf` if it never can."""
    cheapest = np.inf
    for t in range(len(prices)):
        for k in range(prices.shape[1]):
            if edges[t, k] < min(edges[t, k + 1], 0.0):
                cheapest = min(cheapest, prices[t, k])
    return cheapest
