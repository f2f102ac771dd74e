"""The slot problem in cvxpy. The models differ only in what they put for the squared currents in (14)."""

import contextlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import FloatArray, IntArray, total_by
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.problem import Grid, Penalties, SlotProblem, Solution, SolverFailure

FAR = 4.0
"""Stands for an infinite bound. Squared voltages and normalised powers stay well below it."""
MAX_COMPILED_NODES = 1500
"""Beyond this size, compiling with parameters takes more memory and time than compiling for each slot."""


class Data(NamedTuple):
    """What the parameters are filled from."""

    problem: SlotProblem
    penalties: Penalties
    reach: FloatArray
    """The size of the flow that each branch may carry. Cones in these units are well conditioned."""
    around: FloatArray
    """The flow at which a model linearises."""
    damping: float
    """The price of moving away from it, in units of the losses that the move alone would cause."""


class Parts(NamedTuple):
    """The parts of the formulation that a problem needs. Each one left in would slow Clarabel down."""

    elastic: bool
    surplus: bool
    power_factor: bool
    hinges: tuple[bool, ...]
    """For voltages, inverters and outputs."""

    @classmethod
    def of(cls, problem: SlotProblem, elastic: bool) -> "Parts":
        hinged = problem.terms.linear_penalty + problem.terms.quadratic_penalty
        hinges = tuple(bool(hinged[family].any()) for family in _families(problem.grid))
        return cls(
            elastic, bool(np.any(problem.feed_in_price)), bool(np.isfinite(problem.capability.q_per_p).any()), hinges
        )


def _families(grid: Grid) -> tuple[slice, ...]:
    return grid.stack.voltage, grid.stack.inverter, grid.stack.output


def summing(group: IntArray, size: int) -> sp.csr_matrix:
    """The matrix that sums a vector by group, leaving out negative groups."""
    member = np.flatnonzero(group >= 0)
    return sp.csr_matrix((np.ones(len(member)), (group[member], member)), shape=(size, len(group)))


class Program(ABC):
    """One topology's problem, built once. Impedances are parameters too, so a tap change compiles nothing."""

    def __init__(self, problem: SlotProblem, parts: Parts) -> None:
        grid = problem.grid
        self.grid, self.parts, self._coupling = grid, parts, problem.coupling
        self._parameters: list[tuple[cp.Parameter, Callable[[Data], Any]]] = []
        nodes, sgens = grid.feeder.size, grid.stack.sgens
        self.p, self.q, self.apparent = (cp.Variable(sgens) for _ in range(3))
        """`apparent` is at least p^2 + q^2, in units of `_extent` squared."""
        self.flow_p, self.flow_q, self.v = (cp.Variable(nodes) for _ in range(3))
        self.current = cp.Variable(nodes)
        """At least (P^2 + Q^2) / v, as in (15), in units of `Data.reach` squared."""
        self._hinges: list[tuple[slice, cp.Constraint]] = []
        self.costs: list[cp.Expression] = []
        self.constraints: list[cp.Constraint] = []
        self._add_inverters()
        self._add_branch_flow()
        self._add_loading_limits()
        self._add_tariff()
        self._add_terms()
        self.problem = cp.Problem(cp.Minimize(cp.sum(self.costs)), self.constraints)

    @abstractmethod
    def carried(self, factor: Callable[[SlotProblem], FloatArray]) -> cp.Expression:
        """`factor * l` as it enters (14a) to (14c)."""

    def line_losses(self) -> cp.Expression:
        """The cost of the series losses."""
        return cp.sum(self.relaxed(lambda s: s.loss_price * s.grid.feeder.r))

    def relaxed(self, factor: Callable[[SlotProblem], FloatArray]) -> cp.Expression:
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

    def _add_branch_flow(self) -> None:
        """(14a) to (14c) and the cone (16), with flows at the receiving end."""
        size = self.v.size
        children, sgens = summing(self.grid.feeder.parent, size), summing(self.grid.sgen_node, size)

        def feeder(value: Callable[[Any], FloatArray], expression: cp.Expression) -> cp.Expression:
            return self.times(lambda d: value(d.problem.grid.feeder), expression)

        sent_p = self.flow_p + self.carried(lambda s: s.grid.feeder.r)
        sent_q = self.flow_q + self.carried(lambda s: s.grid.feeder.x)
        demand_p = self.given(size, lambda d: d.problem.demand_p) + feeder(lambda f: f.g, self.v)
        demand_q = self.given(size, lambda d: d.problem.demand_q) - feeder(lambda f: f.b, self.v)
        v_root = self.given(size, lambda d: np.pad(d.problem.v_root, (0, size - len(d.problem.v_root))))
        drop = feeder(lambda f: 2 * f.r, self.flow_p) + feeder(lambda f: 2 * f.x, self.flow_q)
        drop += self.carried(lambda s: s.grid.feeder.r**2 + s.grid.feeder.x**2)
        per_reach = self.given(size, lambda d: 2 / d.reach)
        legs = [
            cp.multiply(per_reach, self.flow_p),
            cp.multiply(per_reach, self.flow_q),
            self.v - self.current,
        ]
        self.constraints += [
            self.flow_p == children @ sent_p + demand_p - sgens @ self.p,
            self.flow_q == children @ sent_q + demand_q - sgens @ self.q,
            self.v == v_root + feeder(lambda f: f.gain, children.T @ self.v) - drop,
            cp.SOC(self.v + self.current, cp.vstack(legs), axis=0),
            self.current <= 10 * FAR,  # keeps the problem bounded where a current costs nothing
        ]

    def _add_loading_limits(self) -> None:
        ends = self.grid.feeder.ends
        if not len(ends.node):
            return

        def coefficients(data: Data) -> FloatArray:
            grid = data.problem.grid
            a = grid.feeder.ends.constraint(grid.loading_limit)
            a[:, -1] *= data.reach[ends.node] ** 2
            return a

        a = self.given((len(ends.node), 4), coefficients)
        state = cp.vstack([self.flow_p, self.flow_q, self.v, self.current]).T[ends.node]
        self._add_limit(cp.sum(cp.multiply(a, state), axis=1) - ends.bound, lambda d: d.penalties.loading)

    def _add_tariff(self) -> None:
        """The cost (5a), less the demand's, which no setpoint changes."""
        if self.parts.surplus:
            size = len(self.grid.customer_node)
            generation = summing(self.grid.sgen_customer, size) @ self.p
            surplus = generation - self.given(size, lambda d: d.problem.customer_load)
            self._add_penalty(surplus, lambda d: np.maximum(d.problem.feed_in_price, 1e-9))
        self.costs += [
            cp.sum(self.times(lambda d: -d.problem.grid_price, self.p)),
            cp.sum(self.times(lambda d: d.problem.loss_price * d.problem.grid.feeder.g, self.v)),
            self.line_losses(),
        ]

    def _add_terms(self) -> None:
        """The scheme's bounds and prices: (5e), and the multipliers' part of (7)."""
        stack, v = self.grid.stack, self.v[self.grid.bus_node]
        y = cp.hstack([v, -v, self.apparent, -self.p])

        def unit(data: Data) -> FloatArray:
            return stack.fill(1.0, 1.0, _extent(data.problem.capability) ** 2, 1.0)

        def beyond(limit: Callable[[SlotProblem], FloatArray]) -> cp.Expression:
            finite = self.given(2 * stack.buses, lambda d: np.minimum(limit(d.problem)[stack.voltage], FAR))
            return y[stack.voltage] - finite

        self.bounds = self._add_limit(beyond(lambda s: s.terms.bound), lambda d: d.penalties.bound)
        if self.parts.elastic:
            self._add_limit(beyond(lambda s: s.hard), lambda d: d.penalties.hard or 1.0)
        self.costs.append(cp.sum(self.times(lambda d: d.problem.terms.price * unit(d), y)))
        if self._coupling is not None:
            self._coupled = self._coupling.matrix @ self.times(unit, y) <= self._coupling.bound
            self.constraints.append(self._coupled)
        for family, needed in zip(_families(self.grid), self.parts.hinges, strict=True):
            if needed:
                self._add_hinge(family, y[family], unit)

    def _add_hinge(self, family: slice, y: cp.Expression, unit: Callable[[Data], FloatArray]) -> None:
        """`over` is scaled so that its cost is about one at any quadratic_penalty."""

        def scale(data: Data) -> FloatArray:
            return 1 / np.sqrt(np.maximum(data.problem.terms.quadratic_penalty[family], 1.0))

        def weight(data: Data) -> FloatArray:
            terms = data.problem.terms  # without any cost, `over` would be unbounded
            idle = terms.linear_penalty[family] + terms.quadratic_penalty[family] == 0
            return np.sqrt(terms.quadratic_penalty[family] / 2) * scale(data) + idle

        def threshold(data: Data) -> FloatArray:
            terms = data.problem.terms
            return np.where(terms.linear_penalty + terms.quadratic_penalty > 0, np.minimum(terms.threshold, FAR), FAR)[
                family
            ]

        over = cp.Variable(y.size, nonneg=True)
        hinge = self.times(lambda d: unit(d)[family], y) - self.given(y.size, threshold) <= self.times(scale, over)
        self.constraints.append(hinge)
        self.costs.append(cp.sum(self.times(lambda d: d.problem.terms.linear_penalty[family] * scale(d), over)))
        self.costs.append(cp.sum_squares(self.times(weight, over)))
        self._hinges.append((family, hinge))

    def _add_limit(self, excess: cp.Expression, penalty: Callable[[Data], float]) -> cp.Constraint:
        if self.parts.elastic:
            return self._add_penalty(excess, penalty)
        self.constraints.append(excess <= 0)
        return self.constraints[-1]

    def _add_penalty(self, excess: cp.Expression, penalty: Callable[[Data], float]) -> cp.Constraint:
        """Pay `penalty * max(0, excess)`. The slack is scaled so that neither it nor its cost is far from one."""
        slack = cp.Variable(excess.size, nonneg=True)
        self.costs.append(cp.sum(self.times(lambda d: np.sqrt(penalty(d)), slack)))
        self.constraints.append(excess <= self.times(lambda d: 1 / np.sqrt(penalty(d)), slack))
        return self.constraints[-1]

    def solve(self, data: Data) -> Solution:
        for parameter, value in self._parameters:
            parameter.save_value(np.broadcast_to(value(data), parameter.shape).astype(float))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # cvxpy's advice on accuracy; the status is checked below
                self.problem.solve(solver=cp.CLARABEL, warm_start=False, ignore_dpp=self.v.size > MAX_COMPILED_NODES)
        except Exception as error:
            raise SolverFailure(f"Clarabel failed ({error})") from error
        if self.problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverFailure(f"Clarabel ended with the status {self.problem.status}")

        flow = np.column_stack([self.flow_p.value, self.flow_q.value, self.v.value, self.current.value])
        flow[:, -1] *= data.reach**2
        shadow = np.zeros(self.grid.stack.size)
        for family, hinge in self._hinges:
            shadow[family] = hinge.dual_value
        shadow[self.grid.stack.voltage] += self.bounds.dual_value
        if self._coupling is not None:
            shadow = self._coupling.matrix.T @ self._coupled.dual_value
        return Solution(self.p.value, self.q.value, flow, shadow)


def _reach(problem: SlotProblem) -> FloatArray:
    feeder, c = problem.grid.feeder, problem.capability
    generation = total_by(problem.grid.sgen_node, np.maximum(np.abs(c.p_max), c.q_max - c.q_min), feeder.size)
    own = np.hypot(problem.demand_p + feeder.g, problem.demand_q - feeder.b) + generation
    return np.maximum(feeder.over_subtree(own), 1e-4)


def _extent(limits: Capability) -> FloatArray:
    return np.maximum(np.abs([limits.p_max, limits.q_min, limits.q_max]).max(axis=0), 1e-6)


class Programs:
    """A model's compiled programs, kept until the topology changes."""

    def __init__(self, build: Callable[[SlotProblem, Parts], Program]) -> None:
        self._build = build
        self._grid: Grid | None = None
        self.compiled: dict[Parts, Program] = {}

    def solve(
        self,
        problem: SlotProblem,
        penalties: Penalties,
        around: FloatArray | None = None,
        damping: float = 0.0,
    ) -> Solution:
        """With rigid limits, which is twice as fast, unless they cannot be held."""
        if self._grid is None or not all(map(np.array_equal, _shape(problem.grid), _shape(self._grid))):
            self._grid, self.compiled = problem.grid, {}
        data = Data(problem, penalties, _reach(problem), np.empty(0) if around is None else around, damping)
        if not penalties.hard:
            with contextlib.suppress(SolverFailure):
                return self._program(problem, elastic=False).solve(data)
        return self._program(problem, elastic=True).solve(data)

    def _program(self, problem: SlotProblem, elastic: bool) -> Program:
        parts = Parts.of(problem, elastic)
        if parts not in self.compiled:
            self.compiled[parts] = self._build(problem, parts)
        return self.compiled[parts]


def _shape(grid: Grid) -> tuple[Any, ...]:
    ends = grid.feeder.ends
    return grid.feeder.parent, ends.node, ends.by_power, grid.bus_node, grid.sgen_node, grid.sgen_customer
