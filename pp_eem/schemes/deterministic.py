"""Problem (4): the average band and the rating hold in every slot."""

import numpy as np

from pp_eem.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.schemes.base import Outcome, Scheme, Slot


class Deterministic(Scheme):
    def terms(self, slot: Slot) -> Terms:
        return Terms.within(slot.envelope.average)

    def update(self, slot: Slot, outcome: Outcome) -> FloatArray:
        return np.zeros(len(outcome.y))
