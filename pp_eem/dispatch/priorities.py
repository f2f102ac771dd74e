"""Solve a slot, and decide what gives way when not everything can be held.

From first to last kept: the inverters' limits; the hard band and the loading limits; the scheme's bounds;
the output of customers without a surplus; the cost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, total_by
from pp_eem.dispatch.capability import Capability, capability
from pp_eem.dispatch.problem import Model, Penalties, SlotProblem, Solution, SolverFailure
from pp_eem.grid.feeder import V, flow_units

# Mild penalties keep the usual slot well conditioned. Only a slot that breaks a limit gets the strict ones.
MILD = Penalties(bound=1e4, hard=0.0, loading=1e3)
STRICT = Penalties(bound=1e5, hard=1e7, loading=1e6)
LAST_RESORT_PRICE = 30.0
"""What the output of a customer without a surplus is worth, as a multiple of the slot's prices."""

V_TOLERANCE = 1e-5
LOADING_TOLERANCE = 1e-4


class Inverters(NamedTuple):
    """What the sgens could do in this slot, before the tariff and the scheme have their say."""

    available: FloatArray
    protected: BoolArray
    """Outside the set (3): their customer has no surplus."""
    q_min: FloatArray
    q_max: FloatArray
    q_per_p: float

    def under_tariff(self, s_max: FloatArray) -> Capability:
        """Constraints (5b) to (5d)."""
        return self.between(np.where(self.protected, self.available, 0.0), self.available, s_max)

    def between(self, p_least: FloatArray, p_most: FloatArray, s_max: FloatArray) -> Capability:
        return capability(p_least, p_most, self.q_min, self.q_max, s_max, self.q_per_p)


class Violations(NamedTuple):
    voltage: FloatArray
    """Squared voltage beyond the slot's bounds, stacked; zero within the tolerance."""
    loading: FloatArray
    """By branch end."""

    @property
    def total(self) -> float:
        return float(self.voltage.sum() + self.loading.sum() / 5)


class Dispatch(NamedTuple):
    solution: Solution
    violations: Violations
    last_resort: bool = False
    failure: str = ""
    """Why the solver failed, if the setpoints are the fallback."""


def dispatch(model: Model, problem: SlotProblem, inverters: Inverters) -> Dispatch:
    """Least cost within the limits, else the least violation, else a safe setpoint."""
    try:
        best = _solve(model, problem, MILD)
        if best.violations.total and not problem.capability.fixed:
            best = _solve(model, problem, STRICT)
        if best.violations.total and (best.solution.p[inverters.protected] > 0).any():
            released = _solve(model, _without_protection(problem, inverters, best.solution.p), STRICT)
            withheld = (best.solution.p - released.solution.p)[inverters.protected].sum()
            if withheld > 0 and released.violations.total < best.violations.total - V_TOLERANCE / 10:
                return released._replace(last_resort=True)
        return best
    except SolverFailure as failure:
        return _fall_back(problem, inverters)._replace(failure=str(failure))


def assess(
    problem: SlotProblem, p: FloatArray, q: FloatArray, flow: FloatArray, shadow: FloatArray | None = None
) -> Dispatch:
    """Given setpoints, with the limits that `flow` breaks."""
    grid, voltage = problem.grid, problem.grid.stack.voltage
    over_voltage = problem.observe(p, q, flow)[voltage] - problem.terms.bound[voltage]
    over_loading = grid.feeder.ends.loading(flow) - grid.loading_limit
    violations = Violations(
        np.where(over_voltage > V_TOLERANCE, over_voltage, 0.0),
        np.where(over_loading > LOADING_TOLERANCE, over_loading, 0.0),
    )
    return Dispatch(Solution(p, q, flow, np.zeros(grid.stack.size) if shadow is None else shadow), violations)


def _solve(model: Model, problem: SlotProblem, penalties: Penalties) -> Dispatch:
    if problem.capability.fixed:
        p, q = problem.capability.p_max, problem.capability.q_max
        flow, shadow = model.predict(problem, p, q), np.zeros(problem.grid.stack.size)
    else:
        base, price = problem.scales
        solution = model.solve(problem.normalised(base, price), penalties)
        p, q = problem.capability.nearest(solution.p * base, solution.q * base)
        flow = solution.flow * flow_units(base) if model.relaxed else model.predict(problem, p, q)
        shadow = solution.shadow * (price * base) / problem.grid.stack.units(base)
    if np.isnan(flow[0, V]):
        raise SolverFailure("the feeder cannot carry this slot's power")
    return assess(problem, p, q, flow, shadow)


def _s_max(problem: SlotProblem) -> FloatArray:
    return np.sqrt(problem.terms.bound[problem.grid.stack.inverter])


def _without_protection(problem: SlotProblem, inverters: Inverters, p: FloatArray) -> SlotProblem:
    """Let every sgen go down, and none up: a surplus must not come back at a protected customer's expense."""
    price = problem.terms.price.copy()
    price[problem.grid.stack.output] += LAST_RESORT_PRICE * problem.scales[1] * inverters.protected
    return replace(
        problem,
        capability=inverters.between(np.zeros(len(p)), p, _s_max(problem)),
        terms=problem.terms._replace(price=price),
    )


def _fall_back(problem: SlotProblem, inverters: Inverters) -> Dispatch:
    """Without a solver: the least reactive power, and the largest common share of the surplus that is safe."""
    grid = problem.grid
    limits = inverters.between(np.zeros_like(inverters.available), inverters.available, _s_max(problem))
    generation = total_by(grid.sgen_customer, limits.p_max, len(grid.customer_node))
    own_share = np.clip(problem.customer_load / np.maximum(generation, 1e-12), 0.0, 1.0)[grid.sgen_customer]
    shares = [own_share + (1 - own_share) * step for step in np.linspace(1, 0, 11)]
    shares += [own_share * step for step in (0.5, 0.0)]
    candidates = []
    for share in shares:
        p, q = limits.nearest(share * limits.p_max, np.zeros(len(share)))
        candidates.append(assess(problem, p, q, problem.power_flow(p, q)))
    return min(candidates, key=lambda c: np.inf if np.isnan(c.solution.flow).any() else c.violations.total)
