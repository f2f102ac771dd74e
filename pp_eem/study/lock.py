"""The lock that keeps a second study out of a folder, whether it runs in another process or on another thread."""

import contextlib
import errno
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import locket

from pp_eem.errors import EEMWarning, SettingsError

LOCK_FILE = ".pp_eem.lock"
"""The operating system lifts the lock when its process ends, so a file that is left behind blocks nothing."""
NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
"""What a network drive answers if it has no locks."""


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, or raise a `SettingsError` at once if another study has it."""
    path = folder.resolve() / LOCK_FILE
    in_use = SettingsError(
        f"out={str(folder)!r} is in use by another study. Wait until that one has ended, or give another folder."
    )
    with contextlib.ExitStack() as stack:
        opened = stack.enter_context(path.open("ab"))
        try:
            stack.enter_context(locket.lock_file(str(path), timeout=0))
        except locket.LockError:
            raise in_use from None
        except OSError as error:
            if error.errno not in NO_LOCKS:
                raise
            text = f"out={str(folder)!r} cannot be locked ({error}). Start no other study there until this one ends."
            warnings.warn(text, EEMWarning, stacklevel=2)
        # A study that ended just now may have removed the file that we locked. That lock keeps nobody out.
        if not (path.exists() and os.path.samestat(os.fstat(opened.fileno()), path.stat())):
            raise in_use
        stack.callback(_remove, path)
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):  # Windows keeps a file that is open
        path.unlink()
