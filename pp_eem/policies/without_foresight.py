"""Optimal control that does not see the slot which it decides.

`outlook.py` gives the range that the slot's inputs are expected in. `uncertain.py` plans for that range, and gives
each plant a rule of `rule.py`, which it follows knowing only its own power.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray, some
from pp_eem.devices.device import Device
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Moment, Stretch
from pp_eem.dispatch.priorities import TOLERANCE, Problem, assess
from pp_eem.dispatch.problem import Solution, is_carried
from pp_eem.grid.inputs import Inputs
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.policies.optimal import Optimal
from pp_eem.policies.outlook import Outlook, Range
from pp_eem.policies.policy import Observation, Plan
from pp_eem.policies.situation import Situation, Solved
from pp_eem.policies.solved_plan import SolvedPlan
from pp_eem.policies.uncertain import SolvedWithRule, UncertainSituation
from pp_eem.settings import Settings

SLACK_MARGINS = (0.5, 0.25, 0.1)
"""The shares that are tried, where the whole margins on the slacks' voltage cannot be held."""


class WithoutForesight(Optimal):
    """It plans from a forecast, and learns how wide the margins around that must be."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._outlook = Outlook(settings)
        self._forecast_from: int | None = None
        """The position of the slot from which the devices have the forecast, as far as they plan ahead."""
        self._forecast_for: list[list[float]] = []
        """Their inverters at that time. Each has its share of the forecast, so a change among them outdates it."""

    def adopt(self, fleet: Fleet) -> None:
        """Let the forecast's memory follow each element too."""
        self._outlook.adopt(fleet.site, fleet.rating_mva * self.settings.limits.overload)
        super().adopt(fleet)
        inverters = [
            [*device.elements.tolist(), *np.nan_to_num(fleet.rating_mva[device.its] * device.inverters.live).tolist()]
            for device in fleet.with_inverters
            if device in self._planning_ahead
        ]
        if inverters != self._forecast_for:
            self._forecast_from = None
        self._forecast_for = inverters

    def missing(self, step: Hashable) -> list[str]:
        """Name the forecast's gaps."""
        return self._outlook.forecaster.missing(step)

    def plan(self, stretch: Stretch) -> Plan:
        """Return what the plants make of their rule in the first slot."""
        stretch = stretch.part(0, 1)
        true_moment = stretch.at(0)
        expected_range = self._outlook.range(true_moment)
        if expected_range is None:
            return self._first_slot(stretch, true_moment)
        if self._forecast_from != true_moment.position:
            self._start_forecast(true_moment, expected_range.expected)
        plan = self._for_range(stretch, expected_range)
        if some(expected_range.high.v_root != expected_range.low.v_root):
            plan = self._with_slack_margins_that_fit(plan, expected_range)
        return self._as_plants_follow(self._with_prediction(plan, expected_range.expected), true_moment)

    def _for_range(self, stretch: Stretch, expected_range: Range) -> SolvedPlan:
        moment = stretch.at(0)._replace(inputs=expected_range.high)
        offer = self.fleet.offer(moment)
        return self._solve(stretch, lambda site: UncertainSituation(self.fleet, site, moment, offer, expected_range))

    def _with_slack_margins_that_fit(self, plan: SolvedPlan, expected_range: Range) -> SolvedPlan:
        """Return the plan for the widest margins on the slacks' voltage that leave the fewest buses outside their band.

        No rule holds a range that is wider than the band. One that tries breaks limits in the likely case too.
        """
        for share in SLACK_MARGINS:
            if not _voltages_at_risk(plan):
                break
            narrower = self._for_range(plan.stretch, expected_range.narrowed(share))
            plan = min(plan, narrower, key=_voltages_at_risk)
        return plan

    @property
    def _planning_ahead(self) -> list[Device]:
        """The devices that get the forecast of coming slots. Only the user's profiles have one."""
        has_profiles = self.settings.forecast_name == "profiles"
        return [device for device in self.fleet.devices if has_profiles and device.plans_ahead]

    def _start_forecast(self, moment: Moment, expected: Inputs) -> None:
        """Give the devices all that they plan ahead for, at the start of a run or after a break."""
        for device in self._planning_ahead:
            now = moment._replace(inputs=expected)
            seen = Situation(self.fleet, self.fleet.site, now, self.fleet.offer(now))
            problem = seen.pose(self._schemes.terms(self._slot_for_schemes(seen)))
            for slots in range(device.plans_ahead):
                self._give_forecast(device, moment, slots, problem, np.zeros(len(problem.is_plant)))
        self._forecast_from = moment.position

    def _give_forecast(self, device: Device, moment: Moment, slots: int, problem: Problem, q: FloatArray) -> None:
        """Tell it of the slot that is so many ahead, under the limits and the reactive power of this one."""
        if later := self._outlook.later(moment, slots):
            grid = self.fleet.model.grid(self.fleet.site, later.inputs)
            device.learn_forecast(later, replace(problem, grid=grid), q)

    def _first_slot(self, stretch: Stretch, moment: Moment) -> Plan:
        """With nothing to go by yet, plants and loads run uncontrolled, each within its own limits."""
        seen = Situation(self.fleet, self.fleet.site, moment, self.fleet.offer(moment))
        slot = self._slot_for_schemes(seen)
        terms = self._schemes.terms(slot)
        problem = seen.pose(terms)
        own_p, own_q = moment.inputs.uncontrolled
        offer = seen.offer.holding(~problem.is_plant, own_p, own_p)
        p, q = offer.between(offer.p_max, offer.p_max, seen.rating).nearest(own_p, own_q)
        solved = Solved(problem, assess(problem, p, q, self.fleet.model.predict(problem.grid, p, q)))
        plan = SolvedPlan.of(stretch, seen, terms, solved, slot=slot)
        return replace(
            plan,
            ceiling=np.full_like(plan.ceiling, np.inf),
            vm_pred_pu=np.full_like(plan.vm_pred_pu, np.nan),
            cost_pred_per_hour=np.array([np.nan]),
        )

    def _with_prediction(self, plan: SolvedPlan, expected: Inputs) -> SolvedPlan:
        """Return the plan with the voltages and the cost of the expected case, and not of the one that it is for."""
        assert isinstance(plan.solved, SolvedWithRule)
        seen = plan.seen
        likely = Situation(self.fleet, seen.site, seen.moment._replace(inputs=expected), seen.offer, seen.limits)
        p, q = plan.solved.rule.follow(np.minimum(expected.available, seen.offer.p_max))
        state = likely.grid.power_flow(p, q)
        cost = likely.cost_per_hour(Solution(p, q, state, plan.expected.shadow))
        return replace(
            plan,
            vm_pred_pu=likely.grid.voltages(state)[None],
            cost_pred_per_hour=cost if seen.site.complete else np.array([np.nan]),
        )

    def _as_plants_follow(self, plan: SolvedPlan, true_moment: Moment) -> SolvedPlan:
        """Return the plan with what each plant really gives. Only here do the slot's true inputs come in."""
        assert isinstance(plan.solved, SolvedWithRule)
        rule = plan.solved.rule
        limits = self.fleet.limits_in(true_moment, plan.site)
        # The stand-in for a missing rating follows the true power.
        true_rating = limits.quantities.s_max(limits.tightest, len(rule.p))
        s_max = np.where(np.isnan(self.fleet.rating_mva), true_rating, plan.solved.problem.s_max)
        p = rule.p.copy()
        q = rule.q.copy()
        for device in self.fleet.with_inverters:
            if device.is_plant:
                its = device.its
                p[its], q[its] = rule.part(its).follow_within(device.offer(true_moment), s_max[its])
        return replace(plan, limits=limits, p=p[None], q=q[None], ceiling=rule.ceiling[None])

    def learn(self, plan: Plan, observed: Observation) -> FloatArray:
        """Learn the forecast's errors too."""
        assert isinstance(plan, SolvedPlan)
        expected = plan.seen.range.expected if isinstance(plan.seen, UncertainSituation) else None
        self._outlook.learn(observed.stretch.inputs.at(0), expected, self._passed_a_limit(plan, observed.y[0]))
        duals = super().learn(plan, observed)
        for device in self._planning_ahead:
            moment, problem = self._as_observed(plan, observed)
            self._give_forecast(device, moment, device.plans_ahead, problem, observed.q[0])
        self._forecast_from = observed.stretch.positions[0] + 1
        return duals

    def learn_of_failure(self, stretch: Stretch) -> None:
        """Learn the slot's inputs. It is a miss if the grid could have carried it without the inverters."""
        moment = stretch.at(0)
        expected_range = self._outlook.range(moment)
        nothing = np.zeros(len(self.fleet.site.inverters))
        is_miss = is_carried(self.fleet.model.grid(self.fleet.site, moment.inputs).power_flow(nothing, nothing))
        self._outlook.learn(moment.inputs, expected_range and expected_range.expected, is_miss)

    def _passed_a_limit(self, plan: SolvedPlan, y: FloatArray) -> bool:
        """Return whether the slot broke a limit that the plan held at the high end of its range.

        That end has the most generation. A limit that is broken only at the other end counts, even if no setpoint could
        hold it there. Where each window must hold, a bound of the scheme counts too.
        """
        limit = plan.terms.bound if self.settings.holds_each_window else plan.terms.hard
        quantities = plan.limits.quantities
        counts = quantities.modelled & (quantities.weight > 0)
        if isinstance(plan.seen, UncertainSituation):  # the first slot has no plan, and all its limits count
            counts &= ~plan.limits.is_broken(plan.expected.y, limit)
        return some(plan.limits.is_broken(y, np.where(counts, limit, np.inf)))

    def _as_observed(self, plan: SolvedPlan, observed: Observation) -> tuple[Moment, Problem]:
        """Return the slot with its true inputs, and its problem with those and without the margins."""
        moment = observed.stretch.at(0)
        grid = self.fleet.model.grid(plan.site, moment.inputs)
        return moment, replace(plan.solved.problem, grid=grid, terms=plan.seen.limits.for_model(plan.terms))

    def to_plain(self) -> dict[str, Any]:
        """Return the forecast's memory too."""
        given = {"forecast_from": self._forecast_from, "forecast_for": self._forecast_for}
        return {**super().to_plain(), "outlook": self._outlook.to_plain(), **given}

    def restore(self, plain: Mapping[str, Any]) -> None:
        """Take back what `to_plain` gave."""
        super().restore(plain)
        self._outlook.restore(plain["outlook"])
        self._forecast_from = plain.get("forecast_from")  # version 2 has none
        self._forecast_for = plain.get("forecast_for", [])


def _voltages_at_risk(plan: SolvedPlan) -> int:
    """Return the number of hard limits on voltage that the plan may break within its range."""
    problem = plan.solved.problem
    excess = problem.quantities.violations(plan.solved.worst, problem.terms.hard, problem.units, TOLERANCE)
    return int(np.count_nonzero(excess[plan.limits.is_of(VOLTAGES)]))
