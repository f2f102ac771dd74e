"""What a plant is told before a slot whose weather is not known."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.dispatch.capability import Offer


class Rule(NamedTuple):
    """A plant gives what is available, up to the ceiling. It raises its q as its output falls short of the plan.

    Arrays are by inverter. One that is no plant gives p and q as planned.
    """

    is_plant: BoolArray
    p: FloatArray
    """As planned, in MW."""
    q: FloatArray
    ceiling: FloatArray
    """In MW; `inf` for none."""
    q_per_p: FloatArray
    """The Mvar that are added for each MW of shortfall ..."""
    q_max: FloatArray
    """... up to this."""

    def part(self, inverters: slice) -> "Rule":
        """Return the rule of some inverters."""
        return Rule._make(values[inverters] for values in self)

    @property
    def knee(self) -> FloatArray:
        """The output below which q is at its most."""
        room = self.q_max - self.q
        return self.p - np.divide(room, self.q_per_p, out=np.zeros(len(room)), where=self.q_per_p > 0)

    def follow(self, available: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return p and q at this available power."""
        p = np.minimum(available, self.ceiling)
        shortfall = np.maximum(self.p - np.maximum(p, 0.0), 0.0)
        q = np.minimum(self.q + self.q_per_p * shortfall, self.q_max)
        return np.where(self.is_plant, p, self.p), np.where(self.is_plant, q, self.q)

    def follow_within(self, offer: Offer, s_max: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return p and q of plants, within what they can really do. Active power comes first."""
        p, q = self.follow(offer.p_max)
        p = np.maximum(p, offer.p_min)
        return offer.between(p, p, s_max).nearest(p, q)
