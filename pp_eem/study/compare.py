"""The schemes side by side on one net: is averaging worth it here?"""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.choices import ALL_SCHEMES, BATTERY_BASELINES, DIMMING, SCHEMES
from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.errors import SettingsError
from pp_eem.report.answer import Answer, outcomes_of
from pp_eem.report.conditions import period
from pp_eem.report.notebook import answer_html
from pp_eem.report.outcome import Outcome
from pp_eem.report.scheme_answer import scheme_answer
from pp_eem.results import Results, with_settings
from pp_eem.settings import Settings
from pp_eem.study.folder import Folder, digests_of, held
from pp_eem.study.preparation import checked_run, workers_for
from pp_eem.study.runner import run_in
from pp_eem.study.runs import Run
from pp_eem.study.workers import Workers

REPORT_FILES = ("summary.csv", "plants.csv", "report.html")


@dataclass(frozen=True, eq=False)
class Comparison(Mapping[str, Results]):
    """`Results` by scheme, and `net`. A scheme whose run failed is missing here, and has its `error` in `summary()`."""

    net: pandapowerNet
    _results: dict[str, Results]
    _table: pd.DataFrame

    def __getitem__(self, scheme: str) -> Results:
        return self._results[scheme]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {', '.join(self)}>"

    def _repr_html_(self) -> str:
        any_run = next(iter(self.values()), None)
        return answer_html(self._answer(), "" if any_run is None else period(any_run))

    def summary(self) -> pd.DataFrame:
        """Return the `Results.summary()` of each run as a row, with a column `error`."""
        return self._table.copy()

    def write(self, out: PathLike, title: str = "", start: pd.Timestamp | None = None) -> None:
        """Write the tables and `report.html` into the folder `out`. Files of another study go to `out/earlier`.

        `start` is the time of the first step, if the steps are integers.
        """
        reports = reports_of(self, title, start)
        with held(out) as folder:
            folder.require_writable(reports)
            stored = [name for name, digest in digests_of(self).items() if folder.find(name, digest) is not None]
            folder.make_room(kept=stored, coming=())
            folder.write_reports(reports)

    def _answer(self) -> Answer:
        return scheme_answer(outcomes_of(self), self._table.error.to_dict())

    def _reports(self, outcomes: Mapping[str, Outcome], title: str) -> dict[str, bytes]:
        from pp_eem.report.output import comparison_files  # matplotlib is slow to import

        return comparison_files(self.net, outcomes, self._table, title)


def reports_of(comparison: Comparison, title: str = "", start: pd.Timestamp | None = None) -> dict[str, bytes]:
    """Return the content of the files that `Comparison.write` writes, by name."""
    runs = {name: dated(results, start) for name, results in comparison.items()}
    return comparison._reports(outcomes_of(runs), title or title_of(comparison.net))


def dated(results: Results, start: pd.Timestamp | None) -> Results:
    """Return the results with this time for their first step, if one is given."""
    return results if start is None else with_settings(results, start=start)


def title_of(net: pandapowerNet) -> str:
    """Return what a report calls the net."""
    return str(net.name or "the net")


def compare(
    net: pandapowerNet,
    profiles: Profiles,
    time_steps: TimeSteps = None,
    *,
    out: PathLike | None = None,
    schemes: Sequence[str] = SCHEMES,
    hindsight: bool = False,
    engine: str | None = "pandapower",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    foresight: bool = False,
    **controller_options: Any,
) -> Comparison:
    """Run no control, volt-var, deterministic control at each band, and averaging (`ergodic`) over the same profiles.

    Args:
        net, profiles, time_steps: As for `simulate`.
        **controller_options: The arguments of `EEMController`.
        engine: As for `simulate`. None takes the fast one where the net allows it.
        out: A folder for the results, the summary and the report. Finished runs that it holds are not repeated.
            The files of another study are moved to `out/earlier`.
        schemes: Others than those five. The one at the hard band is "hard-band".
        hindsight: Add the best schedule in hindsight: the socp bound, unless `model` is given.
        foresight: Beside a `forecast`, add averaging that knows each slot.
        workers, executor, progress: As for `run_study`, but a short comparison stays in this process.

    Example:
        >>> from pp_eem.networks import sce56
        >>> from pp_eem.profiles import gaussian_profiles
        >>> net = sce56()
        >>> profiles = gaussian_profiles(net, slots=2)
        >>> comparison = compare(net, profiles, schemes=["none", "deterministic"], engine="fast")
        >>> comparison.summary().hard_limits_held.to_dict()
        {'none': False, 'deterministic': True}
    """
    schemes = schemes_to_run(schemes, controller_options, foresight, hindsight)
    options = {"engine": engine, **controller_options}
    plan = comparison_runs(net, profiles, time_steps, schemes, options, controller_options.get("model"))
    with Workers(workers_for(plan.given, workers), executor, progress) as pool, held(out) as folder:
        comparison = run_comparison(plan, folder, pool)
        if out is not None and comparison:
            folder.write_reports(reports_of(comparison))
    return comparison


def schemes_to_run(given: Sequence[str], options: Mapping[str, Any], foresight: bool, hindsight: bool) -> list[str]:
    """Return the rows of a comparison, for these arguments of `compare`."""
    schemes = list(given)
    # The default is a released value, so further rows join it here. Schemes that the user names stay as they are.
    if given is SCHEMES:
        baselines = ["hard-band"]
        devices = Settings(storages=options.get("storages"), loads=options.get("loads"))
        if devices.storages:
            baselines += BATTERY_BASELINES
        if devices.loads:
            baselines.append(DIMMING)
        for baseline in baselines:
            schemes.insert(schemes.index("ergodic"), baseline)
        if options.get("known_net") is not None or options.get("meters") is not None:
            schemes.append("true-model")
    if foresight:
        schemes.append("foresight")
    if hindsight:
        schemes.append("hindsight")
    return schemes


def options_for(scheme: str, schemes: Sequence[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return one scheme's share of the options that were given for all `schemes`."""
    own = {**options, "scheme": scheme}
    step_size_is_for_subgradient = "subgradient" in schemes and scheme != "subgradient"
    step_size_is_for_ergodic = "ergodic" in schemes and scheme == "hindsight"
    if step_size_is_for_subgradient or step_size_is_for_ergodic:
        own["step_size"] = None
    if scheme == DIMMING:  # it acts on what it measures, as volt-var does
        own.pop("forecast", None)
    # "ac" is the controllers' default model. Beside it, hindsight keeps its own default, the bound.
    if scheme == "hindsight" and own.get("model") == "ac":
        del own["model"]
    return own


class ComparisonRuns(NamedTuple):
    """The checked arguments of a comparison, and the run of each scheme."""

    given: Run
    by_scheme: dict[str, Run]


def comparison_runs(
    net: pandapowerNet,
    profiles: Profiles,
    time_steps: TimeSteps,
    schemes: Sequence[str],
    options: dict[str, Any],
    hindsight_model: str | None,
) -> ComparisonRuns:
    """Check the arguments, and give each scheme its run. `hindsight_model` is the model that the user named."""
    for scheme in schemes:
        validation.one_of("scheme", scheme, ALL_SCHEMES)
    if "scheme" in options:
        raise SettingsError("a comparison runs several schemes. Give schemes=[...] in place of scheme=.")
    given = checked_run(net, profiles, time_steps, options)

    runs = {}
    for scheme in schemes:
        own = options_for(scheme, schemes, given.options)
        if scheme == "hindsight" and hindsight_model is not None:
            own["model"] = hindsight_model
        runs[scheme] = replace(given, options=own)
    return ComparisonRuns(given, runs)


def run_comparison(plan: ComparisonRuns, folder: Folder, workers: Workers) -> Comparison:
    """Carry out the runs that the folder lacks. The caller writes the reports."""
    folder.require_writable(REPORT_FILES)
    record = run_in(folder, plan.by_scheme, workers)
    record.warn()
    return Comparison(plan.given.net, record.results(folder), record.table().rename_axis("scheme"))
