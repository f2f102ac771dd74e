"""What a slot's inputs are expected to be, when the controller may not look at them."""

from collections.abc import Hashable, Mapping
from typing import Protocol

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import SettingsError, named
from pp_eem.grid.inputs import READ_IN_EACH_SLOT, Columns, Inputs, read_inputs
from pp_eem.grid.site import Site


class Forecaster(Protocol):
    def expect(self, step: Hashable, site: Site, last: Inputs | None, columns: Columns) -> Inputs | None:
        """None if it cannot tell. `columns` has the last slot's values, or in the first slot the net's."""

    def missing(self, step: Hashable) -> list[str]:
        """What it lacks for this step, each with the remedy."""


class Persistence:
    """The next slot will be as the last one was."""

    def expect(self, step: Hashable, site: Site, last: Inputs | None, columns: Columns) -> Inputs | None:
        if last is None:
            return None
        live = site.sgen_live
        return last._replace(available=last.available * live, own_q=last.own_q * live, scaling=last.scaling * live)

    def missing(self, step: Hashable) -> list[str]:
        return []


class FromProfiles:
    """The user's own forecast. What it leaves out stays as it was in the last slot."""

    def __init__(self, profiles: Mapping[str, pd.DataFrame]) -> None:
        self._profiles = {tuple(key.split(".")): (frame, frame.to_numpy()) for key, frame in profiles.items()}

    def expect(self, step: Hashable, site: Site, last: Inputs | None, columns: Columns) -> Inputs:
        def column(table: str, name: str) -> FloatArray:
            values = columns(table, name)
            if (table, name) in self._profiles:
                frame, numbers = self._profiles[table, name]
                values = values.copy()
                values[_labels(site, table).get_indexer(frame.columns)] = numbers[frame.index.get_loc(step)]
            return values

        return read_inputs(site, column)

    def require_elements(self, site: Site) -> None:
        for (table, name), (frame, _) in self._profiles.items():
            if name not in READ_IN_EACH_SLOT.get(table, ()):
                raise SettingsError(f"the forecast has {table}.{name}, which is no power. Leave it out.")
            if len(unknown := frame.columns.difference(_labels(site, table))):
                raise SettingsError(f"the forecast names {named(table, unknown)}, which net.{table} does not have.")

    def missing(self, step: Hashable) -> list[str]:
        return [
            f"the forecast of {'.'.join(key)} is missing; give it a number for each element and time step"
            for key, (frame, numbers) in self._profiles.items()
            if step not in frame.index or not np.isfinite(numbers[frame.index.get_loc(step)]).all()
        ]


def _labels(site: Site, table: str) -> pd.Index:
    return (
        site.ext_grids
        if table == "ext_grid"
        else site.placements[table].labels
        if table in site.placements
        else pd.Index([])
    )
