"""Where the runs of a study take place: in this process, in local ones, or on the user's executor."""

import contextlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import replace
from typing import Any, NamedTuple

from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.controller import EEMController
from pp_eem.engines.progress import Bar, shown_on
from pp_eem.engines.timeline import working_copy
from pp_eem.errors import EEMError, listed
from pp_eem.plugin import compiling
from pp_eem.study import cluster, relay
from pp_eem.study.runs import Run, Task, carry_out

CHECK_EVERY_S = 1.0
"""How often a study that waits looks at its cluster."""
MOST_NAMES = 2
"""Of runs that share a progress bar. More would leave no room for the bar."""


class Attempt(NamedTuple):
    """How one run ended. An error is text, because not every exception survives the way from a worker."""

    results: Any
    """`Results`, or what a task has found; None after an error."""
    error: str = ""
    said: Sequence[relay.Said] = ()
    worker_died: bool = False
    interrupted: bool = False
    error_class: type[EEMError] | None = None
    """If the error is one of ours."""


Attempts = Iterator[tuple[str, Attempt]]
"""Each run's name and attempt, in the order in which they end."""


class Workers:
    """Carries out the runs of one study, in a `with` block. What is unfinished at its end is cancelled.

    The arguments are `workers`, `executor` and `progress` of `run_study`. Local processes take seconds to start, so
    they start when they are first needed, and serve all rounds of a search.
    """

    def __init__(self, count: int | None = None, executor: Executor | None = None, progress: bool = False) -> None:
        if count is not None:
            validation.number("workers", count, 1, 4096, "a positive number of processes")
        self._count = count
        self._executor = executor
        self._progress = progress
        self._search_bar: Bar | None = None
        self._runs_searched = 0
        self._watch = cluster.ClusterWatch(executor) if cluster.is_dask(executor) else None
        self._pool: Any = None
        self._pool_size = 0
        self._unfinished: dict[Future[Attempt], str] = {}

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        # Workers that are killed without need leave Python a warning about their locks.
        self._close_pool(kill=error_type is not None)
        # Only now, because loky fails to kill its workers if it meets a cancelled future.
        for future in self._unfinished:
            future.cancel()

    @contextlib.contextmanager
    def searching(self) -> Iterator[None]:
        """Let all runs in this block take turns on one progress bar."""
        with Bar("search", self._progress) as self._search_bar:
            try:
                yield
            finally:
                self._search_bar = None

    def attempts(self, runs: Mapping[str, Run], study_size: int) -> Attempts:
        """Carry out the runs. An interrupt in any of them is raised as a `KeyboardInterrupt`.

        `study_size` also counts the runs that are stored already. The one run that a study still lacks may be the
        one that kills its process, so only a study of a single run stays in this one unasked.
        """
        is_single = self._count is None and study_size == 1
        if self._executor is None and (self._count == 1 or is_single):
            for name, run in runs.items():
                yield name, self._in_this_process(name, run)
        elif runs:
            if self._executor is None:  # else each local process would compile for itself
                compiling.compile_solver(EEMController)
            with self._bar(list(runs)) as bar:
                bar.start(len(runs), "run")
                for name, attempt in self._on_workers(runs):
                    bar.advance(1)
                    yield name, attempt

    def _bar(self, names: list[str]) -> contextlib.AbstractContextManager[Bar]:
        """Return the bar for these runs, with their names on it."""
        label = listed(names, MOST_NAMES)
        if self._search_bar is None:
            return Bar(label, self._progress)
        self._runs_searched += len(names)
        self._search_bar.label = f"search, run {self._runs_searched} ({label})"
        return contextlib.nullcontext(self._search_bar)

    def _in_this_process(self, name: str, run: Run) -> Attempt:
        with self._bar([name]) as bar, shown_on(bar):
            if not _solves_all_slots_at_once(run):
                return _attempt(run, self._progress)
            bar.start(1, "run")
            attempt = _attempt(run, progress=False)
            bar.advance(1)
            return attempt

    def _on_workers(self, runs: Mapping[str, Run]) -> Attempts:
        """A worker that dies takes other runs along, so each run that was lost gets another attempt alone."""
        lost = []
        for name, attempt in self._side_by_side(runs):
            if attempt.worker_died and len(runs) > 1:
                lost.append(name)
            else:
                yield name, attempt
        for name in lost:
            yield from self._side_by_side({name: runs[name]})

    def _side_by_side(self, runs: Mapping[str, Run]) -> Attempts:
        executor = self._executor or self._pool_for(len(runs))
        # Dask would answer a second attempt with the result of the first.
        options = {"pure": False} if cluster.is_dask(executor) else {}
        for name, run in runs.items():
            try:
                future = executor.submit(_attempt_on_worker, _portable(run), **options)
            except Exception as error:
                future = Future()
                future.set_exception(error)
            self._unfinished[future] = name

        pool_is_broken = False
        while self._unfinished:
            future = self._next_done()
            attempt = _received(future)
            pool_is_broken |= attempt.worker_died
            yield self._unfinished.pop(future), attempt
        if pool_is_broken:
            self._close_pool(kill=True)

    def _next_done(self) -> Future[Attempt]:
        """Of several that are done, the one that was submitted first."""
        while True:
            done, _ = wait(self._unfinished, CHECK_EVERY_S, FIRST_COMPLETED)
            if done:
                return next(future for future in self._unfinished if future in done)
            if self._watch is not None:
                self._watch.check()

    def _pool_for(self, run_count: int) -> Executor:
        import loky  # unlike the standard pool, it needs no `if __name__ == "__main__"` in the user's script

        size = min(int(self._count or loky.cpu_count()), run_count)
        if size > self._pool_size:
            self._close_pool(kill=False)
            self._pool = loky.ProcessPoolExecutor(size, initializer=compiling.become_worker)
            self._pool_size = size
        return self._pool

    def _close_pool(self, kill: bool) -> None:
        if self._pool is not None:
            self._pool.shutdown(wait=True, kill_workers=kill)
        self._pool = None
        self._pool_size = 0


def _solves_all_slots_at_once(run: Run) -> bool:
    """Such a run cannot count its slots. What is no proper run is left to fail in its attempt."""
    options = getattr(run, "options", None)
    return isinstance(run, Task) or (isinstance(options, Mapping) and options.get("scheme") == "hindsight")


def _attempt(run: Run, progress: bool) -> Attempt:
    callers_error = sys.exc_info()[1]
    with relay.collecting() as said:
        try:
            return Attempt(carry_out(run, progress), said=said)
        except Exception as error:
            if _wraps_interrupt(error, callers_error):
                raise KeyboardInterrupt from error
            return _failure(error)._replace(said=said)


def _attempt_on_worker(run: Run) -> Attempt:
    """Executors differ in what they make of these two exceptions. Dask ends the worker, and starts the run again."""
    try:
        return _attempt(run, progress=False)
    except KeyboardInterrupt:
        return Attempt(None, interrupted=True)
    except SystemExit as error:
        return Attempt(None, repr(error))


def _received(future: Future[Attempt]) -> Attempt:
    try:
        attempt = future.result()
    except Exception as error:
        return _failure(error)
    if attempt.interrupted:
        raise KeyboardInterrupt
    return attempt


def _failure(error: Exception) -> Attempt:
    text = str(error) if isinstance(error, EEMError) else repr(error)
    text = " ".join(text.split())
    if isinstance(error, BrokenExecutor) or cluster.is_killed_worker(error):
        return Attempt(None, f"a worker died, perhaps for lack of memory: {text}", worker_died=True)
    return Attempt(None, text, error_class=type(error) if type(error).__module__ == EEMError.__module__ else None)  # type: ignore[arg-type]


def _wraps_interrupt(error: BaseException, callers_error: BaseException | None) -> bool:
    """Libraries turn Ctrl-C into errors of their own. One that the caller was handling already does not count."""
    chain: list[BaseException] = []
    link: Any = error
    while link not in (None, callers_error, *chain):
        chain.append(link)
        link = link.__cause__ or link.__context__
    return any(isinstance(link, KeyboardInterrupt) for link in chain)


def _portable(run: Run) -> Run:
    """The run with a copy of its net that has only what a worker needs."""
    if isinstance(run.net, pandapowerNet):
        return replace(run, net=working_copy(run.net))
    return run
