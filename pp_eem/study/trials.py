"""The runs of a search. They are kept so that it resumes, and only the chosen one speaks to the user."""

import shutil
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pp_eem.errors import EEMWarning
from pp_eem.results import Results
from pp_eem.study import relay
from pp_eem.study.runner import results_path, run_on
from pp_eem.study.runs import Run
from pp_eem.study.workers import Workers

TRIALS = "trials"
"""Their folder in `out`."""


@dataclass(frozen=True)
class Trials:
    out: Path
    workers: Workers

    def run(self, runs: Mapping[str, Run]) -> pd.DataFrame:
        """As `run_study`. A search tries what cannot work, so our warnings are held back."""
        with relay.collecting() as said:
            table = run_on(self.workers, runs, self.out / TRIALS)
        for category, text in said:
            if category is not EEMWarning:
                warnings.warn(text, category, stacklevel=2)
        return table

    def results(self, trial: str) -> Results:
        return Results.load(results_path(self.out / TRIALS, trial))

    def promote(self, trial: str, name: str) -> None:
        """Put a trial that finished where a study of `out` finds it, and so does not run it again."""
        if (source := results_path(self.out / TRIALS, trial)).is_file():
            shutil.copyfile(source, results_path(self.out, name))
