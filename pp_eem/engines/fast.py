"""A run over arrays, with our own AC power flow in place of pandapower's loop."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.controller import EEMController
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Stretch
from pp_eem.engines.array_grid import OTHER_ENGINE, ArrayGrid
from pp_eem.engines.sample import Sample
from pp_eem.engines.timeline import Timeline
from pp_eem.errors import MeshedNetError, NetError, SettingsError, named
from pp_eem.grid.inputs import READ_IN_EACH_SLOT
from pp_eem.grid.obstacles import Obstacle
from pp_eem.operation.manager import Manager
from pp_eem.plugin.compiling import compile_solver
from pp_eem.plugin.ownership import claims_in
from pp_eem.plugin.unprofiled import warn_of_profiles
from pp_eem.policies.policy import NoPlan, Policy
from pp_eem.results import Results
from pp_eem.settings import Settings

STRETCH_VALUES = 2**15
"""So many buses times slots are read at once, which the processor's cache can hold."""
MOST_SLOTS = 256
"""And no more slots than this, so that progress shows."""
AT_A_SLACK = Obstacle("a DC line or a FACTS device is at a slack", "")

Progress = Callable[[int], object]
"""It is told how many more slots are done."""


def static_fleet(net: pandapowerNet, timeline: Timeline, manager: Manager, who: str, remedy: str) -> Fleet:
    """Read the net of a run in which only the profiles' powers change, and the model has the whole net, or raise."""
    if len(active := net.controller.index[net.controller.in_service.astype(bool)]):
        raise SettingsError(
            f"{who} cannot run the net's {named('controller', active)}. "
            f"Take them out of service and pass their data as profiles. {remedy}"
        )
    for table, name in timeline.tracks:
        if name not in READ_IN_EACH_SLOT.get(table, ()):
            raise SettingsError(f"{who} cannot follow a profile of {table}.{name}, which changes the grid. {remedy}")
    fleet = manager.read(net, claims_in(net, profiled=timeline.profiled))
    site = fleet.site
    if fleet.obstacles:
        raise fleet.obstacles[0]
    if not site.complete:
        obstacle = site.unmodelled[0].obstacle if site.unmodelled else AT_A_SLACK
        other_way = 'Use model="ac".' if obstacle.kind is MeshedNetError else remedy
        raise obstacle.kind(f"{who} must model the whole net, and cannot: {obstacle.why}. {other_way}")
    if site.voltage_dependent_loads:
        raise NetError(
            f"{who} cannot model the voltage-dependent {named('load', site.voltage_dependent_loads)}. {remedy}"
        )
    warn_of_profiles(net, manager, timeline.profiled)
    return fleet


class FastEngine:
    """It runs a timeline on an `ArrayGrid`, and checks a sample of its slots against `runpp`."""

    def __init__(
        self, net: pandapowerNet, timeline: Timeline, options: dict[str, Any], policy: Policy | None = None
    ) -> None:
        self._timeline = timeline
        self._manager = Manager(Settings.from_options(options), policy)
        fleet = static_fleet(net, timeline, self._manager, "the fast engine", OTHER_ENGINE)
        if fleet.site.power_flow_fault:
            raise NetError(f"{fleet.site.power_flow_fault}.")
        self._manager.adopt(fleet)
        if fleet.site.phases is None:
            compile_solver(EEMController, with_meshes=fleet.site.feeder.mesh is not None)
        self._sample = Sample(net, timeline, self._manager)

    @property
    def results(self) -> Results:
        """The slots so far."""
        return self._sample.results

    def run(self, progress: Progress) -> None:
        """Run all steps."""
        manager = self._manager
        grid = ArrayGrid(manager.fleet.site)
        steps = self._timeline.steps.tolist()
        if manager.settings.keep is None:
            manager.log.reserve(len(steps))
        length = min(max(STRETCH_VALUES // len(manager.fleet.site.buses), 1), MOST_SLOTS)
        for start in range(0, len(steps), length):
            slots = slice(start, start + length)
            run_stretch(manager, grid, manager.stretch(steps[slots], self._timeline.columns(slots)), progress)
        self._sample.check()
        manager.finish()


def run_stretch(manager: Manager, grid: ArrayGrid, stretch: Stretch, progress: Progress) -> None:
    """Take each slot through its life: skip it if its inputs are bad, else plan it, run it and settle it."""
    faults = manager.faults(stretch)
    start = 0
    for stop in [*sorted(faults), stretch.slots]:
        while start < stop:
            done = _run_first_slots(manager, grid, stretch.part(start, stop))
            start += done
            progress(done)
        if stop in faults:
            manager.skip(stretch.steps[stop], "bad_input", faults[stop])
            start += 1
            progress(1)


def _run_first_slots(manager: Manager, grid: ArrayGrid, stretch: Stretch) -> int:
    """Run as many slots as the policy decides at once, and return their number."""
    try:
        plan, solve_s = manager.plan(stretch)
    except NoPlan as reason:
        manager.fail(stretch.part(0, 1), str(reason))
        return 1
    true = grid.run(plan.stretch.inputs, plan.site.positions, plan.p, plan.q)
    start = 0
    for has_diverged, alike in itertools.groupby(np.isnan(true.loss_mw).tolist()):
        stop = start + len(list(alike))
        if has_diverged:
            for slot in range(start, stop):
                manager.fail(plan.stretch.part(slot, slot + 1), "the power flow did not converge")
        else:
            manager.settle(plan.part(start, stop), true.part(start, stop), solve_s)
        start = stop
    return plan.stretch.slots
