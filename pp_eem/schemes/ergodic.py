"""Problem (5), with an implicit step, a cap on each limit's debt, and a price of debt that is learnt.

The constants are tuned by benchmarks/tuning.py. They have no units, and serve every feeder.
"""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.schemes.base import PAPER_UNIT, Outcome, Scheme, Slot, excess, matters, ratio

MARKUP = 1.1
"""The price of a full debt over the mean shadow price. Above one, a lasting excess stops just short of the cap."""
TOLL = 0.3
"""The share of that price which even the smallest debt pays, so that it is cleared while that is cheap."""
HORIZON = 4.0
"""How long the mean remembers, in excursion times during which the limit mattered."""
FIRST_GUESS, FIRST_WEIGHT = 0.01, 0.1
"""Borrowing starts almost free: a share of the price of curtailing, and its weight in excursion times."""
DEAREST = 5.0
"""Shadow prices count up to this multiple of the price of curtailing; a barely reachable limit has no ceiling."""


class Ergodic(Scheme):
    REMEMBERS = ("debt", "shadow_sum", "shadow_weight")

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        limits, debt = slot.envelope, self.memory.stacked["debt"]
        knee = limits.average - debt
        return Terms(np.minimum(limits.hard, knee + limits.cap), terms.price, knee, *self._prices(slot))

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        limits, memory = slot.envelope, self.memory.stacked
        before, change = memory["debt"], excess(true.y, limits.average)
        # A wrong prediction may carry a debt past its cap. Forgiving that would let such errors add up.
        ceiling = limits.cap + np.where(true.unreachable, 0.0, limits.overdraft)
        memory["debt"] = debt = np.where(change == 0, before, np.clip(before + change, 0.0, ceiling))

        curtailing = ratio(slot.energy_value, limits.leverage)
        mattered = ((debt + before > 0) | matters(true.shadow, slot)) & ~true.unreachable & (change != 0)
        weight = mattered / np.maximum(limits.cap_slots, 1.0)
        kept = np.exp(-weight / HORIZON)
        memory["shadow_sum"] = kept * memory["shadow_sum"] + weight * np.minimum(true.shadow, DEAREST * curtailing)
        memory["shadow_weight"] = kept * memory["shadow_weight"] + weight

        toll, step = self._prices(slot)
        multipliers[:] = toll * (debt > 1e-6 * limits.cap) + step * debt

    def _prices(self, slot: Slot) -> tuple[FloatArray, FloatArray]:
        """The toll on any debt, and the step size mu."""
        limits, memory = slot.envelope, self.memory.stacked
        lends = limits.cap > 0
        if self.rules.step_size is not None:
            return np.zeros(len(lends)), np.where(lends, PAPER_UNIT * self.rules.step_size, 0.0)
        guess = ratio(FIRST_WEIGHT * FIRST_GUESS * slot.energy_value, limits.leverage)
        full = lends * MARKUP * (memory["shadow_sum"] + guess) / (memory["shadow_weight"] + FIRST_WEIGHT)
        return TOLL * full, ratio((1 - TOLL) * full, limits.cap)
