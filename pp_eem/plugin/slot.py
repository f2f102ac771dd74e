"""One slot of control on a pandapower net: read it, write setpoints, and put the user's values back."""

from collections.abc import Hashable

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import DataError, EEMError
from pp_eem.grid import internals
from pp_eem.grid.inputs import Inputs, find_gaps, read_inputs
from pp_eem.grid.measurement import measure
from pp_eem.grid.site import read_site
from pp_eem.operation.faults import describe_fault
from pp_eem.operation.manager import Manager
from pp_eem.operation.plan import Plan
from pp_eem.plugin.fingerprint import fingerprint
from pp_eem.plugin.overlay import Overlay
from pp_eem.plugin.ownership import choose_sgens, other_controllers


class Watch:
    """Keeps a manager's site equal to the net."""

    def __init__(self, manager: Manager, owner: object) -> None:
        self.manager, self._owner = manager, id(owner)
        self._fingerprint: list[object] = []
        self._options: dict[str, object] = {}
        self.v_root: FloatArray = np.empty(0)
        """The slack voltages that the last power flow had."""
        self.has_other_controllers = False
        """Whether another controller may change the net in the middle of a slot."""

    def outdated(self, net: pandapowerNet, within_slot: bool = False) -> bool:
        if internals.grid_options(net) != self._options:
            return True
        return (self.has_other_controllers or not within_slot) and self._identify(net) != self._fingerprint

    def refresh(self, net: pandapowerNet) -> None:
        if not self.outdated(net):
            return
        settings = self.manager.settings
        others = other_controllers(net, self._owner)
        # Without control nothing is written, so the sgens may be another controller's.
        self.manager.adopt(
            read_site(net, choose_sgens(net, settings.sgens, {} if settings.scheme == "none" else others))
        )
        self._fingerprint, self._options = self._identify(net), internals.grid_options(net)
        self.has_other_controllers = bool(others)

    @staticmethod
    def _identify(net: pandapowerNet) -> list[object]:
        return [*fingerprint(net), *map(id, net.controller["object"].values)]


class OpenSlot:
    """Lives from the start of a step until the net has the user's values again."""

    def __init__(self, net: pandapowerNet, watch: Watch, step: Hashable, in_series: bool) -> None:
        self.net, self.step, self.in_series = net, step, in_series
        self.logged = False
        self._watch, self._manager, self._overlay = watch, watch.manager, Overlay(net)
        self._inputs: Inputs | None = None
        self._plan: Plan | None = None
        self._fault = ""
        self._available: FloatArray = np.empty(0)
        self._solve_s = 0.0

    @property
    def decided(self) -> bool:
        return self._inputs is not None

    @property
    def outdated(self) -> bool:
        """Whether the net has changed since the setpoints were decided."""
        if self._inputs is None or self._watch.outdated(self.net, within_slot=True):
            return True
        if not self._watch.has_other_controllers:
            return False
        assert self._manager.layout is not None
        now = read_inputs(self._manager.layout.site, self._overlay.column)
        return not (self._overlay.intact and now.same_as(self._inputs))

    def decide(self) -> None:
        net, manager, overlay = self.net, self._manager, self._overlay
        overlay.lift()
        before = manager.layout
        try:
            self._watch.refresh(net)
        except EEMError as error:
            raise type(error)(f"Step {self.step}: {error}") from None
        assert manager.layout is not None
        site = manager.layout.site
        inputs = read_inputs(site, overlay.column)
        if manager.layout is not before or not site.recyclable or not np.array_equal(inputs.v_root, self._watch.v_root):
            internals.forget_power_flow(net)
        self._inputs, self._watch.v_root = inputs, inputs.v_root

        tariff = manager.tariff(self.step)
        self._fault = describe_fault(net, site, overlay.column, inputs, tariff)
        if self._fault:
            # Stand-ins let the power flow run, so that the time series goes on. Its results are blanked.
            self._plan = None
            for table, name, rows in list(find_gaps(site, overlay.column)):
                overlay.put(table, name, rows, np.full(len(rows), 0.0 if name.endswith(("mw", "mvar")) else 1.0))
            return

        self._plan = plan = manager.plan(self.step, inputs, tariff)
        self._solve_s += plan.solve_s
        if manager.settings.scheme != "none":
            self._available = inputs.available
            running = inputs.scaling != 0
            for name, setpoint in (("p_mw", plan.p), ("q_mvar", plan.q)):
                overlay.put("sgen", name, site.sgen_rows[running], setpoint[running] / inputs.scaling[running])
        elif len(self._available) != len(site.sgens):
            self._available = inputs.available  # what another controller takes off later is curtailment

    def settle(self) -> None:
        """After the step's last power flow, which converged."""
        net, plan = self.net, self._plan
        internals.require_balanced_ac(net)
        self.logged = True
        if self.in_series and not self._watch.has_other_controllers:
            internals.stop_refreshing_transformers(net)
        if plan is not None:
            net.res_bus["vm_pred_pu"] = plan.vm_pred_pu
            true = measure(net, plan.layout.site)
            self._manager.settle(self.step, plan, true, self._available, self._solve_s)
            return
        net.res_bus["vm_pred_pu"] = np.nan
        for table in [name for name in net if name.startswith("res_") and len(net[name])]:
            for name in net[table].select_dtypes(float).columns:
                self._overlay.put(table, name, np.arange(len(net[table])), np.full(len(net[table]), np.nan))
        if not self.in_series:
            raise DataError(f"the net cannot be controlled: {self._fault}.")
        self._manager.skip(self.step, "bad_input", self._fault)

    def fail(self, reason: str) -> None:
        self.logged = True
        internals.forget_power_flow(self.net)
        self._manager.skip(self.step, *(("bad_input", self._fault) if self._fault else ("diverged", reason)))

    def close(self) -> None:
        self._overlay.lift()
