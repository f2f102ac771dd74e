"""Taps that are set once and then stay, and the search for their best positions."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.devices.changer.groups import Group, groups_of, stepped
from pp_eem.grid.changers import TAP_TABLES, Changers, write_positions

Shifts = tuple[int, ...]
"""For each group of parallel transformers, the steps from the position that it has in the net."""
TapPositions = dict[tuple[str, int], int]
"""By table and index."""


class FixedTaps:
    """The transformers whose taps can be set."""

    def __init__(self, changers: Mapping[str, Changers]) -> None:
        self._changers = {table: changers[table] for table in TAP_TABLES}
        self._groups = groups_of(self._changers)
        self.unmoved: Shifts = (0,) * len(self._groups)

    def positions(self, shifts: Shifts) -> TapPositions:
        """Return those of all transformers after these shifts."""
        found = {}
        for group, shift in zip(self._groups, shifts, strict=True):
            for member in _shifted(group, shift) or []:
                found[member.table, int(self._changers[member.table].elements[member.place])] = int(member.position)
        return dict(sorted(found.items()))

    def best(self, rank: Callable[[Shifts], Any]) -> Shifts:
        """Move one group by one step at a time, for as long as that lowers the rank."""
        ranks = {self.unmoved: rank(self.unmoved)}

        def slide(best: Shifts, group: int, step: int) -> Shifts:
            while _shifted(self._groups[group], best[group] + step):
                moved = (*best[:group], best[group] + step, *best[group + 1 :])
                if moved not in ranks:
                    ranks[moved] = rank(moved)
                if not ranks[moved] < ranks[best]:
                    break
                best = moved
            return best

        best = self.unmoved
        start = None
        while best != start:
            start = best
            for group in range(len(best)):
                for step in (1, -1):
                    best = slide(best, group, step)
        return best


def _shifted(group: Group, shift: int) -> Group | None:
    """Return the group so many steps up or down; None beyond its range."""
    moved: Group | None = group
    for _ in range(abs(shift)):
        moved = moved and stepped(moved, 1 if shift > 0 else -1)
    return moved


def trial_name(shifts: Shifts) -> str:
    """Return the name of the run with these shifts."""
    return f"taps {','.join(map(str, shifts))}"


def as_series(positions: TapPositions) -> pd.Series:
    """Return them as `taps=` names them: a two-winding transformer by its index, and another as a pair."""
    labels = [label if table == "trafo" else (table, label) for table, label in positions]
    return pd.Series(list(positions.values()), pd.Index(labels, tupleize_cols=False), int, "tap_pos")


def with_taps_at(net: pandapowerNet, positions: TapPositions) -> pandapowerNet:
    """Return a copy of the net with these positions, which shares its other tables."""
    moved = copy.copy(net)
    for table in TAP_TABLES:
        moved[table] = net[table].copy()
    for (table, label), position in positions.items():
        write_positions(moved, table, net[table].index.get_indexer([label]), np.array([position]))
    return moved
