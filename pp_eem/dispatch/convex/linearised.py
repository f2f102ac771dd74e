"""The exact equations (14) through Clarabel: linearise the squared currents, solve, sweep, repeat."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from pp_eem.common.arrays import ComplexArray, FloatArray
from pp_eem.dispatch.balanced import BalancedProblem, starting_point
from pp_eem.dispatch.balanced_model import BalancedModel
from pp_eem.dispatch.convex.program import Data, Program, summing
from pp_eem.dispatch.convex.programs import Programs
from pp_eem.dispatch.problem import Penalties, Solution, SolverFailure
from pp_eem.grid.feeder import L, P, Q, V

MAX_ROUNDS = 30
AGREEMENT = 1e-6
"""Between the linear model and the sweep, in squared voltage and in each limited quantity."""


class TangentProgram(Program):
    def carried(self, factor: Callable[[BalancedProblem], FloatArray]) -> cp.Expression:
        """The tangent of l = (P^2 + Q^2) / v, which has no constant term."""

        def slope(column: int, scale: float) -> Callable[[Data], FloatArray]:
            return lambda d: scale * factor(d.problem) * d.around[:, column] / d.around[:, V]

        along_p, along_q = self.times(slope(P, 2), self.flow_p), self.times(slope(Q, 2), self.flow_q)
        return along_p + along_q + self.times(slope(L, -1), self.v)

    def close_mesh(self) -> tuple[cp.Expression | float, cp.Expression | float]:
        free_p, free_q = super().close_mesh()
        if (mesh := self.first.grid.feeder.mesh) is None:
            return free_p, free_q
        size = self.v.size
        if loops := len(mesh.copy):
            across = summing(mesh.copy, size) - summing(mesh.far, size)
            free_p, free_q = across @ cp.Variable(loops), across @ cp.Variable(loops)
            self.constraints += [across.T @ self.v == 0, mesh.paths @ self._fall() == self.given(loops, _angle)]
        if count := len(mesh.regulator):
            free_q = free_q + summing(mesh.regulator, size) @ cp.Variable(count)
            held = self.times(lambda d: np.isnan(d.problem.grid.regulation.q_fixed), self.v[mesh.regulator])
            fixed = self.times(lambda d: ~np.isnan(d.problem.grid.regulation.q_fixed), self.flow_q[mesh.regulator])
            self.constraints.append(held + fixed == self.given(count, lambda d: d.problem.grid.regulation.target))
        return free_p, free_q

    def _fall(self) -> cp.Expression:
        """The tangent of each node's fall in angle."""

        def impedance(d: Data) -> ComplexArray:
            return d.problem.grid.feeder.r + 1j * d.problem.grid.feeder.x

        def product(d: Data) -> ComplexArray:
            return d.around[:, V] + impedance(d) * (d.around[:, P] - 1j * d.around[:, Q])

        along_p = self.times(lambda d: (impedance(d) / product(d)).imag, self.flow_p)
        along_q = self.times(lambda d: -(impedance(d) / product(d)).real, self.flow_q)
        along_v = self.times(lambda d: (1 / product(d)).imag, self.v)
        return self.given(self.v.size, lambda d: np.angle(product(d))) + along_p + along_q + along_v

    def line_losses(self) -> cp.Expression:
        """Quadratic as they are, plus the damping that ends an oscillation between rounds."""
        weight = self.given(self.v.size, lambda d: np.sqrt(d.damping * np.abs(d.problem.grid.feeder.r)))
        moves = [
            cp.multiply(weight, flow) - self.given(self.v.size, self._weighted(column))
            for column, flow in ((P, self.flow_p), (Q, self.flow_q))
        ]
        return super().line_losses() + cp.sum_squares(cp.hstack(moves))

    @staticmethod
    def _weighted(column: int) -> Callable[[Data], FloatArray]:
        return lambda d: np.sqrt(d.damping * np.abs(d.problem.grid.feeder.r)) * d.around[:, column]


def _angle(data: Data) -> FloatArray:
    mesh = data.problem.grid.feeder.mesh
    return np.empty(0) if mesh is None else mesh.angle


class LinearisedModel(BalancedModel):
    """The reference for the tree solver, and its stand-in for a slot that it cannot solve."""

    is_exact = True

    def __init__(self) -> None:
        self.programs = Programs(TangentProgram)

    def solve(self, problem: BalancedProblem, penalties: Penalties) -> Solution:
        around = starting_point(problem)[-1]
        for done in range(MAX_ROUNDS):
            solution = self.programs.solve(problem, penalties, around, damping=4.0 ** (done - 5) if done > 3 else 0.0)
            exact = problem.grid.power_flow(solution.p, solution.q)
            linear = solution.state
            linear[:, L] = (linear[:, P] ** 2 + linear[:, Q] ** 2) / linear[:, V]
            true, modelled = (problem.quantities.values(flow, solution.p, solution.q) for flow in (exact, linear))
            errors = np.concatenate([exact[:, V] - linear[:, V], (true - modelled)[problem.quantities.modelled]])
            if np.abs(errors).max() < AGREEMENT:
                return solution._replace(state=exact)
            around = linear if np.isnan(exact).any() else exact
        raise SolverFailure(f"the linear model and the AC power flow still disagreed after {MAX_ROUNDS} rounds")
