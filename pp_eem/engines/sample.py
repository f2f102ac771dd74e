"""The fast engine's check of some of its slots against `runpp`."""

import numpy as np
from pandapower.auxiliary import LoadflowNotConverged, pandapowerNet
from pandapower.run import runpp

from pp_eem.common.arrays import FloatArray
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
NEEDED = ("vm_pu", "loading_percent", "p_mw", "q_mvar", "storage_p_mw", "storage_q_mvar", "tap_pos", "shunt_step")
RECYCLE = {"bus_pq": True, "gen": False, "trafo": False}
RECYCLED_TABLES = ("load", "sgen", "storage")

Logged = dict[str, FloatArray]
"""A slot's row of each table that is `NEEDED`."""


class _Picks:
    """The slots at the extremes of voltage and loading, and at regular intervals, picked as the blocks are logged."""

    def __init__(self) -> None:
        self._solved = 0
        self._regular: dict[int, Logged] = {}
        self._extremes: dict[str, tuple[float, int, Logged]] = {}

    def __call__(self, block: Results, first: int) -> None:
        def logged(row: int) -> Logged:
            return {name: getattr(block, name).to_numpy(float)[row].copy() for name in NEEDED}

        solved, vm = np.flatnonzero(block.slots.p_grid_mw.notna()), block.vm_pu.to_numpy()
        if not len(solved):
            return
        scores = {
            "highest": np.fmax.reduce(vm, axis=1),
            "lowest": -np.fmin.reduce(vm, axis=1),
            "loading": np.nan_to_num(block.slots.max_loading_percent.to_numpy()),
        }
        for name, score in scores.items():
            row = solved[score[solved].argmax()]
            if name not in self._extremes or score[row] > self._extremes[name][0]:
                self._extremes[name] = score[row], first + row, logged(row)
        count = self._solved + np.arange(len(solved))
        self._regular |= {first + row: logged(row) for row in solved[(count > 0) & (count % CHECK_EVERY == 0)]}
        self._solved += len(solved)

    def by_position(self) -> dict[int, Logged]:
        both = self._regular | {position: logged for _, position, logged in self._extremes.values()}
        return {position: both[position] for position in sorted(both)}


class Sample:
    def __init__(self, net: pandapowerNet, timeline: Timeline, manager: Manager) -> None:
        """Make it before the first slot, when the manager has its site."""
        self._net, self._timeline, self._manager, self._site = net, timeline, manager, manager.site
        self._errors: list[float] = []
        self._picks = _Picks()
        manager.watch_blocks(self._picks)

    @property
    def results(self) -> Results:
        """The manager's, with what the check found."""
        sample = {"slots": len(self._errors), "max_error_pu": largest(np.array(self._errors))}
        return with_settings(self._manager.results, runpp_sample=sample)

    def check(self) -> None:
        """Raises if `runpp` disagrees with a slot of the sample."""
        _ = self._manager.results  # it closes the last block
        net = self._net
        # A recycled power flow saves the set-up, but sees only what changes in these tables.
        only_powers = all(table in RECYCLED_TABLES for table, _ in self._timeline.tracks) and not self._site.changers
        may_recycle = only_powers and self._site.recyclable and not net.get("user_pf_options")
        for position, logged in self._picks.by_position().items():
            self._write(position, logged)
            recycle = may_recycle and bool(self._errors)
            error, problem = self._compare(logged, RECYCLE if recycle else None)
            if problem and recycle:  # it started from another slot's voltages, which may be too far off
                error, problem = self._compare(logged, None)
            self._errors.append(error)
            if problem:
                step = self._timeline.steps[position]
                cause = f"{ignored_message(self._site.ignored)} " if self._site.ignored else ""
                raise NetError(f"the fast engine's check failed at step {step}: runpp {problem}. {cause}{OTHER_ENGINE}")

    def _write(self, position: int, logged: Logged) -> None:
        net, column = self._net, self._timeline.columns(position)
        for table, name in self._timeline.tracks:
            net[table][name] = column(table, name)
        for table, rows, prefix in (
            ("sgen", self._site.sgen_rows, ""),
            ("storage", self._site.batteries.rows, "storage_"),
        ):
            for name in ("p_mw", "q_mvar") if len(rows) else ():
                values, scaling = column(table, name).copy(), column(table, "scaling")[rows]
                values[rows] = logged[prefix + name] / np.where(scaling == 0, 1.0, scaling)
                net[table][name] = values
        for table, changers in self._site.changers.items():
            positions = logged["tap_pos" if table == "trafo" else "shunt_step"]
            write_positions(net[table], POSITION_COLUMNS[table], changers.rows, positions)

    def _compare(self, logged: Logged, recycle: dict[str, bool] | None) -> tuple[float, str]:
        """The largest difference in voltage, and what is wrong."""
        try:
            # Compiling pandapower's kernels would take longer than the whole sample.
            runpp(self._net, numba=False, recycle=recycle)
        except LoadflowNotConverged:
            return np.nan, "does not converge"
        error = largest(np.abs(self._net.res_bus.vm_pu.to_numpy() - logged["vm_pu"]))
        if error > CHECK_TOLERANCE_PU:
            return error, f"differs from it by {error:.1e} pu"
        return error, self._loading_problem(logged["loading_percent"])

    def _loading_problem(self, ours: FloatArray) -> str:
        true = np.concatenate([*measure(self._net, self._site).loading_percent.values()])
        error = np.nan_to_num(np.abs(true - ours))  # NaN for a branch that is dead, or has no rating
        if error.max(initial=0.0) <= CHECK_TOLERANCE_PERCENT:
            return ""
        (table, label), worst = self._site.rated_index[error.argmax()], error.argmax()
        return f"loads {table} {label} to {true[worst]:.2f} %, and not to {ours[worst]:.2f} %"
