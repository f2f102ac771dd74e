"""Each measure alone, beside curtailment alone: which one pays on this net?"""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.report.answer import Answer, outcomes_of
from pp_eem.report.outcome import Outcome
from pp_eem.report.remedy_answer import remedy_answer
from pp_eem.results import Results
from pp_eem.study.compare import Comparison, reports_of
from pp_eem.study.fixed_taps import Shifts, trial_name
from pp_eem.study.folder import Folder, held
from pp_eem.study.preparation import checked_run, workers_for
from pp_eem.study.remedy_runs import BARE, FIXED_TAP, RemedyRuns, remedy_runs
from pp_eem.study.runner import run_in
from pp_eem.study.trials import trials_in
from pp_eem.study.workers import Workers

REMEDY_FILES = ("remedies.csv", "report.html")
VOLTAGE_DIGITS = 4
"""Of a voltage in pu. A smaller difference does not decide between two tap positions."""


@dataclass(frozen=True, eq=False, repr=False)
class Remedies(Comparison):
    """`Results` by measure. `summary()` has a row for each.

    Attributes:
        left_out: For each measure that the net lacks, why.
        tap_pos: The positions of `fixed-tap`, by trafo.
    """

    left_out: dict[str, str]
    tap_pos: pd.Series

    def _answer(self) -> Answer:
        return remedy_answer(outcomes_of(self), self._table.error.to_dict(), self.tap_pos)

    def _reports(self, outcomes: Mapping[str, Outcome], title: str) -> dict[str, bytes]:
        from pp_eem.report.output import remedy_files  # matplotlib is slow to import

        return remedy_files(self.net, outcomes, self._table, self.left_out, self.tap_pos, title)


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
            The files of another study are moved to `out/earlier`.
        workers, executor, progress: As for `compare`.
        **options: As for `simulate`, without `scheme`. They say how far a measure may go: `Limits.q_max` bounds
            `reactive-power`, and `taps` names those of `tap-control`. The engine is the fast one where the net
            allows it.

    Example:
        >>> from pp_eem.networks import sce56
        >>> from pp_eem.profiles import gaussian_profiles
        >>> net = sce56()
        >>> profiles = gaussian_profiles(net, slots=2)
        >>> found = remedies(net, profiles)
        >>> list(found)
        ['curtail-only', 'reactive-power', 'averaging', 'shunt-control', 'all']
        >>> found.left_out["tap-control"]
        'the net has no trafo.'
    """
    given = checked_run(net, profiles, time_steps, options)
    plan = remedy_runs(given)
    with Workers(workers_for(plan.bare, workers), executor, progress) as pool, held(out) as folder:
        found = run_remedies(plan, folder, pool)
        if out is not None and found:
            folder.write_reports(reports_of(found))
    return found


def run_remedies(plan: RemedyRuns, folder: Folder, workers: Workers) -> Remedies:
    """Search for the fixed taps, and carry out the runs that the folder lacks. The caller writes the reports."""
    folder.require_writable(REMEDY_FILES, plan.changes)
    shifts, at_hand = _best_fixed_taps(plan, folder, workers)
    runs = {name: plan.run(name, shifts) for name in plan.changes}
    record = run_in(folder, runs, workers, at_hand)
    record.warn()
    table = record.table().rename_axis("measure")
    return Remedies(plan.bare.net, record.results(folder), table, plan.left_out, plan.tap_pos(shifts))


def _best_fixed_taps(plan: RemedyRuns, folder: Folder, workers: Workers) -> tuple[Shifts, dict[str, Results]]:
    """The best positions, and the results of the measures that the search has run on its way."""
    if plan.taps is None:
        return (), {}
    finished = set()
    with trials_in(folder, workers) as trials:

        def rank(shifts: Shifts) -> tuple[float, ...]:
            name = trial_name(shifts)
            summary = trials.run({name: plan.run(FIXED_TAP, shifts)}).loc[name]
            if not summary.error:
                finished.add(shifts)
            return _rank(summary)

        best = plan.taps.best(rank)
        rows = {BARE: plan.taps.unmoved, FIXED_TAP: best}
        at_hand = {row: trials.results(trial_name(shifts)) for row, shifts in rows.items() if shifts in finished}
    return best, at_hand


def _rank(summary: pd.Series) -> tuple[float, ...]:
    """Lower is better, and limits come before cost.

    The average band counts in every slot: a position that leaves it would save what is due to `averaging`.
    """
    if summary.error:
        return (math.inf,)
    no_slot_has_a_result = summary.slots_bad_input + summary.slots_diverged == summary.slots
    if no_slot_has_a_result:
        return (math.inf,)
    return (
        summary.slots_diverged,
        round(summary.max_hard_excess_pu, VOLTAGE_DIGITS),
        round(summary.max_average_excess_pu, VOLTAGE_DIGITS),
        summary.slots - summary.slots_optimal,
        summary.cost,
    )
