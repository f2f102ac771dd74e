"""A run under control. An engine gives it slots to plan, applies the plan to its grid, and brings back the truth."""

import time
import warnings
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem import results as results_format
from pp_eem.common import clock, interrupts
from pp_eem.common.arrays import FloatArray
from pp_eem.devices.device import Record
from pp_eem.devices.fleet import Claims, Fleet
from pp_eem.devices.stretch import Stretch
from pp_eem.dispatch import MODELS
from pp_eem.dispatch.phases.model import PhaseModel
from pp_eem.errors import EEMWarning
from pp_eem.grid.ignored import ignored_message
from pp_eem.grid.inputs import Columns, read_inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.limits.loading import LOADINGS
from pp_eem.limits.measured import SlotTables, grid_tables
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.operation.faults import find_faults
from pp_eem.operation.header import Header, describe
from pp_eem.operation.judge import ADVICE, judge
from pp_eem.operation.log import Entry, Log
from pp_eem.operation.net_band import NetBand
from pp_eem.policies import policy_for
from pp_eem.policies.policy import Observation, Plan, Policy, Verdict
from pp_eem.policies.schemes.base import PAPER_UNIT
from pp_eem.results import Results, with_settings
from pp_eem.results.parts import emptied
from pp_eem.settings import Settings

LONGEST_STEP = 1.5
"""In slots. Times that are further apart have a break between them."""
NET_BAND = "net band"
NOTHING_TO_SET = "The net has no sgens, so the controller sets nothing, and only logs the run."
OTHER_DEVICES = " Name what it may set with taps=, shunts= or storages=."


class Manager:
    """It holds the policy, the fleet and the log of one run.

    Attributes:
        is_silent: Whether findings go to the log alone, without a warning.
    """

    def __init__(self, settings: Settings, policy: Policy | None = None) -> None:
        self.settings = settings
        self.policy = policy or policy_for(settings)
        self.log = Log(self._header)
        self.is_silent = False
        self._model = PhaseModel() if settings.unbalanced else MODELS[settings.model]()
        self._fleet: Fleet | None = None
        self._saved_devices: Mapping[str, Any] = {}
        """Their states, from the time that a controller is loaded until it has read its net."""
        self._net_band: NetBand | None = None
        self._warned: set[str] = set()
        self._last_times: list[int] = []

    # Read the net

    @property
    def has_fleet(self) -> bool:
        """Whether it has read a net since it was made or loaded."""
        return self._fleet is not None

    @property
    def fleet(self) -> Fleet:
        """The last reading of the net."""
        assert self._fleet is not None
        return self._fleet

    @interrupts.held()
    def read(self, net: pandapowerNet, claims: Claims) -> Fleet:
        """Return a new reading of the net. Nothing changes until it is adopted."""
        known = self.settings.known_net if self.policy.holds_limits else None  # the other policies use no model
        return Fleet(net, self.settings, self._model, self.policy.sets, claims, known and known.net)

    def adopt(self, fleet: Fleet) -> None:
        """Work on this reading from now on. Each element keeps what is remembered about it."""
        if obstacles := fleet.obstacles:
            raise obstacles[0]
        self.policy.adopt(fleet)
        if self._fleet is not None and not fleet.has_elements_of(self._fleet):
            self.log.results()  # the rows so far get their columns
        fleet.restore(self._device_states())
        self._fleet = fleet
        self._net_band = NetBand(fleet.site, self.settings.limits) if self.policy.holds_limits else None

        self._warn_of_devices()
        for device in fleet.set_devices:
            if device.left_out:
                self.warn_once(f"left out of {device.name}", device.left_out)
        if fleet.sets_nothing:
            self.warn_once("nothing to set", NOTHING_TO_SET + ("" if self.settings.unbalanced else OTHER_DEVICES))
        if ignored := {key: text for key, text in fleet.ignored.items() if f"ignored {key}" not in self._warned}:
            self.warn_once(f"ignored {next(iter(ignored))}", ignored_message(ignored))
            self._warned |= {f"ignored {key}" for key in ignored}
        for key, message in self.policy.warnings().items():
            self.warn_once(key, message)

    # The slots

    def stretch(self, steps: Sequence[Hashable], columns: Columns) -> Stretch:
        """Read the inputs and the prices of the next steps."""
        inputs = read_inputs(self.fleet.site, columns, len(steps))
        return Stretch.of(steps, inputs, self.settings, self.log.count)

    def faults(self, stretch: Stretch) -> dict[int, str]:
        """Return, for each slot that cannot be planned, why not and the remedy."""
        return find_faults(self.fleet.site, stretch, lambda step: self.policy.missing(step) + self.fleet.missing(step))

    def plan(self, stretch: Stretch) -> tuple[Plan, float]:
        """Decide one or more of the first slots, or raise `NoPlan`. Return the plan, and the seconds for each slot."""
        started = time.perf_counter()
        plan = self.policy.plan(stretch)
        return plan, (time.perf_counter() - started) / plan.stretch.slots

    def settle(self, plan: Plan, true: Measurement, solve_s: float) -> None:
        """Take the true state of a plan's slots: move the devices on, let the policy learn, judge and log."""
        stretch = plan.stretch
        limits = plan.limits
        tables = grid_tables(true, limits.parts) | {"vm_pred_pu": plan.vm_pred_pu}
        tables |= self.fleet.advance(Record(stretch, plan.site, plan.ceiling, true), limits)
        values = limits.measure(SlotTables(tables, plan.site.rated), stretch.slots)
        y = limits.quantity(values)

        tables["duals"] = self.policy.learn(plan, Observation(stretch, y, true.q)) / PAPER_UNIT

        figures = self._figures(plan, true, values) | {"solve_s": solve_s}
        verdicts = judge(self.policy, plan, true, y, figures)
        self._record(stretch.steps, verdicts, tables, figures)
        if self._net_band is not None and (message := self._net_band.passed(plan, true.vm_pu)):
            self.warn_once(NET_BAND, message)
            self._net_band = None
        self._warn_of_devices()

    def _figures(self, plan: Plan, true: Measurement, values: FloatArray) -> dict[str, FloatArray | float]:
        """Return the numbers of `Results.slots`."""
        hours = self.settings.hours
        inverters = plan.site.inverters
        given_up = np.maximum(plan.stretch.inputs.available - true.p, 0.0)
        vm_excess, loading_excess = plan.limits.excesses(values, VOLTAGES, LOADINGS)
        return {
            "cost": hours * plan.stretch.cost_per_hour(inverters, true.p_grid_mw, true.p),
            "cost_pred": hours * plan.cost_pred_per_hour,
            "p_grid_mw": true.p_grid_mw,
            "loss_mw": true.loss_mw,
            "curtailed_mw": np.add.reduce(given_up, axis=1, where=inverters.is_plant),
            "max_loading_percent": np.fmax.reduce(true.loading_percent, axis=1, initial=np.nan),
            "vm_excess_pu": vm_excess,
            "loading_excess_percent": loading_excess,
            "relaxation_gap_mw": plan.invented_loss_mw,
            "fairness_cost": hours * plan.fairness_cost_per_hour,
            "unmeasured_limits": np.add.reduce(plan.limits.is_unmeasured(values), axis=1),
        }

    def fail(self, stretch: Stretch, reason: str, advice: str = "diverged") -> None:
        """Log one slot that was planned, but whose power flow found no solution. `advice` is a key of `ADVICE`."""
        self.policy.learn_of_failure(stretch)
        self._record(stretch.steps[:1], [Verdict("diverged", {advice: reason})], {}, {})

    def skip(self, step: Hashable, status: str, reason: str) -> None:
        """Log a slot without a result."""
        self._record([step], [Verdict(status, {status: reason})], {}, {})

    def _record(
        self,
        steps: Sequence[Hashable],
        verdicts: list[Verdict],
        tables: dict[str, FloatArray],
        figures: dict[str, FloatArray | float],
    ) -> None:
        ignored = self.fleet.ignored if self.has_fleet else {}
        ignored_words = f"ignored: {', '.join(ignored.values())}" if ignored else ""
        entries = []
        for step, verdict in zip(steps, verdicts, strict=True):
            reason = "; ".join(filter(None, [*verdict.findings.values(), verdict.remark, ignored_words]))
            entries.append(Entry(step, verdict.status, reason, verdict.causes, has_result=bool(tables)))
        repeated = self.log.add(entries, tables, figures, self.fleet.limits if self.has_fleet else None)

        for slot, (step, verdict) in enumerate(zip(steps, verdicts, strict=True)):
            findings = {**verdict.findings, **self._break_before(step)}
            if slot in repeated:
                findings["repeated"] = "this step has been run before"
            for key, finding in findings.items():
                self.warn_once(key, f"Step {step}: {finding}. {ADVICE[key]} This is said once; see results.slots.")

    def _break_before(self, step: Hashable) -> dict[str, str]:
        """One break in the times is harmless, unless a device's state would have changed in it."""
        if not clock.is_time(step):
            self._last_times = []
            return {}
        self._last_times = [*self._last_times[-2:], clock.seconds(step)]
        longest_s = LONGEST_STEP * 3600 * self.settings.hours
        breaks = [later - earlier > longest_s for earlier, later in pairwise(self._last_times)]
        has_state = self.has_fleet and any(device.changes_with_time for device in self.fleet.devices)
        if breaks and breaks[-1] and (has_state or sum(breaks) > 1):
            slot = clock.in_words(self.settings.slot_length)
            return {"gap": f"more than one slot ({slot}) has passed since the step before"}
        return {}

    def finish(self) -> None:
        """Say what the devices leave undone, after the last step of a run."""
        for device in self.fleet.devices:
            if unfinished := device.unfinished():
                self.warn_once(f"unfinished {device.name}", unfinished)

    def _warn_of_devices(self) -> None:
        for device in self.fleet.devices:
            for key, message in device.warnings(self._warned).items():
                self.warn_once(key, message)

    def warn_once(self, key: str, message: str) -> None:
        """Warn, unless this key has been warned of."""
        if key not in self._warned and not self.is_silent:
            self._warned.add(key)
            warnings.warn(message, EEMWarning, stacklevel=2)

    # Results, and the saved state

    @property
    def results(self) -> Results:
        """Every slot so far."""
        return self.log.results()

    def _header(self) -> Header:
        return describe(self.fleet)

    def fresh(self, settings: Settings | None = None) -> "Manager":
        """Return a manager without a past, which must read the net again. It does not repeat warnings on the net."""
        manager = Manager(settings or self.settings)
        manager._warned = self._warned - {*ADVICE, NET_BAND}
        empty = with_settings(emptied(self.results), slot=manager.settings.slot)
        manager.log = Log(manager._header, empty)
        return manager

    def _device_states(self) -> Mapping[str, Any]:
        return self._saved_devices if self._fleet is None else self._fleet.to_plain()

    def to_plain(self) -> dict[str, Any]:
        """Return all that cannot be read from the net again."""
        return {
            "settings": self.settings.as_dict(),
            "results": results_format.to_plain(self.results),
            "devices": self._device_states(),
            "policy": self.policy.to_plain(),
            "warned": sorted(self._warned),
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> "Manager":
        """Return the manager that gave this."""
        manager = cls(Settings.from_plain(plain["settings"]))
        manager.log = Log(manager._header, results_format.from_plain(plain["results"], "the controller's log"))
        manager.policy.restore(plain["policy"])
        manager._saved_devices = plain["devices"]
        manager._warned = set(plain["warned"])
        return manager
