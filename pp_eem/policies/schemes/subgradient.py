"""The dual subgradient method of the paper's Table I, in its units."""

import numpy as np

from pp_eem.common.arrays import FloatArray, some
from pp_eem.dispatch.quantities import Terms
from pp_eem.policies.schemes.base import PAPER_UNIT, Outcome, Scheme, Slot, excess


class Subgradient(Scheme):
    """Each average limit has a price, which rises while the limit is passed and falls while it is not."""

    REMEMBERS = ("multiplier",)

    @property
    def is_at_rest(self) -> bool:
        """Whether no limit has a price."""
        return not some(self.memory.by_row["multiplier"])

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """Put each multiplier as a price on its quantity, as in (7). Only the hard limits are bounds."""
        return terms._replace(price=PAPER_UNIT * self.memory.by_row["multiplier"])

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        """Move each multiplier by its excess, as in (10). It stays at zero or above, which (10b) omits in print."""
        assert self.settings.step_size is not None
        memory = self.memory.by_row
        step = self.settings.step_size * excess(true.y, slot.limits.average)
        memory["multiplier"] = np.maximum(memory["multiplier"] + step, 0.0)
        multipliers[:] = PAPER_UNIT * memory["multiplier"]
