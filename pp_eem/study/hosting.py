"""The largest size of the plants that keeps all limits, and loses at most a share of their energy."""

import warnings
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.errors import EEMWarning
from pp_eem.results import Results, measures
from pp_eem.settings import Settings
from pp_eem.study.fixed_taps import Shifts, trial_name
from pp_eem.study.folder import Folder, held
from pp_eem.study.own_band import within_own_band
from pp_eem.study.preparation import checked_run, workers_for
from pp_eem.study.remedy_runs import ALL, BARE, FIXED_TAP, RemedyRuns, remedy_runs
from pp_eem.study.runs import Run
from pp_eem.study.size_search import Size, SizeSearch
from pp_eem.study.trials import trials_in
from pp_eem.study.workers import Workers

HOSTING_FILE = "hosting_capacity.csv"


@dataclass(frozen=True, eq=False)
class HostingCapacity:
    """How large the controlled sgens may be.

    Attributes:
        factor: On their available power and their ratings. 0 if no size keeps the limits.
        installed_mw: The sum of their ratings at that size.
        curtailed_share: Of all their energy, at that size.
        binding: What stands in the way of plants that are 1 % larger.
        results: The run at that size.
        by_measure: With `remedies=True`, the same for each measure.
        left_out: For each measure that the net lacks, why.
        tap_pos: The positions of `fixed-tap`, by trafo.
    """

    factor: float
    installed_mw: float
    curtailed_share: float
    binding: str
    results: Results = field(repr=False)
    by_measure: dict[str, "HostingCapacity"] = field(default_factory=dict, repr=False)
    left_out: dict[str, str] = field(default_factory=dict, repr=False)
    tap_pos: pd.Series = field(default_factory=lambda: pd.Series(dtype=int, name="tap_pos"), repr=False)

    @property
    def rows(self) -> dict[str, "HostingCapacity"]:
        """Each measure, or else this one under the name of its scheme."""
        return self.by_measure or {self.results.settings["scheme"]: self}

    def summary(self) -> pd.DataFrame:
        """For each of `rows`, its size and the summary of its run."""
        own = ("factor", "installed_mw", "curtailed_share", "binding")
        rows = [{**{key: getattr(row, key) for key in own}, **row.results.summary()} for row in self.rows.values()]
        return pd.DataFrame(rows, pd.Index(self.rows, name="measure" if self.by_measure else "scheme"))

    def write(self, out: PathLike) -> None:
        """Write `hosting_capacity.csv` and the results of `rows`. Files of another study go to `out/earlier`."""
        with held(out) as folder:
            folder.require_writable([HOSTING_FILE], self.rows)
            write_capacity(self, folder)


def hosting_capacity(
    net: pandapowerNet,
    profiles: Profiles,
    curtailed_share: float = 0.03,
    *,
    time_steps: TimeSteps = None,
    out: PathLike | None = None,
    remedies: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> HostingCapacity:
    """Scale the controlled sgens together, and find the largest size that fits, to 1 %.

    A size fits if its run keeps every limit and curtails at most `curtailed_share` of the plants' energy. A scheme
    without averaging keeps the net's `min_vm_pu` and `max_vm_pu` in every slot, unless you give other bands.

    Args:
        net, profiles, time_steps, **options: As for `simulate`. The engine is the fast one where the net allows it.
        curtailed_share: Of the energy of all controlled sgens together.
        out: A folder for the results and `hosting_capacity.csv`. Finished runs that it holds are not repeated.
            The files of another study are moved to `out/earlier`.
        remedies: Search for each measure of `remedies`. The answer is then that of `all`.
        workers, executor, progress: As for `compare`. The measures are searched side by side.
    """
    plan = hosting_runs(net, profiles, time_steps, curtailed_share, remedies, options)
    with Workers(workers_for(plan.given, workers), executor, progress) as pool, held(out) as folder:
        found = search_capacity(plan, folder, pool)
        if out is not None:
            write_capacity(found, folder)
    warn_about(found)
    return found


class HostingRuns(NamedTuple):
    """The checked arguments of a search: the run to scale, and with `remedies=True` that of each measure."""

    given: Run
    measures: RemedyRuns | None
    curtailed_share: float


def hosting_runs(
    net: pandapowerNet,
    profiles: Profiles,
    time_steps: TimeSteps,
    curtailed_share: float,
    remedies: bool,
    options: Mapping[str, Any],
) -> HostingRuns:
    """Check the arguments of `hosting_capacity`."""
    validation.number("curtailed_share", curtailed_share, 0, 1, "a share from 0 to below 1, such as 0.03", "left")
    given = checked_run(net, profiles, time_steps, options)
    return HostingRuns(given, remedy_runs(given) if remedies else None, curtailed_share)


def search_capacity(plan: HostingRuns, folder: Folder, workers: Workers) -> HostingCapacity:
    """Search with the trials that the folder holds, and add those that it lacks."""
    rows = plan.measures.changes if plan.measures else [Settings.from_options(plan.given.options).scheme]
    folder.require_writable([HOSTING_FILE], rows)
    with trials_in(folder, workers) as trials:
        search = SizeSearch(trials, plan.curtailed_share)
        if plan.measures:
            return _by_measure(plan.given.net, plan.measures, search)
        sizes = search.largest({"size": within_own_band(plan.given)})
        return _capacity(plan.given.net, search, sizes["size"])


def write_capacity(found: HostingCapacity, folder: Folder) -> None:
    """Store the results of each row, and then `hosting_capacity.csv`."""
    from pp_eem.report.output import as_csv  # matplotlib is slow to import

    folder.store({name: row.results for name, row in found.rows.items()})
    folder.write_reports({HOSTING_FILE: as_csv(found.summary())})


def warn_about(found: HostingCapacity) -> None:
    """Warn of each row in which no size fits, and give the warnings of the runs that were chosen."""
    for name, row in found.rows.items():
        if not row.factor:
            warnings.warn(f"No size of the plants fits for {name}: {row.binding}.", EEMWarning, stacklevel=3)
    for text in dict.fromkeys(text for row in found.rows.values() for text in row.results.settings["warnings"]):
        warnings.warn(text, EEMWarning, stacklevel=3)


def _capacity(net: pandapowerNet, search: SizeSearch, size: Size) -> HostingCapacity:
    results = search.trials.results(size.trial)
    installed = float(results.sgens.rating_mva[net.sgen.in_service[results.sgens.index].astype(bool)].sum())
    return HostingCapacity(size.factor, installed, measures.total_curtailed_share(results), size.binding, results)


def _by_measure(net: pandapowerNet, plan: RemedyRuns, search: SizeSearch) -> HostingCapacity:
    """The fixed tap comes first, because `all` may need its positions."""
    at_taps: dict[Shifts, Size] = {}

    def rank(shifts: Shifts) -> float:
        (at_taps[shifts],) = search.largest({trial_name(shifts): within_own_band(plan.run(FIXED_TAP, shifts))}).values()
        return -at_taps[shifts].factor

    shifts = plan.taps.best(rank) if plan.taps else ()
    sizes = {BARE: at_taps[plan.taps.unmoved], FIXED_TAP: at_taps[shifts]} if plan.taps else {}
    sizes |= search.largest(
        {name: within_own_band(plan.run(name, shifts)) for name in plan.changes if name not in sizes}
    )
    rows = {name: _capacity(net, search, sizes[name]) for name in plan.changes}
    return replace(rows[ALL], by_measure=rows, left_out=plan.left_out, tap_pos=plan.tap_pos(shifts))
