"""What a cvxpy program needs to know of a problem: its features when it is built, and its data in each slot."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.balanced import BalancedGrid, BalancedProblem
from pp_eem.dispatch.problem import Penalties
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.feeder import Feeder


class ParameterData(NamedTuple):
    """What a program's parameters are filled from. All of it is normalised."""

    problem: BalancedProblem
    penalties: Penalties
    reach: FloatArray
    """By node, the size of the flow that its branch may carry. Cones in these units are well conditioned."""
    around: FloatArray
    """The flow at which a model linearises."""
    damping: float
    """The price of moving away from it, in units of the losses that the move alone would cause."""

    @property
    def grid(self) -> BalancedGrid:
        """The problem's."""
        return self.problem.grid

    @property
    def feeder(self) -> Feeder:
        """The problem's."""
        return self.problem.grid.feeder

    @property
    def terms(self) -> Terms:
        """The problem's."""
        return self.problem.terms


Fill = Callable[[ParameterData], Any]
"""Gives the value of a parameter: an array of its shape, or one number for all its entries."""


class Features(NamedTuple):
    """The optional parts of the formulation that a problem needs. Each one left in would slow Clarabel down."""

    elastic: bool
    """Whether limits may be passed, at a penalty."""
    surplus: bool
    """Whether a customer's surplus is paid for."""
    power_factor: bool
    tied: bool
    """Whether some reactive power moves with active power."""
    cuts: int
    steps: int
    penalised: tuple[int, ...]
    """The kinds of quantity that have a penalty above a threshold."""

    @classmethod
    def of(cls, problem: BalancedProblem, elastic: bool) -> "Features":
        """Return those of this problem."""
        has_penalty = problem.terms.linear_penalty + problem.terms.quadratic_penalty > 0
        return cls(
            elastic=elastic,
            surplus=bool(np.any(problem.feed_in_price)),
            power_factor=bool(np.isfinite(problem.capability.q_per_p).any()),
            tied=bool(problem.capability.q_with_p.any()),
            cuts=len(problem.capability.cuts),
            steps=len(problem.steps),
            penalised=tuple(np.unique(problem.quantities.kind[has_penalty]).tolist()),
        )
