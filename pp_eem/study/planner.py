"""What the answers to a planner's questions share: `bus_capacity`, `connection` and `reinforce`."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Timeline, working_copy
from pp_eem.errors import EEMWarning, SettingsError
from pp_eem.planning.uncontrolled import Uncontrolled
from pp_eem.report.answer import Answer
from pp_eem.report.conditions import period
from pp_eem.report.notebook import answer_html
from pp_eem.results import Results
from pp_eem.settings import Settings
from pp_eem.study.compare import dated, title_of
from pp_eem.study.folder import Folder, held
from pp_eem.study.preparation import workers_for
from pp_eem.study.runs import Run
from pp_eem.study.trials import Trials, trials_in
from pp_eem.study.workers import Workers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

REPORT_FILE = "report.html"
RESULTS = "results"
"""The name of the run that is stored beside the report."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannerAnswer(ABC):
    """An answer with the run that it rests on."""

    net: pandapowerNet = field(repr=False)
    results: Results = field(repr=False)

    def _repr_html_(self) -> str:
        return answer_html(self._answer(), period(self.results))

    @abstractmethod
    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the first picture of the report, and return its axes."""

    def write(self, out: PathLike, title: str = "", start: pd.Timestamp | None = None) -> None:
        """Write `report.html`, the tables and `results.eem` into `out`. Files of another study go to `out/earlier`.

        `start` is the time of the first step, if the steps are integers.
        """
        with held(out) as folder:
            write_into(folder, replace(self, results=dated(self.results, start)), title)

    @abstractmethod
    def _answer(self) -> Answer: ...

    @abstractmethod
    def _files(self, title: str) -> dict[str, bytes]: ...


Found = TypeVar("Found", bound=PlannerAnswer)
Question = Callable[[Trials], Found]
"""Its arguments are checked. It finds its answer with the trials that it is given."""


def answered(
    question: Question[Found],
    run: Run,
    out: PathLike | None,
    workers: int | None,
    executor: Executor | None,
    progress: bool,
) -> Found:
    """Find the answer, and write it if there is a folder. The length of `run` says whether processes pay."""
    with Workers(workers_for(run, workers), executor, progress) as pool, held(out) as folder:
        found = answer_in(folder, question, pool)
        if out is not None:
            write_into(folder, found)
    return found


def answer_in(folder: Folder, question: Question[Found], workers: Workers) -> Found:
    """Find the answer with the trials that the folder holds, and give the warnings of its run."""
    folder.require_writable([REPORT_FILE], [RESULTS])
    with trials_in(folder, workers) as trials:
        found = question(trials)
    for text in found.results.settings["warnings"]:
        warnings.warn(text, EEMWarning, stacklevel=4)
    return found


def write_into(folder: Folder, found: PlannerAnswer, title: str = "") -> None:
    """Store the results, and then the tables and the report."""
    files = found._files(title or title_of(found.net))
    folder.require_writable(files, [RESULTS])
    folder.store({RESULTS: found.results})
    folder.write_reports(files)


def uncontrolled(run: Run) -> Uncontrolled:
    """Return the grid of a `checked_run`, with its limits."""
    if run.options.get("unbalanced"):
        raise SettingsError(
            "capacities, connections and upgrades are found only on balanced nets. Leave out unbalanced=."
        )
    net: Any = working_copy(run.net)
    timeline = Timeline(net, run.profiles or {}, run.time_steps)
    return Uncontrolled(net, timeline, Settings.from_options(run.options).limits)
