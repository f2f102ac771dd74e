"""Many runs at once. Finished ones are kept, so that a broken study resumes."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from pp_eem.common.archive import PathLike
from pp_eem.errors import DataError, EEMWarning, SettingsError, listed, named
from pp_eem.results import Results, with_settings
from pp_eem.study import relay
from pp_eem.study.digest import digest
from pp_eem.study.folder import DIGEST, Folder, held
from pp_eem.study.runs import Run
from pp_eem.study.workers import Attempt, Workers

RUN_NAME = re.compile(r"\w[\w .,=+()%-]*")
"""A run's name is that of its file too."""


@dataclass
class Record:
    """What became of a study's runs, by name: a summary or an error for each, and its warnings."""

    names: Sequence[str]
    summaries: dict[str, dict[str, object]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    said: dict[str, Sequence[relay.Said]] = field(default_factory=dict)

    def add_stored(self, name: str, results: Results) -> None:
        """Take a run's summary and warnings from its stored results."""
        self.summaries[name] = results.summary().to_dict()
        self.said[name] = [(EEMWarning, text) for text in results.settings["warnings"]]

    def joined(self, later: "Record") -> "Record":
        """Return the record of two rounds."""
        names = [*self.names, *later.names]
        return Record(names, self.summaries | later.summaries, self.errors | later.errors, self.said | later.said)

    def table(self) -> pd.DataFrame:
        """Return each run's summary as a row, with a column `error` that is empty for those that finished."""
        rows = [self.summaries.get(name, {}) for name in self.names]
        table = pd.DataFrame(rows, pd.Index(self.names, name="run"))
        return table.assign(error=[self.errors.get(name, "") for name in self.names])

    def results(self, folder: Folder) -> dict[str, Results]:
        """Load the results of the runs that finished."""
        return {name: folder.load(name) for name in self.names if name in self.summaries}

    def warnings(self) -> list[relay.Said]:
        """Return a warning that names the failed runs, and then each warning of the runs once."""
        found: list[relay.Said] = []
        if self.errors:
            failures = (f"Run {name} failed: {error}" for name, error in self.errors.items())
            found.append((EEMWarning, " ".join(failures)))
        runs_by_warning = defaultdict(list)
        for name in self.names:
            for warning in dict.fromkeys(self.said[name]):
                runs_by_warning[warning].append(name)
        for (category, text), runs in runs_by_warning.items():
            # The names come last, because filters match the start of a message.
            found.append((category, f"{text} (In {named('run', runs)}.)"))
        return found

    def warn(self) -> None:
        """Give the `warnings`, as those of the function that calls this."""
        for category, text in self.warnings():
            warnings.warn(text, category, stacklevel=3)


def run_study(
    runs: Mapping[str, Run],
    out: PathLike,
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Carry out the runs, and save each as `out/NAME.eem` as soon as it is done.

    A run whose file is there already, from the same inputs, is not repeated. A run that fails does not stop the
    others; a warning names it. The runs' own warnings are given at the end, wherever they took place.

    Args:
        runs: By name.
        out: A folder on this machine. Workers need no access to it. Files that the new results would replace or
            make untrue are moved to `out/earlier`. Results under other names stay.
        workers: Local processes. Default: one per core. With 1, the runs take turns in this process.
        executor: Any `concurrent.futures` executor instead, such as `distributed.Client(...).get_executor()`.
        progress: Show a progress bar.

    Returns:
        Each run's summary as a row, with a column `error` that is empty for those that finished.

    Raises:
        SettingsError: Another study is using `out`, or a Dask cluster has no workers.

    Example:
        >>> import tempfile
        >>> from pp_eem import Run
        >>> from pp_eem.networks import sce56
        >>> from pp_eem.profiles import gaussian_profiles
        >>> net = sce56()
        >>> fast = {"engine": "fast"}
        >>> runs = {f"seed {k}": Run(net, gaussian_profiles(net, 2, seed=k), options=fast) for k in (1, 2)}
        >>> with tempfile.TemporaryDirectory() as out:
        ...     run_study(runs, out, workers=1).hard_limits_held.to_dict()
        {'seed 1': True, 'seed 2': True}
    """
    with Workers(workers, executor, progress) as pool, held(Path(out), keeps_other_runs=True) as folder:
        record = run_in(folder, runs, pool)
    record.warn()
    return record.table()


def run_in(
    folder: Folder,
    runs: Mapping[str, Run],
    workers: Workers,
    at_hand: Mapping[str, Results] | None = None,
    others: Collection[str] = (),
) -> Record:
    """Carry out the runs that the folder lacks, and store them there.

    Results that are `at_hand`, by name, are stored in place of a run if they come from the same inputs. `others`
    name the runs of the same study in another round, whose files stay.
    """
    _require_file_names(folder, runs)
    folder.require_writable(runs=runs)
    record = Record(list(runs))
    digests = {name: digest(run) for name, run in runs.items()}
    missing = {}
    for name, run in runs.items():
        stored = folder.find(name, digests[name])
        if stored is None:
            missing[name] = run
        else:
            record.add_stored(name, stored)
    folder.make_room(kept=[*record.summaries, *others], coming=missing)

    for name, results in (at_hand or {}).items():
        if name in missing and results.settings[DIGEST] == digests[name]:
            folder.save(name, results)
            record.add_stored(name, results)
            del missing[name]

    with relay.listening():
        for name, attempt in workers.attempts(missing, study_size=len(runs)):
            record.said[name] = attempt.said
            error = _save(folder, name, attempt, digests[name])
            if error:
                record.errors[name] = error
            else:
                # From the file, because the last digit of a sum depends on how an executor laid the arrays out.
                record.summaries[name] = folder.load(name).summary().to_dict()
    return record


def _require_file_names(folder: Folder, runs: Mapping[str, Run]) -> None:
    wrong = [name for name in runs if not (isinstance(name, str) and RUN_NAME.fullmatch(name))]
    if wrong:
        raise SettingsError(f"{listed(map(repr, wrong))} cannot name a file. Name runs with letters, digits and _-.,=+")
    if len({folder.file_of(name) for name in runs}) < len(runs):
        raise SettingsError("two runs would share a file, because their names differ only in case. Rename one.")


def _save(folder: Folder, name: str, attempt: Attempt, inputs_digest: str) -> str:
    """Store the results with their digest and our warnings. Returns the run's error, or an empty text."""
    if attempt.results is None:
        return attempt.error
    ours = [text for category, text in attempt.said if category is EEMWarning]
    try:
        folder.save(name, with_settings(attempt.results, inputs_digest=inputs_digest, warnings=ours))
    except DataError as error:
        return str(error)
    return ""
