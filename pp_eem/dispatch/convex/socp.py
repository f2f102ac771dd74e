"""Problem (17): the second-order cone relaxation of the branch-flow model."""

from collections.abc import Callable

import cvxpy as cp

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.convex.program import Program
from pp_eem.dispatch.convex.programs import Programs
from pp_eem.dispatch.problem import Penalties, SlotProblem, Solution


class RelaxedProgram(Program):
    def carried(self, factor: Callable[[SlotProblem], FloatArray]) -> cp.Expression:
        return self.relaxed(factor)


class SocpModel:
    """Exact where losses cost more than they relieve a limit. Elsewhere it invents them."""

    relaxed = True

    def __init__(self) -> None:
        self.programs = Programs(RelaxedProgram)

    def solve(self, problem: SlotProblem, penalties: Penalties) -> Solution:
        return self.programs.solve(problem, penalties)

    def predict(self, problem: SlotProblem, p: FloatArray, q: FloatArray) -> FloatArray:
        return problem.power_flow(p, q)
