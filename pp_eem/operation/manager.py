"""Everything that lasts from one slot to the next: the devices, the scheme's memory, the last inputs, and the log."""

import time
import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_eem import results as results_format
from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray, follow
from pp_eem.devices.device import Device, Setpoint
from pp_eem.devices.sgen import Sgens
from pp_eem.dispatch import MODELS
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import assess
from pp_eem.errors import EEMWarning, named
from pp_eem.grid.ignored import ignored_message
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits import limit_table
from pp_eem.limits.loading import LOADINGS
from pp_eem.limits.table import LimitTable
from pp_eem.limits.voltage import VM_HIGH, VOLTAGES
from pp_eem.operation.log import Figures, Log, describe
from pp_eem.operation.plan import Plan
from pp_eem.operation.situation import Situation
from pp_eem.operation.tariff import Tariff
from pp_eem.operation.verdict import ADVICE, Verdict, judge
from pp_eem.results import Results
from pp_eem.results.measures import largest
from pp_eem.schemes import Chain
from pp_eem.schemes.base import PAPER_UNIT, Memory, Outcome, Slot
from pp_eem.settings import Settings
from pp_eem.settings.prices import price_at

FORECAST_BY_BUS = ("demand_p", "demand_q", "load_p")
FORECAST_BY_SGEN = ("available", "own_q")


class Manager:
    site: Site
    limits: LimitTable
    """Both exist once a site has been adopted."""

    def __init__(self, settings: Settings, name: str | None = None) -> None:
        """`name` is the method's, where the schedule is not made by the scheme."""
        self.settings, self._name = settings, name or settings.scheme
        self.has_site = False
        self.silent = False
        """Whether findings go to the log alone, without a warning."""
        self.sgens = Sgens(settings)
        self.devices: list[Device] = [self.sgens]
        self._model = MODELS[settings.model]()
        self._schemes = Chain(settings)
        # The cost of fairness needs a run without it. One slot alone cannot tell, since the premiums on output also
        # raise the prices that the other schemes learn.
        self._baseline: Chain | None = None
        if settings.limits.max_curtailed_share is not None and settings.scheme != "none":
            self._baseline = Chain(replace(settings, limits=replace(settings.limits, max_curtailed_share=None)))
        self._log = Log()
        self._rows: dict[str, pd.Index] = {}
        """The elements of each kind of limit that the schemes' memory is about."""
        self._last_inputs: dict[str, FloatArray] = {}
        self._warned: set[str] = set()

    @property
    def results(self) -> Results:
        return self._log.results(
            lambda: describe(self.site, {**self.settings.to_plain(), "scheme": self._name}, self.limits, self.devices)
        )

    @property
    def slots_run(self) -> int:
        return self._log.count

    @property
    def _memories(self) -> dict[str, Memory]:
        """By their keys in the saved format."""
        chains = {"memory": self._schemes, "baseline_memory": self._baseline}
        return {key: chain.memory for key, chain in chains.items() if chain is not None}

    def adopt(self, site: Site) -> None:
        """Work on this site from now on. Each element keeps what is remembered about it."""
        limits = limit_table(site, self.settings)
        if self.has_site and not site.has_elements_of(self.site):
            _ = self.results  # the rows so far get their columns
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
        self.site, self.limits, self._rows, self.has_site = site, limits, limits.elements, True
        self._warn_of_missing_ratings()
        if new := {key: text for key, text in site.ignored.items() if f"ignored {key}" not in self._warned}:
            self._warn_once(f"ignored {next(iter(new))}", ignored_message(new))
            self._warned |= {f"ignored {key}" for key in new}
        if self.settings.window_slots == 1 and self.settings.scheme == "ergodic":
            window, share = self.settings.limits.window, self.settings.limits.share_outside
            effect = "each slot counts as a window" if share else "voltage control is deterministic"
            self._warn_once(
                "window",
                f"The window ({window}) is no longer than the slot ({self.settings.slot}), so {effect}. "
                "Only shorter slots leave anything to average within a window.",
            )

    def _warn_of_missing_ratings(self) -> None:
        if "rating" not in self._warned and (unrated := self.sgens.unrated).any():
            self._warn_once(
                "rating",
                f"net.sgen.sn_mva is missing for {named('sgen', self.sgens.elements[unrated], most=30)}. "
                "The largest power seen so far stands in for the rating, and one with reactive power of its own "
                "but no range keeps it. Set sn_mva to the inverter's rating.",
            )

    def tariff(self, step: Hashable) -> Tariff:
        prices = self.settings.prices
        return Tariff(price_at(prices.grid, step), price_at(prices.feed_in, step), prices.typical)

    def situation(self, inputs: Inputs, tariff: Tariff) -> Situation:
        limits = self.limits
        for device in self.devices:
            limits = device.update_limits(limits, inputs)
        offer = Offer.joined([device.offer(inputs) for device in self.devices])
        return Situation(self.site, self.settings, self._model, limits, inputs, offer, tariff)

    def plan(self, step: Hashable, inputs: Inputs, tariff: Tariff) -> Plan:
        """Decide a slot. Nothing is remembered until it is settled, so it can be decided again."""
        started, expected = time.perf_counter(), inputs
        if self._last_inputs:
            running = inputs.scaling != 0
            expected = inputs._replace(
                **{name: self._last_inputs[name] for name in FORECAST_BY_BUS},
                **{name: self._last_inputs[name] * running for name in FORECAST_BY_SGEN},
            )
        seen = self.situation(expected, tariff)
        position = clock.position(step, self.settings.slot_length, self.slots_run)
        slot = Slot(seen.limits, position, tariff.energy_value, expected.available, seen.outcome, {})
        terms, baseline = self._schemes.terms(slot), None
        if self._baseline is not None:
            baseline_slot = slot._replace(notes={})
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
        return Plan(seen, inputs, problem, decided, p, q, slot, baseline, time.perf_counter() - started)

    def setpoints(self, plan: Plan) -> list[Setpoint]:
        """What to write to the net."""
        setpoints, first = [], 0
        for device in self.devices:
            its = slice(first, first := first + len(device.elements))
            setpoints += device.setpoints(plan.inputs, plan.p[its], plan.q[its])
        return setpoints

    def settle(self, step: Hashable, plan: Plan, true: Measurement, available: FloatArray, solve_s: float) -> None:
        """Learn from a power flow that converged, and log the slot."""
        seen, decided, hours = plan.seen, plan.dispatch, self.settings.hours
        self.limits = limits = seen.limits
        y, vm_pred_pu, loading = limits.measure(true), plan.vm_pred_pu, np.concatenate([*true.loading_percent.values()])
        figures = Figures(
            cost=hours * seen.tariff.cost_per_hour(true.p_grid_mw, seen.offer.bus, true.p_mw, plan.inputs.load_p),
            cost_pred=hours * plan.cost_pred_per_hour,
            p_grid_mw=true.p_grid_mw,
            loss_mw=true.loss_mw,
            curtailed_mw=float(np.maximum(available - true.p_mw, 0.0).sum()),
            max_loading_percent=largest(loading),
            vm_excess_pu=limits.excess(VOLTAGES, true),
            loading_excess_percent=limits.excess(LOADINGS, true),
            relaxation_gap_mw=plan.invented_loss_mw,
            fairness_cost=hours * plan.fairness_cost_per_hour,
            solve_s=solve_s,
        )
        verdict, multipliers = judge(plan, true, available, y, vm_pred_pu), decided.solution.shadow
        if plan.slot is not None:
            # A debt waits while the model cannot act on it.
            y = np.where(limits.quantities.modelled, y, np.nan)
            outcome = Outcome(y, decided.solution.shadow, decided.violations > 0, figures.cost / hours)
            multipliers = self._schemes.update(plan.slot._replace(available=available), outcome)
        if self._baseline is not None and plan.baseline is not None:
            self._baseline.update(*plan.baseline)
        if self.settings.forecast == "persistence":
            self._last_inputs = {name: getattr(plan.inputs, name) for name in FORECAST_BY_BUS + FORECAST_BY_SGEN}
        inputs = plan.inputs._replace(available=available)
        logged = [row for device in self.devices for row in device.settle(inputs, true)]
        grid = [true.vm_pu, vm_pred_pu, loading, true.p_ext_grid_mw]
        row = np.concatenate([*grid, multipliers / PAPER_UNIT, figures, *logged])
        self._record(step, verdict, row)
        self._warn_of_missing_ratings()

    def skip(self, step: Hashable, status: str, reason: str) -> None:
        """Log a slot without a result. The multipliers stay as they are."""
        self._record(step, Verdict(status, {status: reason}), None)

    def _record(self, step: Hashable, verdict: Verdict, row: FloatArray | None) -> None:
        findings = verdict.findings
        if step in self._log:
            self._log.drop_failed(step)
        if step in self._log:
            findings = {**findings, "repeated": "this step has been run before"}
        if row is not None:
            self._log.note_limits(self.limits)
        ignored = ", ".join(self.site.ignored.values()) if self.has_site else ""
        reason = "; ".join(filter(None, [verdict.reason, ignored and f"ignored: {ignored}"]))
        self._log.add(step, verdict.status, reason, verdict.binding, row)
        for kind, finding in findings.items():
            self._warn_once(kind, f"Step {step}: {finding}. {ADVICE[kind]} This is said once; see results.slots.")

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned and not self.silent:
            self._warned.add(kind)
            warnings.warn(message, EEMWarning, stacklevel=2)

    def fresh(self, settings: Settings | None = None) -> "Manager":
        """A manager with the same site and no past."""
        manager = Manager(settings or self.settings)
        manager._warned = {kind for kind in self._warned if kind.startswith(("rating", "window", "ignored"))}
        if self.has_site:
            manager.adopt(self.site)
        else:
            manager._log = Log(self._log.emptied())
        return manager

    def to_plain(self) -> dict[str, Any]:
        return {
            "settings": self.settings.to_plain(),
            "results": results_format.to_plain(self.results),
            "rows": self._rows,
            **{key: memory.to_plain() for key, memory in self._memories.items()},
            "devices": {device.table: device.to_plain() for device in self.devices},
            "last_inputs": self._last_inputs,
            "warned": sorted(self._warned),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Manager":
        plain = plain if "rows" in plain else _from_version_1(plain)
        manager = cls(Settings.from_plain(plain["settings"]))
        manager._log = Log(results_format.from_plain(plain["results"], "the controller's log"))
        for key, memory in manager._memories.items():
            memory.restore(plain[key])
        for device in manager.devices:
            device.restore(plain["devices"][device.table])
        manager._rows, manager._last_inputs, manager._warned = plain["rows"], plain["last_inputs"], set(plain["warned"])
        return manager


def _from_version_1(plain: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew one device, and four kinds of limit in a fixed order."""
    buses, sgens = plain["buses"], plain["sgens"]
    memories = {key: plain[key] for key in ("memory", "baseline_memory") if key in plain}
    return {
        **plain,
        **{key: {"by_row": memory["stacked"], "other": memory["other"]} for key, memory in memories.items()},
        "rows": {"vm_high": buses, "vm_low": buses, "inverter": sgens, "curtailment": sgens},
        "devices": {
            "sgen": {"elements": sgens, "largest_seen": np.array([plain["largest_seen"], np.zeros(len(sgens))])}
        },
    }
