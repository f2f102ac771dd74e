"""The schemes side by side on one net: is ergodic control worth it here?"""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.choices import ALL_SCHEMES, BATTERY_BASELINES, SCHEMES
from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.errors import DataError, SettingsError
from pp_eem.results import Results, with_settings
from pp_eem.settings import Settings
from pp_eem.study.preparation import checked_run, folder_for, workers_for
from pp_eem.study.runner import require_writable, results_path, run_on, set_aside
from pp_eem.study.runs import Run
from pp_eem.study.workers import Workers

REPORT_FILES = ("summary.csv", "plants.csv", "report.html")


@dataclass(frozen=True, eq=False)
class Comparison(Mapping[str, Results]):
    """`Results` by scheme. A scheme whose run failed is missing here, and has its `error` in `summary()`."""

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

    def summary(self) -> pd.DataFrame:
        """A row for each scheme."""
        return self._table.copy()

    def write(self, out: PathLike, title: str = "", start: pd.Timestamp | None = None) -> None:
        """Write `summary.csv`, `plants.csv` and `report.html`. `start` is the time of the first of integer steps."""
        from pp_eem.report.output import write_comparison  # matplotlib is slow to import

        runs = {name: with_settings(results, start=start) for name, results in self.items()}
        write_comparison(self.net, runs, self._table, Path(out), title or str(self.net.name or "the net"))
        for scheme in ALL_SCHEMES:
            if not self._is_stored_at(scheme, results_path(out, scheme)):
                set_aside(results_path(out, scheme))

    def _is_stored_at(self, scheme: str, path: Path) -> bool:
        with contextlib.suppress(OSError, DataError, KeyError):
            ours = self[scheme].settings["inputs_digest"]
            return bool(Results.load(path).settings["inputs_digest"] == ours)
        return False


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
    """Run no control, volt-var, deterministic control at each band, and ergodic control over the same profiles.

    Args:
        net, profiles, time_steps, **controller_options: As for `simulate`.
        engine: Likewise. None takes the fast one where the net allows it.
        out: A folder for the results, the summary and the report. Finished runs that it holds are not repeated.
            The results of other schemes or inputs are moved to `out/earlier`.
        schemes: Others than those five. The one at the hard band is "hard-band".
        hindsight: Add the best schedule in hindsight: the socp bound, unless `model` is given.
        foresight: Beside a `forecast`, add the ergodic scheme that knows each slot.
        workers, executor, progress: As for `run_study`, but a short comparison stays in this process.
    """
    schemes = with_baselines(schemes, controller_options.get("storages"))
    comparison = run_comparison(
        net,
        profiles,
        time_steps,
        out,
        [*schemes, *["foresight"] * foresight, *["hindsight"] * hindsight],
        {"engine": engine, **controller_options},
        workers,
        executor,
        progress,
        hindsight_model=controller_options.get("model"),
    )
    if out is not None and comparison:
        comparison.write(out)
    return comparison


def with_baselines(schemes: Sequence[str], storages: Any) -> list[str]:
    """The default is a released value, so further rows join it here. Schemes that the user names stay as they are."""
    batteries = BATTERY_BASELINES if Settings(storages=storages).storages else ()
    return [*SCHEMES[:-1], "hard-band", *batteries, SCHEMES[-1]] if schemes is SCHEMES else list(schemes)


def options_for(scheme: str, schemes: Sequence[str], options: dict[str, Any]) -> dict[str, Any]:
    """One scheme's share of the options for all.

    Beside Table I, a step size is meant for that, and the ergodic scheme keeps its own. "ac" is the controllers'
    default model, beside which hindsight keeps its own default, the bound.
    """
    own = {**options, "scheme": scheme}
    if scheme != "subgradient" and ("subgradient" in schemes or (scheme == "hindsight" and "ergodic" in schemes)):
        own["step_size"] = None
    if scheme == "hindsight" and own.get("model") == "ac":
        del own["model"]
    return own


def run_comparison(
    net: pandapowerNet,
    profiles: Profiles,
    time_steps: TimeSteps,
    out: PathLike | None,
    schemes: Sequence[str],
    options: dict[str, Any],
    workers: int | None,
    executor: Executor | None,
    progress: bool,
    hindsight_model: str | None = None,
) -> Comparison:
    for scheme in schemes:
        validation.one_of("scheme", scheme, ALL_SCHEMES)
    if "scheme" in options:
        raise SettingsError("a comparison runs several schemes. Give schemes=[...] in place of scheme=.")
    given = checked_run(net, profiles, time_steps, options)
    if out is not None:
        require_writable(out, REPORT_FILES)

    shares = {name: options_for(name, schemes, dict(given.options)) for name in schemes}
    if hindsight_model is not None and "hindsight" in shares:
        shares["hindsight"]["model"] = hindsight_model
    runs = {name: replace(given, options=share) for name, share in shares.items()}
    with folder_for(out) as folder, Workers(workers_for(given, workers), executor, progress) as pool:
        results, table = finished_runs(runs, folder, REPORT_FILES, pool)
    return Comparison(net, results, table.rename_axis("scheme"))


def finished_runs(
    runs: Mapping[str, Run],
    folder: Path,
    reports: Sequence[str],
    workers: Workers,
) -> tuple[dict[str, Results], pd.DataFrame]:
    """The results of the runs that did not fail, and the table of all."""
    table = run_on(workers, runs, folder)
    results = {name: Results.load(results_path(folder, name)) for name in table.index[table.error == ""]}
    for name in reports if not results else ():  # no new report will take their place
        set_aside(folder / name)
    return results, table
