"""Many runs at once. Finished ones are kept, so that a broken study resumes."""

import contextlib
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path

import pandas as pd

from pp_eem.common.archive import PathLike
from pp_eem.errors import DataError, EEMWarning, SettingsError, listed, named
from pp_eem.results import Results, with_settings
from pp_eem.study import relay
from pp_eem.study.digest import digest
from pp_eem.study.runs import Run
from pp_eem.study.workers import Workers

EARLIER = "earlier"
"""The folder in `out` for files that came from other inputs."""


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
        out: A folder on this machine. Workers need no access to it.
        workers: Local processes. Default: one per core. With 1, the runs take turns in this process.
        executor: Any `concurrent.futures` executor instead, such as `distributed.Client(...).get_executor()`.
        progress: Show a progress bar.

    Returns:
        Each run's summary as a row, with a column `error` that is empty for those that finished.
    """
    with Workers(workers, executor, progress) as pool:
        return run_on(pool, runs, out)


def run_on(workers: Workers, runs: Mapping[str, Run], out: PathLike) -> pd.DataFrame:
    """As `run_study`, on workers that may serve several calls."""
    if bad := [name for name in runs if not re.fullmatch(r"\w[\w .,=+()%-]*", str(name)) or not isinstance(name, str)]:
        raise SettingsError(f"{listed(map(repr, bad))} cannot name a file. Name runs with letters, digits and _-.,=+")
    require_writable(out, [results_path(out, name).name for name in runs])
    rows: dict[str, dict[str, object]] = {}
    errors: dict[str, str] = {}
    said: dict[str, Iterable[relay.Said]] = {}
    digests = {name: digest(run) for name, run in runs.items()}

    def read_back(name: str) -> bool:
        """Also for a new run, because the last digit of a sum depends on how an executor laid the arrays out."""
        with contextlib.suppress(FileNotFoundError, DataError):
            results = Results.load(results_path(out, name))
            if results.settings.get("inputs_digest") == digests[name]:
                rows[name] = results.summary().to_dict()
                said.setdefault(name, [(EEMWarning, text) for text in results.settings["warnings"]])
        return name in rows

    pending = {name: run for name, run in runs.items() if not read_back(name)}
    with relay.listening():
        for name, attempt in workers.attempts(pending, len(runs)):
            said[name] = attempt.said
            if attempt.results is None:
                errors[name] = attempt.error
                set_aside(results_path(out, name))
            else:
                ours = [text for category, text in attempt.said if category is EEMWarning]
                with_settings(attempt.results, inputs_digest=digests[name], warnings=ours).save(results_path(out, name))
                read_back(name)
    if errors:
        warnings.warn(" ".join(f"Run {name} failed: {error}" for name, error in errors.items()), EEMWarning, 3)
    _pass_on({name: said[name] for name in runs})
    table = pd.DataFrame([rows.get(name, {}) for name in runs], pd.Index(runs, name="run"))
    return table.assign(error=[errors.get(name, "") for name in runs])


def results_path(out: PathLike, name: str) -> Path:
    return Path(out) / f"{name}.eem"


def require_writable(out: PathLike, files: Iterable[str]) -> None:
    """Before the runs, so that a folder that cannot take their results costs no time."""
    try:
        Path(out).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
        for path in (Path(out) / name for name in files):
            if path.exists():
                path.open("r+b").close()
    except OSError as error:
        raise SettingsError(
            f"out={str(out)!r} cannot take the results ({error}). "
            "Give a folder that you may write to, and close its files in other programs."
        ) from error


def set_aside(path: Path) -> None:
    """Move a file of other inputs away from the new results, without losing it."""
    if path.is_file():
        (path.parent / EARLIER).mkdir(exist_ok=True)
        path.replace(path.parent / EARLIER / path.name)


def _pass_on(said: Mapping[str, Iterable[relay.Said]]) -> None:
    """Each warning once. The runs' names come last, because filters match the start of a message."""
    names: dict[relay.Said, dict[str, None]] = defaultdict(dict)
    for name, warnings_of_run in said.items():
        for warning in warnings_of_run:
            names[warning][name] = None
    for (category, text), runs in names.items():
        warnings.warn(f"{text} (In {named('run', runs)}.)", category, stacklevel=4)
