"""In each period, a bus may be outside the average band in a share of its windows.

A bus is released to the hard band, for the rest of a window, if that is worth more than its price. The price is
learnt: what a release is usually worth at that bus, times the scarcity of the allowance that it has left.
"""

import math
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.policies.schemes.base import Outcome, Scheme, Slot, excess, is_significant, ratio

REMEMBERED_PERIODS = 8
PATIENCE = 1.0
"""The price of a very scarce allowance, over the usual worth of a release. Zero spends it on the first takers."""
FORECAST_RESERVE = 11
"""Beyond their risk, the wrong slots that the margins may allow in one stretch: their cap and their credit."""
OUTSIDE = 1e-6
"""Squared voltage beyond the band, on average, from which a window counts."""


class Ledger(NamedTuple):
    """Arrays by row, as they stand at the start of a slot."""

    windows_outside: FloatArray
    """In this period, without the open window."""
    window_excess: FloatArray
    """Summed over the open window."""
    released: FloatArray
    wanted: FloatArray
    """A fading count of the slots in which the band was in the way."""
    worth: FloatArray
    """What a release in those slots was worth, summed likewise."""


class ShareOutside(Scheme):
    REMEMBERS = Ledger._fields

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        limits, voltage = slot.limits, slot.limits.is_of(VOLTAGES)
        length, period = self.settings.window_slots or 1, self.settings.period_slots
        ledger, elapsed, seen = self._ledger(slot)
        allowance = int((self.settings.limits.share_outside or 0.0) * (period // length) + 1e-9)
        if not self.settings.has_foresight:  # wrong forecasts use up some of it
            allowance -= math.ceil(self.settings.limits.risk * period + FORECAST_RESERVE)
        high, low = map(limits.rows_of, VOLTAGES)
        left = np.zeros(limits.size)  # the two sides of a bus share its allowance
        left[high] = left[low] = allowance - ledger.windows_outside[high] - ledger.windows_outside[low]

        held, worth = slot.what_if(terms), np.zeros(limits.size)
        binding = is_significant(held.shadow, slot) & voltage
        released = ledger.released > 0
        if held.unreachable[voltage].any():  # the window is likely to be spent whatever we do
            released, binding = left > 0, np.zeros(limits.size, dtype=bool)
        elif binding.any():
            free = slot.what_if(terms.bounded(voltage, terms.hard))
            worth = binding * held.shadow * np.maximum(excess(free.y, limits.average), 0.0)
            windows_to_want = ledger.wanted / max(seen, 1.0) * (period - elapsed % period) / length
            scarcity = np.maximum(ratio(windows_to_want - left, windows_to_want), 0.0)
            price = PATIENCE * scarcity * ratio(ledger.worth, ledger.wanted)
            worth_releasing = worth * (1 - slot.position % length / length) > price
            if (binding & worth_releasing & (left > 0)).any():
                # Buses that only follow the ones in the way must come along.
                released |= (left > 0) & (worth_releasing | ~binding)

        kept = np.exp(-1 / (REMEMBERED_PERIODS * period))
        ledger = ledger._replace(
            released=released.astype(float), wanted=kept * ledger.wanted + binding, worth=kept * ledger.worth + worth
        )
        slot.notes["share"] = ledger, elapsed, float(kept * seen + 1)
        return terms.bounded(released, terms.hard) if released.any() else terms

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        ledger, elapsed, seen = slot.notes["share"]
        ledger = ledger._replace(window_excess=ledger.window_excess + excess(true.y, slot.limits.average))
        self.memory.by_row.update(ledger._asdict())
        self.memory.other.update(first_position=slot.position - elapsed, last_elapsed=elapsed, slots_seen=seen)

    def _ledger(self, slot: Slot) -> tuple[Ledger, int, float]:
        """Also the slots since the first period began, and a fading count of the slots seen."""
        length, period, other = self.settings.window_slots or 1, self.settings.period_slots, self.memory.other
        ledger = Ledger(*(self.memory.by_row[name] for name in Ledger._fields))
        elapsed = slot.position - other.get("first_position", slot.position - slot.position % length)
        last = other.get("last_elapsed", elapsed)
        if elapsed // length != last // length:
            outside = ledger.windows_outside + (ledger.window_excess > OUTSIDE * length)
            nothing = np.zeros(len(outside))
            same_period = elapsed // period == last // period
            ledger = ledger._replace(windows_outside=outside * same_period, window_excess=nothing, released=nothing)
        return ledger, elapsed, other.get("slots_seen", 0.0)
