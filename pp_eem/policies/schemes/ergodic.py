"""Problem (5), with an implicit step, a cap on each limit's debt, and a price of debt that is learnt.

The constants are tuned by benchmarks/tuning.py. They have no units, and serve every feeder.
"""

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, some
from pp_eem.common.jit import compiled
from pp_eem.dispatch.quantities import Terms
from pp_eem.policies.schemes.base import PAPER_UNIT, Outcome, Scheme, Slot, excess, is_significant, ratio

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
ROUNDING = 1e-6
"""A smaller share of the cap is no debt."""


class Ergodic(Scheme):
    REMEMBERS = ("debt", "shadow_sum", "shadow_weight", "cap")

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        limits = slot.limits
        threshold = limits.average - self._debt(slot)
        bound = np.minimum(terms.hard, threshold + limits.cap)
        return Terms(terms.hard, bound, terms.price, threshold, *self._prices(slot))

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        limits, memory = slot.limits, self.memory.by_row
        memory["debt"] = before = self._debt(slot)
        memory["cap"] = limits.cap
        if not (some(before) or some(true.shadow) or some(true.y > limits.average)):
            return
        change = excess(true.y, limits.average)
        memory["debt"] = debt = _repay(before, change, limits.cap, limits.max_tightening, true.unreachable)

        in_debt = debt > ROUNDING * limits.cap
        mattered = in_debt | (before > ROUNDING * limits.cap) | is_significant(true.shadow, slot)
        if len(rows := (mattered & ~true.unreachable & (change != 0)).nonzero()[0]):
            shadow = np.minimum(
                true.shadow[rows], ratio(MAX_SHADOW_PRICE * slot.energy_value, limits.sensitivity[rows])
            )
            weight = 1 / np.maximum(limits.cap_slots[rows], 1.0)
            kept = np.exp(-weight / HORIZON)
            for name, added in (("shadow_sum", weight * shadow), ("shadow_weight", weight)):
                memory[name] = memory[name].copy()
                memory[name][rows] = kept * memory[name][rows] + added

        if some(debt):
            linear_penalty, step = self._prices(slot)
            multipliers[:] = linear_penalty * in_debt + step * debt

    def _debt(self, slot: Slot) -> FloatArray:
        """A cap that has fallen since the last slot cuts the debt down to its own size."""
        debt, cap, cap_before = self.memory.by_row["debt"], slot.limits.cap, self.memory.by_row["cap"]
        return debt if cap is cap_before else np.where(cap < cap_before, np.minimum(debt, cap), debt)

    def _prices(self, slot: Slot) -> tuple[FloatArray, FloatArray]:
        """The linear and the quadratic penalty on debt. The second is the step size mu."""
        limits, memory = slot.limits, self.memory.by_row
        if self.settings.step_size is not None:
            return np.zeros(limits.size), np.where(limits.cap > 0, PAPER_UNIT * self.settings.step_size, 0.0)
        learnt = memory["shadow_sum"], memory["shadow_weight"]
        return _learnt_prices(*learnt, limits.cap, limits.sensitivity, slot.energy_value)


@compiled
def _repay(
    debt: FloatArray, change: FloatArray, cap: FloatArray, slack: FloatArray, unreachable: BoolArray
) -> FloatArray:
    """Debt after one slot. A wrong prediction may carry it past its cap, since errors that are forgiven add up."""
    ceiling = cap + slack * ~unreachable
    return np.where(change == 0, debt, np.minimum(np.maximum(debt + change, 0.0), ceiling))


@compiled
def _learnt_prices(
    shadow_sum: FloatArray, shadow_weight: FloatArray, cap: FloatArray, sensitivity: FloatArray, energy_value: float
) -> tuple[FloatArray, FloatArray]:
    linear, quadratic = np.zeros(len(cap)), np.zeros(len(cap))
    for k in range(len(cap)):
        if cap[k] > 0:
            guess = FIRST_WEIGHT * FIRST_GUESS * energy_value / sensitivity[k] if sensitivity[k] > 0 else 0.0
            full = MARKUP * (shadow_sum[k] + guess) / (shadow_weight[k] + FIRST_WEIGHT)
            linear[k], quadratic[k] = BASE_SHARE * full, (1 - BASE_SHARE) * full / cap[k]
    return linear, quadratic
