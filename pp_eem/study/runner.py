"""Many runs at once. Finished ones are kept, so that a broken study resumes."""

import contextlib
import re
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from tqdm import tqdm

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import working_copy
from pp_eem.errors import DataError, EEMError, EEMWarning, SettingsError, listed, named
from pp_eem.results import Results, with_settings
from pp_eem.study import relay
from pp_eem.study.digest import digest
from pp_eem.study.runs import Run, carry_out

EARLIER = "earlier"
"""The folder in `out` for files that came from other inputs."""


class Outcome(NamedTuple):
    results: Results | None
    error: str = ""
    said: Iterable[relay.Said] = ()
    worker_died: bool = False


Finished = Iterator[tuple[str, Outcome]]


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
    _require_workers(workers)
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
    in_turn = executor is None and (workers == 1 or len(pending) < 2)
    if in_turn:
        finished: Finished = ((name, _attempt(run, progress)) for name, run in pending.items())
    else:
        finished = _on(executor, pending) if executor else _on_local_processes(pending, workers)
    with relay.listening():
        for name, outcome in tqdm(finished, total=len(pending), unit="run", disable=in_turn or not progress):
            said[name] = outcome.said
            if outcome.results is None:
                errors[name] = outcome.error
                set_aside(results_path(out, name))
            else:
                ours = [text for category, text in outcome.said if category is EEMWarning]
                with_settings(outcome.results, inputs_digest=digests[name], warnings=ours).save(results_path(out, name))
                read_back(name)
    if errors:
        warnings.warn(" ".join(f"Run {name} failed: {error}" for name, error in errors.items()), EEMWarning, 2)
    _pass_on({name: said[name] for name in runs})
    table = pd.DataFrame([rows.get(name, {}) for name in runs], pd.Index(runs, name="run"))
    return table.assign(error=[errors.get(name, "") for name in runs])


def _require_workers(workers: int | None) -> None:
    if workers is not None:
        validation.number("workers", workers, 1, 4096, "a positive number of processes")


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
        warnings.warn(f"{text} (In {named('run', runs)}.)", category, stacklevel=3)


def _attempt(run: Run, progress: bool = False) -> Outcome:
    """An error travels as text, since not every exception survives the way from a worker."""
    with relay.collecting() as said:
        try:
            return Outcome(carry_out(run, progress), said=said)
        except Exception as error:
            return _failure(error)._replace(said=said)


def _failure(error: Exception) -> Outcome:
    text = " ".join((str(error) if isinstance(error, EEMError) else repr(error)).split())
    return Outcome(None, text, worker_died=isinstance(error, BrokenExecutor))


def _portable(run: Run) -> Run:
    return replace(run, net=working_copy(run.net)) if isinstance(run.net, pandapowerNet) else run


def _on(executor: Executor, runs: dict[str, Run]) -> Finished:
    futures: dict[Future[Outcome], str] = {}
    try:
        for name, run in runs.items():
            try:
                futures[executor.submit(_attempt, _portable(run))] = name
            except Exception as error:
                yield name, _failure(error)
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = _failure(error)
            yield futures.pop(future), outcome
    finally:
        for future in futures:
            future.cancel()


@contextlib.contextmanager
def local_pool(workers: int | None, runs: int) -> Iterator[Executor]:
    """Its processes start with the first run, which takes them seconds."""
    import loky  # unlike the standard pool, it needs no `if __name__ == "__main__"` in the user's script

    _require_workers(workers)
    pool = loky.ProcessPoolExecutor(min(int(workers or loky.cpu_count()), runs))
    try:
        yield pool
    except BaseException:
        pool.shutdown(wait=True, kill_workers=True)
        raise
    pool.shutdown(wait=True, kill_workers=False)  # killed ones would leave Python a warning about their locks


def _on_local_processes(runs: dict[str, Run], workers: int | None) -> Finished:
    """A worker that dies takes its whole pool along, so the runs that were lost get a pool each."""
    lost = []
    with local_pool(workers, len(runs)) as pool:
        for name, outcome in _on(pool, runs):
            if outcome.worker_died and len(runs) > 1:
                lost.append(name)
            else:
                yield name, outcome
    for name in lost:
        yield from _on_local_processes({name: runs[name]}, 1)
