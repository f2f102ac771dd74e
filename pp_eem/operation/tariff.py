"""The feed-in tariff, (3) to (5): what a slot costs, and which output is protected."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, total_by
from pp_eem.dispatch.capability import Offer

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

    def cost_per_hour(self, p_grid: float, offer: Offer, p: FloatArray, load_by_bus: FloatArray) -> float:
        """(4a) and the batteries' wear, for the inverters of this offer."""
        cost = self.grid * p_grid
        if self.feed_in:
            surplus = (total_by(offer.bus, p, len(load_by_bus)) - load_by_bus)[np.unique(offer.bus)]
            cost += self.feed_in * float(np.maximum(surplus, 0.0).sum())
        return cost + self.wear * float(np.maximum(p[~offer.is_plant], 0.0).sum()) if self.wear else cost

    def objective(self, real_losses: bool) -> tuple[float, float, float]:
        """The prices of output, of a surplus and of losses in the slot problem."""
        premium = LOSS_PREMIUM * self.scale
        return self.grid, self._nominal_feed_in, max(self.grid + premium * real_losses, premium)


def protect(offer: Offer, load_by_bus: FloatArray, rating: FloatArray) -> Offer:
    """(5b): a customer outside the set (3), who has no surplus, is not curtailed, nor made to overload an inverter."""
    generation = total_by(offer.bus, offer.p_max * offer.is_plant, len(load_by_bus))
    no_surplus = (generation < load_by_bus)[offer.bus] & offer.is_plant
    least_q = np.minimum(np.maximum(offer.q_min, 0.0), offer.q_max)
    within_rating = np.minimum(offer.p_max, np.sqrt(np.maximum(rating**2 - least_q**2, 0.0)))
    return offer._replace(p_kept=np.where(no_surplus, np.maximum(within_rating, offer.p_kept), offer.p_kept))
