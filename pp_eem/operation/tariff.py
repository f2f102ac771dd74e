"""The feed-in tariff, (3) to (5): what a slot costs, and which output is protected."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, total_by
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
    """One slot's prices, in money per MWh."""

    grid: float
    feed_in: float
    typical: float = 1.0
    """See `Prices.typical`."""
    wear: float = 0.0

    @property
    def scale(self) -> float:
        return max(abs(self.grid), self.feed_in) or self.typical

    @property
    def energy_value(self) -> float:
        """What curtailing a MWh of surplus costs, or gains; where that is nothing, roughly what its losses would."""
        return max(abs(self.grid - self._nominal_feed_in), LOSS_SHARE * self.scale)

    @property
    def _nominal_feed_in(self) -> float:
        """With both prices at zero every schedule is free. A nominal price then curtails the surplus."""
        return self.feed_in if self.grid or self.feed_in else self.scale

    def cost_per_hour(self, p_grid: float, offer: Inverters, p: FloatArray, load_by_bus: FloatArray) -> float:
        """(4a) and the batteries' wear, for the inverters of this offer."""
        cost = self.grid * p_grid
        if self.feed_in:
            surplus = np.maximum(total_by(offer.bus, p, len(load_by_bus)) - load_by_bus, 0.0)
            cost += self.feed_in * float(surplus @ (np.bincount(offer.bus, minlength=len(surplus)) > 0))
        return cost + self.wear * float(np.maximum(p[~offer.is_plant], 0.0).sum()) if self.wear else cost

    def objective(self, real_losses: bool) -> tuple[float, float, float]:
        """The prices of output, of a surplus and of losses in the slot problem."""
        premium = LOSS_PREMIUM * self.scale
        return self.grid, self._nominal_feed_in, max(self.grid + premium * real_losses, premium)


def protect(offer: Offer, inverters: Inverters, load_by_bus: FloatArray, rating: FloatArray) -> Offer:
    """(5b): a customer outside the set (3), who has no surplus, is not curtailed, nor made to overload an inverter."""
    p_kept = _kept(
        inverters.bus, offer.p_kept, offer.p_max, offer.q_min, offer.q_max, inverters.is_plant, load_by_bus, rating
    )
    return offer._replace(p_kept=p_kept)


@compiled
def _kept(
    bus: IntArray,
    p_kept: FloatArray,
    p_max: FloatArray,
    q_min: FloatArray,
    q_max: FloatArray,
    is_plant: BoolArray,
    load_by_bus: FloatArray,
    rating: FloatArray,
) -> FloatArray:
    generation, kept = np.zeros(len(load_by_bus)), p_kept.copy()
    for k, n in enumerate(bus):
        generation[n] += p_max[k] * is_plant[k]
    for k, n in enumerate(bus):
        if is_plant[k] and generation[n] < load_by_bus[n]:
            least_q = min(max(q_min[k], 0.0), q_max[k])
            within_rating = min(p_max[k], np.sqrt(max(rating[k] ** 2 - least_q**2, 0.0)))
            kept[k] = max(within_rating, p_kept[k])
    return kept
