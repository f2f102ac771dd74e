"""One slot of control on a pandapower net: read it, write setpoints, and put the user's values back."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import DataError, EEMError
from pp_eem.grid import internals
from pp_eem.grid.changers import POSITION_COLUMNS, write_positions
from pp_eem.grid.inputs import Inputs, find_gaps, read_inputs
from pp_eem.grid.measurement import Measurement, measure
from pp_eem.grid.site import Site
from pp_eem.operation.faults import describe_fault
from pp_eem.operation.plan import Plan
from pp_eem.plugin.overlay import Overlay
from pp_eem.plugin.ownership import is_eem_controller, other_controllers
from pp_eem.plugin.run_function import require_balanced_ac
from pp_eem.plugin.watch import Watch
from pp_eem.plugin.writes import Writes

SAME_Q_MVAR = 1e-6


class OpenSlot:
    """Lives from the start of a step until the net has the user's values again."""

    def __init__(self, net: pandapowerNet, watch: Watch, step: Hashable, in_series: bool) -> None:
        self.net, self.step, self.in_series = net, step, in_series
        self.logged = self.closed = False
        self.in_turn = False
        """Whether the loop is calling another controller."""
        self.overlay = Overlay(net)
        self._watch, self._manager = watch, watch.manager
        self._calculations = internals.Calculations(net)
        self._writes: Writes | None = None
        self._saw_control_steps = False
        self._inputs: Inputs | None = None
        self._plan: Plan | None = None
        self._moved_from: Site | None = None
        """The site whose positions the net gets back, unless the slot is settled."""
        self._fault = ""
        self._solve_s = 0.0

    @property
    def decided(self) -> bool:
        return self._inputs is not None

    def outdated(self, after_power_flow: bool) -> bool:
        """Whether the net has changed since the setpoints were decided."""
        if self._inputs is None or self._watch.outdated(self.net, self._options(after_power_flow), within_slot=True):
            return True
        if not self._watch.others:
            return False
        now = read_inputs(self._manager.site, self.overlay.column)
        return not (self.overlay.intact and now.same_as(self._inputs))

    def _options(self, after_power_flow: bool) -> dict[str, Any]:
        """Until a power flow shows its keywords, they are taken to be those of the last slot."""
        watch = self._watch
        return watch.options_for(self.net, self._calculations.options if after_power_flow else watch.options)

    def decide(self, after_power_flow: bool = False) -> None:
        net, manager, overlay = self.net, self._manager, self.overlay
        overlay.lift()
        self._move_back()
        before = manager.site if manager.has_site else None
        try:
            self._watch.refresh(net, self._options(after_power_flow))
            if (battery := manager.planner.battery) is not None:
                battery.observe(overlay.column("storage", "soc_percent")[battery.batteries.rows])
        except EEMError as error:
            raise type(error)(f"Step {self.step}: {error}") from None
        site = manager.site
        by_a_controller = self.decided or (self.in_series and manager.slots_run and self._watch.others)
        moved = before is not None and site.has_elements_of(before) and site.positions != before.positions
        if moved and by_a_controller and manager.settings.scheme != "none":
            self._watch.warn_once(
                "positions",
                f"Step {self.step}: another controller moves a tap changer or a shunt that EEMController sets too, and "
                "may be overruled. Leave that element out of taps= or shunts=.",
            )
        inputs = read_inputs(site, overlay.column)
        if (
            site is not before
            or not site.recyclable
            or not np.array_equal(inputs.not_recycled, self._watch.not_recycled)
        ):
            internals.forget_power_flow(net)
        self._inputs, self._watch.not_recycled = inputs, inputs.not_recycled

        self._fault = describe_fault(net, site, overlay.column, inputs, manager.planner.missing(self.step))
        if self._fault:
            # Stand-ins let the power flow run, so that the time series goes on. Its results are blanked.
            self._plan = None
            for table, name, rows in list(find_gaps(site, overlay.column)):
                overlay.put(table, name, rows, np.full(len(rows), 0.0 if name.endswith(("mw", "mvar")) else 1.0))
            return

        self._plan = plan = manager.plan(self.step, inputs)
        self._solve_s += plan.solve_s
        if manager.settings.scheme != "none":
            for setpoint in manager.planner.setpoints(plan):
                overlay.put(*setpoint)
        if plan.seen.site is not site:
            self._move(site, plan.seen.site)
            self._moved_from = site

    def _move(self, old: Site, new: Site) -> None:
        """A position that another controller has written in the meantime is left as it is."""
        with self._watch.own_change(self.net):
            for table, (elements, _, position, *_) in new.changers.items():
                frame, column, before = self.net[table], POSITION_COLUMNS[table], old.changers[table].position
                now = frame[column].reindex(elements).to_numpy(float, na_value=np.nan)
                ours = (position != before) & ((now == before) | np.isnan(now)) & elements.isin(frame.index)
                write_positions(frame, column, frame.index.get_indexer(elements[ours]), position[ours])
        internals.forget_power_flow(self.net)

    def _move_back(self) -> None:
        if self._moved_from is not None and self._plan is not None:
            self._move(self._plan.seen.site, self._moved_from)
        self._moved_from = None

    # Other controllers' turns, as plugin/loop.py reports them.

    def begin_turn(self) -> None:
        self.hide_setpoints()
        self.in_turn = True
        self._writes = self._writes or Writes(self.net, "sgen")
        self._writes.begin_turn()

    def hide_setpoints(self) -> None:
        if self._plan is not None:  # stand-ins for gaps stay
            self.overlay.hide()

    def end_turn(self, controller: object, adjusting: bool) -> None:
        self.in_turn, writes = False, self._writes
        self._saw_control_steps |= adjusting
        name = self._watch.meet(self.net, controller)
        if writes is not None and (adjusted := writes.end_turn(name, adjusting)):
            self._watch.learn(name, writes.table, adjusted)

    def _warn_of_other_controllers(self, plan: Plan, true: Measurement) -> None:
        watch = self._watch
        if not watch.others or self._manager.settings.scheme == "none":
            return
        moved = np.abs(true.q_mvar - read_inputs(plan.seen.site, self.overlay.column).own_q) > SAME_Q_MVAR
        watch.name_overruled("sgen", plan.seen.site.sgens[moved])
        if len((batteries := plan.seen.site.batteries).rows):
            power = sum(self.overlay.column("storage", name)[batteries.rows] for name in ("p_mw", "q_mvar"))
            watch.name_rewritten(pd.Series(power, batteries.elements))
        if not self._saw_control_steps and not all(map(is_eem_controller, other_controllers(self.net, 0).values())):
            watch.warn_once(
                "loop",
                "This control loop is not pandapower's, so the other controllers find setpoints in net.sgen, in "
                "place of the available power. Use run_control or run_timeseries if they read it.",
            )

    def _true_inputs(self, plan: Plan) -> Inputs:
        """Without control, what a controller such as volt-var has taken off is curtailment."""
        if self._manager.settings.scheme != "none" or self._writes is None:
            return plan.inputs
        curtailers, site = self._watch.curtailers, plan.seen.site
        taken_off = [self._writes.taken_off_mw(curtailers.get(("sgen", k), ""), k) for k in site.sgens.tolist()]
        return plan.inputs._replace(available=plan.inputs.available + np.array(taken_off) * site.sgen_live)

    def settle(self) -> None:
        """After the step's last power flow, which converged."""
        net, plan = self.net, self._plan
        require_balanced_ac(net, self._calculations.mode)
        self.logged = True
        if self.in_series and not self._watch.others:
            internals.stop_refreshing_transformers(net)
        if plan is not None:
            net.res_bus["vm_pred_pu"] = plan.vm_pred_pu
            true = measure(net, plan.seen.site)
            moment, self._moved_from = plan.moment._replace(inputs=self._true_inputs(plan)), None
            self._manager.settle(plan._replace(moment=moment, solve_s=self._solve_s), true)
            self._write_charge()
            self._warn_of_other_controllers(plan, true)
            return
        net.res_bus["vm_pred_pu"] = np.nan
        for table in [name for name in net if name.startswith("res_") and len(net[name])]:
            for name in net[table].select_dtypes(float).columns:
                self.overlay.put(table, name, np.arange(len(net[table])), np.full(len(net[table]), np.nan))
        if not self.in_series:
            raise DataError(f"the net cannot be controlled: {self._fault}.")
        self._manager.skip(self.step, "bad_input", self._fault)

    def _write_charge(self) -> None:
        if (battery := self._manager.planner.battery) is not None:
            soc_percent = self.overlay.column("storage", "soc_percent")
            soc_percent[battery.batteries.rows] = battery.state["soc_percent"]
            self.net.storage["soc_percent"] = soc_percent

    def fail(self, reason: str) -> None:
        self.logged = True
        internals.forget_power_flow(self.net)
        if self._manager.has_site and (fault := self._manager.site.power_flow_fault):
            reason = f"{reason}: {fault}"
        self._manager.skip(self.step, *(("bad_input", self._fault) if self._fault else ("diverged", reason)))

    def close(self) -> None:
        self.closed, self.in_turn = True, False
        self._move_back()
        self.overlay.lift()
