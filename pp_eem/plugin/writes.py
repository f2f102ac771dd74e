"""What other controllers write to the net's elements during one slot."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import BoolArray, FloatArray


class Adjusted(NamedTuple):
    """The elements that one turn of a controller changed, by the way it did."""

    active: pd.Index
    """Their active power, and not for the first time in this slot. So it is no profile."""
    reactive: pd.Index
    """Their reactive power, alone or not for the first time."""
    profile_q: pd.Index
    """Their reactive power, once and together with the active power, or outside the control steps."""


class Writes:
    """For one table of elements with `p_mw`, `q_mvar` and `scaling`. Controllers go by their names."""

    def __init__(self, net: pandapowerNet, table: str) -> None:
        self._net, self.table = net, table
        self._start()

    def _start(self) -> None:
        self._labels = self._net[self.table].index
        size = len(self._labels)
        self._before: FloatArray = np.zeros((3, size))
        self._written: dict[str, BoolArray] = defaultdict(lambda: np.zeros((2, size), dtype=bool))
        self._taken_off: dict[str, FloatArray] = defaultdict(lambda: np.zeros(size))

    def begin_turn(self) -> None:
        if not self._same_elements:
            self._start()
        self._before = self._read()

    def end_turn(self, name: str, adjusting: bool) -> Adjusted | None:
        """`adjusting` is true for `is_converged` and `control_step`. What other hooks write is a profile."""
        if not self._same_elements or (after := self._read()).tobytes() == self._before.tobytes():
            return None
        before = self._before
        p, scaling, q = (before != after) & ~(np.isnan(before) & np.isnan(after))
        if not adjusting:
            return Adjusted(self._labels[:0], self._labels[:0], self._labels[q])
        p |= scaling
        p_earlier, q_earlier = self._written[name]
        self._written[name] = np.array([p | p_earlier, q | q_earlier])
        self._taken_off[name] += np.nan_to_num(before[0] * before[1] - after[0] * after[1])
        reactive = q & (q_earlier | ~p)
        return Adjusted(self._labels[p & p_earlier], self._labels[reactive], self._labels[q & ~reactive])

    def taken_off_mw(self, name: str, label: int) -> float:
        """By how much this controller has lowered the element's active power."""
        if name not in self._taken_off or label not in self._labels:
            return 0.0
        return max(float(self._taken_off[name][self._labels.get_loc(label)]), 0.0)

    @property
    def _same_elements(self) -> bool:
        return bool(self._net[self.table].index.equals(self._labels))

    def _read(self) -> FloatArray:
        table = self._net[self.table]
        return np.array([table[name].to_numpy(float, na_value=np.nan) for name in ("p_mw", "scaling", "q_mvar")])
