"""For a quantity that is not linear in the grid's state, but rises with one that is."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms

STEP = 1e-6
FIT_FROM = 0.7
"""A penalty is matched at the highest value that a slot can take, and at this share of it."""


class Link(NamedTuple):
    """A kind's y as a rising function of the x that its coefficients give, for one slot."""

    y_at: Callable[[FloatArray], FloatArray]
    x_at: Callable[[FloatArray], FloatArray]
    highest_x: FloatArray

    def slope(self, x: FloatArray) -> FloatArray:
        return np.maximum(self.y_at(x + STEP) - self.y_at(x), 1e-30) / STEP

    def translate(self, terms: Terms) -> Terms:
        """The terms on x for these on y. Bounds are exact; prices and penalties become one quadratic penalty."""
        hard, bound = (np.where(limit < np.inf, self.x_at(limit), np.inf) for limit in (terms.hard, terms.bound))
        free = Terms.within(hard)._replace(bound=bound)
        if not (terms.price + terms.linear_penalty + terms.quadratic_penalty).any():
            return free

        def marginal_cost(x: FloatArray) -> FloatArray:
            return (terms.price + terms.marginal_penalty(self.y_at(x))) * self.slope(x)

        top = np.maximum(np.minimum(bound, self.highest_x), STEP)
        at_top = marginal_cost(top)
        threshold = top - (1 - FIT_FROM) * top * at_top / np.maximum(at_top - marginal_cost(FIT_FROM * top), 1e-30)
        threshold = np.maximum(threshold, np.where(terms.price > 0, 0.0, self.x_at(terms.threshold)))
        return free._replace(threshold=threshold, quadratic_penalty=at_top / np.maximum(top - threshold, 1e-3))
