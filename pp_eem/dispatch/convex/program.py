"""The slot problem in cvxpy. The models differ only in what they put for the squared currents in (14)."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, total_by
from pp_eem.dispatch.balanced import BalancedProblem
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.problem import Penalties, Solution, SolverFailure, Stores
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.feeder import L

FAR = 4.0
"""Stands for an infinite bound. Normalised quantities stay well below it."""
MAX_COMPILED_NODES = 1500
"""Beyond this size, compiling with parameters takes more memory and time than compiling for each slot."""


class Data(NamedTuple):
    """What the parameters are filled from."""

    problem: BalancedProblem
    penalties: Penalties
    reach: FloatArray
    """The size of the flow that each branch may carry. Cones in these units are well conditioned."""
    around: FloatArray
    """The flow at which a model linearises."""
    damping: float
    """The price of moving away from it, in units of the losses that the move alone would cause."""


LEAST_WEAR = 1e-5
"""Of the prices. It keeps a battery from burning energy where that would be free."""


class Parts(NamedTuple):
    """The parts of the formulation that a problem needs. Each one left in would slow Clarabel down."""

    elastic: bool
    surplus: bool
    power_factor: bool
    cuts: int
    steps: int
    penalised: tuple[int, ...]
    """The kinds of quantity that have a penalty above a threshold."""

    @classmethod
    def of(cls, problem: BalancedProblem, elastic: bool) -> "Parts":
        penalised = problem.quantities.kind[problem.terms.linear_penalty + problem.terms.quadratic_penalty > 0]
        power_factor = bool(np.isfinite(problem.capability.q_per_p).any())
        counts = len(problem.capability.cuts), len(problem.steps)
        kinds = tuple(np.unique(penalised).tolist())
        return cls(elastic, bool(np.any(problem.feed_in_price)), power_factor, *counts, kinds)


def summing(group: IntArray, size: int) -> sp.csr_matrix:
    """The matrix that sums a vector by group, leaving out negative groups."""
    member = np.flatnonzero(group >= 0)
    return sp.csr_matrix((np.ones(len(member)), (group[member], member)), shape=(size, len(group)))


class Program(ABC):
    """One topology's problem, built once. Impedances are parameters too, so a tap change compiles nothing."""

    def __init__(self, problem: BalancedProblem, parts: Parts) -> None:
        self.first, self.parts = problem, parts
        """Of the first problem only the shape is used."""
        self._parameters: list[tuple[cp.Parameter, Callable[[Data], Any]]] = []
        nodes, inverters = problem.grid.feeder.size, len(problem.grid.inverter_node)
        self.p, self.q, self.apparent = (cp.Variable(inverters) for _ in range(3))
        """`apparent` is at least p^2 + q^2, in units of `_extent` squared."""
        self.flow_p, self.flow_q, self.v = (cp.Variable(nodes) for _ in range(3))
        self.current = cp.Variable(nodes)
        """At least (P^2 + Q^2) / v, as in (15), in units of `Data.reach` squared."""
        self._priced: list[tuple[IntArray, cp.Constraint]] = []
        """The constraints whose multipliers are shadow prices, with the quantity of each entry."""
        self.costs: list[cp.Expression] = []
        self.constraints: list[cp.Constraint] = []
        self._add_inverters()
        self._add_branch_flow()
        self._add_tariff()
        self._add_terms()
        if problem.stores is not None:
            self._add_stores(problem.stores)
        self.problem = cp.Problem(cp.Minimize(cp.sum(self.costs)), self.constraints)

    @abstractmethod
    def carried(self, factor: Callable[[BalancedProblem], FloatArray]) -> cp.Expression:
        """`factor * l` as it enters (14a) to (14c)."""

    def close_mesh(self) -> tuple[cp.Expression | float, cp.Expression | float]:
        """Add the equations of the feeder's mesh, and return what its free powers add to each node's demand."""
        return 0.0, 0.0

    def line_losses(self) -> cp.Expression:
        """The cost of the series losses."""
        return cp.sum(self.relaxed(lambda s: s.loss_price * s.grid.feeder.r))

    def relaxed(self, factor: Callable[[BalancedProblem], FloatArray]) -> cp.Expression:
        return self.times(lambda d: factor(d.problem) * d.reach**2, self.current)

    def given(self, shape: int | tuple[int, int], value: Callable[[Data], Any]) -> cp.Parameter:
        parameter = cp.Parameter(shape)
        self._parameters.append((parameter, value))
        return parameter

    def times(self, value: Callable[[Data], Any], expression: cp.Expression) -> cp.Expression:
        return cp.multiply(self.given(expression.size, value), expression)

    def _add_inverters(self) -> None:
        """(5b) to (5d). Setpoints are shares of their range, so a fixed one still leaves an interior."""
        size = self.p.size
        p_share, q_share = cp.Variable(size), cp.Variable(size)

        def limits(value: Callable[[Capability], FloatArray]) -> cp.Parameter:
            return self.given(size, lambda d: value(d.problem.capability))

        per_extent = limits(lambda c: 2 / _extent(c))
        legs = [cp.multiply(per_extent, self.p), cp.multiply(per_extent, self.q), self.apparent - 1]
        self.constraints += [
            self.p == limits(lambda c: c.p_min) + cp.multiply(limits(lambda c: c.p_max - c.p_min), p_share),
            self.q == limits(lambda c: c.q_min) + cp.multiply(limits(lambda c: c.q_max - c.q_min), q_share),
            *(bound for share in (p_share, q_share) for bound in (share >= 0, share <= 1)),
            cp.SOC(self.apparent + 1, cp.vstack(legs), axis=0),
            self.apparent <= limits(lambda c: np.minimum((c.s_max / _extent(c)) ** 2, FAR)),
        ]
        if self.parts.power_factor:
            q_reach = cp.multiply(limits(lambda c: np.nan_to_num(c.q_per_p, posinf=0)), self.p)
            q_reach += limits(lambda c: 2 * _extent(c) * np.isinf(c.q_per_p))
            self.constraints += [self.q <= q_reach, -self.q <= q_reach]
        for k in range(self.parts.cuts):
            on_p, on_q, bound = (limits(functools.partial(_cut, k, part)) for part in range(3))
            self.constraints.append(cp.multiply(on_p, self.p) + cp.multiply(on_q, self.q) <= bound)

    def _add_branch_flow(self) -> None:
        """(14a) to (14c) and the cone (16), with flows at the receiving end."""
        size = self.v.size
        children, inverters = summing(self.first.grid.feeder.parent, size), summing(self.first.grid.inverter_node, size)

        def feeder(value: Callable[[Any], FloatArray], expression: cp.Expression) -> cp.Expression:
            return self.times(lambda d: value(d.problem.grid.feeder), expression)

        sent_p = self.flow_p + self.carried(lambda s: s.grid.feeder.r)
        sent_q = self.flow_q + self.carried(lambda s: s.grid.feeder.x)
        demand_p = self.given(size, lambda d: d.problem.grid.demand_p) + feeder(lambda f: f.g, self.v)
        demand_q = self.given(size, lambda d: d.problem.grid.demand_q) - feeder(lambda f: f.b, self.v)
        v_root = self.given(size, lambda d: np.pad(d.problem.grid.v_root, (0, size - len(d.problem.grid.v_root))))
        drop = feeder(lambda f: 2 * f.r, self.flow_p) + feeder(lambda f: 2 * f.x, self.flow_q)
        drop += self.carried(lambda s: s.grid.feeder.r**2 + s.grid.feeder.x**2)
        per_reach = self.given(size, lambda d: 2 / d.reach)
        legs = [
            cp.multiply(per_reach, self.flow_p),
            cp.multiply(per_reach, self.flow_q),
            self.v - self.current,
        ]
        free_p, free_q = self.close_mesh()
        self.constraints += [
            self.flow_p == children @ sent_p + demand_p + free_p - inverters @ self.p,
            self.flow_q == children @ sent_q + demand_q + free_q - inverters @ self.q,
            self.v == v_root + feeder(lambda f: f.gain, children.T @ self.v) - drop,
            cp.SOC(self.v + self.current, cp.vstack(legs), axis=0),
            self.current <= 10 * FAR,  # keeps the problem bounded where a current costs nothing
        ]

    def _add_tariff(self) -> None:
        """The cost (5a), less the demand's, which no setpoint changes."""
        if self.parts.surplus:
            size = len(self.first.grid.customer_node)
            generation = summing(self.first.customer, size) @ self.p
            surplus = generation - self.given(size, lambda d: d.problem.customer_load)
            self._add_penalty(surplus, lambda d: np.maximum(d.problem.feed_in_price, 1e-9))
        for k in range(self.parts.steps):
            self._add_step(k)
        self.costs += [
            cp.sum(self.times(lambda d: -d.problem.grid_price - d.problem.premium, self.p)),
            cp.sum(self.times(lambda d: d.problem.loss_price * d.problem.grid.feeder.g, self.v)),
            self.line_losses(),
        ]

    def _add_stores(self, stores: Stores) -> None:
        p = cp.reshape(self.p[stores.inverters.ravel()], stores.inverters.shape, order="C")
        discharged, stored = cp.Variable(p.shape), cp.Variable(p.shape)
        before = cp.hstack([stores.first, stored[:, :-1]]) if p.shape[1] > 1 else stores.first
        drawn = cp.multiply(stores.efficiency, p) + cp.multiply(1 / stores.efficiency - stores.efficiency, discharged)
        left = stores.least + cp.multiply(stores.kept, before - stores.least)
        self.constraints += [stored == left - drawn, stored >= stores.least, stored <= stores.most]
        if stores.discharging is None:
            self.constraints += [discharged >= p, discharged >= 0]
        else:
            self.constraints += [
                discharged == cp.multiply(stores.discharging, p),
                cp.multiply(2 * stores.discharging - 1, p) >= 0,
            ]
        closing = stores.closing_price * (stores.efficiency.ravel() @ stored[:, -1])
        self.costs.append((stores.wear + LEAST_WEAR) * cp.sum(discharged) - closing)

    def _add_step(self, k: int) -> None:
        above = self.p - self.given(self.p.size, lambda d: d.problem.steps[k, 0])
        self._add_penalty(above, lambda d: np.maximum(d.problem.steps[k, 1], 1e-9))

    def forms(self, chosen: IntArray, factor: Callable[[Data], Any] = lambda _: 1.0) -> cp.Expression:
        """Some of the quantities' linear forms, without offsets, each times its quantity's `factor`."""
        quantity, block, on_state, _ = self.first.quantities.coefficients
        entry, column = np.nonzero(on_state[chosen])
        form, blocks = chosen[entry], self.v.size + self.p.size
        ones = np.ones(self.p.size)
        state = cp.hstack([self.flow_p, self.p, self.flow_q, self.q, self.v, ones, self.current, self.apparent])

        def coefficients(data: Data) -> FloatArray:
            problem = data.problem
            unit_of_l = np.concatenate([data.reach, _extent(problem.capability)])[block[form]] ** 2
            factors = np.broadcast_to(factor(data), len(problem.quantities))[quantity[form]]
            return (
                problem.quantities.coefficients.on_state[form, column] * np.where(column == L, unit_of_l, 1) * factors
            )

        return summing(entry, len(chosen)) @ self.times(coefficients, state[column * blocks + block[form]])

    def beyond(self, chosen: IntArray, limit: Callable[[Terms], FloatArray]) -> cp.Expression:
        """How far some forms are above their quantity's limit."""

        def finite(data: Data) -> FloatArray:
            quantity, _, _, offset = data.problem.quantities.coefficients
            return np.nan_to_num(limit(data.problem.terms)[quantity[chosen]], posinf=FAR) - offset[chosen]

        return self.forms(chosen) - self.given(len(chosen), finite)

    def _add_terms(self) -> None:
        """The scheme's bounds and prices: (5e), and the multipliers' part of (7)."""
        quantities, coupling = self.first.quantities, self.first.coupling
        quantity = quantities.coefficients.quantity
        every, held = np.arange(len(quantity)), np.flatnonzero(quantities.weight[quantity])
        if len(held):
            self._add_bounds(held, quantity[held])
        self.costs.append(cp.sum(self.forms(every, lambda d: d.problem.terms.price)))
        if coupling is not None:
            self._coupled = (coupling.matrix @ summing(quantity, len(quantities))) @ self.forms(every) <= coupling.bound
            self.constraints.append(self._coupled)
        for kind in self.parts.penalised:
            if len(chosen := np.flatnonzero(quantities.kind[quantity] == kind)):
                self._add_threshold(chosen, quantity[chosen])

    def _add_bounds(self, chosen: IntArray, quantity: IntArray) -> None:
        weight, excess = self.first.quantities.weight[quantity], self.beyond(chosen, lambda terms: terms.bound)
        if self.parts.elastic:
            self._add_penalty(self.beyond(chosen, lambda terms: terms.hard), lambda d: weight * (d.penalties.hard or 1))
            self._add_penalty(excess, lambda d: weight * d.penalties.bound)
        else:
            self.constraints.append(excess <= 0)
        self._priced.append((quantity, self.constraints[-1]))

    def _add_threshold(self, chosen: IntArray, quantity: IntArray) -> None:
        """`over` is scaled so that its cost is about one at any quadratic penalty."""

        def free(terms: Terms) -> BoolArray:
            return terms.linear_penalty + terms.quadratic_penalty == 0

        def scale(data: Data) -> FloatArray:
            return 1 / np.sqrt(np.maximum(data.problem.terms.quadratic_penalty[quantity], 1.0))

        def weight(data: Data) -> FloatArray:
            terms = data.problem.terms  # without any cost, `over` would be unbounded
            return np.sqrt(terms.quadratic_penalty[quantity] / 2) * scale(data) + free(terms)[quantity]

        over = cp.Variable(len(chosen), nonneg=True)
        excess = self.beyond(chosen, lambda terms: np.where(free(terms), np.inf, terms.threshold))
        self.constraints.append(excess <= self.times(scale, over))
        self.costs.append(cp.sum(self.times(lambda d: d.problem.terms.linear_penalty[quantity] * scale(d), over)))
        self.costs.append(cp.sum_squares(self.times(weight, over)))
        self._priced.append((quantity, self.constraints[-1]))

    def _add_penalty(self, excess: cp.Expression, penalty: Callable[[Data], Any]) -> None:
        """Pay `penalty * max(0, excess)`. The slack is scaled so that neither it nor its cost is far from one."""
        slack = cp.Variable(excess.size, nonneg=True)
        self.costs.append(cp.sum(self.times(lambda d: np.sqrt(penalty(d)), slack)))
        self.constraints.append(excess <= self.times(lambda d: 1 / np.sqrt(penalty(d)), slack))

    def solve(self, data: Data) -> Solution:
        for parameter, value in self._parameters:
            parameter.save_value(np.broadcast_to(value(data), parameter.shape).astype(float))
        try:
            # `Problem.solve` would warn of an inaccurate solution, and silencing that is not safe among threads.
            ignore_dpp = self.v.size > MAX_COMPILED_NODES
            matrices, chain, inverse = self.problem.get_problem_data(cp.CLARABEL, ignore_dpp=ignore_dpp, solver_opts={})
            solution = chain.invert(chain.solve_via_data(self.problem, matrices, solver_opts={}), inverse)
        except Exception as error:
            raise SolverFailure(f"Clarabel failed ({error})") from error
        if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailure(f"Clarabel ended with the status {solution.status}")
        self.problem.unpack(solution)

        flow = np.column_stack([self.flow_p.value, self.flow_q.value, self.v.value, self.current.value])
        flow[:, -1] *= data.reach**2
        shadow, coupling = np.zeros(len(self.first.quantities)), self.first.coupling
        for quantity, constraint in self._priced:
            shadow += total_by(quantity, constraint.dual_value, len(shadow))
        if coupling is not None:
            shadow = np.where(coupling.matrix.getnnz(axis=0), coupling.matrix.T @ self._coupled.dual_value, shadow)
        return Solution(self.p.value, self.q.value, flow, shadow)


def _cut(k: int, part: int, limits: Capability) -> FloatArray:
    """A cut that an inverter does not have reads 0 <= 1."""
    return limits.cuts[k, part] + (limits.cuts[k, 1] == 0) * (part == 2)


def _extent(limits: Capability) -> FloatArray:
    return np.maximum(np.abs([limits.p_max, limits.q_min, limits.q_max]).max(axis=0), 1e-6)
