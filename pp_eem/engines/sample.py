"""The fast engine's check of some of its slots against `runpp`."""

import numpy as np
from pandapower.auxiliary import LoadflowNotConverged, pandapowerNet
from pandapower.run import runpp

from pp_eem.engines.timeline import Timeline
from pp_eem.errors import NetError
from pp_eem.grid.changers import POSITION_COLUMNS, write_positions
from pp_eem.grid.ignored import ignored_message
from pp_eem.grid.measurement import measure
from pp_eem.operation.manager import Manager
from pp_eem.results import Results, with_settings
from pp_eem.results.measures import largest

CHECK_EVERY = 1000
CHECK_TOLERANCE_PU = 1e-5
CHECK_TOLERANCE_PERCENT = 0.01
OTHER_ENGINE = 'Use engine="pandapower".'


class Sample:
    def __init__(self, net: pandapowerNet, timeline: Timeline, manager: Manager) -> None:
        """Make it before the first slot, when the manager has its site."""
        self._net, self._timeline, self._manager, self._site = net, timeline, manager, manager.site
        self._errors: list[float] = []

    @property
    def results(self) -> Results:
        """The manager's, with what the check found."""
        sample = {"slots": len(self._errors), "max_error_pu": largest(np.array(self._errors))}
        return with_settings(self._manager.results, runpp_sample=sample)

    def check(self) -> None:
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
            self._errors.append(error)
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
