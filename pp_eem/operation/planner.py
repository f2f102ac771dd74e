"""All that a decision depends on: the site, the devices, the schemes' memory and the forecast."""

import math
import time
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, follow
from pp_eem.devices import devices_for
from pp_eem.devices.battery import Battery
from pp_eem.devices.device import Decision, Device, Moment, Setpoint
from pp_eem.devices.sgen import Sgens
from pp_eem.dispatch import MODELS
from pp_eem.dispatch.capability import Offer
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Positions, Site
from pp_eem.limits import limit_table
from pp_eem.limits.table import LimitTable
from pp_eem.operation.outlook import Outlook, Range
from pp_eem.operation.plan import Plan, Prediction
from pp_eem.operation.positions import choose_positions
from pp_eem.operation.rule import Rule, UncertainSituation
from pp_eem.operation.situation import Situation
from pp_eem.operation.tariff import Tariff
from pp_eem.schemes import Chain
from pp_eem.schemes.base import Memory, Outcome, Slot
from pp_eem.settings import Settings
from pp_eem.settings.plain import at_step
from pp_eem.settings.prices import ROUNDING


class Planner:
    site: Site
    """It exists once one has been adopted."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.devices = settings, devices_for(settings)
        self.sgens = next(device for device in self.devices if isinstance(device, Sgens))
        self.battery = next((device for device in self.devices if isinstance(device, Battery)), None)
        self._model = MODELS[settings.model]()
        self._schemes = Chain(settings)
        # The cost of fairness needs a run without it. One slot alone cannot tell, since the premiums on output also
        # raise the prices that the other schemes learn.
        self._baseline: Chain | None = None
        if settings.limits.max_curtailed_share is not None and settings.scheme != "none":
            self._baseline = Chain(replace(settings, limits=replace(settings.limits, max_curtailed_share=None)))
        self._rows: dict[str, pd.Index] = {}
        """The elements of each kind of limit that the schemes' memory is about."""
        self._tables: WeakKeyDictionary[Site, LimitTable] = WeakKeyDictionary()
        self._outlook = None if settings.has_foresight else Outlook(settings)
        self._prices_vary = any(
            isinstance(price, pd.Series) for price in (settings.prices.grid, settings.prices.feed_in)
        )
        self._tariff: tuple[Hashable, Tariff] | None = None
        """The last one, with its step."""

    @property
    def limits(self) -> LimitTable:
        return self._tables[self.site]

    @property
    def _memories(self) -> dict[str, Memory]:
        """By their keys in the saved format."""
        chains = {"memory": self._schemes, "baseline_memory": self._baseline}
        return {key: chain.memory for key, chain in chains.items() if chain is not None}

    def adopt(self, site: Site) -> None:
        """Work on this site from now on. Each element keeps what is remembered about it."""
        limits = limit_table(site, self._model.forms(site), self.settings)
        if self._outlook is not None:
            self._outlook.adopt(site)
        for device in self.devices:
            device.adopt(site)
        rows = limits.rows_in(self._rows)
        for memory in self._memories.values():
            memory.by_row = {name: follow(values, rows) for name, values in memory.by_row.items()}
        self.site, self._tables[site], self._rows = site, limits, limits.elements

    def tariff(self, step: Hashable) -> Tariff:
        if self._tariff is None or (self._prices_vary and self._tariff[0] is not step):
            prices = self.settings.prices
            grid, feed_in = (at_step(price, step) for price in (prices.grid, prices.feed_in))
            grid, feed_in = (0.0 if abs(price) < ROUNDING * prices.typical else price for price in (grid, feed_in))
            self._tariff = step, Tariff(grid, feed_in, prices.typical, prices.wear)
        return self._tariff[1]

    def missing(self, step: Hashable) -> list[str]:
        """What the settings lack for this step, each with the remedy."""
        prices = [
            name for name, price in zip(Tariff._fields, self.tariff(step), strict=True) if not math.isfinite(price)
        ]
        zone = ", with a time zone" if getattr(step, "tzinfo", None) else ""
        faults = [f"the {name} price is missing; give its Series a value for each time step{zone}" for name in prices]
        faults += self._outlook.forecaster.missing(step) if self._outlook else []
        return faults + [fault for device in self.devices for fault in device.missing(step)]

    def situation(self, moment: Moment, outlook: Range | None = None) -> Situation:
        moment = moment if outlook is None else moment._replace(inputs=outlook.high)
        return self._situation_at(self.site, moment, self._offer(moment), outlook)

    def _offer(self, moment: Moment) -> Offer:
        return Offer.joined([device.offer(moment) for device in self.devices if device.has_inverters])

    def _situation_at(self, site: Site, moment: Moment, offer: Offer, outlook: Range | None) -> Situation:
        if (limits := self._tables.get(site)) is None:
            limits = self._tables[site] = limit_table(site, self._model.forms(site), self.settings)
        for device in self.devices:
            limits = device.update_limits(limits, moment)
        parts = site, self.settings, self._model, limits, moment.inputs, offer, self.tariff(moment.step)
        return Situation(*parts) if outlook is None else UncertainSituation(outlook, *parts)

    def plan(self, moment: Moment) -> Plan:
        """Decide a slot. Nothing is remembered until it is settled, so it can be decided again."""
        started = time.perf_counter()
        outlook = None
        if self._outlook is not None:
            outlook = self._outlook.range(moment, self.sgens.net_rating * self.settings.limits.overload)
        seen = first = self.situation(moment, outlook)
        slot = Slot(seen.limits, moment.position, seen.tariff.energy_value, seen.inputs.available, seen.outcome, {})
        terms, baseline = self._schemes.terms(slot), None
        acts = self.settings.scheme != "none" and (self._outlook is None or outlook is not None)
        if acts and (moved := seen.site.moved) is not None:

            def at(positions: Positions) -> Situation:
                return self._situation_at(moved(positions), moment._replace(inputs=first.inputs), first.offer, outlook)

            seen = choose_positions(seen, terms, slot.notes, at)
        if acts and self._baseline is not None:
            baseline_slot = slot._replace(notes={}, what_if=seen.outcome)
            baseline = baseline_slot, seen.outcome(self._baseline.terms(baseline_slot))

        problem, decided = seen.solve(terms) if acts else seen.leave_alone(terms)
        plan = Plan.foreseen(seen, moment, terms, problem, seen.in_table_units(decided, terms))
        if isinstance(seen, UncertainSituation):
            plan = self._under_rule(plan, seen, seen.rules[id(decided)])
        elif self._outlook is not None:
            plan = plan._replace(prediction=None, ceiling=np.full(len(plan.ceiling), np.inf))
        return plan._replace(slot=slot, baseline=baseline, solve_s=time.perf_counter() - started)

    def _under_rule(self, plan: Plan, seen: UncertainSituation, rule: Rule) -> Plan:
        """What the plants make of their rule, which they follow knowing their own power."""
        expected, own = seen.range.expected, self.sgens.offer(plan.moment)
        p, q = rule.follow(np.minimum(expected.available, seen.offer.p_max[: len(own.p_max)]))
        prediction = Prediction(expected, p, seen.flow_of(expected, p, q))
        s_max = np.where(self.sgens.has_no_rating, self.sgens.rating(plan.inputs), plan.problem.s_max[: len(own.p_max)])
        p, q = rule.within(own, s_max)
        without_margins = replace(plan.problem, terms=seen.limits.for_model(plan.terms))
        return plan._replace(problem=without_margins, p=p, q=q, ceiling=rule.ceiling, prediction=prediction)

    def _decisions(self, plan: Plan) -> Iterator[tuple[Device, Decision]]:
        first = 0
        for device in self.devices:
            its = slice(first, first := first + device.has_inverters * len(device.elements))
            yield device, Decision(plan.moment, plan.seen.site, plan.problem, plan.p[its], plan.q[its], plan.ceiling)

    def setpoints(self, plan: Plan) -> list[Setpoint]:
        """What to write to the net."""
        return [setpoint for device, decision in self._decisions(plan) for setpoint in device.setpoints(decision)]

    def settle(self, plan: Plan, true: Measurement) -> dict[str, FloatArray]:
        """Move the devices on, and return their rows of `Results`."""
        # Without foresight, the stand-in for a rating follows the true power only now.
        limits = plan.seen.limits if self._outlook is None else self.sgens.update_limits(plan.seen.limits, plan.moment)
        self.site, self._tables[plan.seen.site] = plan.seen.site, limits
        return {
            name: row
            for device, decision in self._decisions(plan)
            for name, row in zip(device.logged, device.settle(decision, true), strict=True)
        }

    def learn(self, plan: Plan, y: FloatArray, cost_per_hour: float) -> FloatArray:
        """From the true quantities. Returns the multipliers."""
        decided, quantities = plan.dispatch, plan.seen.limits.quantities
        if self._outlook is not None:
            self._outlook.learn(plan.inputs, plan.prediction and plan.prediction.inputs, self._passed_limit(plan, y))
        if plan.slot is None:
            return decided.solution.shadow
        if self._baseline is not None and plan.baseline is not None:
            self._baseline.update(*plan.baseline)
        # A debt on the grid waits while the model cannot act on it.
        y = np.where(quantities.out_of_reach, np.nan, y)
        outcome = Outcome(y, decided.solution.shadow, decided.violations > 0, cost_per_hour)
        return self._schemes.update(plan.slot._replace(available=plan.inputs.available), outcome)

    def _passed_limit(self, plan: Plan, y: FloatArray) -> bool:
        """One that the plan held, and that a wider margin could therefore have kept."""
        limit = plan.terms.bound if self.settings.holds_each_window else plan.terms.hard
        held = (plan.dispatch.violations == 0) & self.limits.quantities.modelled & (self.limits.quantities.weight > 0)
        return bool(self.limits.broken(y, np.where(held, limit, np.inf)))

    def to_plain(self) -> dict[str, Any]:
        return {
            "rows": self._rows,
            **{key: memory.to_plain() for key, memory in self._memories.items()},
            "devices": {device.name: {"elements": device.elements, "state": device.state} for device in self.devices},
            "outlook": self._outlook and self._outlook.to_plain(),
        }

    def restore(self, plain: dict[str, Any]) -> None:
        plain = plain if "rows" in plain else _from_version_1(plain)
        for key, memory in self._memories.items():
            memory.restore(plain[key])
        for device in self.devices:
            saved = plain["devices"][device.name]
            device.elements, device.state = saved["elements"], dict(saved["state"])
        self._rows = plain["rows"]
        if self._outlook is not None:
            self._outlook.restore(plain["outlook"])


def _from_version_1(plain: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew one device, and four kinds of limit in a fixed order."""
    buses, sgens = plain["buses"], plain["sgens"]
    memories = {key: plain[key] for key in ("memory", "baseline_memory") if key in plain}
    largest_seen = np.array([plain["largest_seen"], np.zeros(len(sgens))])
    return {
        **plain,
        **{key: {"by_row": memory["stacked"], "other": memory["other"]} for key, memory in memories.items()},
        "outlook": {
            "buses": buses,
            "sgens": sgens,
            "last": plain["last_inputs"],
            "last_columns": {},
            "errors": {},
            "debt": 0.0,
        },
        "rows": {"vm_high": buses, "vm_low": buses, "inverter": sgens, "curtailment": sgens},
        "devices": {"sgen": {"elements": sgens, "state": {"largest_seen": largest_seen}}},
    }
