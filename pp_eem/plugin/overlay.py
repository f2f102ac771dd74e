"""Values that stand in a net for one slot, over the user's own."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.grid.internals import values_of


class _Patch(NamedTuple):
    """Our values in some rows of one column, and the user's that they cover."""

    rows: IntArray
    original: FloatArray
    written: FloatArray


class _Hidden(NamedTuple):
    """A patch between `hide` and `show`."""

    labels: pd.Index
    """The index that its table had."""
    patch: _Patch


class Overlay:
    """Our values in a net's columns, and the way back to the user's.

    `sgen.p_mw` is both the available power and the setpoint. If it were not put back, one slot's setpoint would be the
    next one's available power.
    """

    def __init__(self, net: pandapowerNet) -> None:
        self.net = net
        self._patches: dict[tuple[str, str], _Patch] = {}
        self._hidden: dict[tuple[str, str], _Hidden] = {}

    def column(self, table: str, name: str) -> FloatArray:
        """Return a column without our values. What another controller wrote over them counts as the user's."""
        values = self._current(table, name)
        patch = self._patches.get((table, name))
        if patch is not None:
            ours = self._still_ours(values, patch)
            values[patch.rows[ours]] = patch.original[ours]
        return values

    @property
    def intact(self) -> bool:
        """Whether nobody has written over our values."""
        return all(self._still_ours(self._current(*key), patch).all() for key, patch in self._patches.items())

    def put(self, table: str, name: str, rows: IntArray, written: FloatArray) -> None:
        """Write to a column that holds none of our values yet."""
        values = self._current(table, name)
        self._patches[table, name] = _Patch(rows, values[rows], written)
        values[rows] = written
        self.net[table][name] = values

    def lift(self) -> None:
        """Put the user's values back."""
        self._hidden = {}
        for table, name in list(self._patches):
            self.net[table][name] = self.column(table, name)
            del self._patches[table, name]

    def hide(self) -> None:
        """Lift our values until `show`."""
        if self._patches:
            hidden = {
                (table, name): _Hidden(self.net[table].index, patch) for (table, name), patch in self._patches.items()
            }
            self.lift()
            self._hidden = hidden

    def show(self) -> None:
        """Write our values again, over whatever the user's are now."""
        for (table, name), hidden in self._hidden.items():
            if self.net[table].index.equals(hidden.labels):  # otherwise the slot is decided again anyway
                self.put(table, name, hidden.patch.rows, hidden.patch.written)
        self._hidden = {}

    def _current(self, table: str, name: str) -> FloatArray:
        """Return a copy of a column as it stands."""
        values = values_of(self.net[table], name)
        if values.dtype == np.float64:
            return values.copy()
        return self.net[table][name].to_numpy(float, na_value=np.nan, copy=True)

    @staticmethod
    def _still_ours(values: FloatArray, patch: _Patch) -> BoolArray:
        now = values[patch.rows]
        return (now == patch.written) | (np.isnan(now) & np.isnan(patch.written))
