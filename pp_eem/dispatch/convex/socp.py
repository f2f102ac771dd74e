"""Problem (17): the second-order cone relaxation of the branch-flow model."""

from collections.abc import Callable

import cvxpy as cp

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.balanced import BalancedProblem
from pp_eem.dispatch.balanced_model import BalancedModel
from pp_eem.dispatch.convex.program import Program
from pp_eem.dispatch.convex.programs import Programs
from pp_eem.dispatch.problem import Penalties, Solution


class RelaxedProgram(Program):
    def carried(self, factor: Callable[[BalancedProblem], FloatArray]) -> cp.Expression:
        return self.relaxed(factor)


class SocpModel(BalancedModel):
    """Exact where losses cost more than they relieve a limit. Elsewhere it invents them."""

    is_relaxed = True

    def __init__(self) -> None:
        self.programs = Programs(RelaxedProgram)

    def solve(self, problem: BalancedProblem, penalties: Penalties) -> Solution:
        return self.programs.solve(problem, penalties)
