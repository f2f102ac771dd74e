"""For a quantity that is not linear in the grid's state, but rises with one that is."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pp_eem.common.arrays import FloatArray, some
from pp_eem.dispatch.quantities import Terms

SMALL_X = 1e-6
"""The step over which a slope is taken."""
FIT_FROM = 0.7
"""A penalty is matched at the highest value that a slot can take, and at this share of it."""


@dataclass(frozen=True)
class Link:
    """A kind's y as a rising function of the x that its coefficients give, for one slot."""

    y_at: Callable[[FloatArray], FloatArray]
    x_at: Callable[[FloatArray], FloatArray]
    """The inverse of `y_at`."""
    highest_x: FloatArray
    """By element, the most that x can be in this slot."""
    _translated: dict[bytes, FloatArray] = field(default_factory=dict)

    def slope(self, x: FloatArray) -> FloatArray:
        """Return dy / dx; always positive."""
        return np.maximum(self.y_at(x + SMALL_X) - self.y_at(x), 1e-30) / SMALL_X

    def translate(self, terms: FloatArray) -> FloatArray:
        """Return the terms on x for these on y. Both have a row for each field of `Terms`."""
        key = terms.tobytes()  # a slot asks again for every tap position that it tries
        if key not in self._translated:
            self._translated[key] = np.array(self._on_x(Terms(*terms.copy())))
        return self._translated[key]

    def _on_x(self, terms: Terms) -> Terms:
        """Return the terms on x. Bounds are exact; prices and penalties become one quadratic penalty."""
        hard, bound = (np.where(limit < np.inf, self.x_at(limit), np.inf) for limit in (terms.hard, terms.bound))
        free = Terms.within(hard)._replace(bound=bound)
        if not some(terms.price + terms.linear_penalty + terms.quadratic_penalty):
            return free

        def marginal_cost(x: FloatArray) -> FloatArray:
            return (terms.price + terms.marginal_penalty(self.y_at(x))) * self.slope(x)

        # The penalty's own marginal cost is a straight line, through the true one at `top` and a little below.
        top = np.maximum(np.minimum(bound, self.highest_x), SMALL_X)
        at_top = marginal_cost(top)
        rise = np.maximum(at_top - marginal_cost(FIT_FROM * top), 1e-30)
        zero_of_line = top - (1 - FIT_FROM) * top * at_top / rise
        start_of_cost = np.where(terms.price > 0, 0.0, self.x_at(terms.threshold))
        threshold = np.maximum(zero_of_line, start_of_cost)
        return free._replace(threshold=threshold, quadratic_penalty=at_top / np.maximum(top - threshold, 1e-3))
