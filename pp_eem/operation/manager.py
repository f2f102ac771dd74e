"""A run under control: each slot is planned, judged on the true power flow, and logged."""

import warnings
from collections.abc import Callable, Hashable
from itertools import pairwise
from types import SimpleNamespace
from typing import Any

import numpy as np

from pp_eem import results as results_format
from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray
from pp_eem.devices.device import Moment
from pp_eem.errors import EEMWarning, named
from pp_eem.grid.ignored import ignored_message
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits.loading import DEFAULT_LOADING, LOADINGS, TRAFO_LOADING
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.operation.log import Figures, Header, Log, describe
from pp_eem.operation.plan import Plan
from pp_eem.operation.planner import Planner
from pp_eem.operation.verdict import ADVICE, Verdict, judge
from pp_eem.results import Results
from pp_eem.results.measures import largest
from pp_eem.schemes.base import PAPER_UNIT
from pp_eem.settings import Settings


class Manager:
    def __init__(self, settings: Settings, name: str | None = None) -> None:
        """`name` is the method's, where the schedule is not made by the scheme."""
        self.settings, self._name = settings, name or settings.scheme
        self.planner = Planner(settings)
        self.has_site = False
        self.silent = False
        """Whether findings go to the log alone, without a warning."""
        self._log = Log()
        self._warned: set[str] = set()
        self._last_times: list[int] = []

    @property
    def site(self) -> Site:
        return self.planner.site

    @property
    def results(self) -> Results:
        return self._log.results(self._header)

    def _header(self) -> Header:
        settings = {**self.settings.as_dict(), "scheme": self._name, "forecast": self.settings.forecast_name}
        return describe(self.site, settings, self.planner.limits, self.planner.devices)

    def watch_blocks(self, watcher: Callable[[Results, int], None]) -> None:
        """See `Log.watchers`."""
        self._log.watchers.append(watcher)

    @property
    def slots_run(self) -> int:
        return self._log.count

    def adopt(self, site: Site) -> None:
        """Work on this site from now on. Each element keeps what is remembered about it."""
        if self.has_site and not site.has_elements_of(self.site):
            _ = self.results  # the rows so far get their columns
        self.planner.adopt(site)
        self.has_site = True
        self._warn_of_missing_ratings()
        if new := {key: text for key, text in site.ignored.items() if f"ignored {key}" not in self._warned}:
            self._warn_once(f"ignored {next(iter(new))}", ignored_message(new))
            self._warned |= {f"ignored {key}" for key in new}
        self._warn_of_replaced_loading()
        if len(unknown := site.batteries.elements[np.isnan(site.batteries.soc_percent)]) and not self.slots_run:
            self._warn_once("rating soc", f"{named('storage', unknown)}: no soc_percent, so it starts empty. Set it.")
        if self.settings.window_slots == 1 and self.settings.is_ergodic:
            window, share = self.settings.limits.window, self.settings.limits.share_outside
            effect = "each slot counts as a window" if share else "voltage control is deterministic"
            self._warn_once(
                "window",
                f"The window ({window}) is no longer than the slot ({clock.in_words(self.settings.slot_length)}), "
                f"so {effect}. "
                "Only shorter slots leave anything to average within a window.",
            )

    def _warn_of_missing_ratings(self) -> None:
        if (
            not self.planner.sgens.all_rated
            and "rating" not in self._warned
            and (unrated := self.planner.sgens.unrated).any()
        ):
            self._warn_once(
                "rating",
                f"net.sgen.sn_mva is missing for {named('sgen', self.planner.sgens.elements[unrated], most=30)}. "
                "The largest power seen so far stands in for the rating, and one with reactive power of its own "
                "but no range keeps it. Set sn_mva to the inverter's rating.",
            )

    def _warn_of_replaced_loading(self) -> None:
        """The nameplate's 100 % goes without a word, since replacing it is what `thermal` is for."""
        limits = self.settings.limits
        if limits.thermal is None:
            return
        stated = TRAFO_LOADING.stated_limit(self.site, self.settings)
        if len(trafos := self.site.rated.elements["trafo"][stated != DEFAULT_LOADING]):
            self._warn_once(
                "ignored trafo loading",
                f"With thermal=, max_loading_percent is ignored for {named('trafo', trafos)}. "
                "Limit the current with Thermal(max_current=...).",
            )

    def moment(self, step: Hashable, inputs: Inputs) -> Moment:
        return Moment(step, clock.position(step, self.settings.slot_length, self.slots_run), inputs)

    def plan(self, step: Hashable, inputs: Inputs) -> Plan:
        return self.planner.plan(self.moment(step, inputs))

    def settle(self, plan: Plan, true: Measurement) -> None:
        """Learn from a power flow that converged, and log the slot."""
        seen, hours, available = plan.seen, self.settings.hours, plan.inputs.available
        logged = self.planner.settle(plan, true)
        limits = self.planner.limits
        values = limits.measure(SimpleNamespace(**{**true._asdict(), **logged}))
        y, (vm_excess, loading_excess) = limits.quantity(values), limits.excesses(values, VOLTAGES, LOADINGS)
        vm_pred_pu, loading = plan.vm_pred_pu, np.concatenate([*true.loading_percent.values()])
        figures = Figures(
            cost=hours
            * seen.tariff.cost_per_hour(true.p_grid_mw, seen.site.inverters, true.fed_in[0], plan.inputs.load_p),
            cost_pred=hours * plan.cost_pred_per_hour,
            p_grid_mw=true.p_grid_mw,
            loss_mw=true.loss_mw,
            curtailed_mw=float(np.maximum(available - true.p_mw, 0.0).sum()),
            max_loading_percent=largest(loading),
            vm_excess_pu=vm_excess,
            loading_excess_percent=loading_excess,
            relaxation_gap_mw=plan.invented_loss_mw,
            fairness_cost=hours * plan.fairness_cost_per_hour,
            solve_s=plan.solve_s,
        )
        duals = self.planner.learn(plan, y, figures.cost / hours) / PAPER_UNIT
        row = np.concatenate([true.vm_pu, vm_pred_pu, loading, true.p_ext_grid_mw, duals, figures, *logged.values()])
        self._record(plan.moment.step, judge(plan, limits, true, y, vm_pred_pu), row)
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
        findings = {**findings, **self._gap_before(step)}
        if self._log.is_full and self.has_site:
            self._log.close_block(self._header)
        if row is not None:
            self._log.note_limits(self.planner.limits)
        ignored = ", ".join(self.site.ignored.values()) if self.has_site else ""
        reason = "; ".join(filter(None, [verdict.reason, ignored and f"ignored: {ignored}"]))
        self._log.add(step, verdict.status, reason, verdict.binding, row)
        for kind, finding in findings.items():
            self._warn_once(kind, f"Step {step}: {finding}. {ADVICE[kind]} This is said once; see results.slots.")

    def _gap_before(self, step: Hashable) -> dict[str, str]:
        """One break in the times is harmless, unless a device's state would have changed in it."""
        self._last_times = times = [*self._last_times[-2:], clock.seconds(step)] if clock.is_time(step) else []
        breaks = [later - earlier > 1.5 * 3600 * self.settings.hours for earlier, later in pairwise(times)]
        if (
            breaks
            and breaks[-1]
            and (sum(breaks) > 1 or any(device.changes_with_time for device in self.planner.devices))
        ):
            slot = clock.in_words(self.settings.slot_length)
            return {"gap": f"more than one slot ({slot}) has passed since the step before"}
        return {}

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
            "settings": self.settings.as_dict(),
            "results": results_format.to_plain(self.results),
            **self.planner.to_plain(),
            "warned": sorted(self._warned),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Manager":
        manager = cls(Settings.from_plain(plain["settings"]))
        manager._log = Log(results_format.from_plain(plain["results"], "the controller's log"))
        manager.planner.restore(plain)
        manager._warned = set(plain["warned"])
        return manager
