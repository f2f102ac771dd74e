"""Many runs at once. Finished ones are kept, so that a broken study resumes."""

import contextlib
import functools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from dataclasses import replace
from pathlib import Path

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from tqdm import tqdm

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import working_copy
from pp_eem.errors import DataError, EEMError, EEMWarning, SettingsError, listed
from pp_eem.results import Results, with_settings
from pp_eem.study.runs import Run, carry_out, digest

Finished = Iterator[tuple[str, Callable[[], Results]]]
"""Each run's name, and a call that gives its results or raises its error."""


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
    others; a warning names it.

    Args:
        runs: By name.
        out: A folder on this machine. Workers need no access to it.
        workers: Local processes. Default: one per core. With 1, the runs take turns in this process.
        executor: Any `concurrent.futures` executor instead, such as `distributed.Client(...).get_executor()`.
        progress: Show a progress bar.

    Returns:
        Each run's summary as a row, with a column `error` that is empty for those that finished.
    """
    if workers is not None:
        validation.number("workers", workers, 1, 4096, "a positive number of processes")
    if bad := [name for name in runs if not re.fullmatch(r"\w[\w .,=+()%-]*", str(name)) or not isinstance(name, str)]:
        raise SettingsError(f"{listed(map(repr, bad))} cannot name a file. Name runs with letters, digits and _-.,=+")
    Path(out).mkdir(parents=True, exist_ok=True)
    digests = {name: digest(run) for name, run in runs.items()}
    rows = {name: _kept_summary(results_path(out, name), digests[name]) for name in runs}
    pending = {name: _portable(run) for name, run in runs.items() if rows[name] is None}

    in_turn = executor is None and (workers == 1 or len(pending) < 2)
    if in_turn:
        finished: Finished = ((name, functools.partial(carry_out, run, progress)) for name, run in pending.items())
    else:
        finished = _on(executor, pending) if executor else _on_local_processes(pending, workers)
    errors = {}
    for name, outcome in tqdm(finished, total=len(pending), unit="run", disable=in_turn or not progress):
        try:
            results = with_settings(outcome(), inputs_digest=digests[name])
        except Exception as error:
            errors[name] = " ".join((str(error) if isinstance(error, EEMError) else repr(error)).split())
        else:
            results.save(results_path(out, name))
            # From the file, because the last digit of a sum depends on how an executor laid the arrays out.
            rows[name] = _kept_summary(results_path(out, name), digests[name])
    if errors:
        warnings.warn(" ".join(f"Run {name} failed: {error}" for name, error in errors.items()), EEMWarning, 2)
    table = pd.DataFrame([{} if row is None else row.to_dict() for row in rows.values()], pd.Index(runs, name="run"))
    return table.assign(error=[errors.get(name, "") for name in runs])


def results_path(out: PathLike, name: str) -> Path:
    return Path(out) / f"{name}.eem"


def _kept_summary(path: Path, inputs_digest: str) -> pd.Series | None:
    with contextlib.suppress(FileNotFoundError, DataError):
        results = Results.load(path)
        if results.settings.get("inputs_digest") == inputs_digest:
            return results.summary()
    return None


def _portable(run: Run) -> Run:
    return replace(run, net=working_copy(run.net)) if isinstance(run.net, pandapowerNet) else run


def _carry_out_elsewhere(run: Run) -> Results:
    try:
        return carry_out(run)
    except Exception as error:
        error.__dict__.pop("results", None)  # or the slots so far would travel with the error
        raise


def _on(executor: Executor, runs: dict[str, Run]) -> Finished:
    futures = {executor.submit(_carry_out_elsewhere, run): name for name, run in runs.items()}
    try:
        for future in as_completed(futures):
            yield futures.pop(future), future.result
    finally:
        for future in futures:
            future.cancel()


def _on_local_processes(runs: dict[str, Run], workers: int | None) -> Finished:
    """A worker that dies takes its whole pool along, so the runs that were lost get a pool each."""
    import loky  # unlike the standard pool, it needs no `if __name__ == "__main__"` in the user's script

    pool, lost = loky.ProcessPoolExecutor(min(int(workers or loky.cpu_count()), len(runs))), []
    try:
        for name, outcome in _on(pool, runs):
            try:
                outcome()
            except BrokenExecutor:
                if len(runs) > 1:
                    lost.append(name)
                    continue
            except Exception:
                pass  # the caller meets it again, and records it
            yield name, outcome
    finally:
        pool.shutdown(wait=True, kill_workers=True)
    for name in lost:
        yield from _on_local_processes({name: runs[name]}, 1)
