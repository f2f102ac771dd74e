"""A run over arrays, with our own AC power flow in place of pandapower's loop."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pandapower.auxiliary import LoadflowNotConverged, pandapowerNet
from pandapower.run import runpp

from pp_eem.engines.timeline import Timeline
from pp_eem.errors import MeshedNetError, NetError, SettingsError, named
from pp_eem.grid.changers import POSITION_COLUMNS, write_positions
from pp_eem.grid.feeder import V
from pp_eem.grid.ignored import ignored_message
from pp_eem.grid.inputs import READ_IN_EACH_SLOT, read_inputs
from pp_eem.grid.measurement import measure, measure_flow
from pp_eem.grid.site import Site, read_site
from pp_eem.operation.faults import describe_fault
from pp_eem.operation.manager import Manager
from pp_eem.plugin.controlled import with_devices
from pp_eem.plugin.ownership import choose_sgens
from pp_eem.results import Results, with_settings
from pp_eem.results.measures import largest
from pp_eem.settings import Settings

CHECK_EVERY = 1000
CHECK_TOLERANCE_PU = 1e-5
CHECK_TOLERANCE_PERCENT = 0.01
OTHER_ENGINE = 'Use engine="pandapower".'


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
        settings = Settings(**{key: value for key, value in options.items() if key not in ("name", "order", "level")})
        self._site = static_site(net, timeline, settings, "the fast engine", OTHER_ENGINE)
        if self._site.power_flow_fault:
            raise NetError(f"{self._site.power_flow_fault}.")
        self._manager = Manager(settings)
        self._manager.adopt(self._site)
        self._sample_errors: list[float] = []

    @property
    def results(self) -> Results:
        sample = {"slots": len(self._sample_errors), "max_error_pu": largest(np.array(self._sample_errors))}
        return with_settings(self._manager.results, runpp_sample=sample)

    def run(self, after_step: Callable[[], object]) -> None:
        manager, site = self._manager, self._site
        for position, step in enumerate(self._timeline.steps):
            column = self._timeline.columns(position)
            inputs = read_inputs(site, column)
            if fault := describe_fault(self._net, site, column, inputs, manager.planner.missing(step)):
                manager.skip(step, "bad_input", fault)
            else:
                plan = manager.plan(step, inputs)
                flow = plan.true_flow()
                if np.isnan(flow[0, V]):
                    manager.skip(step, "diverged", "the power flow did not converge")
                else:
                    manager.settle(plan, measure_flow(plan.seen.site, flow, plan.p, plan.q))
            after_step()
        self._check_sample()

    def _check_sample(self) -> None:
        """Compare with `runpp` at the extremes of voltage and loading, and at regular intervals."""
        results = self.results
        solved = np.flatnonzero(results.slots.p_grid_mw.notna())
        if len(solved):
            vm = results.vm_pu.to_numpy()
            highest, lowest = (extreme.reduce(vm, axis=1)[solved] for extreme in (np.fmax, np.fmin))
            loading = np.nan_to_num(results.slots.max_loading_percent.to_numpy()[solved])
            extremes = solved[[highest.argmax(), lowest.argmin(), loading.argmax()]]
            for position in sorted({*extremes, *solved[CHECK_EVERY::CHECK_EVERY]}):
                self._check(results, position)

    def _check(self, results: Results, position: int) -> None:
        net, column = self._net, self._timeline.columns(position)
        for table, name in self._timeline.tracks:
            net[table][name] = column(table, name)
        for table, rows, prefix in (
            ("sgen", self._site.sgen_rows, ""),
            ("storage", self._site.batteries.rows, "storage_"),
        ):
            for name in ("p_mw", "q_mvar") if len(rows) else ():
                values, scaling = column(table, name).copy(), column(table, "scaling")[rows]
                values[rows] = getattr(results, prefix + name).iloc[position] / np.where(scaling == 0, 1.0, scaling)
                net[table][name] = values
        for table, changers in self._site.changers.items():
            logged = results.tap_pos if table == "trafo" else results.shunt_step
            write_positions(net[table], POSITION_COLUMNS[table], changers.rows, logged.iloc[position].to_numpy())
        try:
            runpp(net, numba=False)  # compiling pandapower's kernels would take longer than the whole sample
            error = largest(np.abs(net.res_bus.vm_pu.to_numpy() - results.vm_pu.iloc[position].to_numpy()))
            self._sample_errors.append(error)
            problem = (
                f"differs from it by {error:.1e} pu"
                if error > CHECK_TOLERANCE_PU
                else self._loading_problem(results, position)
            )
        except LoadflowNotConverged:
            problem = "does not converge"
        if problem:
            step = self._timeline.steps[position]
            cause = f"{ignored_message(self._site.ignored)} " if self._site.ignored else ""
            raise NetError(f"the fast engine's check failed at step {step}: runpp {problem}. {cause}{OTHER_ENGINE}")

    def _loading_problem(self, results: Results, position: int) -> str:
        true = np.concatenate([*measure(self._net, self._site).loading_percent.values()])
        ours = results.loading_percent.iloc[position].to_numpy()
        error = np.nan_to_num(np.abs(true - ours))  # NaN for a branch that is dead, or has no rating
        if error.max(initial=0.0) <= CHECK_TOLERANCE_PERCENT:
            return ""
        (table, label), worst = self._site.rated_index[error.argmax()], error.argmax()
        return f"loads {table} {label} to {true[worst]:.2f} %, and not to {ours[worst]:.2f} %"
