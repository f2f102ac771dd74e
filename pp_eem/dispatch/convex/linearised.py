"""The exact equations (14) through Clarabel: linearise the squared currents, solve, sweep, repeat."""

import cvxpy as cp
import numpy as np

from pp_eem.common.arrays import ComplexArray, FloatArray
from pp_eem.dispatch.balanced import BalancedProblem, starting_point
from pp_eem.dispatch.balanced_model import BalancedModel
from pp_eem.dispatch.convex.parameters import Fill, ParameterData
from pp_eem.dispatch.convex.program import Program, summing
from pp_eem.dispatch.convex.programs import Programs
from pp_eem.dispatch.problem import Penalties, Solution, SolverFailure
from pp_eem.grid.feeder import L, P, Q, V

MAX_ROUNDS = 30
UNDAMPED_ROUNDS = 4
AGREEMENT = 1e-6
"""Between the linear model and the sweep, in squared voltage and in each limited quantity."""


class TangentProgram(Program):
    """Each squared current, and each fall in angle, is its tangent at the flow `ParameterData.around`."""

    def carried(self, factor: Fill) -> cp.Expression:
        """Return `factor` times the tangent of l = (P^2 + Q^2) / v, which has no constant term."""

        def slope(column: int, scale: float) -> Fill:
            return lambda data: scale * factor(data) * data.around[:, column] / data.around[:, V]

        along_p = self.times(slope(P, 2), self.flow_p)
        along_q = self.times(slope(Q, 2), self.flow_q)
        along_v = self.times(slope(L, -1), self.v)
        return along_p + along_q + along_v

    def close_mesh(self) -> tuple[cp.Expression | float, cp.Expression | float]:
        """Add the equations of `grid/mesh.py`, and return what its free powers add to each node's demand."""
        free_p, free_q = super().close_mesh()
        mesh = self.template.grid.feeder.mesh
        if mesh is None:
            return free_p, free_q
        size = self.v.size
        if loops := len(mesh.copy):
            across = summing(mesh.copy, size) - summing(mesh.far, size)
            free_p = across @ cp.Variable(loops)
            free_q = across @ cp.Variable(loops)
            self.constraints += [across.T @ self.v == 0, mesh.paths @ self._fall() == self.parameter(loops, _angle)]
        if regulators := len(mesh.regulator):
            free_q = free_q + summing(mesh.regulator, size) @ cp.Variable(regulators)
            held = self.times(lambda data: np.isnan(data.grid.regulation.q_fixed), self.v[mesh.regulator])
            fixed = self.times(lambda data: ~np.isnan(data.grid.regulation.q_fixed), self.flow_q[mesh.regulator])
            target = self.parameter(regulators, lambda data: data.grid.regulation.target)
            self.constraints.append(held + fixed == target)
        return free_p, free_q

    def _fall(self) -> cp.Expression:
        """Return the tangent of each node's fall in angle, which is the angle of `product`."""

        def impedance(data: ParameterData) -> ComplexArray:
            return data.feeder.r + 1j * data.feeder.x

        def product(data: ParameterData) -> ComplexArray:
            return data.around[:, V] + impedance(data) * (data.around[:, P] - 1j * data.around[:, Q])

        along_p = self.times(lambda data: (impedance(data) / product(data)).imag, self.flow_p)
        along_q = self.times(lambda data: -(impedance(data) / product(data)).real, self.flow_q)
        along_v = self.times(lambda data: (1 / product(data)).imag, self.v)
        return self.parameter(self.v.size, lambda data: np.angle(product(data))) + along_p + along_q + along_v

    def line_losses(self) -> cp.Expression:
        """Return the cost of the losses, quadratic as they are, plus the damping that ends an oscillation."""

        def root_of_price(data: ParameterData) -> FloatArray:
            return np.sqrt(data.damping * np.abs(data.feeder.r))

        weight = self.parameter(self.v.size, root_of_price)

        def move(flow: cp.Variable, column: int) -> cp.Expression:
            start = self.parameter(self.v.size, lambda data: root_of_price(data) * data.around[:, column])
            return cp.multiply(weight, flow) - start

        moves = [move(self.flow_p, P), move(self.flow_q, Q)]
        return super().line_losses() + cp.sum_squares(cp.hstack(moves))


def _angle(data: ParameterData) -> FloatArray:
    assert data.feeder.mesh is not None
    return data.feeder.mesh.angle


class LinearisedModel(BalancedModel):
    """The reference for the tree solver, and its stand-in for a slot that it cannot solve."""

    is_exact = True

    def __init__(self) -> None:
        self.programs = Programs(TangentProgram)

    def solve(self, problem: BalancedProblem, penalties: Penalties) -> Solution:
        """Return the optimum of a normalised problem, or raise `SolverFailure`."""
        _, _, around = starting_point(problem)
        for done in range(MAX_ROUNDS):
            damping = 0.0 if done < UNDAMPED_ROUNDS else 4.0 ** (done - UNDAMPED_ROUNDS - 1)
            solution = self.programs.solve(problem, penalties, around, damping)
            exact = problem.grid.power_flow(solution.p, problem.capability.whole_q(solution.p, solution.q))
            linear = solution.state
            linear[:, L] = (linear[:, P] ** 2 + linear[:, Q] ** 2) / linear[:, V]
            true_y = problem.quantities.values(exact, solution.p, solution.q)
            linear_y = problem.quantities.values(linear, solution.p, solution.q)
            errors = np.concatenate([exact[:, V] - linear[:, V], (true_y - linear_y)[problem.quantities.modelled]])
            if np.abs(errors).max() < AGREEMENT:
                return solution._replace(state=exact)
            around = linear if np.isnan(exact).any() else exact
        raise SolverFailure(f"the linear model and the AC power flow still disagreed after {MAX_ROUNDS} rounds")
