"""Problem (5), with an implicit step, a cap on each limit's debt, and a price of debt that is learnt.

A limit's debt is its excess over the average limit, summed over the slots and never below zero. A slot pays for the
debt that it leaves, at a price that rises with the debt, and may not take it beyond its cap. The price of a full debt
follows the shadow prices of the slots in which the limit mattered.

The constants are tuned by benchmarks/tuning.py. They have no units, and serve every feeder.
"""

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, some
from pp_eem.common.jit import compiled
from pp_eem.dispatch.quantities import Terms
from pp_eem.policies.schemes.base import PAPER_UNIT, Outcome, Scheme, Slot, excess, is_significant, ratio

MARKUP = 1.1
"""The price of a full debt over the mean shadow price. Above one, a lasting excess stops just short of the cap."""
BASE_SHARE = 0.3
"""The share of that price which even the smallest debt pays, so that it is cleared while that is cheap."""
HORIZON = 4.0
"""How long the mean remembers, in excursion times during which the limit mattered."""
FIRST_GUESS = 0.01
"""Borrowing starts almost free: at this share of the price of curtailing."""
FIRST_WEIGHT = 0.1
"""The weight of that guess in the mean, in excursion times."""
MAX_SHADOW_PRICE = 5.0
"""Shadow prices count up to this multiple of the price of curtailing; a barely reachable limit has no ceiling."""
LEAST_DEBT = 1e-6
"""A smaller share of the cap is no debt."""


class Ergodic(Scheme):
    """It remembers each limit's debt and last cap, and a fading mean of its shadow price as a sum and a weight."""

    REMEMBERS = ("debt", "shadow_sum", "shadow_weight", "cap")

    @property
    def is_at_rest(self) -> bool:
        """Whether no limit is in debt."""
        return not some(self.memory.by_row["debt"])

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """Put a penalty on the debt that the slot would leave, and a bound where that would reach its cap."""
        limits = slot.limits
        debt_free = limits.average - self._debt(slot)
        linear_penalty, quadratic_penalty = self._penalties(slot)
        return Terms(
            hard=terms.hard,
            bound=np.minimum(terms.hard, debt_free + limits.cap),
            price=terms.price,
            threshold=debt_free,
            linear_penalty=linear_penalty,
            quadratic_penalty=quadratic_penalty,
        )

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        """Add the true excess to each debt, and learn its price. A multiplier is the price of one more unit of debt."""
        limits = slot.limits
        memory = self.memory.by_row
        before = self._debt(slot)
        memory["debt"] = before
        memory["cap"] = limits.cap
        if not (some(before) or some(true.shadow) or some(true.y > limits.average)):
            return
        change = excess(true.y, limits.average)
        debt = _next_debt(before, change, limits.cap, limits.max_tightening, true.unreachable)
        memory["debt"] = debt

        is_in_debt = debt > LEAST_DEBT * limits.cap
        was_in_debt = before > LEAST_DEBT * limits.cap
        mattered = is_in_debt | was_in_debt | is_significant(true.shadow, slot)
        (rows,) = (mattered & ~true.unreachable & (change != 0)).nonzero()
        if len(rows):
            self._add_to_mean(slot, rows, true.shadow[rows])
        if some(debt):
            linear_penalty, quadratic_penalty = self._penalties(slot)
            multipliers[:] = linear_penalty * is_in_debt + quadratic_penalty * debt

    def _add_to_mean(self, slot: Slot, rows: IntArray, shadow: FloatArray) -> None:
        """Add this slot's shadow prices of some rows to their fading mean."""
        memory = self.memory.by_row
        shadow = np.minimum(shadow, ratio(MAX_SHADOW_PRICE * slot.energy_value, slot.limits.sensitivity[rows]))
        weight = 1 / np.maximum(slot.limits.cap_slots[rows], 1.0)
        kept = np.exp(-weight / HORIZON)
        for name, added in (("shadow_sum", weight * shadow), ("shadow_weight", weight)):
            memory[name] = memory[name].copy()
            memory[name][rows] = kept * memory[name][rows] + added

    def _debt(self, slot: Slot) -> FloatArray:
        """Return the debts at the start of the slot. A cap that has fallen since the last cuts its debt down to it."""
        debt = self.memory.by_row["debt"]
        cap_before = self.memory.by_row["cap"]
        cap = slot.limits.cap
        return debt if cap is cap_before else np.where(cap < cap_before, np.minimum(debt, cap), debt)

    def _penalties(self, slot: Slot) -> tuple[FloatArray, FloatArray]:
        """Return the linear and the quadratic penalty on debt. The second is the paper's step size mu."""
        limits = slot.limits
        memory = self.memory.by_row
        if self.settings.step_size is not None:
            return np.zeros(limits.size), np.where(limits.cap > 0, PAPER_UNIT * self.settings.step_size, 0.0)
        return _learnt_penalties(
            memory["shadow_sum"], memory["shadow_weight"], limits.cap, limits.sensitivity, slot.energy_value
        )


@compiled
def _next_debt(
    debt: FloatArray, change: FloatArray, cap: FloatArray, max_tightening: FloatArray, unreachable: BoolArray
) -> FloatArray:
    """Return the debt after one slot. A wrong prediction may carry it past its cap, since forgiven errors add up."""
    ceiling = cap + max_tightening * ~unreachable
    return np.where(change == 0, debt, np.minimum(np.maximum(debt + change, 0.0), ceiling))


@compiled
def _learnt_penalties(
    shadow_sum: FloatArray, shadow_weight: FloatArray, cap: FloatArray, sensitivity: FloatArray, energy_value: float
) -> tuple[FloatArray, FloatArray]:
    """Return the penalties at which a debt's price rises from `BASE_SHARE` of its full price to all of it."""
    linear = np.zeros(len(cap))
    quadratic = np.zeros(len(cap))
    for k in range(len(cap)):
        if cap[k] > 0:
            guess = FIRST_WEIGHT * FIRST_GUESS * energy_value / sensitivity[k] if sensitivity[k] > 0 else 0.0
            full_price = MARKUP * (shadow_sum[k] + guess) / (shadow_weight[k] + FIRST_WEIGHT)
            linear[k] = BASE_SHARE * full_price
            quadratic[k] = (1 - BASE_SHARE) * full_price / cap[k]
    return linear, quadratic
