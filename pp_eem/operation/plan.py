"""The decision for one slot, before the power flow has judged it."""

import time
from dataclasses import dataclass, replace

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.priorities import Dispatch, assess, dispatch
from pp_eem.dispatch.problem import Model, SlotProblem
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.feeder import L, P, Q, V
from pp_eem.grid.inputs import Inputs
from pp_eem.operation.layout import Layout
from pp_eem.operation.tariff import Tariff, pose
from pp_eem.schemes import Chain
from pp_eem.schemes.base import Outcome, Slot


@dataclass(frozen=True)
class Plan:
    layout: Layout
    inputs: Inputs
    seen: Inputs
    """What the controller took the inputs to be."""
    tariff: Tariff
    problem: SlotProblem
    dispatch: Dispatch
    p: FloatArray
    """What the inverters give."""
    q: FloatArray
    slot: Slot | None = None
    """What the schemes saw; None for a schedule that they did not make."""
    baseline: tuple[Slot, Outcome] | None = None
    """The same slot in a run without the limit on curtailment."""
    solve_s: float = np.nan

    def true_flow(self) -> FloatArray:
        """The AC sweep of what really happens."""
        demand_p, demand_q = map(self.layout.by_node, (self.inputs.demand_p, self.inputs.demand_q))
        return replace(self.problem, demand_p=demand_p, demand_q=demand_q).power_flow(self.p, self.q)

    @property
    def vm_pred_pu(self) -> FloatArray:
        v = self.dispatch.solution.flow[self.layout.grid.bus_node, V]
        return np.sqrt(np.where(self.layout.modelled & (v > 0), v, np.nan))

    @property
    def cost_pred_per_hour(self) -> float:
        if not self.layout.site.complete:
            return np.nan
        feeder, p, flow = self.problem.grid.feeder, self.dispatch.solution.p, self.dispatch.solution.flow
        p_grid = self.problem.demand_p.sum() - p.sum() + feeder.r @ flow[:, L] + feeder.g @ flow[:, V]
        return self.tariff.cost_per_hour(self.layout, self.seen, p, float(p_grid))

    @property
    def fairness_cost_per_hour(self) -> float:
        if self.baseline is None:
            return np.nan if self.slot is None else 0.0
        return self.problem.cost(self.dispatch.solution.p, self.dispatch.solution.flow) - self.baseline[1].cost

    @property
    def invented_loss_mw(self) -> float:
        """The relaxation gap: losses in the model that its own flows do not cause."""
        if self.layout.settings.model != "socp":
            return 0.0
        flow = self.dispatch.solution.flow
        surplus_current = flow[:, L] - (flow[:, P] ** 2 + flow[:, Q] ** 2) / flow[:, V]
        return float(np.abs(self.problem.grid.feeder.r) @ np.maximum(surplus_current, 0.0))


class _Trials:
    """Solves one slot under any terms, and under the same terms only once."""

    def __init__(self, layout: Layout, model: Model, seen: Inputs, tariff: Tariff) -> None:
        self._posed, self._model = (layout, seen, tariff), model
        self._solved: list[tuple[SlotProblem, Dispatch]] = []

    def solve(self, terms: Terms) -> tuple[SlotProblem, Dispatch]:
        for problem, decided in self._solved:
            if problem.terms is terms:
                return problem, decided
        problem, inverters = pose(*self._posed, terms)
        self._solved.append((problem, dispatch(self._model, problem, inverters)))
        return self._solved[-1]

    def outcome(self, terms: Terms) -> Outcome:
        return expected_outcome(*self.solve(terms))


def expected_outcome(problem: SlotProblem, decided: Dispatch) -> Outcome:
    stack, (p, q, flow, shadow) = problem.grid.stack, decided.solution
    unreachable = np.zeros(stack.size, dtype=bool)
    unreachable[stack.voltage] = decided.violations.voltage > 0
    return Outcome(problem.observe(p, q, flow), shadow, unreachable, problem.cost(p, flow))


def make_plan(
    layout: Layout,
    schemes: Chain,
    baseline_schemes: Chain | None,
    model: Model,
    position: int,
    inputs: Inputs,
    seen: Inputs,
    tariff: Tariff,
) -> Plan:
    started = time.perf_counter()
    trials = _Trials(layout, model, seen, tariff)
    slot = Slot(layout.envelope, position, tariff.energy_value, seen.available, trials.outcome, {})
    terms, baseline = schemes.terms(slot), None
    if baseline_schemes is not None:
        baseline_slot = slot._replace(notes={})
        baseline = baseline_slot, trials.outcome(baseline_schemes.terms(baseline_slot))

    if layout.settings.scheme == "none":
        problem, _ = pose(layout, seen, tariff, terms)
        decided = assess(problem, seen.available, seen.own_q, model.predict(problem, seen.available, seen.own_q))
        p, q = inputs.available, inputs.own_q
    else:
        problem, decided = trials.solve(terms)
        p, q = decided.solution.p, decided.solution.q
        if seen is not inputs:
            p = np.minimum(p, inputs.available)
            if layout.bounds.q_per_p < np.inf:
                reach = layout.bounds.q_per_p * np.maximum(p, 0.0)
                q = np.clip(q, -reach, reach)
    solve_s = time.perf_counter() - started
    return Plan(layout, inputs, seen, tariff, problem, decided, p, q, slot, baseline, solve_s)
