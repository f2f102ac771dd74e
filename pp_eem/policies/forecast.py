"""What a slot's inputs are expected to be, when the controller may not look at them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray
from pp_eem.errors import SettingsError, named
from pp_eem.grid.inputs import READ_IN_EACH_SLOT, Column, Inputs, one_slot, read_inputs
from pp_eem.grid.site import Site


class Forecaster(ABC):
    """One way to expect a slot."""

    @abstractmethod
    def expect(self, step: Hashable, site: Site, last: Inputs | None, last_column: Column) -> Inputs | None:
        """Return the slot's inputs; None if it cannot tell. In the first slot, `last_column` gives the net's."""

    def require_elements(self, site: Site) -> None:
        """Raise if it is about something that the site does not have."""
        return

    def missing(self, step: Hashable) -> list[str]:
        """Return what it lacks for this step, each with the remedy."""
        return []

    def later_step(self, step: Hashable, slots: int) -> Hashable | None:
        """Return the step that comes so many slots after this one, if it can already tell that step's inputs."""
        return None


class Persistence(Forecaster):
    """The next slot will be as the last one was."""

    def expect(self, step: Hashable, site: Site, last: Inputs | None, last_column: Column) -> Inputs | None:
        """Return the last slot, without the plants that have been switched off since."""
        if last is None:
            return None
        live = site.inverters.live
        return last._replace(available=last.available * live, own_q=last.own_q * live, scaling=last.scaling * live)


class FromProfiles(Forecaster):
    """The user's own forecast. What it leaves out stays as it was in the last slot."""

    def __init__(self, profiles: Mapping[str, pd.DataFrame], slot: pd.Timedelta) -> None:
        self._frames = {tuple(key.split(".")): frame for key, frame in profiles.items()}
        self._numbers = {key: frame.to_numpy() for key, frame in self._frames.items()}
        self._steps = next((frame.index for frame in profiles.values()), pd.Index([]))
        self._positions = clock.positions(self._steps, slot)
        self._row_at = {position: row for row, position in enumerate(self._positions.tolist())}

    def expect(self, step: Hashable, site: Site, last: Inputs | None, last_column: Column) -> Inputs:
        """Return the inputs under the profiles' row for this step."""

        def column(table: str, name: str) -> FloatArray:
            values = last_column(table, name).copy()
            if (frame := self._frames.get((table, name))) is not None:
                row = self._numbers[table, name][frame.index.get_loc(step)]
                values[site.labels(table).get_indexer(frame.columns)] = row
            return values

        return read_inputs(site, one_slot(column)).at(0)

    def require_elements(self, site: Site) -> None:
        """Raise if a profile is of no power, or of an element that the site does not have."""
        for (table, name), frame in self._frames.items():
            if name not in READ_IN_EACH_SLOT.get(table, ()):
                raise SettingsError(f"the forecast has {table}.{name}, which is no power. Leave it out.")
            if len(unknown := frame.columns.difference(site.labels(table))):
                raise SettingsError(f"the forecast names {named(table, unknown)}, which net.{table} does not have.")

    def missing(self, step: Hashable) -> list[str]:
        """Name the profiles that have a gap at this step."""
        zone = ", with a time zone" if getattr(step, "tzinfo", None) else ""
        return [
            f"the forecast of {'.'.join(key)} is missing; give it a number for each element and time step{zone}"
            for key, frame in self._frames.items()
            if step not in frame.index or not np.isfinite(self._numbers[key][frame.index.get_loc(step)]).all()
        ]

    def later_step(self, step: Hashable, slots: int) -> Hashable | None:
        """Return that step, if all profiles have it."""
        if step not in self._steps:
            return None
        row = self._row_at.get(self._positions[self._steps.get_loc(step)] + slots)
        if row is None or self.missing(self._steps[row]):
            return None
        return self._steps[row]
