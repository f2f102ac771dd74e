"""In each period, a bus may be outside the average band in a share of its windows.

A bus is released to the hard band, for the rest of a window, if that is worth more than its price. The price is
learnt: what a release is usually worth at that bus, times the scarcity of the allowance that it has left.
"""

import math
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.policies.schemes.base import Outcome, Scheme, Slot, excess, is_significant, ratio

REMEMBERED_PERIODS = 8
"""The time in which what was learnt fades to 1 / e."""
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
    """1 if it is released for the rest of the open window, else 0."""
    wanted: FloatArray
    """A fading count of the slots in which the band was in the way."""
    worth: FloatArray
    """What a release in those slots was worth, summed likewise."""


class _Note(NamedTuple):
    """What `refine` leaves for `update`."""

    ledger: Ledger
    elapsed: int
    """The slots since the first period began."""
    slots_seen: float
    """A fading count."""


class ShareOutside(Scheme):
    """It spends each bus's allowance of windows where that saves the most."""

    REMEMBERS = Ledger._fields

    @property
    def _window_slots(self) -> int:
        return self.settings.window_slots or 1

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """Give the buses that are released the hard band as their only limit."""
        limits = slot.limits
        voltage = limits.is_of(VOLTAGES)
        elapsed = self._elapsed(slot)
        ledger = self._ledger(elapsed)
        slots_seen = self.memory.other.get("slots_seen", 0.0)
        left = self._windows_left(slot, ledger)

        held = slot.what_if(terms)
        binding = is_significant(held.shadow, slot) & voltage
        released = ledger.released > 0
        worth = np.zeros(limits.size)
        if held.unreachable[voltage].any():  # the window is likely to be spent whatever we do
            released = left > 0
            binding = np.zeros(limits.size, dtype=bool)
        elif binding.any():
            free = slot.what_if(terms.bounded(voltage, terms.hard))
            worth = binding * held.shadow * np.maximum(excess(free.y, limits.average), 0.0)
            rest_of_window = 1 - slot.position % self._window_slots / self._window_slots
            pays = worth * rest_of_window > self._price(ledger, left, elapsed, slots_seen)
            released |= _to_release(binding, pays, has_allowance=left > 0)

        kept = np.exp(-1 / (REMEMBERED_PERIODS * self.settings.period_slots))
        ledger = ledger._replace(
            released=released.astype(float), wanted=kept * ledger.wanted + binding, worth=kept * ledger.worth + worth
        )
        slot.notes["share"] = _Note(ledger, elapsed, float(kept * slots_seen + 1))
        return terms.bounded(released, terms.hard) if released.any() else terms

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        """Add the true excess to the open window, and remember the ledger."""
        note: _Note = slot.notes["share"]
        window_excess = note.ledger.window_excess + excess(true.y, slot.limits.average)
        self.memory.by_row.update(note.ledger._replace(window_excess=window_excess)._asdict())
        self.memory.other.update(
            first_position=slot.position - note.elapsed, last_elapsed=note.elapsed, slots_seen=note.slots_seen
        )

    def _elapsed(self, slot: Slot) -> int:
        """Return the slots since the first period began, which was with the first slot's window."""
        start_of_window = slot.position - slot.position % self._window_slots
        return slot.position - self.memory.other.get("first_position", start_of_window)

    def _ledger(self, elapsed: int) -> Ledger:
        """Return the ledger at the start of this slot. A new window closes the last, and a new period starts afresh."""
        ledger = Ledger(**{name: self.memory.by_row[name] for name in Ledger._fields})
        last = self.memory.other.get("last_elapsed", elapsed)
        if elapsed // self._window_slots == last // self._window_slots:
            return ledger
        nothing = np.zeros(len(ledger.windows_outside))
        if elapsed // self.settings.period_slots == last // self.settings.period_slots:
            outside = ledger.windows_outside + (ledger.window_excess > OUTSIDE * self._window_slots)
        else:
            outside = nothing
        return ledger._replace(windows_outside=outside, window_excess=nothing, released=nothing)

    def _windows_left(self, slot: Slot, ledger: Ledger) -> FloatArray:
        """Return, by row, the windows that its bus may still be outside in this period. Both sides share them."""
        settings = self.settings
        windows = settings.period_slots // self._window_slots
        allowance = int((settings.limits.share_outside or 0.0) * windows + 1e-9)
        if not settings.has_foresight:  # wrong forecasts use up some of it
            allowance -= math.ceil(settings.limits.risk * settings.period_slots + FORECAST_RESERVE)
        high, low = map(slot.limits.rows_of, VOLTAGES)
        left = np.zeros(slot.limits.size)
        left[high] = left[low] = allowance - ledger.windows_outside[high] - ledger.windows_outside[low]
        return left

    def _price(self, ledger: Ledger, left: FloatArray, elapsed: int, slots_seen: float) -> FloatArray:
        """Return what a release must be worth per hour. It is zero while the allowance will last for the period."""
        slots_to_come = self.settings.period_slots - elapsed % self.settings.period_slots
        windows_to_want = ledger.wanted / max(slots_seen, 1.0) * slots_to_come / self._window_slots
        scarcity = np.maximum(ratio(windows_to_want - left, windows_to_want), 0.0)
        usual_worth = ratio(ledger.worth, ledger.wanted)
        return PATIENCE * scarcity * usual_worth


def _to_release(binding: BoolArray, pays: BoolArray, has_allowance: BoolArray) -> BoolArray:
    """Return the buses in the way whose release pays. If there are any, those that only follow them come along."""
    leaders = binding & pays & has_allowance
    if not leaders.any():
        return leaders
    return leaders | (~binding & has_allowance)
