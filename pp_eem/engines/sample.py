"""The fast engine's check of some of its slots against `runpp`."""

from typing import NamedTuple

import numpy as np
from pandapower.auxiliary import LoadflowNotConverged, pandapowerNet
from pandapower.pf.runpp_3ph import runpp_3ph
from pandapower.run import runpp

from pp_eem.common.arrays import FloatArray, largest
from pp_eem.engines.array_grid import OTHER_ENGINE
from pp_eem.engines.timeline import Timeline
from pp_eem.errors import NetError
from pp_eem.grid.changers import write_positions
from pp_eem.grid.ignored import ignored_message
from pp_eem.grid.inputs import read_inputs
from pp_eem.grid.inverters import feed_in_sign
from pp_eem.grid.measurement import measure
from pp_eem.operation.manager import Manager
from pp_eem.results import Results, with_settings
from pp_eem.results.tables import kept

CHECK_EVERY = 1000
CHECK_TOLERANCE_PU = 1e-5
CHECK_TOLERANCE_PERCENT = 0.01
WIDER_BY_PHASE = 10
"""The error of `runpp_3ph` grows with `net.sn_mva`, to 2e-5 pu at 100."""
RECYCLE = {"bus_pq": True, "gen": False, "trafo": False}
RECYCLED_TABLES = ("load", "sgen", "storage")
"""A recycled power flow saves the set-up, but sees only what changes in these."""

Row = dict[str, FloatArray]
"""A slot's row of each table of `Results`."""


class _Extreme(NamedTuple):
    score: float
    position: int
    row: Row


class _Picks:
    """The slots at the extremes of voltage and loading, and at regular intervals, picked as the blocks are logged."""

    def __init__(self) -> None:
        self._solved = 0
        self._regular: dict[int, Row] = {}
        self._extremes: dict[str, _Extreme] = {}

    def __call__(self, block: Results, first: int) -> None:
        def row_of(slot: int) -> Row:
            return {name: table.to_numpy(float)[slot].copy() for name, table in kept(block).items() if name != "slots"}

        solved = np.flatnonzero(block.slots.p_grid_mw.notna())
        if not len(solved):
            return
        vm_pu = block.vm_pu.to_numpy()
        scores = {
            "highest": np.fmax.reduce(vm_pu, axis=1),
            "lowest": -np.fmin.reduce(vm_pu, axis=1),
            "loading": np.nan_to_num(block.slots.max_loading_percent.to_numpy()),
        }
        for name, score in scores.items():
            slot = solved[score[solved].argmax()]
            if name not in self._extremes or score[slot] > self._extremes[name].score:
                self._extremes[name] = _Extreme(score[slot], first + slot, row_of(slot))
        count = self._solved + np.arange(len(solved))
        self._regular |= {first + slot: row_of(slot) for slot in solved[(count > 0) & (count % CHECK_EVERY == 0)]}
        self._solved += len(solved)

    def by_position(self) -> dict[int, Row]:
        """Return them in the order of the run."""
        both = self._regular | {extreme.position: extreme.row for extreme in self._extremes.values()}
        return {position: both[position] for position in sorted(both)}


class Sample:
    """It writes the logged setpoints of its slots to the net, and compares `runpp` with what was logged."""

    def __init__(self, net: pandapowerNet, timeline: Timeline, manager: Manager) -> None:
        """Make it before the first slot, when the manager has its fleet."""
        self._net = net
        self._timeline = timeline
        self._manager = manager
        self._fleet = manager.fleet
        self._run, self._wider = (runpp_3ph, WIDER_BY_PHASE) if manager.settings.unbalanced else (runpp, 1)
        self._errors: list[float] = []
        self._picks = _Picks()
        manager.log.watchers.append(self._picks)

    @property
    def results(self) -> Results:
        """The manager's, with what the check found."""
        sample = {"slots": len(self._errors), "max_error_pu": largest(self._errors)}
        return with_settings(self._manager.results, runpp_sample=sample)

    def check(self) -> None:
        """Raise if `runpp` disagrees with a slot of the sample."""
        self._manager.log.results()  # it closes the last block
        site = self._fleet.site
        only_powers = all(table in RECYCLED_TABLES for table, _ in self._timeline.tracks) and not site.changers
        may_recycle = only_powers and site.recyclable and not self._net.get("user_pf_options")
        for position, row in self._picks.by_position().items():
            self._write(position, row)
            recycle = may_recycle and bool(self._errors)
            error, problem = self._compare(row, RECYCLE if recycle else None)
            if problem and recycle:  # it started from another slot's voltages, which may be too far off
                error, problem = self._compare(row, None)
            self._errors.append(error)
            if problem:
                step = self._timeline.steps[position]
                cause = f"{ignored_message(self._fleet.ignored)} " if self._fleet.ignored else ""
                raise NetError(f"the fast engine's check failed at step {step}: runpp {problem}. {cause}{OTHER_ENGINE}")

    def _write(self, position: int, row: Row) -> None:
        net = self._net
        columns = self._timeline.columns(slice(position, position + 1))
        for table, name in self._timeline.tracks:
            net[table][name] = columns(table, name)[0]
        inputs = read_inputs(self._fleet.site, columns).at(0)
        for device in self._fleet.with_inverters:
            p, q = (feed_in_sign(device.table) * row[log] for log in (device.p_log, device.q_log))
            for table, name, rows, written in device.setpoints(p, q, inputs):
                values = columns(table, name)[0].copy()
                values[rows] = written
                net[table][name] = values
        for changer in self._fleet.devices:
            if changer.changers is not None:
                write_positions(net, changer.table, changer.changers.rows, row[changer.name])

    def _compare(self, row: Row, recycle: dict[str, bool] | None) -> tuple[float, str]:
        """Return the largest difference in voltage, and what is wrong."""
        try:
            # Compiling pandapower's kernels would take longer than the whole sample.
            with np.errstate(invalid="ignore"):  # the unbalance at a dead bus
                self._run(self._net, numba=False, recycle=recycle)
        except LoadflowNotConverged:
            return np.nan, "does not converge"
        true = measure(self._net, self._fleet.site)
        if (np.isnan(true.vm_pu[0]) & ~np.isnan(row["vm_pu"])).any():
            return np.nan, "leaves buses without a voltage"
        error = largest(np.abs(true.vm_pu[0] - row["vm_pu"]))
        if error > self._wider * CHECK_TOLERANCE_PU:
            return error, f"differs from it by {error:.1e} pu"
        return error, self._loading_problem(true.loading_percent[0], row["loading_percent"])

    def _loading_problem(self, true: FloatArray, ours: FloatArray) -> str:
        error = np.abs(true - ours)
        error[~np.isfinite(error)] = 0.0  # a branch that is dead, or has no rating
        if error.max(initial=0.0) <= self._wider * CHECK_TOLERANCE_PERCENT:
            return ""
        worst = int(error.argmax())
        table, label = self._fleet.site.rated.locate(worst)
        return f"loads {table} {label} to {true[worst]:.2f} %, and not to {ours[worst]:.2f} %"
