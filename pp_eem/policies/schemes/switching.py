"""A bound and a price on each changer's moves, under every scheme. `tap_search.py` decides the moves.

The steps moved beyond the allowance are a debt, whose cap is one day's allowance. A move is never free, so that taps
do not move back and forth. Its price rises with the debt, which keeps the last moves for when they are worth much, and
with a level that is learnt: it rises while the debt is high, and falls while it is low.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.devices.changer.limits import SWITCHINGS
from pp_eem.devices.sgen.limits import INVERTER
from pp_eem.dispatch.quantities import Terms
from pp_eem.policies.schemes.base import Outcome, Scheme, Slot, excess, ratio

LEAST_PRICE_H = 5e-4
"""A move costs at least the energy of this many hours, at the changer's size or the plants', whichever is less."""
SCARCITY = 5.0
"""At the cap, a move costs exp(SCARCITY) times as much as without debt."""
USUAL_DEBT = 0.4
LEARNING_RATE = 3.0
"""The level is a logarithm. In a day it moves by this rate times the debt's share of its cap, less `USUAL_DEBT`."""
HIGHEST_LEVEL = 10.0


class Waiting(NamedTuple):
    """What the tap search remembers of each group of changers, by row of the table of limits."""

    missed_up: FloatArray
    """The savings per hour that it has missed by not moving up, summed over the slots."""
    missed_down: FloatArray
    steps_away: FloatArray
    """The steps by which it has chosen to leave the last position that a hard limit needed."""


class ScarceMoves(Scheme):
    """It leaves a `Waiting` in the slot's notes, for the tap search to bring up to date."""

    REMEMBERS = ("switching_debt", "switching_level", *Waiting._fields)

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """Allow the moves that keep the debt within its cap, at their price."""
        limits = slot.limits
        memory = self.memory.by_row
        rows = limits.is_of(SWITCHINGS)
        slot.notes["switching"] = Waiting(*(memory[name].copy() for name in Waiting._fields))
        allowed = limits.cap + limits.average - memory["switching_debt"]
        return terms.bounded(rows, allowed).with_values(rows, price=self._price(slot)[rows])

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        """Count the moves into the debt, and let the level follow that."""
        limits = slot.limits
        memory = self.memory.by_row
        rows = limits.is_of(SWITCHINGS)
        debt = np.clip(memory["switching_debt"] + excess(true.y, limits.average), 0.0, np.where(rows, limits.cap, 0.0))
        change = ratio(LEARNING_RATE * (ratio(debt, limits.cap) - USUAL_DEBT), limits.cap_slots)
        memory["switching_debt"] = debt
        memory["switching_level"] = np.clip(memory["switching_level"] + change, 0.0, HIGHEST_LEVEL)
        memory.update(slot.notes["switching"]._asdict())
        multipliers[rows] = self._price(slot)[rows]

    def _price(self, slot: Slot) -> FloatArray:
        """Return that of one step, as a cost per hour of this slot."""
        limits = slot.limits
        memory = self.memory.by_row
        plants_mva = np.sum(limits.parts[INVERTER].average) or np.inf
        size_mva = np.minimum(ratio(1.0, limits.sensitivity), plants_mva)
        least_price = LEAST_PRICE_H / self.settings.hours * size_mva * slot.energy_value
        scarcity = SCARCITY * ratio(memory["switching_debt"], limits.cap) ** 2
        return least_price * np.exp(memory["switching_level"] + scarcity)
