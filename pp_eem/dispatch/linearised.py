"""The exact equations (14) through Clarabel: linearise the squared currents, solve, sweep, repeat."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.convex import Data, Program
from pp_eem.dispatch.problem import Penalties, SlotProblem, Solution, SolverFailure
from pp_eem.dispatch.programs import Programs
from pp_eem.grid.feeder import L, P, Q, V

MAX_ROUNDS = 30
AGREEMENT = 1e-6
"""Between the linear model and the sweep, in squared voltage and in each limited quantity."""


class TangentProgram(Program):
    def carried(self, factor: Callable[[SlotProblem], FloatArray]) -> cp.Expression:
        """The tangent of l = (P^2 + Q^2) / v, which has no constant term."""

        def slope(column: int, scale: float) -> Callable[[Data], FloatArray]:
            return lambda d: scale * factor(d.problem) * d.around[:, column] / d.around[:, V]

        along_p, along_q = self.times(slope(P, 2), self.flow_p), self.times(slope(Q, 2), self.flow_q)
        return along_p + along_q + self.times(slope(L, -1), self.v)

    def line_losses(self) -> cp.Expression:
        """Quadratic as they are, plus the damping that ends an oscillation between rounds."""
        weight = self.given(self.v.size, lambda d: np.sqrt(d.damping * np.abs(d.problem.feeder.r)))
        moves = [
            cp.multiply(weight, flow) - self.given(self.v.size, self._weighted(column))
            for column, flow in ((P, self.flow_p), (Q, self.flow_q))
        ]
        return super().line_losses() + cp.sum_squares(cp.hstack(moves))

    @staticmethod
    def _weighted(column: int) -> Callable[[Data], FloatArray]:
        return lambda d: np.sqrt(d.damping * np.abs(d.problem.feeder.r)) * d.around[:, column]


class LinearisedModel:
    """The reference for the tree solver, and its stand-in for a slot that it cannot solve."""

    relaxed = False

    def __init__(self) -> None:
        self.programs = Programs(TangentProgram)

    def solve(self, problem: SlotProblem, penalties: Penalties) -> Solution:
        around = problem.starting_point()[-1]
        for done in range(MAX_ROUNDS):
            solution = self.programs.solve(problem, penalties, around, damping=4.0 ** (done - 5) if done > 3 else 0.0)
            exact = problem.power_flow(solution.p, solution.q)
            linear = solution.flow
            linear[:, L] = (linear[:, P] ** 2 + linear[:, Q] ** 2) / linear[:, V]
            true, modelled = (problem.quantities.values(flow, solution.p, solution.q) for flow in (exact, linear))
            errors = np.concatenate([exact[:, V] - linear[:, V], (true - modelled)[problem.quantities.modelled]])
            if np.abs(errors).max() < AGREEMENT:
                return solution._replace(flow=exact)
            around = linear if np.isnan(exact).any() else exact
        raise SolverFailure(f"the linear model and the AC sweep still disagreed after {MAX_ROUNDS} rounds")

    def predict(self, problem: SlotProblem, p: FloatArray, q: FloatArray) -> FloatArray:
        return problem.power_flow(p, q)
