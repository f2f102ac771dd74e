"""Tap changers and switched shunts: elements whose setting is a whole position."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, IntArray

POSITION_COLUMNS = {"trafo": "tap_pos", "shunt": "step"}


class Changers(NamedTuple):
    """The controlled ones of one table."""

    elements: pd.Index
    rows: IntArray
    position: FloatArray
    low: FloatArray
    high: FloatArray
    leader: IntArray
    """The first of those that it moves together with."""
    direction: FloatArray
    """Its step for one step of its group: parallel transformers may have their taps on different sides."""
    size_mva: FloatArray
    neutral: FloatArray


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

    def changed(self, table: str, values: FloatArray) -> "Positions":
        """Return them with others for one table."""
        return Positions(frozenset({**dict(self.by_table), table: tuple(values.tolist())}.items()))


def write_positions(net: pandapowerNet, table: str, rows: IntArray, positions: FloatArray) -> None:
    """Write to these rows of a table's position column, which keeps its type."""
    column = net[table][POSITION_COLUMNS[table]].copy()
    column.iloc[rows] = positions.astype(column.dtype.type if column.dtype.kind == "u" else np.int64)
    net[table][POSITION_COLUMNS[table]] = column
