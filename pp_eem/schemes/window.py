"""The RMS voltage of every aligned window stays inside the average band.

A slot spends only the credit that its window has already earned, so its bound is never tighter than the
deterministic one. Credit is earned on purpose where that costs less than it is likely to save.
"""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.schemes.base import Outcome, Scheme, Slot, excess, is_significant, ratio

DISCOUNT = 0.9
"""What credit is worth, over the recent marginal cost of holding the band. Below one, steady weather earns none."""
BASE_SHARE = 0.7
"""The share of that worth which the last usable credit still has."""


class WindowMean(Scheme):
    REMEMBERS = ("credit", "holding_sum")

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        limits, length, voltage = slot.envelope, self.settings.window_slots or 1, slot.envelope.stack.voltage
        terms = terms.with_part(voltage, Terms.within(limits.average))
        if length == 1:
            return terms
        held = slot.what_if(terms)
        kept = np.exp(-1 / length)
        holding_sum = kept * self.memory.stacked["holding_sum"] + np.where(held.unreachable, 0.0, held.shadow)
        weight = float(kept * self.memory.other.get("holding_weight", 0.0) + 1)
        same_window = self.memory.other.get("window") == slot.position // length
        credit, later = self.memory.stacked["credit"] * same_window, length - 1 - slot.position % length

        usable = later * excess(np.minimum(limits.hard, 4.0), limits.average)
        worth = DISCOUNT * holding_sum / weight
        worth *= (usable > 0) & is_significant(worth, slot)
        slot.notes["window"] = credit, holding_sum, weight, worth
        # Credit is negative only after a wrong prediction or an unreachable slot. The rest of the window repays it.
        allowed = np.where(credit >= 0, credit, np.maximum(credit / (later + 1), -limits.max_tightening))
        bound, threshold = np.minimum(limits.hard, limits.average + allowed), limits.average + credit - usable
        return terms.with_part(
            voltage, Terms(bound, terms.price, threshold, BASE_SHARE * worth, ratio((1 - BASE_SHARE) * worth, usable))
        )

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        voltage = slot.envelope.stack.voltage
        multipliers[voltage] = 0.0
        if "window" in slot.notes:
            credit, holding_sum, weight, worth = slot.notes["window"]
            self.memory.stacked.update(credit=credit - excess(true.y, slot.envelope.average), holding_sum=holding_sum)
            self.memory.other.update(window=slot.position // (self.settings.window_slots or 1), holding_weight=weight)
            multipliers[voltage] = worth[voltage]
