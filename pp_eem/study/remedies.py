"""Each measure alone, beside curtailment alone: which one pays on this net?"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.results import Results, with_settings
from pp_eem.study.compare import Comparison, finished_runs
from pp_eem.study.fixed_taps import Shifts, trial_name
from pp_eem.study.preparation import checked_run, folder_for, workers_for
from pp_eem.study.remedy_runs import BARE, FIXED_TAP, RemedyRuns, remedy_runs
from pp_eem.study.runner import require_writable, results_path, set_aside
from pp_eem.study.trials import Trials
from pp_eem.study.workers import Workers

REMEDY_FILES = ("remedies.csv", "report.html")


@dataclass(frozen=True, eq=False, repr=False)
class Remedies(Comparison):
    """`Results` by measure. `summary()` has a row for each.

    Attributes:
        left_out: For each measure that the net lacks, why.
        tap_pos: The positions of `fixed-tap`, by trafo.
    """

    left_out: dict[str, str]
    tap_pos: pd.Series

    def write(self, out: PathLike, title: str = "", start: pd.Timestamp | None = None) -> None:
        """Write `remedies.csv` and `report.html`. `start` is the time of the first of integer steps."""
        from pp_eem.report.output import write_remedies  # matplotlib is slow to import

        runs: dict[str, Results] = {name: with_settings(results, start=start) for name, results in self.items()}
        title = title or str(self.net.name or "the net")
        write_remedies(self.net, runs, self._table, self.left_out, self.tap_pos, Path(out), title)
        for name in self.left_out:
            set_aside(results_path(out, name))


def remedies(
    net: pandapowerNet,
    profiles: Profiles,
    out: PathLike | None = None,
    *,
    time_steps: TimeSteps = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Remedies:
    """Run curtailment alone, then each measure that the net has, then all of them together.

    Args:
        net, profiles, time_steps: As for `simulate`.
        out: A folder for the results, `remedies.csv` and `report.html`. Finished runs that it holds are not repeated.
        workers, executor, progress: As for `compare`.
        **options: As for `simulate`, without `scheme`. They say how far a measure may go: `Limits.q_max` bounds
            `reactive-power`, and `taps` names those of `tap-control`. The engine is the fast one where the net
            allows it.
    """
    found = run_remedies(net, profiles, time_steps, out, options, workers, executor, progress)
    if out is not None and found:
        found.write(out)
    return found


def run_remedies(
    net: pandapowerNet,
    profiles: Profiles,
    time_steps: TimeSteps,
    out: PathLike | None,
    options: dict[str, Any],
    workers: int | None,
    executor: Executor | None,
    progress: bool,
) -> Remedies:
    plan = remedy_runs(checked_run(net, profiles, time_steps, options))
    workers = workers_for(plan.bare, workers)
    with folder_for(out) as folder, Workers(workers, executor, progress) as pool:
        require_writable(folder, [*REMEDY_FILES, *(results_path("", name).name for name in plan.changes)])
        shifts = _best_fixed_taps(plan, Trials(folder, pool))
        runs = {name: plan.run(name, shifts) for name in plan.changes}
        results, table = finished_runs(runs, folder, REMEDY_FILES, pool)
    return Remedies(net, results, table.rename_axis("measure"), plan.left_out, plan.tap_pos(shifts))


def _best_fixed_taps(plan: RemedyRuns, trials: Trials) -> Shifts:
    if plan.taps is None:
        return ()

    best = plan.taps.best(lambda shifts: _rank(trials.run({trial_name(shifts): plan.run(FIXED_TAP, shifts)}).iloc[0]))
    trials.promote(trial_name(plan.taps.unmoved), BARE)
    trials.promote(trial_name(best), FIXED_TAP)
    return best


def _rank(summary: pd.Series) -> tuple[float, ...]:
    """Limits come before cost. A position that leaves the average band would borrow from `averaging`."""
    if summary.error or summary.slots_bad_input + summary.slots_diverged == summary.slots:
        return (math.inf,)
    excesses = (round(summary[f"max_{band}_excess_pu"], 4) for band in ("hard", "average"))
    return summary.slots_diverged, *excesses, summary.slots - summary.slots_optimal, summary.cost
