"""The slot problem in cvxpy. The models differ only in what they put for the squared currents in (14).

Every number of a slot is a parameter, which comes with a function that fills it. So cvxpy compiles a program once.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_eem.common import interrupts
from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, total_by
from pp_eem.dispatch.balanced import BalancedProblem
from pp_eem.dispatch.capability import CUT_BOUND, ON_P, ON_Q, STEP_POWER, STEP_PRICE, Capability
from pp_eem.dispatch.convex.across_slots import of_queues, of_stores
from pp_eem.dispatch.convex.parameters import Features, Fill, ParameterData
from pp_eem.dispatch.problem import Solution, SolverFailure, Stores
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.feeder import L

FAR = 4.0
"""Stands for an infinite bound. Normalised quantities stay well below it."""
MAX_COMPILED_NODES = 1500
"""Beyond this size, compiling with parameters takes more memory and time than compiling for each slot."""
LEAST_PENALTY = 1e-9
"""Without any cost, a slack would be unbounded."""


def summing(group: IntArray, size: int) -> sp.csr_matrix:
    """Return the matrix that sums a vector by group, leaving out negative groups."""
    member = np.flatnonzero(group >= 0)
    return sp.csr_matrix((np.ones(len(member)), (group[member], member)), shape=(size, len(group)))


class Program(ABC):
    """One topology's problem, built once. Impedances are parameters too, so a tap change compiles nothing."""

    def __init__(self, problem: BalancedProblem, features: Features) -> None:
        self.template = problem
        """Only its shape is used, and the `coupling` and the `across_slots` of a schedule."""
        self.features = features
        inverters = len(problem.grid.inverter_node)
        nodes = problem.grid.feeder.size
        self.p = cp.Variable(inverters)
        self.q = cp.Variable(inverters)
        self.apparent = cp.Variable(inverters)
        """At least p^2 + q^2, in units of `_extent` squared."""
        self.flow_p = cp.Variable(nodes)
        self.flow_q = cp.Variable(nodes)
        self.v = cp.Variable(nodes)
        self.current = cp.Variable(nodes)
        """At least (P^2 + Q^2) / v, as in (15), in units of `ParameterData.reach` squared."""
        self.costs: list[cp.Expression] = []
        self.constraints: list[cp.Constraint] = []
        self._parameters: list[tuple[cp.Parameter, Fill]] = []
        self._priced: list[tuple[IntArray, cp.Constraint]] = []
        """The constraints whose multipliers are shadow prices, with the quantity of each entry."""

        self._add_inverters()
        self._add_branch_flow()
        self._add_tariff()
        self._add_terms()
        for tie in problem.across_slots:
            p = cp.reshape(self.p[tie.inverters.ravel()], tie.inverters.shape, order="C")
            cost, constraints = of_stores(tie, p) if isinstance(tie, Stores) else of_queues(tie, p)
            self.costs.append(cost)
            self.constraints += constraints
        self._built = cp.Problem(cp.Minimize(cp.sum(self.costs)), self.constraints)

    @abstractmethod
    def carried(self, factor: Fill) -> cp.Expression:
        """Return `factor * l` by node, as it enters (14a) to (14c)."""

    def close_mesh(self) -> tuple[cp.Expression | float, cp.Expression | float]:
        """Add the equations of the feeder's mesh, and return what its free powers add to each node's demand."""
        return 0.0, 0.0

    def line_losses(self) -> cp.Expression:
        """Return the cost of the series losses."""
        return cp.sum(self.relaxed(lambda data: data.problem.loss_price * data.feeder.r))

    def relaxed(self, factor: Fill) -> cp.Expression:
        """Return `factor * l` by node, where l may be more than (P^2 + Q^2) / v."""
        return self.times(lambda data: factor(data) * data.reach**2, self.current)

    def parameter(self, size: int, fill: Fill) -> cp.Parameter:
        """Return a new parameter, which `fill` sets before each solve."""
        parameter = cp.Parameter(size)
        self._parameters.append((parameter, fill))
        return parameter

    def times(self, fill: Fill, expression: cp.Expression) -> cp.Expression:
        """Return the expression times a new parameter, entry by entry."""
        return cp.multiply(self.parameter(expression.size, fill), expression)

    def _of_capability(self, value: Callable[[Capability], FloatArray]) -> cp.Parameter:
        """Return a new parameter by inverter."""
        return self.parameter(self.p.size, lambda data: value(data.problem.capability))

    def _add_inverters(self) -> None:
        """Add each inverter's box, circle and cone, (5b) to (5d), and its cuts."""
        given = self._of_capability
        # Setpoints are shares of their range, so a fixed one still leaves an interior.
        p_share = cp.Variable(self.p.size)
        q_share = cp.Variable(self.p.size)
        per_extent = given(lambda can: 2 / _extent(can))
        legs = [cp.multiply(per_extent, self.p), cp.multiply(per_extent, self.q), self.apparent - 1]
        self.constraints += [
            self.p == given(lambda can: can.p_min) + cp.multiply(given(lambda can: can.p_max - can.p_min), p_share),
            self.q == given(lambda can: can.q_min) + cp.multiply(given(lambda can: can.q_max - can.q_min), q_share),
            p_share >= 0,
            p_share <= 1,
            q_share >= 0,
            q_share <= 1,
            cp.SOC(self.apparent + 1, cp.vstack(legs), axis=0),
            self.apparent <= given(lambda can: np.minimum((can.s_max / _extent(can)) ** 2, FAR)),
        ]
        if self.features.power_factor:
            q_reach = cp.multiply(given(lambda can: np.nan_to_num(can.q_per_p, posinf=0)), self.p)
            q_reach += given(lambda can: np.where(np.isinf(can.q_per_p), 2 * _extent(can), 0.0))
            self.constraints += [self.q <= q_reach, -self.q <= q_reach]
        for k in range(self.features.cuts):
            self._add_cut(k)

    def _add_cut(self, k: int) -> None:
        """Add one cut. For an inverter that does not have it, it reads 0 <= 1."""
        on_p = self._of_capability(lambda can: can.cuts[k, ON_P])
        on_q = self._of_capability(lambda can: can.cuts[k, ON_Q])
        bound = self._of_capability(lambda can: np.where(can.cuts[k, ON_Q] == 0, 1.0, can.cuts[k, CUT_BOUND]))
        self.constraints.append(cp.multiply(on_p, self.p) + cp.multiply(on_q, self.q) <= bound)

    def _add_branch_flow(self) -> None:
        """Add the balances and the voltage drops, (14a) to (14c), and the cone (16). Flows are at the receiving end."""
        size = self.v.size
        children = summing(self.template.grid.feeder.parent, size)
        inverters = summing(self.template.grid.inverter_node, size)

        sent_p = self.flow_p + self.carried(lambda data: data.feeder.r)
        sent_q = self.flow_q + self.carried(lambda data: data.feeder.x)
        demand_p = self.parameter(size, lambda data: data.grid.demand_p)
        demand_p += self.times(lambda data: data.feeder.g, self.v)
        demand_q = self.parameter(size, lambda data: data.grid.demand_q)
        demand_q -= self.times(lambda data: data.feeder.b, self.v)
        v_root = self.parameter(size, lambda data: np.pad(data.grid.v_root, (0, size - len(data.grid.v_root))))
        drop = self.times(lambda data: 2 * data.feeder.r, self.flow_p)
        drop += self.times(lambda data: 2 * data.feeder.x, self.flow_q)
        drop += self.carried(lambda data: data.feeder.r**2 + data.feeder.x**2)
        per_reach = self.parameter(size, lambda data: 2 / data.reach)
        legs = [cp.multiply(per_reach, self.flow_p), cp.multiply(per_reach, self.flow_q), self.v - self.current]
        free_p, free_q = self.close_mesh()
        whole_q = self.q
        if self.features.tied:
            whole_q = whole_q + self.times(lambda data: data.problem.capability.q_with_p, self.p)
        self.constraints += [
            self.flow_p == children @ sent_p + demand_p + free_p - inverters @ self.p,
            self.flow_q == children @ sent_q + demand_q + free_q - inverters @ whole_q,
            self.v == v_root + self.times(lambda data: data.feeder.gain, children.T @ self.v) - drop,
            cp.SOC(self.v + self.current, cp.vstack(legs), axis=0),
            self.current <= 10 * FAR,  # keeps the problem bounded where a current costs nothing
        ]

    def _add_tariff(self) -> None:
        """Add the cost (5a), less the demand's, which no setpoint changes."""
        if self.features.surplus:
            customers = len(self.template.grid.customer_node)
            generation = summing(self.template.customer, customers) @ self.p
            surplus = generation - self.parameter(customers, lambda data: data.problem.customer_load)
            self._add_penalty(surplus, lambda data: np.maximum(data.problem.feed_in_price, LEAST_PENALTY))
        for k in range(self.features.steps):
            self._add_step(k)
        self.costs += [
            cp.sum(self.times(lambda data: -data.problem.grid_price - data.problem.premium, self.p)),
            cp.sum(self.times(lambda data: data.problem.loss_price * data.feeder.g, self.v)),
            self.line_losses(),
        ]

    def _add_step(self, k: int) -> None:
        """Add the cost of the output above one step."""
        above = self.p - self.parameter(self.p.size, lambda data: data.problem.steps[k, STEP_POWER])
        self._add_penalty(above, lambda data: np.maximum(data.problem.steps[k, STEP_PRICE], LEAST_PENALTY))

    def _forms(self, chosen: IntArray, factor: Fill = lambda _: 1.0) -> cp.Expression:
        """Return some of the quantities' linear forms, without offsets, each times its quantity's `factor`."""
        forms = self.template.quantities.coefficients
        # There is a term for each coefficient that is not zero.
        term_of, column = np.nonzero(forms.on_state[chosen])
        form = chosen[term_of]
        block = forms.block[form]
        blocks = self.v.size + self.p.size
        ones = np.ones(self.p.size)
        by_column = cp.hstack([self.flow_p, self.p, self.flow_q, self.q, self.v, ones, self.current, self.apparent])

        def coefficients(data: ParameterData) -> FloatArray:
            quantities = data.problem.quantities
            unit_of_l = np.concatenate([data.reach, _extent(data.problem.capability)])[block] ** 2
            factors = np.broadcast_to(factor(data), len(quantities))[forms.quantity[form]]
            return quantities.coefficients.on_state[form, column] * np.where(column == L, unit_of_l, 1) * factors

        return summing(term_of, len(chosen)) @ self.times(coefficients, by_column[column * blocks + block])

    def _beyond(self, chosen: IntArray, limit: Callable[[Terms], FloatArray]) -> cp.Expression:
        """Return how far some forms are above their quantity's limit."""

        def finite(data: ParameterData) -> FloatArray:
            forms = data.problem.quantities.coefficients
            return np.nan_to_num(limit(data.terms)[forms.quantity[chosen]], posinf=FAR) - forms.offset[chosen]

        return self._forms(chosen) - self.parameter(len(chosen), finite)

    def _add_terms(self) -> None:
        """Add the scheme's bounds and prices: (5e), and the multipliers' part of (7)."""
        quantities = self.template.quantities
        coupling = self.template.coupling
        quantity = quantities.coefficients.quantity
        every = np.arange(len(quantity))
        held = np.flatnonzero(quantities.weight[quantity])
        if len(held):
            self._add_bounds(held, quantity[held])
        self.costs.append(cp.sum(self._forms(every, lambda data: data.terms.price)))
        if coupling is not None:
            on_forms = coupling.matrix @ summing(quantity, len(quantities))
            self._coupled = on_forms @ self._forms(every) <= coupling.bound
            self.constraints.append(self._coupled)
        for kind in self.features.penalised:
            chosen = np.flatnonzero(quantities.kind[quantity] == kind)
            if len(chosen):
                self._add_threshold(chosen, quantity[chosen])

    def _add_bounds(self, chosen: IntArray, quantity: IntArray) -> None:
        """Add the bounds of these forms; if they are elastic, their hard limits too."""
        weight = self.template.quantities.weight[quantity]
        excess = self._beyond(chosen, lambda terms: terms.bound)
        if self.features.elastic:
            hard_excess = self._beyond(chosen, lambda terms: terms.hard)
            self._add_penalty(hard_excess, lambda data: weight * (data.penalties.hard or 1))
            within_bound = self._add_penalty(excess, lambda data: weight * data.penalties.bound)
        else:
            within_bound = excess <= 0
            self.constraints.append(within_bound)
        self._priced.append((quantity, within_bound))

    def _add_threshold(self, chosen: IntArray, quantity: IntArray) -> None:
        """Add the penalty on what is `over` a threshold, scaled so that it costs about one at any quadratic penalty."""

        def is_free(terms: Terms) -> BoolArray:
            return terms.linear_penalty + terms.quadratic_penalty == 0

        def scale(data: ParameterData) -> FloatArray:
            return 1 / np.sqrt(np.maximum(data.terms.quadratic_penalty[quantity], 1.0))

        def weight(data: ParameterData) -> FloatArray:
            priced = np.sqrt(data.terms.quadratic_penalty[quantity] / 2) * scale(data)
            return np.where(is_free(data.terms)[quantity], 1.0, priced)  # without any cost, `over` would be unbounded

        over = cp.Variable(len(chosen), nonneg=True)
        excess = self._beyond(chosen, lambda terms: np.where(is_free(terms), np.inf, terms.threshold))
        covered = excess <= self.times(scale, over)
        self.constraints.append(covered)
        self.costs.append(cp.sum(self.times(lambda data: data.terms.linear_penalty[quantity] * scale(data), over)))
        self.costs.append(cp.sum_squares(self.times(weight, over)))
        self._priced.append((quantity, covered))

    def _add_penalty(self, excess: cp.Expression, penalty: Fill) -> cp.Constraint:
        """Pay `penalty * max(0, excess)`, and return the constraint whose multiplier is the price of the excess."""
        slack = cp.Variable(excess.size, nonneg=True)  # scaled so that neither it nor its cost is far from one
        self.costs.append(cp.sum(self.times(lambda data: np.sqrt(penalty(data)), slack)))
        covered = excess <= self.times(lambda data: 1 / np.sqrt(penalty(data)), slack)
        self.constraints.append(covered)
        return covered

    def solve(self, data: ParameterData) -> Solution:
        """Return the optimum for one slot's data, or raise `SolverFailure`."""
        interrupts.release()  # hindsight solves many times before its first slot
        for parameter, fill in self._parameters:
            parameter.save_value(np.broadcast_to(fill(data), parameter.shape).astype(float))
        try:
            # `Problem.solve` would warn of an inaccurate solution, and silencing that is not safe among threads.
            ignore_dpp = self.v.size > MAX_COMPILED_NODES
            matrices, chain, inverse = self._built.get_problem_data(cp.CLARABEL, ignore_dpp=ignore_dpp, solver_opts={})
            solution = chain.invert(chain.solve_via_data(self._built, matrices, solver_opts={}), inverse)
        except Exception as error:
            raise SolverFailure(f"Clarabel failed ({error})") from error
        if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailure(f"Clarabel ended with the status {solution.status}")
        self._built.unpack(solution)
        flow = np.column_stack([self.flow_p.value, self.flow_q.value, self.v.value, self.current.value * data.reach**2])
        return Solution(self.p.value, self.q.value, flow, self._shadow_prices())

    def _shadow_prices(self) -> FloatArray:
        """Return those of the last solve, by quantity. A quantity that is coupled across slots has the coupling's."""
        shadow = np.zeros(len(self.template.quantities))
        for quantity, constraint in self._priced:
            shadow += total_by(quantity, constraint.dual_value, len(shadow))
        coupling = self.template.coupling
        if coupling is None:
            return shadow
        return np.where(coupling.matrix.getnnz(axis=0), coupling.matrix.T @ self._coupled.dual_value, shadow)


def _extent(capability: Capability) -> FloatArray:
    """Return the size of each inverter's setpoints; never zero."""
    return np.maximum(
        np.abs([capability.p_min, capability.p_max, capability.q_min, capability.q_max]).max(axis=0), 1e-6
    )
