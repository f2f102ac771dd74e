"""Progress bars, on stderr."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_given: ContextVar["Bar | None"] = ContextVar("bar", default=None)


class Bar:
    """One line, which appears at `start`. If it is started again, the next run takes the same line."""

    def __init__(self, label: str, is_shown: bool) -> None:
        self.label = label
        self._is_shown = is_shown
        self._line: Any = None

    def __enter__(self) -> "Bar":
        return self

    def __exit__(self, *_: object) -> None:
        if self._line is not None:
            self._line.close()

    def start(self, total: int, unit: str) -> None:
        """Show that none of `total` slots or runs is done."""
        if self._line is None:
            self._line = tqdm(total=total, desc=self.label, unit=unit, disable=not self._is_shown)
        else:
            self._line.unit = unit
            self._line.set_description_str(self.label, refresh=False)
            self._line.reset(total)

    def advance(self, count: int) -> None:
        """Show that so many more are done."""
        if self._is_shown and self._line.n == 0 and count < self._line.total and self._line.unit == "slot":
            self._line.unpause()  # in the first slot pandapower compiles, which says nothing of the time that is left
        self._line.update(count)


@contextlib.contextmanager
def shown_on(bar: Bar) -> Iterator[None]:
    """Let the runs in this block use a study's bar, in place of one of their own."""
    token = _given.set(bar)
    try:
        yield
    finally:
        _given.reset(token)


def bar_for(scheme: str, is_shown: bool) -> contextlib.AbstractContextManager[Bar]:
    """Return the bar for one run: that of its study, or else a new one with the name of its scheme."""
    given = _given.get()
    if given is not None and is_shown:
        return contextlib.nullcontext(given)
    return Bar(scheme, is_shown)
