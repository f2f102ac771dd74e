"""Make Ctrl-C wait for a safe point, such as the end of a slot.

A kernel runs some Python to hand back its result. An exception there becomes a `SystemError`, or crashes the process.
An exception in the middle of a slot would also leave a battery's charge moved on, and the slot not logged.
"""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

Handler = Callable[[int, FrameType | None], object]


class _Waiting(threading.local):
    """Python runs signal handlers in the main thread, so only that one's values count."""

    handler: Handler | None = None
    """The program's own, while ours stands in for it."""
    is_pending = False
    may_wait = True


_waiting = _Waiting()


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends or calls `release`. A second one does not wait. Blocks may be nested."""
    is_outermost = _waiting.handler is None and threading.current_thread() is threading.main_thread()
    handler = signal.getsignal(signal.SIGINT) if is_outermost else None
    if not callable(handler):
        yield
        return
    try:
        _waiting.handler = handler
        signal.signal(signal.SIGINT, _note)
        yield
    finally:
        was_pending = _waiting.is_pending
        _waiting.handler = None
        _waiting.is_pending = False
        signal.signal(signal.SIGINT, handler)
        if was_pending:
            handler(signal.SIGINT, None)


def release() -> None:
    """Mark a safe point: a Ctrl-C that is waiting takes effect here."""
    if _waiting.is_pending and _waiting.handler is not None:
        _waiting.is_pending = False
        _waiting.handler(signal.SIGINT, None)


@contextlib.contextmanager
def never_held() -> Iterator[None]:
    """Let Ctrl-C act at once, in a long block that leaves nothing behind."""
    _waiting.may_wait = False
    try:
        release()
        yield
    finally:
        _waiting.may_wait = True


def _note(number: int, frame: FrameType | None) -> None:
    # After a second Ctrl-C the first stays pending, in case compiled code swallows the second.
    if _waiting.may_wait and not _waiting.is_pending:
        _waiting.is_pending = True
    elif _waiting.handler is not None:
        _waiting.handler(number, frame)
