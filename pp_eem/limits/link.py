"""For a quantity that is not linear in the grid's state, but rises with one that is."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pp_eem.common.arrays import FloatArray, some
from pp_eem.dispatch.quantities import Terms

STEP = 1e-6
FIT_FROM = 0.7
"""A penalty is matched at the highest value that a slot can take, and at this share of it."""


@dataclass(frozen=True)
class Link:
    """A kind's y as a rising function of the x that its coefficients give, for one slot."""

    y_at: Callable[[FloatArray], FloatArray]
    x_at: Callable[[FloatArray], FloatArray]
    highest_x: FloatArray
    _translated: dict[bytes, FloatArray] = field(default_factory=dict)

    def slope(self, x: FloatArray) -> FloatArray:
        return np.maximum(self.y_at(x + STEP) - self.y_at(x), 1e-30) / STEP

    def translate(self, terms: FloatArray) -> FloatArray:
        """The terms on x for these on y, each as a row. A slot asks again for every tap position that it tries."""
        if (key := terms.tobytes()) not in self._translated:
            self._translated[key] = np.array(self._on_x(Terms(*terms.copy())))
        return self._translated[key]

    def _on_x(self, terms: Terms) -> Terms:
        """Bounds are exact; prices and penalties become one quadratic penalty."""
        hard, bound = (np.where(limit < np.inf, self.x_at(limit), np.inf) for limit in (terms.hard, terms.bound))
        free = Terms.within(hard)._replace(bound=bound)
        if not some(terms.price + terms.linear_penalty + terms.quadratic_penalty):
            return free

        def marginal_cost(x: FloatArray) -> FloatArray:
            return (terms.price + terms.marginal_penalty(self.y_at(x))) * self.slope(x)

        top = np.maximum(np.minimum(bound, self.highest_x), STEP)
        at_top = marginal_cost(top)
        threshold = top - (1 - FIT_FROM) * top * at_top / np.maximum(at_top - marginal_cost(FIT_FROM * top), 1e-30)
        threshold = np.maximum(threshold, np.where(terms.price > 0, 0.0, self.x_at(terms.threshold)))
        return free._replace(threshold=threshold, quadratic_penalty=at_top / np.maximum(top - threshold, 1e-3))
