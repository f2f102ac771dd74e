"""A bound and a price on each changer's moves, under every scheme.

The steps moved beyond the allowance are a debt, whose cap is one day's allowance. A move is never free, so that
nothing hunts. Its price rises with the debt, which keeps the last moves for when they are worth much, and with a level
that is learnt: it rises while the debt is high, and falls while it is low.
"""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.limits.inverter import INVERTER
from pp_eem.limits.switching import SWITCHINGS
from pp_eem.schemes.base import Outcome, Scheme, Slot, excess, ratio

LEAST_PRICE_H = 5e-4
"""A move costs at least the energy of this many hours, at the changer's size or the plants', whichever is less."""
SCARCITY = 5.0
"""At the cap, a move costs exp(SCARCITY) times as much as without debt."""
USUAL_DEBT, LEARNING_RATE, HIGHEST_LEVEL = 0.4, 3.0, 10.0
"""The level is a logarithm. In a day it moves by the rate times the debt's share of its cap, less the usual one."""


class Switching(Scheme):
    REMEMBERS = ("switching_debt", "switching_level", "missed_up", "missed_down", "steps_away")
    """With the savings missed by staying, and the steps by which a group has chosen to leave a needed position."""

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        limits, memory, rows = slot.limits, self.memory.by_row, slot.limits.is_of(SWITCHINGS)
        slot.notes["missed"] = np.array([memory["missed_up"], memory["missed_down"]])
        slot.notes["away"] = memory["steps_away"].copy()
        bound = limits.cap + limits.average - memory["switching_debt"]
        return terms.bounded(rows, bound).with_values(rows, price=self._price(slot)[rows])

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        limits, memory, rows = slot.limits, self.memory.by_row, slot.limits.is_of(SWITCHINGS)
        debt = np.clip(memory["switching_debt"] + excess(true.y, limits.average), 0.0, np.where(rows, limits.cap, 0.0))
        change = ratio(LEARNING_RATE * (ratio(debt, limits.cap) - USUAL_DEBT), limits.cap_slots)
        level = np.clip(memory["switching_level"] + change, 0.0, HIGHEST_LEVEL)
        missed_up, missed_down = slot.notes["missed"]
        memory.update(switching_debt=debt, switching_level=level, missed_up=missed_up, missed_down=missed_down)
        memory["steps_away"] = slot.notes["away"]
        multipliers[rows] = self._price(slot)[rows]

    def _price(self, slot: Slot) -> FloatArray:
        """Of one step, as a cost per hour of this slot."""
        limits, memory = slot.limits, self.memory.by_row
        size = np.minimum(ratio(1.0, limits.sensitivity), np.sum(limits.parts[INVERTER].average) or np.inf)
        scarcity = SCARCITY * ratio(memory["switching_debt"], limits.cap) ** 2
        return (
            LEAST_PRICE_H
            / self.settings.hours
            * size
            * slot.energy_value
            * np.exp(memory["switching_level"] + scarcity)
        )
