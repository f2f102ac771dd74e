"""Problem (5), with an implicit step, a cap on each limit's debt, and a price of debt that is learnt.

The constants are tuned by benchmarks/tuning.py. They have no units, and serve every feeder.
"""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.schemes.base import PAPER_UNIT, Outcome, Scheme, Slot, excess, is_significant, ratio

MARKUP = 1.1
"""The price of a full debt over the mean shadow price. Above one, a lasting excess stops just short of the cap."""
BASE_SHARE = 0.3
"""The share of that price which even the smallest debt pays, so that it is cleared while that is cheap."""
HORIZON = 4.0
"""How long the mean remembers, in excursion times during which the limit mattered."""
FIRST_GUESS, FIRST_WEIGHT = 0.01, 0.1
"""Borrowing starts almost free: a share of the price of curtailing, and its weight in excursion times."""
MAX_SHADOW_PRICE = 5.0
"""Shadow prices count up to this multiple of the price of curtailing; a barely reachable limit has no ceiling."""


class Ergodic(Scheme):
    REMEMBERS = ("debt", "shadow_sum", "shadow_weight", "cap")

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        limits = slot.limits
        threshold = limits.average - self._debt(slot)
        bound = np.minimum(terms.hard, threshold + limits.cap)
        return Terms(terms.hard, bound, terms.price, threshold, *self._prices(slot))

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        limits, memory = slot.limits, self.memory.by_row
        before, change = self._debt(slot), excess(true.y, limits.average)
        # A wrong prediction may carry a debt past its cap. Forgiving that would let such errors add up.
        ceiling = limits.cap + np.where(true.unreachable, 0.0, limits.max_tightening)
        memory["debt"] = debt = np.where(change == 0, before, np.clip(before + change, 0.0, ceiling))
        memory["cap"] = limits.cap

        curtailing = ratio(slot.energy_value, limits.sensitivity)
        counted = ((debt + before > 0) | is_significant(true.shadow, slot)) & ~true.unreachable & (change != 0)
        weight = counted / np.maximum(limits.cap_slots, 1.0)
        kept = np.exp(-weight / HORIZON)
        memory["shadow_sum"] = kept * memory["shadow_sum"] + weight * np.minimum(
            true.shadow, MAX_SHADOW_PRICE * curtailing
        )
        memory["shadow_weight"] = kept * memory["shadow_weight"] + weight

        linear_penalty, step = self._prices(slot)
        multipliers[:] = linear_penalty * (debt > 1e-6 * limits.cap) + step * debt

    def _debt(self, slot: Slot) -> FloatArray:
        """A cap that has fallen since the last slot cuts the debt down to its own size."""
        debt, cap = self.memory.by_row["debt"], slot.limits.cap
        return np.where(cap < self.memory.by_row["cap"], np.minimum(debt, cap), debt)

    def _prices(self, slot: Slot) -> tuple[FloatArray, FloatArray]:
        """The linear and the quadratic penalty on debt. The second is the step size mu."""
        limits, memory = slot.limits, self.memory.by_row
        has_cap = limits.cap > 0
        if self.settings.step_size is not None:
            return np.zeros(len(has_cap)), np.where(has_cap, PAPER_UNIT * self.settings.step_size, 0.0)
        guess = ratio(FIRST_WEIGHT * FIRST_GUESS * slot.energy_value, limits.sensitivity)
        full = has_cap * MARKUP * (memory["shadow_sum"] + guess) / (memory["shadow_weight"] + FIRST_WEIGHT)
        return BASE_SHARE * full, ratio((1 - BASE_SHARE) * full, limits.cap)
