"""Carry the warnings of a run to the caller of the study, from any thread or process."""

import contextlib
import pickle
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from pp_eem.errors import EEMWarning

Said = tuple[type[Warning], str]
"""A warning's category and text."""

_lock = threading.Lock()
_saved_filters = contextlib.ExitStack()
_listener_count = 0
_thread = threading.local()


@contextlib.contextmanager
def listening() -> Iterator[None]:
    """A `catch_warnings` that threads share: the first one in saves the filters, and the last one out restores them.

    That also undoes what libraries leave behind when their own `catch_warnings` overlap on threads.
    """
    global _listener_count
    with _lock:
        if not _listener_count:
            _saved_filters.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always", EEMWarning)  # the caller's filters judge them when they are passed on
            warnings.showwarning = _collect_or(warnings.showwarning)
        _listener_count += 1
    try:
        yield
    finally:
        with _lock:
            _listener_count -= 1
            if not _listener_count:
                _saved_filters.close()


@contextlib.contextmanager
def collecting() -> Iterator[list[Said]]:
    """Collect the warnings of this thread in a list, in place of showing them."""
    said: list[Said] = []
    outer = getattr(_thread, "said", None)
    _thread.said = said
    try:
        with listening():
            yield said
    finally:
        _thread.said = outer


def _collect_or(show: Any) -> Any:
    """A `warnings.showwarning` that leaves to `show` the warnings of threads that are not `collecting`."""

    def showwarning(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        said = getattr(_thread, "said", None)
        if said is None:
            show(message, category, *where, **more)
        else:
            said.append((_portable(category), str(message)))

    return showwarning


def _portable(category: type[Warning]) -> type[Warning]:
    """The category, or a base class if it cannot be sent to another process and raised there."""
    try:
        pickle.dumps(category(""))
    except (pickle.PicklingError, AttributeError, TypeError):
        built_in = [base for base in category.__mro__ if base.__module__ == "builtins"]
        return next(base for base in built_in if issubclass(base, Warning))
    return category
