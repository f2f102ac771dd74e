"""The feed-in tariff, (3) to (5): what a slot costs, and which output is protected. Prices are money per MWh."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, some, total_by
from pp_eem.common.jit import compiled
from pp_eem.dispatch.capability import Offer
from pp_eem.grid.inverters import Inverters

LOSS_SHARE = 0.05
"""Roughly the share of a plant's output that a feeder loses."""
LOSS_PREMIUM = 1e-3
"""The least that losses cost, as a share of the slot's prices, so that they are never sought.

The exact model pays it on top of the grid price, which settles ties behind a congested branch. The paper's
models keep the paper's objective, unless a limit must hold on the AC power flow.
"""


class Tariff(NamedTuple):
    """One slot's prices."""

    grid: float
    feed_in: float
    typical: float = 1.0
    """See `Prices.typical`."""

    @property
    def scale(self) -> float:
        """The size of the prices; never zero."""
        return max(abs(self.grid), self.feed_in) or self.typical

    @property
    def energy_value(self) -> float:
        """What curtailing a MWh of surplus costs, or gains; where that is nothing, roughly what its losses would."""
        return max(abs(self.grid - self.nominal_feed_in), LOSS_SHARE * self.scale)

    @property
    def nominal_feed_in(self) -> float:
        """The price of a surplus in the slot problem. With both prices at zero, a nominal one curtails the surplus."""
        return self.feed_in if self.grid or self.feed_in else self.scale

    def loss_price(self, with_premium: bool) -> float:
        """Return the price of losses in the slot problem."""
        premium = LOSS_PREMIUM * self.scale
        price = self.grid + premium if with_premium else self.grid
        return max(price, premium)


def surplus_margin(grid_price: FloatArray, feed_in_price: FloatArray) -> FloatArray:
    """Return what a MWh of surplus earns, over the exact model's price of losses. The grid price must be the higher."""
    return (grid_price - feed_in_price) / ((1 + LOSS_PREMIUM) * grid_price)


def cost_per_hour(
    grid_price: FloatArray,
    feed_in_price: FloatArray,
    inverters: Inverters,
    p_grid_mw: FloatArray,
    p: FloatArray,
    load_p: FloatArray,
) -> FloatArray:
    """Return (4a) and the inverters' wear, for each slot. `p` is by inverter, and `load_p` by bus."""
    cost = grid_price * p_grid_mw
    if some(feed_in_price):
        generation = total_by(inverters.customer, p, len(inverters.customer_bus))
        surplus = np.maximum(generation - load_p[:, inverters.customer_bus], 0.0)
        cost += feed_in_price * surplus.sum(axis=1)
    if some(inverters.wear):
        cost += np.maximum(p, 0.0) @ inverters.wear
    return cost


def protect(offer: Offer, inverters: Inverters, load_p: FloatArray, rating: FloatArray) -> Offer:
    """(5b): a customer outside the set (3), who has no surplus, is not curtailed, nor made to overload an inverter."""
    bus, is_plant = inverters.bus, inverters.is_plant
    p_kept = _kept(bus, is_plant, offer.p_kept, offer.p_max, offer.q_min, offer.q_max, load_p, rating)
    return offer._replace(p_kept=p_kept)


def protect_in_slots(offer: Offer, inverters: Inverters, load_p: FloatArray, rating: FloatArray) -> Offer:
    """As `protect`, for the offers and ratings of some slots one after another. `load_p` is by slot and bus."""
    slots, buses = load_p.shape
    bus = (inverters.bus + buses * np.arange(slots)[:, None]).ravel()
    is_plant = np.tile(inverters.is_plant, slots)
    p_kept = _kept(bus, is_plant, offer.p_kept, offer.p_max, offer.q_min, offer.q_max, load_p.ravel(), rating)
    return offer._replace(p_kept=p_kept)


@compiled
def _kept(
    bus: IntArray,
    is_plant: BoolArray,
    p_kept: FloatArray,
    p_max: FloatArray,
    q_min: FloatArray,
    q_max: FloatArray,
    load_p: FloatArray,
    rating: FloatArray,
) -> FloatArray:
    generation = np.zeros(len(load_p))
    for k, n in enumerate(bus):
        if is_plant[k]:
            generation[n] += p_max[k]
    kept = p_kept.copy()
    for k, n in enumerate(bus):
        if is_plant[k] and generation[n] < load_p[n]:
            least_q = min(max(q_min[k], 0.0), q_max[k])
            within_rating = min(p_max[k], np.sqrt(max(rating[k] ** 2 - least_q**2, 0.0)))
            kept[k] = max(within_rating, p_kept[k])
    return kept
