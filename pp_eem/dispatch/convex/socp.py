"""Problem (17): the second-order cone relaxation of the branch-flow model."""

import cvxpy as cp

from pp_eem.dispatch.balanced import BalancedProblem
from pp_eem.dispatch.balanced_model import BalancedModel
from pp_eem.dispatch.convex.parameters import Fill
from pp_eem.dispatch.convex.program import Program
from pp_eem.dispatch.convex.programs import Programs
from pp_eem.dispatch.problem import Penalties, Solution


class RelaxedProgram(Program):
    """Each squared current is a variable inside the cone (16)."""

    def carried(self, factor: Fill) -> cp.Expression:
        """Return `factor * l`, where l may be more than its flow needs."""
        return self.relaxed(factor)


class SocpModel(BalancedModel):
    """Exact where losses cost more than they relieve a limit. Elsewhere it invents them."""

    is_relaxed = True

    def __init__(self) -> None:
        self.programs = Programs(RelaxedProgram)

    def solve(self, problem: BalancedProblem, penalties: Penalties) -> Solution:
        """Return the optimum of a normalised problem, or raise `SolverFailure`."""
        return self.programs.solve(problem, penalties)
