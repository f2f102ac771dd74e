"""The largest size of the plants that keeps all limits, and loses at most a share of their energy."""

import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.errors import EEMWarning
from pp_eem.grid.survey import read_site, read_site_by_phase
from pp_eem.report.answer import Answer
from pp_eem.report.conditions import period
from pp_eem.report.hosting_answer import Capacity, Search, hosting_answer
from pp_eem.report.names import ALL, BARE
from pp_eem.report.notebook import answer_html
from pp_eem.report.outcome import Outcome
from pp_eem.results import Results, measures
from pp_eem.settings import Settings
from pp_eem.study.compare import dated, title_of
from pp_eem.study.fixed_taps import Shifts, trial_name
from pp_eem.study.folder import Folder, held
from pp_eem.study.measures import FIXED_TAP
from pp_eem.study.own_band import within_own_band
from pp_eem.study.preparation import checked_run, workers_for
from pp_eem.study.remedy_runs import RemedyRuns, remedy_runs
from pp_eem.study.runs import Run
from pp_eem.study.size_search import UNUSED_SHARE, Size, SizeSearch
from pp_eem.study.trials import Trials, trials_in
from pp_eem.study.workers import Workers

TABLE_FILE = "hosting_capacity.csv"
REPORT_FILE = "report.html"


@dataclass(frozen=True, eq=False)
class HostingCapacity:
    """How large the controlled sgens may be.

    Attributes:
        factor: The multiple of their present available power and ratings. 0 if no size keeps the limits.
        installed_mw: The sum of their ratings at that size.
        curtailed_share: The share of all their energy that is curtailed at that size, from 0 to 1.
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
    _search: Search | None = field(default=None, repr=False)

    def _repr_html_(self) -> str:
        return answer_html(self._answer(), period(self.results))

    @property
    def rows(self) -> dict[str, "HostingCapacity"]:
        """Each measure, or else this one under the name of its scheme."""
        return self.by_measure or {self.results.settings["scheme"]: self}

    def summary(self) -> pd.DataFrame:
        """Return a table with the size and the `Results.summary()` of each of `rows`."""
        rows = []
        for row in self.rows.values():
            size = {key: getattr(row, key) for key in ("factor", "installed_mw", "curtailed_share", "binding")}
            rows.append({**size, **row.results.summary()})
        index = pd.Index(self.rows, name="measure" if self.by_measure else "scheme")
        return pd.DataFrame(rows, index)

    def write(self, out: PathLike, title: str = "", start: pd.Timestamp | None = None) -> None:
        """Write `hosting_capacity.csv`, `report.html` and the results of `rows` into the folder `out`.

        Files of another study go to `out/earlier`. `start` is the time of the first step, if the steps are integers.
        """
        with held(out) as folder:
            folder.require_writable([TABLE_FILE, REPORT_FILE], self.rows)
            write_capacity(with_results(self, lambda results: dated(results, start)), folder, title)

    def _capacities(self) -> dict[str, Capacity]:
        return {
            name: Capacity(row.factor, row.installed_mw, row.binding, Outcome(name, row.results))
            for name, row in self.rows.items()
        }

    def _answer(self) -> Answer:
        return hosting_answer(self._capacities(), self.tap_pos)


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
        net, profiles, time_steps: As for `simulate`.
        **options: Likewise. The engine is the fast one where the net allows it.
        curtailed_share: From 0 to below 1, of the energy of all controlled sgens together.
        out: A folder for the results, `hosting_capacity.csv` and `report.html`. Finished runs that it holds are not
            repeated. The files of another study are moved to `out/earlier`.
        remedies: Search for each measure of `remedies`. The answer is then that of `all`.
        workers, executor, progress: As for `compare`. The measures are searched side by side.

    Example:
        >>> from pp_eem.networks import sce56
        >>> from pp_eem.profiles import gaussian_profiles
        >>> net = sce56()
        >>> profiles = gaussian_profiles(net, slots=2)
        >>> found = hosting_capacity(net, profiles, scheme="deterministic")
        >>> print(f"{found.factor:.1f} times as large: {found.installed_mw:.0f} MW")
        0.9 times as large: 11 MW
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
    validation.lost_share(curtailed_share)
    given = checked_run(net, profiles, time_steps, options)
    return HostingRuns(given, remedy_runs(given, with_curves=False) if remedies else None, curtailed_share)


def search_capacity(plan: HostingRuns, folder: Folder, workers: Workers) -> HostingCapacity:
    """Search with the trials that the folder holds, and add those that it lacks."""
    scheme = Settings.from_options(plan.given.options).scheme
    rows = list(plan.measures.changes) if plan.measures else [scheme]
    folder.require_writable([TABLE_FILE, REPORT_FILE], rows)
    with trials_in(folder, workers) as trials:
        search = SizeSearch(trials, plan.curtailed_share)
        facts = Search(plan.given.net, plan.curtailed_share, pd.DataFrame())
        if plan.measures:
            return _by_measure(facts, plan.measures, search)
        sizes = search.largest({"size": within_own_band(plan.given)})
        return _capacity(facts._replace(tried=_tried(facts, trials)), trials, sizes["size"])


def with_results(found: HostingCapacity, change: Callable[[Results], Results]) -> HostingCapacity:
    """Return the same answer, with this change to the results of each row."""
    by_measure = {name: with_results(row, change) for name, row in found.by_measure.items()}
    return replace(found, results=change(found.results), by_measure=by_measure)


def write_capacity(found: HostingCapacity, folder: Folder, title: str = "") -> None:
    """Store the results of each row, and then the table and the report."""
    from pp_eem.report import hosting_page, output  # matplotlib is slow to import

    folder.store({name: row.results for name, row in found.rows.items()})
    reports = {TABLE_FILE: output.as_csv(found.summary())}
    search = found._search
    if search is not None:  # an answer that was pickled without its net has no report
        title = title or title_of(search.net)
        page = hosting_page.render(found._capacities(), search, found.left_out, found.tap_pos, title)
        reports[REPORT_FILE] = page.encode()
    folder.write_reports(reports)


def warn_about(found: HostingCapacity) -> None:
    """Warn of each row in which no size fits, and give the warnings of the runs that were chosen."""
    of_runs = []
    for name, row in found.rows.items():
        of_runs += row.results.settings["warnings"]
        if row.factor == 0:
            warnings.warn(f"No size of the plants fits for {name}: {row.binding}.", EEMWarning, stacklevel=3)
    for text in dict.fromkeys(of_runs):
        warnings.warn(text, EEMWarning, stacklevel=3)


def _capacity(facts: Search, trials: Trials, size: Size) -> HostingCapacity:
    results = trials.results(size.trial)
    return HostingCapacity(
        factor=size.factor,
        installed_mw=_installed_mw(facts.net, results),
        curtailed_share=measures.total_curtailed_share(results),
        binding=size.binding,
        results=results,
        _search=facts,
    )


def _installed_mw(net: pandapowerNet, results: Results) -> float:
    """Return the ratings of the plants that are in the power flow."""
    site = read_site_by_phase(net) if results.settings["unbalanced"] else read_site(net)
    total_mva = 0.0
    for table, plants in {"sgen": results.sgens, "asymmetric_sgen": results.asymmetric_sgens}.items():
        place = site.placements[table]
        if len(plants):
            total_mva += plants.rating_mva[plants.index.isin(place.labels[place.live])].sum()
    return float(total_mva)


def _tried(facts: Search, trials: Trials) -> pd.DataFrame:
    """Return `Search.tried` for the trials so far."""
    rows = []
    for name in trials.names:
        results = trials.results(name)
        share = measures.total_curtailed_share(results)
        rows.append(
            {
                "installed_mw": _installed_mw(facts.net, results),
                "curtailed_share": share,
                "curtails_too_much": share > facts.allowed_share + UNUSED_SHARE,
                "keeps_limits": not results.causes(),
            }
        )
    return pd.DataFrame(rows)


def _by_measure(facts: Search, plan: RemedyRuns, search: SizeSearch) -> HostingCapacity:
    """The fixed tap comes first, because `all` may need its positions."""
    shifts, sizes = _best_fixed_taps(plan, search)
    others = {name: within_own_band(plan.run(name, shifts)) for name in plan.changes if name not in sizes}
    sizes |= search.largest(others)
    rows = {name: _capacity(facts, search.trials, sizes[name]) for name in plan.changes}
    return replace(rows[ALL], by_measure=rows, left_out=plan.left_out, tap_pos=plan.tap_pos(shifts))


def _best_fixed_taps(plan: RemedyRuns, search: SizeSearch) -> tuple[Shifts, dict[str, Size]]:
    """The positions that allow the largest plants, and the sizes of the measures that were found on the way."""
    if plan.taps is None:
        return (), {}
    size_at: dict[Shifts, Size] = {}

    def rank(shifts: Shifts) -> float:
        name = trial_name(shifts)
        run = within_own_band(plan.run(FIXED_TAP, shifts))
        size_at[shifts] = search.largest({name: run})[name]
        return -size_at[shifts].factor

    best = plan.taps.best(rank)
    return best, {BARE: size_at[plan.taps.unmoved], FIXED_TAP: size_at[best]}
