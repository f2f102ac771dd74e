"""The decision for one slot, before the power flow has judged it."""

import time
from dataclasses import dataclass, replace

import numpy as np

from pp_eem.arrays import FloatArray
from pp_eem.dispatch.priorities import Dispatch, assess, dispatch
from pp_eem.dispatch.problem import Model, SlotProblem
from pp_eem.grid.feeder import L, P, Q, V
from pp_eem.grid.inputs import Inputs
from pp_eem.operation.layout import Layout
from pp_eem.operation.tariff import Tariff, pose
from pp_eem.schemes.base import Scheme, Slot


@dataclass(frozen=True)
class Plan:
    layout: Layout
    inputs: Inputs
    seen: Inputs
    """What the controller took the inputs to be."""
    tariff: Tariff
    slot: Slot
    problem: SlotProblem
    dispatch: Dispatch
    p: FloatArray
    """What the inverters give."""
    q: FloatArray
    solve_s: float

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
    def invented_loss_mw(self) -> float:
        """The relaxation gap: losses in the model that its own flows do not cause."""
        if self.layout.settings.model != "socp":
            return 0.0
        flow = self.dispatch.solution.flow
        surplus_current = flow[:, L] - (flow[:, P] ** 2 + flow[:, Q] ** 2) / flow[:, V]
        return float(np.abs(self.problem.grid.feeder.r) @ np.maximum(surplus_current, 0.0))


def make_plan(layout: Layout, scheme: Scheme, model: Model, inputs: Inputs, seen: Inputs, tariff: Tariff) -> Plan:
    started = time.perf_counter()
    slot = Slot(layout.envelope, tariff.energy_value)
    problem, inverters = pose(layout, seen, tariff, scheme.terms(slot))
    if layout.settings.scheme == "none":
        decided = assess(problem, seen.available, seen.own_q, model.predict(problem, seen.available, seen.own_q))
        p, q = inputs.available, inputs.own_q
    else:
        decided = dispatch(model, problem, inverters)
        p, q = decided.solution.p, decided.solution.q
        if seen is not inputs:
            p = np.minimum(p, inputs.available)
            if inverters.q_per_p < np.inf:
                reach = inverters.q_per_p * np.maximum(p, 0.0)
                q = np.clip(q, -reach, reach)
    return Plan(layout, inputs, seen, tariff, slot, problem, decided, p, q, time.perf_counter() - started)
