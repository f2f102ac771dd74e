"""Optimal control that sees the slot which it decides."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray
from pp_eem.common.layout import Layout
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Moment, Stretch
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import Problem
from pp_eem.errors import SettingsError
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.policies import free_slots
from pp_eem.policies.policy import Observation, Plan, Policy, Verdict
from pp_eem.policies.review import review
from pp_eem.policies.schemes import Chain
from pp_eem.policies.schemes.base import Outcome, Slot
from pp_eem.policies.situation import Situation
from pp_eem.policies.solved_plan import SolvedPlan
from pp_eem.policies.tap_search import choose_positions
from pp_eem.settings import Settings
from pp_eem.settings.elements import DEVICE_ARGUMENTS


class Optimal(Policy):
    """The schemes turn their memory into bounds and prices, and the model solves the slot under them."""

    holds_limits = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        for argument in DEVICE_ARGUMENTS.values():
            if getattr(settings, argument) and settings.model != "ac":
                raise SettingsError(f'model={settings.model!r} is the paper\'s, and has no {argument}. Use model="ac".')
        self._schemes = Chain(settings)
        # The cost of fairness needs a run without it. One slot alone cannot tell, since the premiums on output also
        # raise the prices that the other schemes learn.
        self._without_fairness: Chain | None = None
        if settings.limits.max_curtailed_share is not None:
            self._without_fairness = Chain(replace(settings, limits=replace(settings.limits, max_curtailed_share=None)))
        self._expects_free = False
        """Whether the last slot was free. It only saves time, so it is not saved with a net."""
        self._rows = Layout()
        """The limits that the schemes' memory is about."""

    @property
    def _chains(self) -> dict[str, Chain]:
        """By the keys of their memory in the saved format."""
        chains = {"memory": self._schemes, "baseline_memory": self._without_fairness}
        return {key: chain for key, chain in chains.items() if chain is not None}

    def adopt(self, fleet: Fleet) -> None:
        """Let the schemes' memory follow each limit to its new row."""
        super().adopt(fleet)
        rows = fleet.limits.layout.rows_in(self._rows)
        for chain in self._chains.values():
            chain.memory.follow(rows)
        self._rows = fleet.limits.layout

    def plan(self, stretch: Stretch) -> Plan:
        """Return the optimum of the first slot, or of many if they are free."""
        may_be_free = stretch.slots > 1 and self.fleet.has_only_plants and self._schemes.is_at_rest
        if may_be_free and self._expects_free and (plan := self._plan_free(stretch)):
            return plan
        moment = stretch.at(0)
        offer = self._offer(moment)
        solved = self._solve(stretch.part(0, 1), lambda site: Situation(self.fleet, site, moment, offer))
        self._expects_free = may_be_free and free_slots.was_free(solved)
        return solved

    def _offer(self, moment: Moment) -> Offer:
        return self.fleet.offer(moment)

    def _plan_free(self, stretch: Stretch) -> Plan | None:
        """Return the plan of the first slots that are free, if there are any."""
        stretch = stretch.part(0, min(stretch.slots, free_slots.TRIED_AT_ONCE))
        q = free_slots.reactive_power(self.fleet, stretch, lambda: self._schemes.terms(self._free_slot(stretch, 0)))
        self._expects_free = len(q) == stretch.slots
        return self.plan_of(stretch.part(0, len(q)), stretch.inputs.available, q) if len(q) else None

    def _free_slot(self, stretch: Stretch, slot: int) -> Slot:
        moment = stretch.at(slot)
        return self._slot_for_schemes(Situation(self.fleet, self.fleet.site, moment, self.fleet.offer(moment)))

    def _solve(self, stretch: Stretch, see: Callable[[Site], Situation]) -> SolvedPlan:
        """Return the plan of one slot. `see` gives that slot on the site at any positions."""
        seen = see(self.fleet.site)
        slot = self._slot_for_schemes(seen)
        terms = self._schemes.terms(slot)
        if seen.site.changers:
            seen = choose_positions(seen, terms, slot.notes["switching"], see)
        if self._without_fairness is None:
            return SolvedPlan.of(stretch, seen, terms, seen.solve(terms), slot=slot)

        other_slot = slot._replace(notes={}, what_if=seen.outcome)
        other_terms = self._without_fairness.terms(other_slot)
        other_cost = seen.cost_per_hour(seen.solve(other_terms).dispatch.solution)
        solved = seen.solve(terms)
        return SolvedPlan.of(
            stretch,
            seen,
            terms,
            solved,
            slot=slot,
            without_fairness=(other_slot, seen.outcome(other_terms)),
            fairness_cost_per_hour=(seen.cost_per_hour(solved.dispatch.solution) - other_cost).item(),
        )

    def _slot_for_schemes(self, seen: Situation) -> Slot:
        moment = seen.moment
        return Slot(seen.limits, moment.position, moment.tariff.energy_value, moment.inputs.available, seen.outcome, {})

    def learn(self, plan: Plan, observed: Observation) -> FloatArray:
        """Let the devices and the schemes learn from the slots of the plan."""
        if not isinstance(plan, SolvedPlan):
            return self._learn_free(plan, observed)
        assert plan.slot is not None
        moment, problem = self._as_observed(plan, observed)
        for device in self.fleet.devices:
            device.learn(moment, problem, observed.q[0])
        if self._without_fairness is not None and plan.without_fairness is not None:
            self._without_fairness.update(*plan.without_fairness)
        # A debt on the grid waits while the model cannot act on it.
        y = np.where(plan.limits.quantities.out_of_reach, np.nan, observed.y[0])
        slot = plan.slot._replace(available=moment.inputs.available)
        return self._schemes.update(slot, plan.expected._replace(y=y))[None]

    def _learn_free(self, plan: Plan, observed: Observation) -> FloatArray:
        """Free slots teach nothing, unless the true grid has passed a limit that the model held."""
        limits = plan.limits
        y = np.where(limits.quantities.out_of_reach, np.nan, observed.y)
        multipliers = np.zeros(y.shape)
        has_passed = (y > free_slots.ceiling(limits)).any(axis=1)
        if has_passed.any():
            for slot in range(int(has_passed.argmax()), len(y)):
                outcome = Outcome(y[slot], np.zeros(limits.size), np.zeros(limits.size, dtype=bool))
                multipliers[slot] = self._schemes.update(self._free_slot(plan.stretch, slot), outcome)
        return multipliers

    def _as_observed(self, plan: SolvedPlan, observed: Observation) -> tuple[Moment, Problem]:
        """Return the slot and its problem as they turned out. With foresight, that is as they were seen."""
        return plan.seen.moment, plan.solved.problem

    def review(self, plan: Plan, slot: int, true: Measurement, y: FloatArray) -> Verdict:
        """Return the verdict of `review.py`."""
        return review(plan, true, y) if isinstance(plan, SolvedPlan) else super().review(plan, slot, true, y)

    def warnings(self) -> dict[str, str]:
        """Say so if a window leaves nothing to average."""
        settings = self.settings
        if settings.window_slots != 1 or not self._schemes.is_ergodic:
            return {}
        effect = "each slot counts as a window" if settings.limits.share_outside else "voltage control is deterministic"
        message = (
            f"The window ({settings.limits.window}) is no longer than the slot "
            f"({clock.in_words(settings.slot_length)}), so {effect}. "
            "Only shorter slots leave anything to average within a window."
        )
        return {"window": message}

    def to_plain(self) -> dict[str, Any]:
        """Return the schemes' memory, and the limits that it is about."""
        return {"rows": self._rows.to_plain(), **{key: chain.memory.to_plain() for key, chain in self._chains.items()}}

    def restore(self, plain: Mapping[str, Any]) -> None:
        """Take back what `to_plain` gave."""
        self._rows = Layout(plain["rows"])
        for key, chain in self._chains.items():
            chain.memory.restore(plain[key])
