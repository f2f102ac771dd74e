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


class _Powers(NamedTuple):
    """Three columns of the table, at one moment."""

    p_mw: FloatArray
    scaling: FloatArray
    q_mvar: FloatArray


class Writes:
    """Watches one table of elements with `p_mw`, `q_mvar` and `scaling`. Controllers go by their names."""

    def __init__(self, net: pandapowerNet, table: str) -> None:
        self._net = net
        self.table = table
        self._start()

    def _start(self) -> None:
        self._labels = self._net[self.table].index
        size = len(self._labels)
        self._before = _Powers(*np.zeros((3, size)))
        self._wrote_p: dict[str, BoolArray] = defaultdict(lambda: np.zeros(size, dtype=bool))
        self._wrote_q: dict[str, BoolArray] = defaultdict(lambda: np.zeros(size, dtype=bool))
        self._taken_off: dict[str, FloatArray] = defaultdict(lambda: np.zeros(size))

    def begin_turn(self) -> None:
        """Note the powers before a hook of another controller runs."""
        if not self._same_elements:
            self._start()
        self._before = self._read()

    def end_turn(self, name: str, adjusting: bool) -> Adjusted | None:
        """Return what this controller has changed since `begin_turn`; None if nothing.

        `adjusting` is true for `is_converged` and `control_step`. What other hooks write is a profile.
        """
        if not self._same_elements:
            return None
        before = self._before
        after = self._read()
        if all(old.tobytes() == new.tobytes() for old, new in zip(before, after, strict=True)):
            return None
        labels = self._labels
        changed_q = _differ(before.q_mvar, after.q_mvar)
        if not adjusting:
            return Adjusted(active=labels[:0], reactive=labels[:0], profile_q=labels[changed_q])
        changed_p = _differ(before.p_mw, after.p_mw) | _differ(before.scaling, after.scaling)
        active = changed_p & self._wrote_p[name]
        reactive = changed_q & (self._wrote_q[name] | ~changed_p)
        self._wrote_p[name] |= changed_p
        self._wrote_q[name] |= changed_q
        self._taken_off[name] += np.nan_to_num(before.p_mw * before.scaling - after.p_mw * after.scaling)
        return Adjusted(active=labels[active], reactive=labels[reactive], profile_q=labels[changed_q & ~reactive])

    def taken_off_mw(self, name: str, label: int) -> float:
        """Return by how much this controller has lowered the element's active power."""
        if name not in self._taken_off or label not in self._labels:
            return 0.0
        return max(float(self._taken_off[name][self._labels.get_loc(label)]), 0.0)

    @property
    def _same_elements(self) -> bool:
        return bool(self._net[self.table].index.equals(self._labels))

    def _read(self) -> _Powers:
        table = self._net[self.table]
        return _Powers(*(table[name].to_numpy(float, na_value=np.nan, copy=True) for name in _Powers._fields))


def _differ(before: FloatArray, after: FloatArray) -> BoolArray:
    return (before != after) & ~(np.isnan(before) & np.isnan(after))
