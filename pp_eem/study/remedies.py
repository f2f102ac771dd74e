"""Each measure alone, beside curtailment alone: which one pays on this net?"""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.errors import DataError, NetError, SettingsError
from pp_eem.planning.upgrades import as_table
from pp_eem.report.answer import Answer, outcomes_of
from pp_eem.report.names import ALL, ALL_AND_REINFORCEMENT, BARE, BUILDING, REINFORCEMENT
from pp_eem.report.outcome import Outcome
from pp_eem.report.payback import Built, break_even
from pp_eem.report.remedy_answer import remedy_answer
from pp_eem.report.upgrade_answer import no_upgrade_helps
from pp_eem.results import Results
from pp_eem.settings import Costs
from pp_eem.study.compare import Comparison, reports_of
from pp_eem.study.fixed_taps import Shifts, trial_name
from pp_eem.study.folder import Folder, held
from pp_eem.study.measures import FIXED_TAP
from pp_eem.study.preparation import checked_run, workers_for
from pp_eem.study.reinforcement import require_costs
from pp_eem.study.remedy_runs import RemedyRuns, remedy_runs
from pp_eem.study.runner import run_in
from pp_eem.study.runs import Run
from pp_eem.study.trials import trials_in
from pp_eem.study.upgrade_search import Building, beside_control, without_control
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
    _built: Built = Built()  # noqa: RUF009

    @property
    def upgrades(self) -> dict[str, pd.DataFrame]:
        """Those of each row that builds something, as in `reinforce`."""
        return dict(self._built.upgrades)

    def _answer(self) -> Answer:
        return remedy_answer(outcomes_of(self), self._table.error.to_dict(), self.tap_pos, self._built)

    def _reports(self, outcomes: Mapping[str, Outcome], title: str) -> dict[str, bytes]:
        from pp_eem.report.output import remedy_files  # matplotlib is slow to import

        return remedy_files(self.net, outcomes, self._table, self.left_out, self.tap_pos, self._built, title)


def remedies(
    net: pandapowerNet,
    profiles: Profiles,
    out: PathLike | None = None,
    *,
    costs: Costs | None = Costs(),
    curtailed_share: float = 0.03,
    time_steps: TimeSteps = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Remedies:
    """Run curtailment alone, each kind of control that the net has, all of them together, and reinforcement.

    Args:
        net, profiles, time_steps: As for `simulate`.
        out: A folder for the results, `remedies.csv` and `report.html`. Finished runs that it holds are not repeated.
            The files of another study are moved to `out/earlier`.
        costs: Of upgrades. None leaves reinforcement out.
        curtailed_share: What `all+reinforcement` may curtail, as in `reinforce`.
        workers, executor, progress: As for `compare`.
        **options: As for `simulate`, without `scheme`. They say how far a measure may go: `Limits.q_max` bounds
            `reactive-power`, and `taps` names those of `tap-control`. The engine is the fast one where the net
            allows it.

    Example:
        >>> from pp_eem.networks import sce56
        >>> from pp_eem.profiles import gaussian_profiles
        >>> net = sce56()
        >>> profiles = gaussian_profiles(net, slots=2)
        >>> found = remedies(net, profiles, costs=None)
        >>> list(found)
        ['curtail-only', 'reactive-power', 'averaging', 'shunt-control', 'local-curves', 'all']
        >>> found.left_out["tap-control"]
        'the net has no trafo.'
    """
    given = checked_run(net, profiles, time_steps, options)
    plan = remedy_runs(given)
    terms = building_terms(costs, curtailed_share)
    with Workers(workers_for(plan.bare, workers), executor, progress) as pool, held(out) as folder:
        found = run_remedies(plan, terms, folder, pool)
        if out is not None and found:
            folder.write_reports(reports_of(found))
    return found


class BuildingTerms(NamedTuple):
    """The checked arguments of the measures that build."""

    costs: Costs
    curtailed_share: float


def building_terms(costs: Costs | None, curtailed_share: float) -> BuildingTerms | None:
    """Check them. None stands for no reinforcement."""
    validation.lost_share(curtailed_share)
    if costs is None:
        return None
    require_costs(costs)
    return BuildingTerms(costs, curtailed_share)


def run_remedies(plan: RemedyRuns, terms: BuildingTerms | None, folder: Folder, workers: Workers) -> Remedies:
    """Search for the fixed taps and the upgrades, and carry out the runs that the folder lacks. Write no report."""
    folder.require_writable(REMEDY_FILES, [*plan.changes, *BUILDING])
    shifts, at_hand = _best_fixed_taps(plan, folder, workers)
    runs = {name: plan.run(name, shifts) for name in plan.changes}
    record = run_in(folder, runs, workers, at_hand, others=BUILDING)
    results = record.results(folder)

    buildings, not_built = _buildings(runs, results, terms, folder, workers) if terms else ({}, {})
    later = run_in(folder, {name: building.run for name, building in buildings.items()}, workers, others=runs)
    results |= later.results(folder)
    record = record.joined(later)
    record.warn()

    net = plan.bare.net
    upgrades = {name: as_table(net, building.upgrades) for name, building in buildings.items()}
    built = Built(upgrades, terms.costs) if terms else Built()
    table = record.table().rename_axis("measure")
    table["investment"] = pd.Series({name: rows.investment.sum() for name, rows in upgrades.items()}, dtype=float)
    table["annual_cost"] = table.index.map(built.annual)
    table["break_even_cost"] = pd.Series(break_even(outcomes_of(results), built), dtype=float)
    return Remedies(net, results, table, plan.left_out | not_built, plan.tap_pos(shifts), built)


def _buildings(
    runs: Mapping[str, Run], results: Mapping[str, Results], terms: BuildingTerms, folder: Folder, workers: Workers
) -> tuple[dict[str, Building], dict[str, str]]:
    """Return what each measure builds, and for those that build nothing, why."""
    costs, share = terms
    found = {}
    with trials_in(folder, workers) as trials:
        try:
            found[REINFORCEMENT] = without_control(runs[BARE], costs, trials, "upgrades")
            if (found[REINFORCEMENT].upgrades or found[REINFORCEMENT].unmended) and ALL in results:
                found[ALL_AND_REINFORCEMENT] = beside_control(runs[ALL], results[ALL], costs, share, trials, "all")
        except (SettingsError, NetError, DataError) as error:
            return {}, {REINFORCEMENT: str(error)}
    why_nothing = {
        REINFORCEMENT: "the net keeps its limits without control.",
        ALL_AND_REINFORCEMENT: f"all control keeps the limits, and curtails at most {100 * share:g} % for the grid.",
    }
    not_built = {}
    for name, building in found.items():
        if building.unmended and not building.upgrades:
            not_built[name] = no_upgrade_helps(building.run.net, building.unmended, costs)
        elif not building.upgrades:
            not_built[name] = why_nothing[name]
    return {name: building for name, building in found.items() if building.upgrades}, not_built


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
