"""All that a decision depends on: the site, the devices, the schemes' memory and the last inputs."""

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
from pp_eem.devices.device import Decision, Device, Moment, Setpoint
from pp_eem.devices.sgen import Sgens
from pp_eem.dispatch import MODELS
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import assess
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits import limit_table
from pp_eem.limits.table import LimitTable
from pp_eem.limits.voltage import VM_HIGH
from pp_eem.operation.plan import Plan
from pp_eem.operation.positions import choose_positions
from pp_eem.operation.situation import Situation
from pp_eem.operation.tariff import Tariff
from pp_eem.schemes import Chain
from pp_eem.schemes.base import Memory, Outcome, Slot
from pp_eem.settings import Settings
from pp_eem.settings.plain import at_step

FORECAST_BY_BUS = ("demand_p", "demand_q", "load_p")
FORECAST_BY_SGEN = ("available", "own_q")


class Planner:
    site: Site
    """It exists once one has been adopted."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.devices = settings, devices_for(settings)
        self.sgens = next(device for device in self.devices if isinstance(device, Sgens))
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
        self._last_inputs: dict[str, FloatArray] = {}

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
        limits = limit_table(site, self.settings)
        if self._last_inputs:
            bus, sgen = self._rows[VM_HIGH.name].get_indexer(site.buses), self.sgens.elements.get_indexer(site.sgens)
            self._last_inputs = {
                name: follow(values, bus if name in FORECAST_BY_BUS else sgen)
                for name, values in self._last_inputs.items()
            }
        for device in self.devices:
            device.adopt(site)
        rows = limits.rows_in(self._rows)
        for memory in self._memories.values():
            memory.by_row = {name: follow(values, rows) for name, values in memory.by_row.items()}
        self.site, self._tables[site], self._rows = site, limits, limits.elements

    def tariff(self, step: Hashable) -> Tariff:
        prices = self.settings.prices
        return Tariff(at_step(prices.grid, step), at_step(prices.feed_in, step), prices.typical)

    def missing(self, step: Hashable) -> list[str]:
        """What the settings lack for this step, each with the remedy."""
        prices = [name for name, price in self.tariff(step)._asdict().items() if not math.isfinite(price)]
        faults = [f"the {name} price is missing; give its Series a value for each time step" for name in prices]
        return faults + [fault for device in self.devices for fault in device.missing(step)]

    def situation(self, moment: Moment) -> Situation:
        offer = Offer.joined([device.offer(moment) for device in self.devices if device.has_inverters])
        return self._situation_at(self.site, moment, offer)

    def _situation_at(self, site: Site, moment: Moment, offer: Offer) -> Situation:
        if (limits := self._tables.get(site)) is None:
            limits = self._tables[site] = limit_table(site, self.settings)
        for device in self.devices:
            limits = device.update_limits(limits, moment)
        return Situation(site, self.settings, self._model, limits, moment.inputs, offer, self.tariff(moment.step))

    def _with_best_positions(self, seen: Situation, moment: Moment, terms: Terms, slot: Slot) -> Situation:
        if (moved := seen.site.moved) is None or "missed" not in slot.notes:
            return seen
        return choose_positions(
            seen, terms, slot.notes["missed"], lambda at: self._situation_at(moved(at), moment, seen.offer)
        )

    def plan(self, moment: Moment) -> Plan:
        """Decide a slot. Nothing is remembered until it is settled, so it can be decided again."""
        started, inputs = time.perf_counter(), moment.inputs
        expected = inputs
        if self._last_inputs:
            running = inputs.scaling != 0
            expected = inputs._replace(
                **{name: self._last_inputs[name] for name in FORECAST_BY_BUS},
                **{name: self._last_inputs[name] * running for name in FORECAST_BY_SGEN},
            )
        seen = self.situation(moment._replace(inputs=expected))
        slot = Slot(seen.limits, moment.position, seen.tariff.energy_value, expected.available, seen.outcome, {})
        terms, baseline = self._schemes.terms(slot), None
        seen = self._with_best_positions(seen, moment._replace(inputs=expected), terms, slot)
        if self._baseline is not None:
            baseline_slot = slot._replace(notes={}, what_if=seen.outcome)
            baseline = baseline_slot, seen.outcome(self._baseline.terms(baseline_slot))

        if self.settings.scheme == "none":
            problem, p, q = seen.pose(terms), expected.available, expected.own_q
            decided, p, q = assess(problem, p, q, self._model.predict(problem, p, q)), inputs.available, inputs.own_q
        else:
            problem, decided = seen.solve(terms)
            p, q = decided.solution.p, decided.solution.q
            if expected is not inputs:
                p = np.minimum(p, inputs.available)
                if self.settings.limits.min_power_factor is not None:
                    reach = seen.offer.q_per_p * np.maximum(p, 0.0)
                    q = np.clip(q, -reach, reach)
        decided = seen.in_table_units(decided, terms)
        return Plan(seen, moment, terms, problem, decided, p, q, slot, baseline, time.perf_counter() - started)

    def _decisions(self, plan: Plan) -> Iterator[tuple[Device, Decision]]:
        first = 0
        for device in self.devices:
            its = slice(first, first := first + device.has_inverters * len(device.elements))
            yield device, Decision(plan.moment, plan.seen.site, plan.problem, plan.p[its], plan.q[its])

    def setpoints(self, plan: Plan) -> list[Setpoint]:
        """What to write to the net."""
        return [setpoint for device, decision in self._decisions(plan) for setpoint in device.setpoints(decision)]

    def settle(self, plan: Plan, true: Measurement) -> dict[str, FloatArray]:
        """Move the devices on, and return their rows of `Results`."""
        self.site, self._tables[plan.seen.site] = plan.seen.site, plan.seen.limits
        if self.settings.forecast == "persistence":
            self._last_inputs = {name: getattr(plan.inputs, name) for name in FORECAST_BY_BUS + FORECAST_BY_SGEN}
        return {
            name: row
            for device, decision in self._decisions(plan)
            for name, row in zip(device.logged, device.settle(decision, true), strict=True)
        }

    def learn(self, plan: Plan, y: FloatArray, cost_per_hour: float) -> FloatArray:
        """From the true quantities. Returns the multipliers."""
        decided, quantities = plan.dispatch, plan.seen.limits.quantities
        if plan.slot is None:
            return decided.solution.shadow
        if self._baseline is not None and plan.baseline is not None:
            self._baseline.update(*plan.baseline)
        # A debt on the grid waits while the model cannot act on it.
        y = np.where(quantities.modelled | (quantities.weight == 0), y, np.nan)
        outcome = Outcome(y, decided.solution.shadow, decided.violations > 0, cost_per_hour)
        return self._schemes.update(plan.slot._replace(available=plan.inputs.available), outcome)

    def to_plain(self) -> dict[str, Any]:
        return {
            "rows": self._rows,
            **{key: memory.to_plain() for key, memory in self._memories.items()},
            "devices": {device.name: {"elements": device.elements, "state": device.state} for device in self.devices},
            "last_inputs": self._last_inputs,
        }

    def restore(self, plain: dict[str, Any]) -> None:
        plain = plain if "rows" in plain else _from_version_1(plain)
        for key, memory in self._memories.items():
            memory.restore(plain[key])
        for device in self.devices:
            saved = plain["devices"][device.name]
            device.elements, device.state = saved["elements"], dict(saved["state"])
        self._rows, self._last_inputs = plain["rows"], plain["last_inputs"]


def _from_version_1(plain: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew one device, and four kinds of limit in a fixed order."""
    buses, sgens = plain["buses"], plain["sgens"]
    memories = {key: plain[key] for key in ("memory", "baseline_memory") if key in plain}
    largest_seen = np.array([plain["largest_seen"], np.zeros(len(sgens))])
    return {
        **plain,
        **{key: {"by_row": memory["stacked"], "other": memory["other"]} for key, memory in memories.items()},
        "rows": {"vm_high": buses, "vm_low": buses, "inverter": sgens, "curtailment": sgens},
        "devices": {"sgen": {"elements": sgens, "state": {"largest_seen": largest_seen}}},
    }
