"""The RMS voltage of every aligned window stays inside the average band.

A slot spends only the credit that its window has already earned, so its bound is never tighter than the
deterministic one. Credit is earned on purpose where that costs less than it is likely to save.
"""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.limits.voltage import NO_LIMIT_PU, VOLTAGES
from pp_eem.policies.schemes.base import Outcome, Scheme, Slot, excess, is_significant, ratio

DISCOUNT = 0.9
"""What credit is worth, over the recent marginal cost of holding the band. Below one, steady weather earns none."""
BASE_SHARE = 0.7
"""The share of that worth which the last usable credit still has."""


class WindowMean(Scheme):
    REMEMBERS = ("credit", "holding_sum")

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        limits, length, voltage = slot.limits, self.settings.window_slots or 1, slot.limits.is_of(VOLTAGES)
        terms = terms.bounded(voltage, limits.average)
        if length == 1:
            return terms
        held = slot.what_if(terms)
        kept = np.exp(-1 / length)
        holding_sum = kept * self.memory.by_row["holding_sum"] + np.where(held.unreachable, 0.0, held.shadow)
        weight = float(kept * self.memory.other.get("holding_weight", 0.0) + 1)
        same_window = self.memory.other.get("window") == slot.position // length
        credit, later = self.memory.by_row["credit"] * same_window, length - 1 - slot.position % length

        usable = later * excess(np.minimum(limits.hard, NO_LIMIT_PU**2), limits.average)
        worth = DISCOUNT * holding_sum / weight
        worth *= (usable > 0) & is_significant(worth, slot)
        slot.notes["window"] = credit, holding_sum, weight, worth
        # Credit is negative only after a wrong prediction or an unreachable slot. The rest of the window repays it.
        allowed = np.where(credit >= 0, credit, np.maximum(credit / (later + 1), -limits.max_tightening))
        return terms.with_values(
            voltage,
            bound=np.minimum(limits.hard, limits.average + allowed)[voltage],
            threshold=(limits.average + credit - usable)[voltage],
            linear_penalty=BASE_SHARE * worth[voltage],
            quadratic_penalty=ratio((1 - BASE_SHARE) * worth, usable)[voltage],
        )

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        voltage = slot.limits.is_of(VOLTAGES)
        multipliers[voltage] = 0.0
        if "window" in slot.notes:
            credit, holding_sum, weight, worth = slot.notes["window"]
            self.memory.by_row.update(credit=credit - excess(true.y, slot.limits.average), holding_sum=holding_sum)
            self.memory.other.update(window=slot.position // (self.settings.window_slots or 1), holding_weight=weight)
            multipliers[voltage] = worth[voltage]
