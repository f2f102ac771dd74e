"""Everything that lasts from one slot to the next: the scheme's memory, the last inputs, and the log."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_eem import results as results_format
from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch import MODELS
from pp_eem.errors import EEMWarning, named
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.operation.layout import Layout
from pp_eem.operation.log import Figures, Log, Record
from pp_eem.operation.plan import Plan, expected_outcome, make_plan
from pp_eem.operation.tariff import Tariff
from pp_eem.operation.verdict import ADVICE, Verdict, judge
from pp_eem.results import Results
from pp_eem.results.measures import largest
from pp_eem.schemes import Chain
from pp_eem.schemes.base import PAPER_UNIT, Memory
from pp_eem.settings import Settings, price_at

FORECAST_BY_BUS = ("demand_p", "demand_q", "load_p")
FORECAST_BY_SGEN = ("available", "own_q")


class Manager:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.layout: Layout | None = None
        self._model = MODELS[settings.model]()
        self._schemes = Chain(settings)
        # The cost of fairness needs a run without it. One slot alone cannot tell, since the premiums on output also
        # raise the prices that the other schemes learn.
        self._baseline: Chain | None = None
        if settings.limits.max_curtailed_share is not None and settings.scheme != "none":
            self._baseline = Chain(replace(settings, limits=replace(settings.limits, max_curtailed_share=None)))
        self._log = Log()
        self._buses = self._sgens = pd.Index([], dtype=np.int64)
        self._largest_seen: FloatArray = np.zeros(0)
        self._last_inputs: dict[str, FloatArray] = {}
        self._warned: set[str] = set()

    @property
    def results(self) -> Results:
        return self._log.results(self._largest_seen)

    @property
    def slots_run(self) -> int:
        return self._log.count

    @property
    def _memories(self) -> dict[str, Memory]:
        """By their keys in the saved format."""
        chains = {"memory": self._schemes, "baseline_memory": self._baseline}
        return {key: chain.memory for key, chain in chains.items() if chain is not None}

    def adopt(self, site: Site) -> None:
        """Work on this site from now on. Each bus and sgen keeps what is remembered about it."""
        layout = Layout(site, self.settings)
        self._log.use(layout, self._largest_seen)
        bus, sgen = self._buses.get_indexer(site.buses), self._sgens.get_indexer(site.sgens)
        buses, sgens = len(self._buses), len(self._sgens)
        offsets = ((bus, 0), (bus, buses), (sgen, 2 * buses), (sgen, 2 * buses + sgens))
        stacked = np.concatenate([np.where(rows < 0, -1, rows + offset) for rows, offset in offsets])

        def carried(values: FloatArray, rows: Any) -> FloatArray:
            return np.append(values, 0.0)[rows]

        for memory in self._memories.values():
            memory.stacked = {name: carried(values, stacked) for name, values in memory.stacked.items()}
        self._largest_seen = carried(self._largest_seen, sgen)
        self._last_inputs = {
            name: carried(values, bus if name in FORECAST_BY_BUS else sgen)
            for name, values in self._last_inputs.items()
        }
        self.layout, self._buses, self._sgens = layout, site.buses, site.sgens
        self._warn_of_missing_ratings(layout)
        if self.settings.window_slots == 1 and self.settings.scheme == "ergodic":
            limits = self.settings.limits
            effect = "each slot counts as a window" if limits.share_outside else "voltage control is deterministic"
            self._warn_once(
                "window",
                f"The window ({limits.window}) is no longer than the slot ({self.settings.slot}), so {effect}. "
                "Only shorter slots leave anything to average within a window.",
            )

    def _warn_of_missing_ratings(self, layout: Layout) -> None:
        site, unrated = layout.site, np.isnan(layout.bounds.rating)
        if "rating" in self._warned or not unrated.any():
            return
        # A rating of zero is right for as long as the sgen gives nothing.
        unrated &= (site.columns["sgen", "sn_mva"] != 0) | (self._largest_seen > 0)
        if unrated.any():
            self._warn_once(
                "rating",
                f"net.sgen.sn_mva is missing for {named('sgen', site.sgens[unrated], most=30)}. "
                "The largest power seen so far stands in for the rating. Set sn_mva to the inverter's rating.",
            )

    def tariff(self, step: Hashable) -> Tariff:
        prices = self.settings.prices
        return Tariff(price_at(prices.grid, step), price_at(prices.feed_in, step))

    def plan(self, step: Hashable, inputs: Inputs, tariff: Tariff) -> Plan:
        """Decide a slot. Nothing is remembered until it is settled, so it can be decided again."""
        assert self.layout is not None
        seen = inputs
        if self._last_inputs:
            running = inputs.scaling != 0
            seen = inputs._replace(
                **{name: self._last_inputs[name] for name in FORECAST_BY_BUS},
                **{name: self._last_inputs[name] * running for name in FORECAST_BY_SGEN},
            )
        self.layout.rate(np.maximum(self._largest_seen, seen.available))
        position = clock.position(step, self.settings.slot_length, self.slots_run)
        return make_plan(self.layout, self._schemes, self._baseline, self._model, position, inputs, seen, tariff)

    def settle(self, step: Hashable, plan: Plan, true: Measurement, available: FloatArray, solve_s: float) -> None:
        """Update the multipliers from a power flow that converged, and log the slot."""
        layout, decided = plan.layout, plan.dispatch
        stack, hours = layout.grid.stack, self.settings.hours
        low, high = layout.bounds.hard
        figures = Figures(
            cost=hours * plan.tariff.cost_per_hour(layout, plan.inputs, true.p_mw, true.p_grid_mw),
            cost_pred=hours * plan.cost_pred_per_hour,
            p_grid_mw=true.p_grid_mw,
            loss_mw=true.loss_mw,
            curtailed_mw=float(np.maximum(available - true.p_mw, 0.0).sum()),
            max_loading_percent=largest(true.loading_percent),
            vm_excess_pu=_excess(np.maximum(true.vm_pu - high, low - true.vm_pu)),
            loading_excess_percent=_excess(true.loading_percent - layout.bounds.loading),
            relaxation_gap_mw=plan.invented_loss_mw,
            fairness_cost=hours * plan.fairness_cost_per_hour,
            solve_s=solve_s,
        )
        vm_pred_pu = plan.vm_pred_pu
        verdict = judge(plan, true, vm_pred_pu, figures.vm_excess_pu, figures.loading_excess_percent)

        duals = np.zeros(stack.size)
        if plan.slot is not None:
            y = stack.observe(true.vm_pu**2, true.p_mw, true.q_mvar)
            outcome = expected_outcome(plan.problem, decided)._replace(y=y)
            duals = self._schemes.update(plan.slot._replace(available=available), outcome) / PAPER_UNIT
        if self._baseline is not None and plan.baseline is not None:
            self._baseline.update(*plan.baseline)
        self._largest_seen = np.maximum(self._largest_seen, available)
        if self.settings.forecast == "persistence":
            self._last_inputs = {name: getattr(plan.inputs, name) for name in FORECAST_BY_BUS + FORECAST_BY_SGEN}
        record = Record(true.vm_pu, vm_pred_pu, true.p_mw, true.q_mvar, available, true.loading_percent, duals, figures)
        self._record(step, verdict, record)
        self._warn_of_missing_ratings(layout)

    def skip(self, step: Hashable, status: str, reason: str) -> None:
        """Log a slot without a result. The multipliers stay as they are."""
        self._record(step, Verdict(status, {status: reason}), None)

    def _record(self, step: Hashable, verdict: Verdict, record: Record | None) -> None:
        findings = verdict.findings
        if step in self._log:
            self._log.drop_failed(step)
        if step in self._log:
            findings = {**findings, "repeated": "this step has been run before"}
        self._log.add(step, verdict.status, verdict.reason, record)
        for kind, finding in findings.items():
            self._warn_once(kind, f"Step {step}: {finding}. {ADVICE[kind]} This is said once; see results.slots.")

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(message, EEMWarning, stacklevel=2)

    def fresh(self) -> "Manager":
        """A manager with the same settings and site, and no past."""
        manager = Manager(self.settings)
        manager._warned = self._warned & {"rating", "window"}
        if self.layout is None:
            manager._log = Log(self._log.emptied())
        else:
            manager.adopt(self.layout.site)
        return manager

    def to_plain(self) -> dict[str, Any]:
        return {
            "settings": self.settings.to_plain(),
            "results": results_format.to_plain(self.results),
            "buses": self._buses,
            "sgens": self._sgens,
            **{key: memory.to_plain() for key, memory in self._memories.items()},
            "largest_seen": self._largest_seen,
            "last_inputs": self._last_inputs,
            "warned": sorted(self._warned),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Manager":
        manager = cls(Settings.from_plain(plain["settings"]))
        manager._log = Log(results_format.from_plain(plain["results"], "the controller's log"))
        manager._buses, manager._sgens = plain["buses"], plain["sgens"]
        for key, memory in manager._memories.items():
            memory.restore(plain[key])
        manager._largest_seen, manager._last_inputs = plain["largest_seen"], plain["last_inputs"]
        manager._warned = set(plain["warned"])
        return manager


def _excess(beyond_limit: FloatArray) -> float:
    return float(np.fmax.reduce(beyond_limit, initial=0.0))
