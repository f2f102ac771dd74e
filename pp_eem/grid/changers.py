"""Tap changers and switched shunts: elements whose setting is a whole position."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import ComplexArray, FloatArray, IntArray

POSITION_COLUMNS = {"trafo": "tap_pos", "trafo3w": "tap_pos", "shunt": "step"}
TAP_TABLES = ("trafo", "trafo3w")
SAME_LEVEL = 1e-9


class Ladder(NamedTuple):
    """What one changer does at each of its positions."""

    first: int
    """The position of `levels[0]`."""
    levels: ComplexArray
    """For a tap, the logarithm of the transformer's complex ratio. For a shunt, its step."""
    low: int
    high: int
    """The range of its positions. The levels reach further if the net has it outside that range."""

    def level(self, position: float) -> complex:
        """Return that of one position."""
        return complex(self.levels[int(position) - self.first])

    @property
    def steps(self) -> FloatArray:
        """The size of each step that has an effect."""
        sizes = np.abs(np.diff(self.levels))
        return sizes[sizes > SAME_LEVEL]

    @property
    def up(self) -> int:
        """1 if a higher position raises its level, and else -1. A phase shifter goes by its angle."""
        change = self.levels[-1] - self.levels[0]
        return 1 if (change.real if abs(change.real) >= abs(change.imag) else change.imag) >= 0 else -1

    def end(self, sign: int) -> int:
        """Return its last position upwards, for the sign 1, or downwards."""
        return self.high if sign * self.up > 0 else self.low

    def next(self, position: float, sign: int) -> float | None:
        """Return the next position with another level, upwards or downwards; None at the end of its range."""
        step = sign * self.up
        for other in range(int(position) + step, self.end(sign) + step, step):
            if abs(self.level(other) - self.level(position)) > SAME_LEVEL:
                return float(other)
        return None


class Changers(NamedTuple):
    """The controlled ones of one table."""

    elements: pd.Index
    rows: IntArray
    position: FloatArray
    ladders: list[Ladder]
    group: list[Hashable]
    """Those with the same one are parallel, also across tables."""
    size_mva: FloatArray


class Positions(NamedTuple):
    """The positions of all controlled changers. Equal positions give equal keys of a dict."""

    by_table: frozenset[tuple[str, tuple[float, ...]]]

    @classmethod
    def of(cls, positions: Mapping[str, FloatArray]) -> "Positions":
        """Return them for these arrays by table."""
        return cls(frozenset((table, tuple(values.tolist())) for table, values in positions.items()))

    def get(self, table: str) -> FloatArray:
        """Return those of one table."""
        return np.array(dict(self.by_table)[table])

    def changed(self, positions: Mapping[tuple[str, int], float]) -> "Positions":
        """Return them with others for some changers, by their table and their place in its `Changers`."""
        by_table = {table: np.array(values) for table, values in self.by_table}
        for (table, place), position in positions.items():
            by_table[table][place] = position
        return Positions.of(by_table)


def write_positions(net: pandapowerNet, table: str, rows: IntArray, positions: FloatArray) -> None:
    """Write to these rows of a table's position column, which keeps its type."""
    column = net[table][POSITION_COLUMNS[table]].copy()
    column.iloc[rows] = positions.astype(column.dtype.type if column.dtype.kind == "u" else np.int64)
    net[table][POSITION_COLUMNS[table]] = column
