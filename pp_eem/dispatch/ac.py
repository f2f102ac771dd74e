"""The branch-flow equations (14) kept exact, so that limits hold on the true power flow."""

from functools import cached_property

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.balanced import BalancedProblem
from pp_eem.dispatch.balanced_model import BalancedModel
from pp_eem.dispatch.free_slots import FreeSlots
from pp_eem.dispatch.problem import Penalties, Solution, SolverFailure
from pp_eem.dispatch.reactive_limits import solve_within_reactive_limits
from pp_eem.dispatch.tree.formulation import solve_on_tree
from pp_eem.dispatch.tree.many_slots import solve_free_slots
from pp_eem.grid.mesh import Regulation

MOST_STAND_IN_NODES = 1000
"""On a larger feeder or a dense mesh, Clarabel can take minutes. A slot with unreachable limits does without it."""


def linearised_model() -> BalancedModel:
    """Return the model that solves the exact equations through Clarabel."""
    from pp_eem.dispatch.convex.linearised import LinearisedModel  # cvxpy is slow to import

    return LinearisedModel()


class AcModel(BalancedModel):
    """The tree solver, and Clarabel for a slot that it cannot solve. Both end in the same AC power flow."""

    is_exact = True

    def __init__(self) -> None:
        self._last_q_share = np.empty(0)
        """Where in its range each q last was. It only saves iterations, so it is not saved with a net."""

    @cached_property
    def _stand_in(self) -> BalancedModel:
        return linearised_model()

    def solve(self, problem: BalancedProblem, penalties: Penalties) -> Solution:
        """Return the optimum of a normalised problem, or raise `SolverFailure`."""
        return solve_within_reactive_limits(self._solve, problem, penalties)

    def solve_free(self, slots: FreeSlots) -> FloatArray:
        """Return the reactive power of the first slots that are free, by slot and inverter."""
        if Regulation(*slots.inputs.regulation[0]).has_limits:
            return super().solve_free(slots)
        return solve_free_slots(slots, self._q_share(len(slots.site.inverters)))

    def _solve(self, problem: BalancedProblem, penalties: Penalties) -> Solution:
        try:
            return solve_on_tree(problem, penalties, self._q_share(len(problem.is_plant)))
        except SolverFailure:
            feeder = problem.grid.feeder
            if penalties.are_strict and (feeder.size > MOST_STAND_IN_NODES or feeder.is_densely_meshed):
                raise
            return self._stand_in.solve(problem, penalties)

    def _q_share(self, inverters: int) -> FloatArray:
        if len(self._last_q_share) != inverters:
            self._last_q_share = np.full(inverters, 0.5)
        return self._last_q_share
