"""The schemes side by side on one net: is ergodic control worth it here?"""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.simulate import ENGINES
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps
from pp_eem.grid.site import read_site
from pp_eem.operation.bounds import resolve_bounds
from pp_eem.plugin.ownership import choose_sgens, other_controllers
from pp_eem.results import Results, with_settings
from pp_eem.settings import SCHEME_NAMES, Settings
from pp_eem.study.runner import results_path, run_study
from pp_eem.study.runs import Run

SCHEMES = ("none", "volt-var", "deterministic", "ergodic")
ALL_SCHEMES = (*SCHEME_NAMES, "volt-var", "hindsight")
SLOTS_WORTH_PROCESSES = 1000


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
        return f"<Comparison of {', '.join(self)}>"

    def summary(self) -> pd.DataFrame:
        """A row for each scheme."""
        return self._table.copy()

    def write(self, out: PathLike, title: str = "", start: pd.Timestamp | None = None) -> None:
        """Write `summary.csv`, `plants.csv` and `report.html`. `start` is the time of the first of integer steps."""
        from pp_eem.report.output import write_comparison  # matplotlib is slow to import

        runs = {name: with_settings(results, start=start) for name, results in self.items()}
        write_comparison(self.net, runs, self._table, Path(out), title or str(self.net.name or "the net"))


def compare(
    net: pandapowerNet,
    profiles: Profiles,
    time_steps: TimeSteps = None,
    *,
    out: PathLike | None = None,
    schemes: Sequence[str] = SCHEMES,
    hindsight: bool = False,
    engine: str = "pandapower",
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **controller_options: Any,
) -> Comparison:
    """Run no control, volt-var, deterministic and ergodic control over the same profiles.

    Args:
        net, profiles, time_steps, engine, **controller_options: As for `simulate`. Volt-var always runs on pandapower.
        out: A folder for the results, the summary and the report. Finished runs that it holds are not repeated.
        schemes: Others than those four.
        hindsight: Add the best schedule in hindsight.
        workers, executor, progress: As for `run_study`, but a short comparison stays in this process.
    """
    comparison = run_comparison(
        net,
        profiles,
        time_steps,
        out,
        [*schemes, *["hindsight"] * hindsight],
        {"engine": engine, **controller_options},
        workers,
        executor,
        progress,
    )
    if out is not None and comparison:
        comparison.write(out)
    return comparison


def options_for(scheme: str, schemes: Sequence[str], options: dict[str, Any]) -> dict[str, Any]:
    """Beside Table I, a step size is meant for that, and the ergodic scheme keeps its own."""
    meant_for_another = scheme != "subgradient" and "subgradient" in schemes
    return {**options, "scheme": scheme, **({"step_size": None} if meant_for_another else {})}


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
) -> Comparison:
    # What is wrong for every scheme is raised here, once.
    validation.pandapower_net(net)
    for scheme in schemes:
        validation.one_of("scheme", scheme, ALL_SCHEMES)
    validation.one_of("engine", options["engine"], ENGINES)
    settings = Settings(scheme="ergodic", **{key: value for key, value in options.items() if key != "engine"})
    sgens = choose_sgens(net, settings.sgens, other_controllers(net, 0))
    resolve_bounds(read_site(net, sgens), settings.limits)
    steps = Timeline(net, profiles, time_steps).steps

    runs = {
        name: Run(net, profiles, steps, {**options_for(name, schemes, options), "sgens": sgens}) for name in schemes
    }
    if workers is None and len(steps) < SLOTS_WORTH_PROCESSES:
        workers = 1
    with contextlib.nullcontext(out) if out is not None else tempfile.TemporaryDirectory() as folder:
        table = run_study(runs, folder, workers=workers, executor=executor, progress=progress).rename_axis("scheme")
        results = {name: Results.load(results_path(folder, name)) for name in table.index[table.error == ""]}
    return Comparison(net, results, table)
