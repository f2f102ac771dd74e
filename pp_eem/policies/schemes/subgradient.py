"""Table I of the paper, in its units."""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.policies.schemes.base import PAPER_UNIT, Outcome, Scheme, Slot, excess


class Subgradient(Scheme):
    REMEMBERS = ("multiplier",)

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """(7)."""
        return terms._replace(price=PAPER_UNIT * self.memory.by_row["multiplier"])

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        """(10), with the projection that (10b) lacks in print."""
        assert self.settings.step_size is not None
        memory, step = self.memory.by_row, self.settings.step_size * excess(true.y, slot.limits.average)
        memory["multiplier"] = np.maximum(memory["multiplier"] + step, 0.0)
        multipliers[:] = PAPER_UNIT * memory["multiplier"]
