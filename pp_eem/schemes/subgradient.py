"""Table I of the paper, in its units."""

import numpy as np

from pp_eem.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.schemes.base import PAPER_UNIT, Outcome, Scheme, Slot, excess


class Subgradient(Scheme):
    REMEMBERS = ("multiplier",)

    def terms(self, slot: Slot) -> Terms:
        """(7)."""
        return Terms.within(slot.envelope.hard)._replace(price=PAPER_UNIT * self.memory["multiplier"])

    def update(self, slot: Slot, outcome: Outcome) -> FloatArray:
        """(10), with the projection that (10b) lacks in print."""
        assert self.step_size is not None
        step = self.step_size * excess(outcome.y, slot.envelope.average)
        self.memory["multiplier"] = np.maximum(self.memory["multiplier"] + step, 0.0)
        return self.memory["multiplier"]
