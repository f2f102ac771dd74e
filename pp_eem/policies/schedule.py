"""Problem (5) over a whole run, with everything known in advance."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pp_eem import dispatch
from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.devices.sgen.limits import CURTAILMENT
from pp_eem.devices.stretch import Stretch
from pp_eem.dispatch.ac import linearised_model
from pp_eem.dispatch.convex.horizon import solve_together
from pp_eem.dispatch.priorities import assess
from pp_eem.dispatch.problem import Coupling, Queues, Solution, SolverFailure, Stores
from pp_eem.dispatch.quantities import Terms
from pp_eem.errors import DataError, SettingsError, named
from pp_eem.grid.measurement import Measurement
from pp_eem.limits.table import LimitTable
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.policies.policy import Observation, Plan, Policy, Verdict
from pp_eem.policies.review import review
from pp_eem.policies.situation import Situation, Solved
from pp_eem.policies.solved_plan import SolvedPlan
from pp_eem.settings import Settings

MODELS: dict[str, Callable[[], Any]] = {"socp": dispatch.MODELS["socp"], "ac": linearised_model}
"""Those that can solve many slots as one."""


class Schedule(Policy):
    """The cheapest schedule that keeps the hard limits in each slot, and the average limits over the run.

    Attributes:
        is_lower_bound: After `solve`, whether no schedule can cost less, if the model is a relaxation.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        if settings.limits.share_outside is not None:
            raise SettingsError("hindsight cannot hold share_outside, which is not a convex limit. Leave it out.")
        if settings.limits.thermal is not None:
            raise SettingsError("hindsight cannot hold thermal limits. Leave them out, or give max_loading_percent.")
        self.is_lower_bound = False
        self._plans: list[SolvedPlan] = []
        self._done = 0

    def solve(self, run: Stretch) -> None:
        """Decide all slots of the run. It comes before the first `plan`."""
        fleet = self.fleet
        for device in fleet.devices:
            device.foresee(run.inputs)
        ties = self._ties(run)
        moments = [run.at(slot) for slot in range(run.slots)]
        situations = [Situation(fleet, fleet.site, moment, fleet.offer(moment)) for moment in moments]
        # A nominal price on a surplus would weigh against the real prices of other slots.
        problems: list[Any] = [
            replace(seen.pose(Terms.within(seen.limits.hard)), feed_in_price=seen.moment.tariff.feed_in)
            for seen in situations
        ]
        averages = self._average_limits(situations[0].limits, run)
        make_model = MODELS[self.settings.model]
        burns = False
        try:
            solutions = solve_together(make_model(), problems, averages, ties)
            if burns := any(isinstance(tie, Stores) and _burns_energy(tie, solutions) for tie in ties):
                ties = [_one_way(tie, solutions) if isinstance(tie, Stores) else tie for tie in ties]
                solutions = solve_together(make_model(), problems, averages, ties)
        except SolverFailure as failure:
            raise DataError(
                f"hindsight found no schedule that keeps the average limits: {failure}. "
                'Run scheme="deterministic" to see which limits cannot be reached, and widen them.'
            ) from None

        for slot, (seen, problem, solution) in enumerate(zip(situations, problems, solutions, strict=True)):
            solved = Solved(problem, assess(problem, *solution))
            if self.settings.limits.max_curtailed_share is not None and solved.dispatch.violations.any():
                raise DataError(
                    "hindsight found no schedule that keeps both the grid's limits and max_curtailed_share. Raise it."
                )
            plan = SolvedPlan.of(run.part(slot, slot + 1), seen, problem.terms, solved)
            self._plans.append(replace(plan, fairness_cost_per_hour=np.nan))
        # At a negative price wasting energy pays, which the slot problem leaves out.
        self.is_lower_bound = bool((run.grid_price >= 0).all()) and not burns

    def _ties(self, run: Stretch) -> list[Stores | Queues]:
        ties = []
        for device in self.fleet.devices:
            if (tie := device.across_slots(run)) is not None:
                ties.append(tie)
            elif device.changes_with_time:
                raise SettingsError(f"hindsight cannot plan {named(device.table, device.elements)}. Leave that out.")
        return ties

    def _average_limits(self, limits: LimitTable, run: Stretch) -> Coupling:
        """Return (5f) and (5g), the latter for each window if there are any, and each plant's share of curtailment."""
        settings = self.settings
        windows = whole_run = np.zeros(run.slots, dtype=np.int64)
        if settings.window_slots:
            windows = np.unique(np.array(run.positions) // settings.window_slots, return_inverse=True)[1]
        mean_limit = np.where((limits.average < limits.hard) & limits.quantities.modelled, limits.average, np.inf)
        if (share := settings.limits.max_curtailed_share) is not None:
            available = run.inputs.available[:, limits.inverters_of(CURTAILMENT)]
            least_output = ((1 - share) * available.clip(0) + available.clip(None, 0)).mean(axis=0)
            mean_limit[limits.rows_of(CURTAILMENT)] = np.where(available.max(axis=0) > 0, -least_output, np.inf)
        limited = np.flatnonzero(mean_limit < np.inf)
        is_voltage = limits.is_of(VOLTAGES)[limited]
        parts = [_sums(limited[is_voltage], mean_limit, windows), _sums(limited[~is_voltage], mean_limit, whole_run)]
        return Coupling(sp.vstack([part.matrix for part in parts]), np.concatenate([part.bound for part in parts]))

    def plan(self, stretch: Stretch) -> Plan:
        """Return the next slot of the schedule."""
        return self._plans[self._done]

    def learn(self, plan: Plan, observed: Observation) -> FloatArray:
        """Go on to the next slot, and return this one's shadow prices."""
        assert isinstance(plan, SolvedPlan)
        self._done += 1
        return plan.expected.shadow[None]

    def learn_of_failure(self, stretch: Stretch) -> None:
        """Go on to the next slot."""
        self._done += 1

    def review(self, plan: Plan, slot: int, true: Measurement, y: FloatArray) -> Verdict:
        """Return the verdict of `review.py`."""
        assert isinstance(plan, SolvedPlan)
        return review(plan, true, y)


def _power_of(stores: Stores, solutions: list[Solution]) -> FloatArray:
    """Return what each store feeds in, by store and slot."""
    return np.array([solution.p[stores.inverters] for solution in solutions]).T


def _one_way(stores: Stores, solutions: list[Solution]) -> Stores:
    """Return them with the direction that these solutions have in each slot."""
    return stores._replace(discharging=_power_of(stores, solutions) > 0)


def _burns_energy(stores: Stores, solutions: list[Solution]) -> bool:
    """Return whether a store would run over unless it charged and discharged at once."""
    stored = stores.first
    for p in _power_of(stores, solutions).T[:, :, None]:
        drawn = np.where(p > 0, p / stores.efficiency, p * stores.efficiency)
        stored = stores.least + stores.kept * (stored - stores.least) - drawn
        if (stored > stores.most * (1 + 1e-4)).any():
            return True
    return False


def _sums(quantities: IntArray, mean_limit: FloatArray, group: IntArray) -> Coupling:
    """For each of these quantities and each group of slots, its sum is at most its limit times their number."""
    by_group = sp.csr_matrix((np.ones(len(group)), (group, np.arange(len(group)))))
    matrix = sp.kron(sp.identity(len(mean_limit), format="csr")[quantities], by_group, format="csr")
    return Coupling(matrix, np.outer(mean_limit[quantities], np.bincount(group)).ravel())
