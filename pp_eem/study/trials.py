"""The runs of a search. They are kept so that it resumes, and only the chosen one speaks to the user."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import pandas as pd

from pp_eem.errors import DataError, EEMError, EEMWarning
from pp_eem.results import Results
from pp_eem.study.folder import Folder, held
from pp_eem.study.runner import run_in
from pp_eem.study.runs import Run
from pp_eem.study.workers import Workers

TRIALS = "trials"
"""Their folder in `out`."""


@dataclass(frozen=True)
class Trials:
    """Carries out the runs that a search asks for, round after round."""

    folder: Folder
    workers: Workers
    names: list[str] = field(default_factory=list)
    """Of those that have been asked for."""

    def run(self, runs: Mapping[str, Run]) -> pd.DataFrame:
        """As `run_study`. A search tries what cannot work, so our warnings are held back."""
        self.names.extend(runs)
        record = run_in(self.folder, runs, self.workers)
        for category, text in record.warnings():
            if category is not EEMWarning:
                warnings.warn(text, category, stacklevel=2)
        return record.table()

    def finished(self, name: str, run: Run) -> Results:
        """Return the results of one run, or raise if it fails or has a gap in its inputs."""
        if error := self.run({name: run}).error[name]:
            raise EEMError(f"the run {name!r} failed: {error}")
        results = self.results(name)
        if len(gaps := results.slots.reason[results.slots.status == "bad_input"]):
            raise DataError(f"nothing can be judged, because at step {gaps.index[0]} {gaps.iloc[0]}.")
        return results

    def results(self, trial: str) -> Results:
        """Return the results of a trial that has finished."""
        return self.folder.load(trial)


@contextlib.contextmanager
def trials_in(study: Folder, workers: Workers) -> Iterator[Trials]:
    """Open the trials of a search within the folder of its study."""
    with held(study.path / TRIALS, keeps_other_runs=True) as folder, workers.searching():
        yield Trials(folder, workers)
