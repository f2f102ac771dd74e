"""The branch-flow equations (14) kept exact, so that limits hold on the true power flow."""

from functools import cached_property

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.problem import Model, Penalties, SlotProblem, Solution, SolverFailure
from pp_eem.dispatch.reactive_limits import solve_within_reactive_limits
from pp_eem.dispatch.tree.formulation import solve_on_tree


def linearised_model() -> Model:
    from pp_eem.dispatch.convex.linearised import (
        LinearisedModel,
    )  # cvxpy is slow to import, and most runs never need it

    return LinearisedModel()


class AcModel:
    """The tree solver, and Clarabel for a slot that it cannot solve. Both end in the same AC power flow."""

    relaxed = False

    def __init__(self) -> None:
        self._last = np.empty(0)
        """Where the last solution was. It only saves iterations, so it is not saved with a net."""

    @cached_property
    def _stand_in(self) -> Model:
        return linearised_model()

    def solve(self, problem: SlotProblem, penalties: Penalties) -> Solution:
        return solve_within_reactive_limits(self._solve, problem, penalties)

    def _solve(self, problem: SlotProblem, penalties: Penalties) -> Solution:
        if len(self._last) != len(problem.inverter_node):
            self._last = np.full(len(problem.inverter_node), 0.5)
        try:
            return solve_on_tree(problem, penalties, self._last)
        except SolverFailure:
            return self._stand_in.solve(problem, penalties)

    def predict(self, problem: SlotProblem, p: FloatArray, q: FloatArray) -> FloatArray:
        return problem.power_flow(p, q)
