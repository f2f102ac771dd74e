"""The plan of one slot that was solved, with all that its review and the schemes' learning need."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pp_eem.common.arrays import some
from pp_eem.devices.stretch import Stretch
from pp_eem.dispatch.quantities import Terms
from pp_eem.policies.policy import Plan, curtailed
from pp_eem.policies.schemes.base import Outcome, Slot
from pp_eem.policies.situation import Situation, Solved


@dataclass(frozen=True, kw_only=True)
class SolvedPlan(Plan):
    """A `Plan` of one slot."""

    seen: Situation
    """What the policy took the slot to be."""
    terms: Terms
    solved: Solved
    expected: Outcome
    slot: Slot | None = None
    """What the schemes saw; None for a schedule that they did not make."""
    without_fairness: tuple[Slot, Outcome] | None = None
    """The same slot in a run without the limit on curtailment."""

    @classmethod
    def of(cls, stretch: Stretch, seen: Situation, terms: Terms, solved: Solved, **more: Any) -> "SolvedPlan":
        """Return the plan of a slot that goes as it was solved."""
        decided = solved.dispatch
        p, q, state, _ = decided.solution
        is_curtailed = curtailed(seen.moment.inputs.available, p, seen.site.inverters.is_plant)
        return cls(
            stretch=stretch,
            site=seen.site,
            limits=seen.limits,
            p=p[None],
            q=q[None],
            ceiling=np.where(is_curtailed, p, np.inf)[None],
            vm_pred_pu=seen.grid.voltages(state)[None],
            cost_pred_per_hour=seen.cost_per_hour(decided.solution) if seen.site.complete else np.array([np.nan]),
            bound=terms.bound,
            needs_review=bool(decided.failure) or decided.last_resort or some(decided.violations),
            invented_loss_mw=seen.grid.invented_loss_mw(state) if seen.fleet.model.is_relaxed else 0.0,
            seen=seen,
            terms=terms,
            solved=solved,
            expected=seen.outcome_of(decided, terms),
            **more,
        )
