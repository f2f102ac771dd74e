"""Taps that are set once and then stay, and the search for their best positions."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.grid.changers import Changers, write_positions

Shifts = tuple[int, ...]
"""For each group of parallel transformers, the steps from the position that it has in the net."""


@dataclass(frozen=True, eq=False)
class FixedTaps:
    changers: Changers

    @property
    def unmoved(self) -> Shifts:
        return (0,) * len(np.unique(self.changers.leader))

    def positions(self, shifts: Shifts) -> pd.Series:
        taps = self.changers
        group = np.unique(taps.leader, return_inverse=True)[1]
        return pd.Series(taps.position + np.array(shifts)[group] * taps.direction, taps.elements, int, "tap_pos")

    def best(self, rank: Callable[[Shifts], Any]) -> Shifts:
        """Move one group by one step at a time, for as long as that lowers the rank."""
        ranks = {self.unmoved: rank(self.unmoved)}
        best, start = self.unmoved, None
        while best != start:
            start = best
            for group in range(len(best)):
                for step in (1, -1):
                    while self._exist(moved := (*best[:group], best[group] + step, *best[group + 1 :])):
                        if moved not in ranks:
                            ranks[moved] = rank(moved)
                        if not ranks[moved] < ranks[best]:
                            break
                        best = moved
        return best

    def _exist(self, shifts: Shifts) -> bool:
        return bool(self.positions(shifts).between(self.changers.low, self.changers.high).all())


def trial_name(shifts: Shifts) -> str:
    return f"taps {','.join(map(str, shifts))}"


def with_taps_at(net: pandapowerNet, positions: pd.Series) -> pandapowerNet:
    moved = copy.copy(net)
    moved.trafo = net.trafo.copy()
    write_positions(moved, "trafo", net.trafo.index.get_indexer(positions.index), positions.to_numpy(float))
    return moved
