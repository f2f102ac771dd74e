"""Problem (20): the linear distribution flow model."""

import cvxpy as cp
import numpy as np

from pp_eem.dispatch.balanced import BalancedProblem
from pp_eem.dispatch.balanced_model import BalancedModel
from pp_eem.dispatch.convex.parameters import Fill
from pp_eem.dispatch.convex.program import Program
from pp_eem.dispatch.convex.programs import Programs
from pp_eem.dispatch.problem import Penalties, Solution


class LosslessProgram(Program):
    """The flows carry no losses, but losses still cost."""

    def carried(self, factor: Fill) -> cp.Expression:
        """Return zero, as in (18)."""
        return cp.Constant(np.zeros(self.v.size))

    def line_losses(self) -> cp.Expression:
        """Return the cost of the losses as if every voltage were 1 pu, as in (19)."""
        weight = self.parameter(self.v.size, lambda data: np.sqrt(np.abs(data.problem.loss_price * data.feeder.r)))
        return cp.sum_squares(cp.hstack([cp.multiply(weight, self.flow_p), cp.multiply(weight, self.flow_q)]))


class LdfModel(BalancedModel):
    """Predicts voltages a little too high, so it is safe at an upper limit and unsafe at a lower one."""

    is_lossless = True

    def __init__(self) -> None:
        self.programs = Programs(LosslessProgram)

    def solve(self, problem: BalancedProblem, penalties: Penalties) -> Solution:
        """Return the optimum of a normalised problem, or raise `SolverFailure`."""
        return self.programs.solve(problem, penalties)
