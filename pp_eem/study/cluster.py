"""What a study must know of a Dask cluster, beyond what every executor tells."""

import sys
import time
import warnings
from concurrent.futures import Executor
from typing import Any

from pp_eem.errors import EEMWarning, SettingsError

WARN_AFTER_S = 10.0
GIVE_UP_AFTER_S = 30.0
"""Without any worker. Dask takes some seconds to replace one that has died."""


def is_dask(executor: Executor | None) -> bool:
    """Tell whether this is the executor of a Dask client, without importing Dask."""
    module = sys.modules.get("distributed.cfexecutor")
    return module is not None and isinstance(executor, module.ClientExecutor)


def is_killed_worker(error: BaseException) -> bool:
    """Tell whether this is Dask's error for a task whose worker died."""
    module = sys.modules.get("distributed")
    return module is not None and isinstance(error, module.KilledWorker)


class ClusterWatch:
    """Reports a cluster without workers, on which Dask would let a study wait for ever."""

    def __init__(self, executor: Any) -> None:
        self._client = executor._client  # the executor has no public way to its cluster
        self._empty_since: float | None = None
        self._has_warned = False

    def check(self) -> None:
        """Warn once if the cluster has had no worker for a while, and raise later if none is on its way."""
        if self._has_workers():
            self._empty_since = None
            return
        if self._empty_since is None:
            self._empty_since = time.monotonic()
        waited_s = time.monotonic() - self._empty_since
        if waited_s >= WARN_AFTER_S and not self._has_warned:
            self._has_warned = True
            warnings.warn("The Dask cluster has no workers. The study waits for one.", EEMWarning, stacklevel=2)
        if waited_s >= GIVE_UP_AFTER_S and not self._expects_workers():
            raise SettingsError(
                f"the Dask cluster has had no workers for {GIVE_UP_AFTER_S:g} s. "
                "Start some, and then start the study again."
            )

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads())
        except (OSError, RuntimeError):  # the scheduler or the client is gone
            return False

    def _expects_workers(self) -> bool:
        """Workers that a cluster has asked for may wait in a batch queue for hours."""
        return bool(getattr(self._client.cluster, "plan", None))
