"""The decision for one slot, before the power flow has judged it."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.devices.device import Moment
from pp_eem.dispatch.priorities import Dispatch, Problem
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.inputs import Inputs
from pp_eem.operation.situation import Situation, curtailed
from pp_eem.schemes.base import Outcome, Slot


class Prediction(NamedTuple):
    inputs: Inputs
    p: FloatArray
    flow: FloatArray


class Plan(NamedTuple):
    seen: Situation
    """What the controller took the slot to be."""
    moment: Moment
    """What it really is."""
    terms: Terms
    problem: Problem
    dispatch: Dispatch
    p: FloatArray
    """What the inverters give."""
    q: FloatArray
    ceiling: FloatArray
    """By sgen; `inf` for none."""
    prediction: Prediction | None
    """None in a first slot without foresight."""
    slot: Slot | None = None
    """What the schemes saw; None for a schedule that they did not make."""
    baseline: tuple[Slot, Outcome] | None = None
    """The same slot in a run without the limit on curtailment."""
    solve_s: float = np.nan

    @classmethod
    def foreseen(cls, seen: Situation, moment: Moment, terms: Terms, problem: Problem, decided: Dispatch) -> "Plan":
        """For a slot that goes as it was solved."""
        p, q, flow, _ = decided.solution
        available = moment.inputs.available
        plants = p[: len(available)]
        ceiling = np.where(curtailed(available, plants), plants, np.inf)
        return cls(seen, moment, terms, problem, decided, p, q, ceiling, Prediction(moment.inputs, p, flow))

    @property
    def inputs(self) -> Inputs:
        return self.moment.inputs

    def true_flow(self) -> FloatArray:
        """The AC power flow of what really happens."""
        settings = self.seen.settings
        if settings.model == "ac" and settings.has_foresight and self.slot is not None:
            return self.dispatch.solution.state
        return self.seen.flow_of(self.inputs, self.p, self.q)

    @property
    def vm_pred_pu(self) -> FloatArray:
        node = self.seen.site.bus_node
        return np.full(len(node), np.nan) if self.prediction is None else self.seen.grid.voltages(self.prediction.flow)

    @property
    def cost_pred_per_hour(self) -> float:
        return self.seen.cost_of(*self.prediction) if self.prediction and self.seen.site.complete else np.nan

    @property
    def fairness_cost_per_hour(self) -> float:
        if self.baseline is None:
            return np.nan if self.slot is None else 0.0
        return self.seen.cost_per_hour(self.dispatch) - self.baseline[1].cost

    @property
    def invented_loss_mw(self) -> float:
        """The relaxation gap: losses in the model that its own flows do not cause."""
        if self.seen.settings.model != "socp":
            return 0.0
        return self.seen.grid.invented_loss_mw(self.dispatch.solution.state)
