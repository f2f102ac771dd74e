"""A run over arrays, with our own AC power flow in place of pandapower's loop."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.engines.sample import OTHER_ENGINE, Sample
from pp_eem.engines.timeline import Timeline
from pp_eem.errors import MeshedNetError, NetError, SettingsError, named
from pp_eem.grid.feeder import V
from pp_eem.grid.inputs import READ_IN_EACH_SLOT, Inputs, read_inputs
from pp_eem.grid.measurement import measure_flow
from pp_eem.grid.site import Site, read_site
from pp_eem.operation.faults import describe_fault
from pp_eem.operation.manager import Manager
from pp_eem.operation.plan import Plan
from pp_eem.plugin.controlled import with_devices
from pp_eem.plugin.ownership import choose_sgens
from pp_eem.results import Results
from pp_eem.settings import Settings


def static_site(net: pandapowerNet, timeline: Timeline, settings: Settings, who: str, remedy: str) -> Site:
    """The site of a run in which nothing but the profiles' powers changes, and the feeder is the whole net."""
    if len(active := net.controller.index[net.controller.in_service.astype(bool)]):
        raise SettingsError(
            f"{who} cannot run the net's {named('controller', active)}. "
            f"Take them out of service and pass their data as profiles. {remedy}"
        )
    for table, name in timeline.tracks:
        if name not in READ_IN_EACH_SLOT.get(table, ()):
            raise SettingsError(f"{who} cannot follow a profile of {table}.{name}, which changes the grid. {remedy}")
    site = read_site(net, choose_sgens(net, settings.sgens, {}), settings.needs_trees)
    if not site.complete:
        cause = site.left_out[0] if site.left_out else NetError("a DC line or a FACTS device is at a slack")
        other_way = 'Use model="ac".' if isinstance(cause, MeshedNetError) else remedy
        raise type(cause)(f"{who} must model the whole net, and cannot: {str(cause).split('. ')[0]}. {other_way}")
    if site.voltage_dependent_loads:
        raise NetError(
            f"{who} cannot model the voltage-dependent {named('load', site.voltage_dependent_loads)}. {remedy}"
        )
    tracks = [timeline.tracks[key] for key in (("storage", "p_mw"), ("storage", "q_mvar")) if key in timeline.tracks]
    return with_devices(net, site, settings, profiled=[label for track in tracks for label in track.elements])


class FastEngine:
    def __init__(self, net: pandapowerNet, timeline: Timeline, options: dict[str, Any]) -> None:
        self._net, self._timeline = net, timeline
        settings = Settings.from_options(options)
        self._site = static_site(net, timeline, settings, "the fast engine", OTHER_ENGINE)
        if self._site.power_flow_fault:
            raise NetError(f"{self._site.power_flow_fault}.")
        self._manager = Manager(settings)
        self._manager.adopt(self._site)
        self._sample = Sample(net, timeline, self._manager)

    @property
    def results(self) -> Results:
        return self._sample.results

    def run(self, after_step: Callable[[], object]) -> None:
        manager, site = self._manager, self._site
        for position, step in enumerate(self._timeline.steps):
            column = self._timeline.columns(position)
            inputs = read_inputs(site, column)
            if fault := describe_fault(self._net, site, column, inputs, manager.planner.missing(step)):
                manager.skip(step, "bad_input", fault)
            elif isinstance(plan := self._plan(step, inputs), str):
                manager.skip(step, "diverged", plan)
            else:
                flow = plan.true_flow()
                if np.isnan(flow[0, V]):
                    manager.skip(step, "diverged", "the power flow did not converge")
                else:
                    manager.settle(plan, measure_flow(plan.seen.site, flow, plan.p, plan.q))
            after_step()
        self._sample.check()

    def _plan(self, step: Hashable, inputs: Inputs) -> Plan | str:
        """Or why there is none."""
        return self._manager.plan(step, inputs)
