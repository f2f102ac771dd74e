"""`EEMController`: pandapower's hooks."""

import base64
import io
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import (
    ControllerNotConverged,
    LoadflowNotConverged,
    NetCalculationNotConverged,
    pandapowerNet,
)
from pandapower.control.basic_controller import Controller

from pp_eem.common import archive, clock
from pp_eem.common.validation import Duration, is_number, pandapower_net
from pp_eem.devices.choice import Wanted
from pp_eem.devices.device import Device
from pp_eem.errors import NetError, SettingsError
from pp_eem.grid import internals
from pp_eem.operation.manager import Manager
from pp_eem.operation.migration import migrated
from pp_eem.plugin import compiling, loop, time_steps
from pp_eem.plugin.slot import NOT_CONVERGED, OpenSlot
from pp_eem.plugin.watch import Watch
from pp_eem.results import Results
from pp_eem.settings import Limits, Meters, Prices, Settings

FORMAT_VERSION = 4

LEVELS = (-1, 0, 1000)
"""With the profiles, so that one power flow serves both; with tap changers; and after everyone else."""
MAX_SOLVES_PER_LEVEL = 12
"""After this many, the setpoints stand still so that the level's other controllers can settle."""
OTHER_LOOP = "Use pandapower's run_control, or take the EEMController out of service for this run."


class EEMController(Controller):
    """Sets the active and reactive power of sgens at least cost, within the limits, in each time step.

    Between steps, and for other controllers, `net.sgen` holds what you put there: `p_mw` is the available power.
    The setpoints are in `net.res_sgen` and in `results`.

    Args:
        net: A balanced net, radial or meshed.
        sgens: Indices to control. Default: every sgen that no other controller sets.
        limits: Voltage, inverter and loading limits, as `Limits`.
        prices: What a MWh is worth, as `Prices`.
        scheme: "ergodic" is averaging: the hard band in each slot, and the average band for the mean.
            "deterministic" holds the average band in each slot, and "hard-band" the hard band. "subgradient" is the
            paper's method, "volt-var" a local curve, and "none" no control. "idle" and "self-consumption" are
            averaging with the batteries run by those rules, and "dimming" with all `loads` dimmed alike.
        model: "ac", "socp" or "ldf". Only "ac" holds its limits on the true power flow.
        slot: Length of a time step, such as "15min" or a Timedelta. Default: the least gap between steps that are
            times (also dates, or ISO text), else 15 minutes. A length that agrees neither with such steps nor with
            a profile's rows is refused.
        step_size: The paper's mu, in its units. "subgradient" needs it. "ergodic" then uses it in place of the
            price that it would learn.
        forecast: "perfect" sees this slot's loads and generation, "persistence" the last slot's. "robust" adds
            margins to that, and so do your own forecast profiles, given as for `simulate`.
        taps, shunts: Indices of `net.trafo` and `net.shunt` whose positions it sets too, or "all" that can be set.
            A three-winding transformer is a pair such as `("trafo3w", 0)`. These and the next two need the model "ac".
        storages: Likewise the batteries of `net.storage`. Their `soc_percent` follows in the net.
        loads: Likewise the loads that may wait, or "all" that have `controllable=True`. A load's profile is its wish.
        known_net: The operator's copy of the net, with the same elements. The controller plans on it, and `net` is
            the truth.
        meters: What it then sees of the true grid after each slot, as `Meters`. Default: everything, without error.
        unbalanced: Control by phase, for `run_timeseries(net, run=runpp_3ph)`. It sets all asymmetric sgens too.
        keep: The tables by time step that `results` holds in full, such as `["p_mw"]`. `slots` is always one of
            them, and the summary needs no other. Default: all.
        name, in_service, order, level: As for every pandapower controller. The default levels are -1, 0 and 1000.

    Raises:
        SettingsError: An argument is wrong.
        NetError: The net cannot be controlled. In both cases the net stays as it was.

    Example:
        >>> import pandapower as pp
        >>> from pp_eem import EEMController, Limits, networks
        >>> net = networks.sce56()
        >>> eem = EEMController(net, limits=Limits(vm_hard_pu=(0.98, 1.02)))
        >>> pp.runpp(net, run_control=True)  # one slot; run_timeseries runs many
        >>> print(f"{net.res_bus.vm_pu.max():.2f} pu")
        1.02 pu
        >>> eem.results.summary().hard_limits_held
        True
    """

    data_source = None  # where `run_timeseries` looks when it is given no time steps; None gets its clear message
    _slot_given = True
    _slot_checked = False
    """Whether `simulate` has held the slot against the whole profiles already."""

    def __init__(
        self,
        net: pandapowerNet,
        sgens: Iterable[int] | int | None = None,
        *,
        limits: Limits = Limits(),
        prices: Prices = Prices(),
        scheme: str = "ergodic",
        model: str = "ac",
        slot: Duration | None = None,
        step_size: float | None = None,
        forecast: str | Mapping[Any, pd.DataFrame] = "perfect",
        taps: Iterable[int | tuple[str, int]] | int | str = (),
        shunts: Iterable[int] | int | str = (),
        storages: Iterable[int] | int | str = (),
        loads: Iterable[int] | int | str = (),
        known_net: pandapowerNet | None = None,
        meters: Meters | None = None,
        unbalanced: bool = False,
        keep: Collection[str] | None = None,
        name: str | None = None,
        in_service: bool = True,
        order: float = 100,
        level: float | Sequence[float] = LEVELS,
    ) -> None:
        pandapower_net(net)
        levels = list(level) if isinstance(level, list | tuple) else [level]
        if not levels or not all(is_number(value) and np.isfinite(value) for value in [order, *levels]):
            raise SettingsError(f"order={order!r} or level={level!r} is wrong. Give numbers.")
        self._slot_given = slot is not None
        length = clock.choose_slot(None, (), time_steps.profile_rows(net)) if slot is None else slot
        settings = Settings(
            sgens=sgens,
            limits=limits,
            prices=prices,
            scheme=scheme,
            model=model,
            slot=length,
            step_size=step_size,
            forecast=forecast,
            taps=taps,
            shunts=shunts,
            storages=storages,
            loads=loads,
            known_net=known_net,
            meters=meters,
            unbalanced=unbalanced,
            keep=keep,
        )
        self._start(Manager(settings))
        # Before registering, so that an error leaves no controller behind.
        self._watch.refresh(net, internals.grid_options(net))
        if not unbalanced:
            compiling.compile_solver(EEMController, with_meshes=self._manager.fleet.site.feeder.mesh is not None)
        # Refreshing the transformers keeps pandapower's recycling, but rules out its batch mode,
        # in which the result tables stand still.
        recycle = False if unbalanced else {"bus_pq": True, "gen": False, "trafo": True}  # runpp_3ph cannot recycle
        super().__init__(
            net,
            name=name,
            in_service=in_service,
            order=order,
            level=levels[0],
            recycle=recycle,
            initial_run=False,
        )
        if len(levels) > 1:
            net.controller["level"] = net.controller["level"].astype(object)
            net.controller.at[self.index, "level"] = levels

    def _start(self, manager: Manager) -> None:
        self._manager = manager
        self._watch = Watch(manager, self)
        self._slot: OpenSlot | None = None
        self._power_flow_due = False
        self._solves_in_level = 0
        self._steps_checked: object = None
        loop.install()

    @property
    def results(self) -> Results:
        """Every slot since the controller was made or last reset."""
        return self._manager.results

    def reset(self) -> None:
        """Forget the results, the debts and the warnings given, as before the first step."""
        self._close()
        self._start(self._manager.fresh())

    # pandapower calls each hook once for each of our levels, so all of them can be repeated.

    def time_step(self, net: pandapowerNet, time: Hashable) -> None:
        """Open the slot of this step."""
        slot = self._slot
        if slot is not None and slot.net is net and slot.step is time and not slot.decided:
            return
        if clock.is_time(time) and not self._slot_checked:
            self._follow_clock(net, time)
        self._open(net, time, in_series=True)

    def _follow_clock(self, net: pandapowerNet, time: Hashable) -> None:
        """Steps that are times set the slot, unless it was given or has been used."""
        steps = time_steps.run_steps(net)
        manager = self._manager
        if steps is not None and steps is self._steps_checked:
            return
        is_open = not (self._slot_given or manager.log.count)
        # The gap since the last step says something only while no other has been seen: later ones may be breaks.
        last = manager.results.slots.index[0] if manager.log.count == 1 and not self._slot_given else None
        known = time_steps.steps_around(steps, time, last)
        slot = clock.choose_slot(None if is_open else manager.settings.slot, known, time_steps.profile_rows(net))
        if pd.Timedelta(slot) != manager.settings.slot_length:
            self._close()
            self._start(manager.fresh(replace(manager.settings, slot=slot)))
        self._steps_checked = steps

    def initialize_control(self, net: pandapowerNet) -> None:
        """Decide now, so that not even an initial power flow sees uncurtailed power."""
        slot = self._slot
        if slot is None:
            slot = self._open(net, self._manager.log.count, in_series=False)
        elif slot.logged:  # the loop runs the controllers more than once in this step
            slot = self._open(net, slot.step, slot.in_series)
        if not slot.decided:
            slot.decide()
            self._power_flow_due = True

    def level_reset(self, net: pandapowerNet) -> None:
        """Start to count the solves of a new level."""
        self._solves_in_level = 0

    def is_converged(self, net: pandapowerNet) -> bool:
        """Return whether a power flow has seen the setpoints, and they still fit the net."""
        if self._power_flow_due or self._slot is None:
            return False
        return self._solves_in_level >= MAX_SOLVES_PER_LEVEL or not self._slot.outdated(after_power_flow=True)

    def control_step(self, net: pandapowerNet) -> None:
        """Decide again if another controller has changed the net."""
        slot = self._slot
        after_power_flow = not self._power_flow_due
        if slot is None:
            raise NetError(f"the control loop did not call initialize_control. {OTHER_LOOP}")
        if slot.outdated(after_power_flow):
            slot.decide(after_power_flow and slot.decided)
            self._solves_in_level += 1
        self._power_flow_due = False

    def finalize_control(self, net: pandapowerNet) -> None:
        """Measure and log the slot."""
        if self._slot is not None and not self._slot.logged:
            self._slot.settle()
            if not self._slot.in_series:
                self._close()

    def finalize_step(self, net: pandapowerNet, time: Hashable) -> None:
        """Give the net the user's values back. The OutputWriter has run before, and so logs the setpoints."""
        slot = self._slot
        if slot is not None and not slot.logged and (net.converged or not slot.decided):
            self._close()
            what = "did not call finalize_control" if slot.decided else "never ran the controllers"
            raise NetError(f"Step {time}: the control loop (run_control_fct) {what}. {OTHER_LOOP}")
        self._abort(LoadflowNotConverged())
        if slot is not None and self._manager.has_fleet and time_steps.is_last(net, time):
            self._manager.finish()

    def restore_init_state(self, net: pandapowerNet) -> None:
        """Give the net the user's values back. Call it after an error in a control loop of your own."""
        self._close()

    def _abort(self, error: BaseException) -> None:
        """Close the slot. If it is not logged yet, and the error is one of convergence, log it as diverged."""
        slot = self._slot
        self._close()
        if slot is None or slot.logged:
            return
        if isinstance(error, ControllerNotConverged):
            slot.fail("the net's controllers did not settle")
        elif isinstance(error, LoadflowNotConverged | NetCalculationNotConverged):
            slot.fail(NOT_CONVERGED)

    def _open(self, net: pandapowerNet, step: Hashable, in_series: bool) -> OpenSlot:
        self._close()
        self._slot = loop.follow(OpenSlot(net, self._watch, step, in_series))
        return self._slot

    def _close(self) -> None:
        if self._slot is not None:
            self._slot.close()
        self._slot = None
        self._power_flow_due = False

    def _wants_to_set(self, device: type[Device]) -> Wanted:
        """Return the elements of this kind of device that another controller should leave to this one."""
        return device.wanted(self._manager.settings) if self._manager.policy.sets(device) else ()

    # Saving. Solvers and everything else that can be read from the net again are left out.

    def __getstate__(self) -> dict[str, Any]:
        state = {
            "state": self._manager.to_plain(),
            "others": self._watch.neighbours.to_plain(),
            "slot_given": self._slot_given,
        }
        return {"format_version": FORMAT_VERSION, "index": int(self.index), **state}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        what = "the saved EEMController"
        archive.require_version(saved.get("format_version"), FORMAT_VERSION, what)
        loop.install()  # its error is no damage
        with archive.reporting_damage(what):
            if "archive" in saved:
                saved = archive.read(io.BytesIO(base64.b64decode(saved["archive"])), what, FORMAT_VERSION)
            self.__dict__.update(index=saved["index"], matching_params={}, _slot_given=saved.get("slot_given", True))
            self._start(Manager.from_plain(migrated(saved["state"], saved["format_version"])))
            if "others" in saved:
                self._watch.neighbours.restore(saved["others"])

    def to_dict(self) -> dict[str, Any]:
        """Return the state as one string for `to_json`, which would round numbers and change labels."""
        file = io.BytesIO()
        archive.write(file, self.__getstate__())
        return {"format_version": FORMAT_VERSION, "archive": base64.b64encode(file.getvalue()).decode()}

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "EEMController":
        """Return the controller that gave this to `to_dict`."""
        controller = cls.__new__(cls)
        controller.__setstate__(saved)
        return controller

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, EEMController) and self.to_dict() == other.to_dict())

    __hash__ = Controller.__hash__

    def __repr__(self) -> str:
        settings = self._manager.settings
        return f"EEMController(scheme={settings.scheme!r}, model={settings.model!r})"
