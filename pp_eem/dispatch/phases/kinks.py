"""The cost of passing a limit or a threshold, for thousands of quantities in a small quadratic program.

Each kink costs `price * max(0, excess)`. A variable for each would not scale, since over a thousand voltages can be in
debt at once. So neighbouring kinks form a group, whose whole cost is one variable. That is at least the summed excess
of any of its subsets, and such a cut is added whenever the program's step shows that it is missing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import FloatArray, IntArray, total_by

PARTS = 4
"""The groups among the kinks of one tier, kind and phase."""
LEAST_EXCESS = 1e-7
LEAST_COST = 1e-7
"""A group needs no further cut if either of these is all that it misses."""

Cut = tuple[int, ...]
"""Some kinks of one group."""


class Tier(NamedTuple):
    """A kink for each form."""

    level: FloatArray
    price: FloatArray


class Kinks:
    """Its arrays have tier after tier.

    Attributes:
        form, group: By kink.
        price: By group, the highest. A group's variable counts in the excess of such a kink.
    """

    def __init__(self, tiers: Sequence[Tier], family: IntArray) -> None:
        """`family` is equal for the forms of one kind and phase, which follow one another."""
        self._level, price = np.concatenate(tiers, axis=1)
        price = np.where(np.isfinite(self._level), price, 0.0)
        self._level = np.where(price > 0, self._level, 0.0)
        self.form = np.tile(np.arange(len(family)), len(tiers))
        _, first, member, size = np.unique(family, return_index=True, return_inverse=True, return_counts=True)
        part = np.clip(PARTS * (np.arange(len(family)) - first[member]) // size[member], 0, PARTS - 1)
        in_tier = PARTS * len(size)
        self.group = (in_tier * np.arange(len(tiers))[:, None] + PARTS * member + part).ravel()
        self.price = np.zeros(in_tier * len(tiers))
        np.maximum.at(self.price, self.group, price)
        self._weight = np.divide(price, self.price[self.group], out=price, where=price > 0)

    def has_price(self, cut: Cut) -> bool:
        """Return whether a cut of another search means anything in this one."""
        return bool(self._weight[list(cut)].any())

    def excess(self, forms: FloatArray) -> FloatArray:
        """Return each kink's, in its group's unit; negative below the kink."""
        return self._weight * (forms[self.form] - self._level)

    def missing(self, forms: FloatArray, counted: FloatArray) -> list[Cut]:
        """Return cuts for the groups whose excess at these values of the forms is more than is `counted`."""
        excess = self.excess(forms)
        over = np.flatnonzero(excess > 0)
        gap = total_by(self.group[over], excess[over], len(self.price)) - counted
        cuts = []
        for group in np.flatnonzero((gap > LEAST_EXCESS) & (gap * self.price > LEAST_COST)):
            own = over[self.group[over] == group]
            cuts += [tuple(own.tolist()), (int(own[excess[own].argmax()]),)]  # the worst alone suits a limit that holds
        return cuts

    def sums(self, cuts: Sequence[Cut]) -> tuple[sp.csr_matrix, FloatArray, IntArray]:
        """Return for each cut its weights on the forms, its summed level, and its group."""
        kinks = np.array([kink for cut in cuts for kink in cut], dtype=np.int64)
        starts = np.cumsum([0, *map(len, cuts)])
        shape = (len(cuts), len(self.form) and self.form[-1] + 1)
        weights = sp.csr_matrix((self._weight[kinks], self.form[kinks], starts), shape)
        cut = np.repeat(np.arange(len(cuts)), np.diff(starts))
        return weights, total_by(cut, (self._weight * self._level)[kinks], len(cuts)), self.group[kinks[starts[:-1]]]
