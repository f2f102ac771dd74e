"""What a feeder has beside its trees: loops, and buses whose voltage a generator holds.

A loop is cut open at one branch, which then ends at a copy of its far node. Power passes freely from the copy to that
node, and two equations close the loop: both have the same v and the same angle. A path between two slacks is a loop
too. Across the series impedance of a node, the angle falls by

    arg(v + (r + jx) (P - jQ))

A regulator is a leaf without impedance. Its reactive power is free, and one equation holds its v.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Mesh:
    """The loops and the regulators of a `Feeder`."""

    copy: IntArray
    """By loop, like `far` and `angle`: the node at which the branch that was cut ends."""
    far: IntArray
    """The node that it is a copy of."""
    paths: sp.csr_matrix
    """(loops, nodes): 1 on the way down to the copy, and -1 on the way down to the far node."""
    angle: FloatArray
    """The radians that the falls along `paths` must add up to, because of phase shifts and the slacks' angles."""
    regulator: IntArray
    """The leaf of each regulator."""


class Regulation(NamedTuple):
    """What each regulator does in one slot. Its reactive power counts as it is fed in."""

    v: FloatArray
    """The squared voltage that it is to hold."""
    q_min: FloatArray
    q_max: FloatArray
    q_fixed: FloatArray
    """Its reactive power at a limit; NaN while it holds its voltage."""

    def rebased(self, base_mva: float) -> "Regulation":
        """Return it per unit on this base."""
        if not len(self.v):
            return self
        return Regulation(self.v, self.q_min / base_mva, self.q_max / base_mva, self.q_fixed / base_mva)

    @property
    def has_limits(self) -> bool:
        """Whether any regulator has a reactive limit."""
        return bool(len(self.v) and np.isfinite([self.q_min, self.q_max]).any())

    @property
    def target(self) -> FloatArray:
        """Its node's v while it holds that, and else its node's Q."""
        return np.where(np.isnan(self.q_fixed), self.v, -self.q_fixed)


def loop_paths(parent: IntArray, copy: IntArray, far: IntArray) -> sp.csr_matrix:
    """Return `Mesh.paths`."""
    parents = parent.tolist()
    entries = []
    for loop, (one, other) in enumerate(zip(copy.tolist(), far.tolist(), strict=True)):
        while one != other:  # a parent comes before its children, so the later node climbs until they meet
            if one > other:
                entries.append((loop, one, 1))
                one = parents[one]
            else:
                entries.append((loop, other, -1))
                other = parents[other]
    loops, nodes, signs = np.array(entries, dtype=np.int64).reshape(-1, 3).T
    return sp.csr_matrix((signs.astype(float), (loops, nodes)), shape=(len(copy), len(parents)))
