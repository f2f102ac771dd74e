"""`Limits.max_delay` in slots. What is wished in one slot may be served in that slot, or in so many after it."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from pp_eem.common.arrays import IntArray
from pp_eem.errors import SettingsError, named
from pp_eem.settings import Settings

UNKNOWN = -1
MOST_SLOTS = 10_000


class Delays:
    """Those of some loads. A part of a slot does not count.

    Attributes:
        longest: Of all that the setting has, also for other loads, so that a saved queue keeps its length.
    """

    def __init__(self, settings: Settings, loads: pd.Index) -> None:
        given = settings.limits.max_delay
        if isinstance(given, pd.Series | pd.DataFrame):
            table = given.dropna().to_frame().T if isinstance(given, pd.Series) else given
        else:
            table = pd.DataFrame(pd.Timedelta(given), index=[0], columns=loads)
        if len(lacking := loads.difference(table.columns)):
            raise SettingsError(f"max_delay has no value for {named('load', lacking)}. Give one for each of loads=.")
        in_slots = np.floor(table / settings.slot_length + 1e-9).fillna(UNKNOWN).astype(np.int64)
        self.longest = int(in_slots.to_numpy().max(initial=0))
        if self.longest > MOST_SLOTS:
            raise SettingsError(f"max_delay is {self.longest:,} slots long. Give at most {MOST_SLOTS:,}.")
        self._loads = loads
        self._slots = np.ascontiguousarray(in_slots[loads].to_numpy())
        self._steps = given.index if isinstance(given, pd.DataFrame) else None

    def at(self, step: Hashable) -> IntArray:
        """Return that of each load's wish in this step, for which nothing may be `missing`."""
        return self._slots[0 if self._steps is None else self._steps.get_loc(step)]

    def missing(self, step: Hashable) -> list[str]:
        """Return what the setting lacks for this step, with the remedy."""
        if self._steps is None:
            return []
        if step not in self._steps:
            return ["max_delay has no row for this step; give it one for each time step"]
        gaps = self._loads[self.at(step) == UNKNOWN]
        return [f"max_delay of {named('load', gaps)} is missing; give 0 where it may not wait"] if len(gaps) else []
