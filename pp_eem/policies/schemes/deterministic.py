"""Problem (4): the average band and the rating hold in every slot."""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.policies.schemes.base import Outcome, Scheme, Slot


class Deterministic(Scheme):
    """It needs no memory."""

    is_at_rest = True

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """Make each average limit a bound."""
        return terms._replace(bound=np.minimum(slot.limits.average, terms.hard))

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        """Learn nothing: it has no limits across time, and so no multipliers."""


class HardBand(Deterministic):
    """The simplest alternative to averaging: voltages may stay at the hard band for any length of time."""

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """Make each average limit a bound, but for those on voltage."""
        tight = super().refine(slot, terms)
        return tight._replace(bound=np.where(slot.limits.is_of(VOLTAGES), terms.hard, tight.bound))
