"""The decision for one slot, before the power flow has judged it."""

from dataclasses import dataclass, replace

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.devices.device import Moment
from pp_eem.dispatch.priorities import Dispatch
from pp_eem.dispatch.problem import SlotProblem
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.feeder import L, P, Q, V
from pp_eem.grid.inputs import Inputs
from pp_eem.operation.situation import Situation
from pp_eem.schemes.base import Outcome, Slot


@dataclass(frozen=True)
class Plan:
    seen: Situation
    """What the controller took the slot to be."""
    moment: Moment
    """What it really is."""
    terms: Terms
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

    @property
    def inputs(self) -> Inputs:
        return self.moment.inputs

    def true_flow(self) -> FloatArray:
        """The AC sweep of what really happens."""
        demand_p, demand_q = map(self.seen.site.by_node, (self.inputs.demand_p, self.inputs.demand_q))
        return replace(self.problem, demand_p=demand_p, demand_q=demand_q).power_flow(self.p, self.q)

    @property
    def vm_pred_pu(self) -> FloatArray:
        node = self.seen.site.bus_node
        v = self.dispatch.solution.flow[node, V]
        return np.sqrt(np.where((node >= 0) & (v > 0), v, np.nan))

    @property
    def cost_pred_per_hour(self) -> float:
        return self.seen.cost_per_hour(self.problem, self.dispatch) if self.seen.site.complete else np.nan

    @property
    def fairness_cost_per_hour(self) -> float:
        if self.baseline is None:
            return np.nan if self.slot is None else 0.0
        return self.seen.cost_per_hour(self.problem, self.dispatch) - self.baseline[1].cost

    @property
    def invented_loss_mw(self) -> float:
        """The relaxation gap: losses in the model that its own flows do not cause."""
        if self.seen.settings.model != "socp":
            return 0.0
        flow = self.dispatch.solution.flow
        surplus_current = flow[:, L] - (flow[:, P] ** 2 + flow[:, Q] ** 2) / flow[:, V]
        return float(np.abs(self.problem.feeder.r) @ np.maximum(surplus_current, 0.0))
