"""The true grid as a live net, for one slot: read it, write setpoints, measure, and put the user's values back."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import interrupts
from pp_eem.common.arrays import FloatArray
from pp_eem.devices import DEVICES
from pp_eem.devices.stretch import Stretch
from pp_eem.dispatch.problem import is_carried
from pp_eem.errors import DataError, EEMError, listed
from pp_eem.grid import internals
from pp_eem.grid.changers import POSITION_COLUMNS, write_positions
from pp_eem.grid.inputs import Inputs, find_gaps, one_slot, read_inputs
from pp_eem.grid.measurement import Measurement, measure, true_voltages
from pp_eem.grid.phase_data import PHASES
from pp_eem.grid.site import Site
from pp_eem.plugin.overlay import Overlay
from pp_eem.plugin.ownership import controllers_in, is_eem_controller, is_profile
from pp_eem.plugin.run_function import require_balanced_ac, require_three_phases
from pp_eem.plugin.unprofiled import warn_of_controllers
from pp_eem.plugin.watch import Watch
from pp_eem.plugin.writes import Writes
from pp_eem.policies.policy import NoPlan, Plan

SAME_Q_MVAR = 1e-6
NOT_CONVERGED = "the power flow did not converge"


class OpenSlot:
    """It lives from the start of a step until the net has the user's values again.

    Attributes:
        in_series: Whether it is a step of a time series, and not a single `run_control`.
        in_turn: Whether the loop is calling another controller.
    """

    def __init__(self, net: pandapowerNet, watch: Watch, step: Hashable, in_series: bool) -> None:
        self.net = net
        self.step = step
        self.in_series = in_series
        self.in_turn = False
        self.logged = False
        self.closed = False
        self.overlay = Overlay(net)
        self._watch = watch
        self._manager = watch.manager
        self._neighbours = watch.neighbours
        self._calculations = internals.Calculations(net)
        self._writes: dict[str, Writes] = {}
        """By table of plants."""
        self._saw_control_steps = False
        self._stretch: Stretch | None = None
        self._plan: Plan | None = None
        self._moved_from: Site | None = None
        """The site whose positions the net gets back, unless the slot is settled."""
        self._fault = ""
        """What is wrong with the inputs."""
        self._no_plan = ""
        """Why the policy found no setpoints."""
        self._solve_s = 0.0

    # Before the power flow

    @property
    def decided(self) -> bool:
        """Whether `decide` has been called."""
        return self._stretch is not None

    @interrupts.held()
    def outdated(self, after_power_flow: bool) -> bool:
        """Return whether the slot must be decided again."""
        if self._stretch is None or self._watch.outdated(self.net, self._options(after_power_flow), within_slot=True):
            return True
        if self._neighbours and not (self.overlay.intact and self._inputs_now().same_as(self._stretch.inputs)):
            return True
        if self._plan is None or not after_power_flow or not self._manager.policy.follows_voltage:
            return False
        return self._manager.policy.reacts_to(self._plan, true_voltages(self.net, self._plan.site))

    def _inputs_now(self) -> Inputs:
        return read_inputs(self._manager.fleet.site, one_slot(self.overlay.column))

    def _options(self, after_power_flow: bool) -> dict[str, Any]:
        """Until a power flow shows its keywords, they are taken to be those of the last slot."""
        used = self._calculations.options if after_power_flow else self._watch.options
        return self._watch.options_for(self.net, used)

    @interrupts.held()
    def decide(self, after_power_flow: bool = False) -> None:
        """Read the net as it stands, plan the slot, and write the setpoints over the user's values."""
        manager = self._manager
        self.overlay.lift()
        self._move_back()
        self._plan = None
        self._stretch = stretch = self._read(after_power_flow)
        site = manager.fleet.site
        self._fault = manager.faults(stretch).get(0, "")
        self._no_plan = ""
        if self._fault:
            # Stand-ins let the power flow run, so that the time series goes on. Its results are blanked.
            for table, name, rows in find_gaps(site, stretch.inputs.at(0).columns):
                self.overlay.put(table, name, rows, np.full(len(rows), 0.0 if name.endswith(("mw", "mvar")) else 1.0))
            return
        try:
            plan, solve_s = manager.plan(stretch)
        except NoPlan as reason:
            self._no_plan = str(reason)
            return
        self._plan = plan
        self._solve_s += solve_s
        for setpoint in manager.fleet.setpoints(plan.p[0], plan.q[0], stretch.inputs.at(0)):
            self.overlay.put(*setpoint)
        if plan.site is not site:
            self._move(site, plan.site)
            self._moved_from = site

    def _read(self, after_power_flow: bool) -> Stretch:
        manager = self._manager
        before = manager.fleet if manager.has_fleet else None
        try:
            self._watch.refresh(self.net, self._options(after_power_flow))
            for device in manager.fleet.devices:
                device.read_state(self.overlay.column)
        except EEMError as error:
            raise type(error)(f"Step {self.step}: {error}") from None
        fleet = manager.fleet
        if before is not None and fleet is not before and fleet.has_elements_of(before):
            self._warn_of_moved_changers(before.site)
        if self.in_series and (fleet is not before or not manager.log.count):
            warn_of_controllers(self.net, manager)

        stretch = manager.stretch([self.step], one_slot(self.overlay.column))
        not_recycled = stretch.inputs.not_recycled
        can_recycle = fleet is before and fleet.site.recyclable
        if not (can_recycle and np.array_equal(not_recycled, self._watch.not_recycled)):
            internals.forget_power_flow(self.net)
        self._watch.not_recycled = not_recycled
        return stretch

    def _warn_of_moved_changers(self, before: Site) -> None:
        """Between two runs, it is the user who has moved them, and that needs no word."""
        fleet = self._manager.fleet
        is_mid_run = self.decided or (self.in_series and self._manager.log.count > 0 and bool(self._neighbours))
        sets_changers = any(device.changers is not None for device in fleet.set_devices)
        if is_mid_run and sets_changers and fleet.site.positions != before.positions:
            self._neighbours.warn_once(
                "positions",
                f"Step {self.step}: another controller moves a tap changer or a shunt that EEMController sets too, and "
                "may be overruled. Leave that element out of taps= or shunts=.",
            )

    def _move(self, old: Site, new: Site) -> None:
        """Write the new positions. One that another controller has written in the meantime is left as it is."""
        with self._watch.own_change(self.net):
            for table, changers in new.changers.items():
                labels = self.net[table].index
                before = old.changers[table].position
                now = (
                    self.net[table][POSITION_COLUMNS[table]].reindex(changers.elements).to_numpy(float, na_value=np.nan)
                )
                is_untouched = (now == before) | np.isnan(now)
                ours = (changers.position != before) & is_untouched & changers.elements.isin(labels)
                write_positions(self.net, table, labels.get_indexer(changers.elements[ours]), changers.position[ours])
        internals.forget_power_flow(self.net)

    def _move_back(self) -> None:
        if self._moved_from is not None and self._plan is not None:
            self._move(self._plan.site, self._moved_from)
        self._moved_from = None

    # Other controllers' turns, as plugin/loop.py reports them

    def begin_turn(self) -> None:
        """Give the net the user's values for another controller, and watch what that writes."""
        self.hide_setpoints()
        self.in_turn = True
        if not self._writes:
            tables = [device.table for device in DEVICES if device.is_plant and "p_mw" in device.sets]
            self._writes = {table: Writes(self.net, table) for table in tables}
        for writes in self._writes.values():
            writes.begin_turn()

    def hide_setpoints(self) -> None:
        """Lift the setpoints until the overlay shows them again. Stand-ins for gaps stay."""
        if self._plan is not None:
            self.overlay.hide()

    def end_turn(self, controller: object, adjusting: bool) -> None:
        """Learn what the controller wrote. It was `adjusting` if the loop called its control step."""
        self.in_turn = False
        self._saw_control_steps |= adjusting
        name = self._neighbours.meet(self.net, controller)
        for table, writes in self._writes.items():
            if adjusted := writes.end_turn(name, adjusting):
                self._neighbours.learn(name, table, adjusted)

    # After the power flow

    @interrupts.held()
    def settle(self) -> None:
        """Measure and log the slot, after the step's last power flow, which converged."""
        inverter_tables = [device.table for device in self._manager.fleet.with_inverters]
        if self._manager.settings.unbalanced:
            require_three_phases(self._calculations.mode)
        else:
            require_balanced_ac(self.net, self._calculations.mode, inverter_tables)
        self.logged = True
        if self.in_series and not self._neighbours:
            internals.stop_refreshing_transformers(self.net)
        plan = self._plan
        if plan is None:
            self._blank_results()
            if self._fault and not self.in_series:
                raise DataError(f"the net cannot be controlled: {self._fault}.")
            self._log_failure(self._no_plan)
            return
        self._show_prediction(plan.vm_pred_pu[0])
        true = measure(self.net, plan.site)
        self._moved_from = None
        self._manager.settle(self._with_true_available(plan), true, self._solve_s)
        self._write_states()
        if self._neighbours and self._manager.fleet.set_devices:
            self._warn_of_neighbours(true)

    def _show_prediction(self, vm_pu: FloatArray) -> None:
        if not self._manager.settings.unbalanced:
            self.net.res_bus["vm_pred_pu"] = vm_pu
            return
        for place, phase in enumerate(PHASES):
            self.net.res_bus_3ph[f"vm_pred_{phase}_pu"] = vm_pu[place :: len(PHASES)]

    def _blank_results(self) -> None:
        net = self.net
        self._show_prediction(np.full(len(self._manager.fleet.site.points), np.nan))
        for table in [name for name in net if name.startswith("res_") and len(net[name])]:
            for name in net[table].select_dtypes(float).columns:
                self.overlay.put(table, name, np.arange(len(net[table])), np.full(len(net[table]), np.nan))

    def _with_true_available(self, plan: Plan) -> Plan:
        """Of plants that we only log, what a controller such as pandapower's volt-var has taken off is curtailment."""
        fleet = self._manager.fleet
        logged = [
            device
            for device in fleet.with_inverters
            if device.table in self._writes and device not in fleet.set_devices
        ]
        if not logged:
            return plan
        curtailers = self._neighbours.curtailers
        available = plan.stretch.inputs.available.copy()
        for device in logged:
            writes = self._writes[device.table]
            taken_off = [
                writes.taken_off_mw(curtailers.get((device.table, k), ""), k) for k in device.elements.tolist()
            ]
            available[0, device.its] += np.array(taken_off) * device.inverters.live
        return replace(plan, stretch=plan.stretch._replace(inputs=plan.stretch.inputs._replace(available=available)))

    def _write_states(self) -> None:
        for device in self._manager.fleet.with_inverters:
            for name in device.state_columns:
                values = self.overlay.column(device.table, name)
                values[device.inverters.rows] = device.state[name]
                self.net[device.table][name] = values

    def _warn_of_neighbours(self, true: Measurement) -> None:
        has_other_q = np.abs(true.q - self._inputs_now().own_q)[0] > SAME_Q_MVAR
        for device in self._manager.fleet.with_inverters:
            if device.is_plant:
                self._neighbours.name_overruled(device, device.elements[has_other_q[device.its]])
            elif not device.has_wish:
                power = self.overlay.column(device.table, "p_mw") + self.overlay.column(device.table, "q_mvar")
                self._neighbours.name_rewritten(device, pd.Series(power[device.inverters.rows], device.elements))
        if self._saw_control_steps:
            return
        if not all(is_eem_controller(other) or is_profile(other) for other in controllers_in(self.net).values()):
            self._neighbours.warn_once(
                "loop",
                "This control loop is not pandapower's, so the other controllers find setpoints in net.sgen, in "
                "place of the available power. Use run_control or run_timeseries if they read it.",
            )

    @interrupts.held()
    def fail(self, reason: str) -> None:
        """Log the slot without a result, since the power flow or the other controllers did not converge."""
        self.logged = True
        internals.forget_power_flow(self.net)
        if self._manager.has_fleet and (fault := self._manager.fleet.site.power_flow_fault):
            self._log_failure(f"{reason}: {fault}")
        elif reason == NOT_CONVERGED and self._plan is not None and self._model_has_solution(self._plan):
            self._log_failure(f"{reason}{_at_positions(self._plan.site)}, though the slot has a solution", "solvable")
        else:
            self._log_failure(reason)

    def _model_has_solution(self, plan: Plan) -> bool:
        """Return whether our own power flow carries the slot's true inputs. It must know the whole net to tell."""
        site = plan.site
        if not site.complete or site.voltage_dependent_loads or self._neighbours or self._manager.settings.known_net:
            return False
        grid = self._manager.fleet.model.grid(site, plan.stretch.inputs.at(0))
        return is_carried(grid.power_flow(plan.p[0], plan.q[0]))

    def _log_failure(self, reason: str, advice: str = "diverged") -> None:
        if self._fault:
            self._manager.skip(self.step, "bad_input", self._fault)
        elif self._stretch is None:
            self._manager.skip(self.step, "diverged", reason)
        else:
            self._manager.fail(self._stretch, reason, advice)

    @interrupts.held()
    def close(self) -> None:
        """Give the net the user's values back."""
        self.closed = True
        self.in_turn = False
        self._move_back()
        self.overlay.lift()


def _at_positions(site: Site) -> str:
    """Return the positions of the tap changers that the controller sets, as part of a sentence."""
    phrases = [
        f"the tap of {table} {element} at {position:g}"
        for table, changers in site.changers.items()
        if table != "shunt"
        for element, position in zip(changers.elements, changers.position, strict=True)
    ]
    return f" with {listed(phrases)}" if phrases else ""
