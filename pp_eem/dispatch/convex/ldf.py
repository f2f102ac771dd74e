"""Problem (20): the linear distribution flow model."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.balanced import BalancedGrid, BalancedProblem
from pp_eem.dispatch.balanced_model import BalancedModel
from pp_eem.dispatch.convex.program import Program
from pp_eem.dispatch.convex.programs import Programs
from pp_eem.dispatch.problem import Penalties, Solution


class LosslessProgram(Program):
    def carried(self, factor: Callable[[BalancedProblem], FloatArray]) -> cp.Expression:
        """(18): the flows carry no losses."""
        return cp.Constant(np.zeros(self.v.size))

    def line_losses(self) -> cp.Expression:
        """(19): losses as if every voltage were 1 pu."""
        weight = self.given(self.v.size, lambda d: np.sqrt(np.abs(d.problem.loss_price * d.problem.grid.feeder.r)))
        return cp.sum_squares(cp.hstack([cp.multiply(weight, self.flow_p), cp.multiply(weight, self.flow_q)]))


class LdfModel(BalancedModel):
    """Predicts voltages a little too high, so it is safe at an upper limit and unsafe at a lower one."""

    def __init__(self) -> None:
        self.programs = Programs(LosslessProgram)

    def solve(self, problem: BalancedProblem, penalties: Penalties) -> Solution:
        return self.programs.solve(problem, penalties)

    def predict(self, grid: BalancedGrid, p: FloatArray, q: FloatArray) -> FloatArray:
        return grid.power_flow(p, q, lossless=True)
