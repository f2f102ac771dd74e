"""The RMS voltage of every aligned window stays inside the average band.

A slot spends only the credit that its window has already earned, so its bound is never tighter than the
deterministic one. Credit is earned on purpose where that costs less than it is likely to save.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.limits.voltage import NO_LIMIT_PU, VOLTAGES
from pp_eem.policies.schemes.base import Outcome, Scheme, Slot, excess, is_significant, ratio

DISCOUNT = 0.9
"""What credit is worth, over the recent marginal cost of holding the band. Below one, steady weather earns none."""
LAST_CREDIT_SHARE = 0.7
"""The share of that worth which the last usable credit still has."""


class _Note(NamedTuple):
    """What `refine` leaves for `update`."""

    credit: FloatArray
    """How far the window's earlier slots have stayed inside the band, summed."""
    holding_sum: FloatArray
    """A fading sum of the shadow prices of holding the band in each slot."""
    holding_weight: float
    """The slots in that sum, faded likewise."""
    worth: FloatArray
    """Of one unit of credit, per hour."""


class WindowMean(Scheme):
    """It takes the place of the ergodic scheme's terms on the voltages."""

    REMEMBERS = ("credit", "holding_sum")

    @property
    def _window_slots(self) -> int:
        return self.settings.window_slots or 1

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """Widen the band by the window's credit, and reward the credit that its later slots could use."""
        limits = slot.limits
        voltage = limits.is_of(VOLTAGES)
        length = self._window_slots
        terms = terms.bounded(voltage, limits.average)
        if length == 1:
            return terms
        held = slot.what_if(terms)
        kept = np.exp(-1 / length)
        holding_sum = kept * self.memory.by_row["holding_sum"] + np.where(held.unreachable, 0.0, held.shadow)
        holding_weight = float(kept * self.memory.other.get("holding_weight", 0.0) + 1)
        is_same_window = self.memory.other.get("window") == slot.position // length
        credit = self.memory.by_row["credit"] if is_same_window else np.zeros(limits.size)

        later_slots = length - 1 - slot.position % length
        usable = later_slots * excess(np.minimum(limits.hard, NO_LIMIT_PU**2), limits.average)
        worth = DISCOUNT * holding_sum / holding_weight
        worth *= (usable > 0) & is_significant(worth, slot)
        slot.notes["window"] = _Note(credit, holding_sum, holding_weight, worth)
        # Credit is negative only after a wrong prediction or an unreachable slot. The rest of the window repays it.
        allowed = np.where(credit >= 0, credit, np.maximum(credit / (later_slots + 1), -limits.max_tightening))
        return terms.with_values(
            voltage,
            bound=np.minimum(limits.hard, limits.average + allowed)[voltage],
            threshold=(limits.average + credit - usable)[voltage],
            linear_penalty=LAST_CREDIT_SHARE * worth[voltage],
            quadratic_penalty=ratio((1 - LAST_CREDIT_SHARE) * worth, usable)[voltage],
        )

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        """Take the true excess off the credit. A voltage's multiplier is the worth of its credit."""
        voltage = slot.limits.is_of(VOLTAGES)
        note: _Note | None = slot.notes.get("window")
        if note is None:  # a window of one slot has no credit
            multipliers[voltage] = 0.0
            return
        credit = note.credit - excess(true.y, slot.limits.average)
        self.memory.by_row.update(credit=credit, holding_sum=note.holding_sum)
        self.memory.other.update(window=slot.position // self._window_slots, holding_weight=note.holding_weight)
        multipliers[voltage] = note.worth[voltage]
