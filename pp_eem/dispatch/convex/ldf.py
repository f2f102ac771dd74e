"""Problem (20): the linear distribution flow model."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.convex.program import Program
from pp_eem.dispatch.convex.programs import Programs
from pp_eem.dispatch.problem import Penalties, SlotProblem, Solution


class LosslessProgram(Program):
    def carried(self, factor: Callable[[SlotProblem], FloatArray]) -> cp.Expression:
        """(18): the flows carry no losses."""
        return cp.Constant(np.zeros(self.v.size))

    def line_losses(self) -> cp.Expression:
        """(19): losses as if every voltage were 1 pu."""
        weight = self.given(self.v.size, lambda d: np.sqrt(np.abs(d.problem.loss_price * d.problem.feeder.r)))
        return cp.sum_squares(cp.hstack([cp.multiply(weight, self.flow_p), cp.multiply(weight, self.flow_q)]))


class LdfModel:
    """Predicts voltages a little too high, so it is safe at an upper limit and unsafe at a lower one."""

    relaxed = False

    def __init__(self) -> None:
        self.programs = Programs(LosslessProgram)

    def solve(self, problem: SlotProblem, penalties: Penalties) -> Solution:
        return self.programs.solve(problem, penalties)

    def predict(self, problem: SlotProblem, p: FloatArray, q: FloatArray) -> FloatArray:
        return problem.power_flow(p, q, lossless=True)
