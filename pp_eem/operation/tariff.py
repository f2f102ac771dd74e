"""The feed-in tariff, (3) to (5): what a slot costs, and which output is protected."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray, total_by
from pp_eem.dispatch.capability import Offer

LOSS_PREMIUM = 1e-3
"""The least that losses cost, as a share of the slot's prices, so that they are never sought.

The exact model pays it on top of the grid price, which settles ties behind a congested branch. The paper's
models keep the paper's objective, unless a limit must hold on the AC power flow.
"""


class Tariff(NamedTuple):
    """One slot's prices, in money per MWh."""

    grid: float
    feed_in: float

    @property
    def scale(self) -> float:
        return max(abs(self.grid), self.feed_in) or 1.0

    @property
    def energy_value(self) -> float:
        """What curtailing a MWh of surplus costs; where that is nothing, roughly what its losses would."""
        return max(self.grid - self.feed_in, 0.05 * self.scale)

    def cost_per_hour(self, p_grid: float, bus: IntArray, p: FloatArray, load_by_bus: FloatArray) -> float:
        """(4a), for inverters at these buses."""
        if not self.feed_in:
            return self.grid * p_grid
        surplus = (total_by(bus, p, len(load_by_bus)) - load_by_bus)[np.unique(bus)]
        return self.grid * p_grid + self.feed_in * float(np.maximum(surplus, 0.0).sum())

    def objective(self, real_losses: bool) -> tuple[float, float, float]:
        """The prices of output, of a surplus and of losses in the slot problem."""
        premium = LOSS_PREMIUM * self.scale
        # With both prices at zero every schedule is free. A nominal price then curtails the surplus.
        feed_in = self.feed_in if self.grid or self.feed_in else self.scale
        return self.grid, feed_in, max(self.grid + premium * real_losses, premium)


def protect(offer: Offer, load_by_bus: FloatArray) -> Offer:
    """(5b): a customer outside the set (3), who has no surplus, is not curtailed."""
    no_surplus = total_by(offer.bus, offer.p_max, len(load_by_bus)) < load_by_bus
    return offer._replace(p_kept=np.where(no_surplus[offer.bus], np.maximum(offer.p_max, offer.p_kept), offer.p_kept))
