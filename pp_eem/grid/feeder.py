"""Feeders as arrays, and a state of their branch-flow equations (14).

Node `n` hangs on `parent[n]` by an ideal ratio and then a series impedance. With `P + jQ` the power that
leaves that impedance at `n`, `v` the squared voltage and `l = (P^2 + Q^2) / v` the squared current:

    gain * v[parent] = v + 2 (r P + x Q) + (r^2 + x^2) l
    P = demand_p + g v + sum over children of (P + r l)
    Q = demand_q - b v + sum over children of (Q + x l)

The paper measures P and Q at the sending end. At the receiving end `l` depends on one node alone, so
every limit and cost is linear in that node's (P, Q, v, l). Loops and generators are a `Mesh` on top of that.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled
from pp_eem.grid.mesh import Mesh

P, Q, V, L = range(4)
"""Columns of a flow: an array with one row (P, Q, v, l) per node."""
DENSE_MESH = 50
"""Loops and regulators together."""


class BranchEnds(NamedTuple):
    """The rated ends of lines and transformers. Parallel elements share a node but keep their own ends."""

    node: IntArray
    current: FloatArray
    """Coefficients on the node's (P, Q, v, l) that give (current / rated current)^2."""
    voltage: FloatArray
    """Coefficients that give the squared voltage at this end."""
    by_power: BoolArray
    """Ends whose loading is measured by apparent power."""


@dataclass(frozen=True, eq=False)
class Feeder:
    """One tree per slack, per unit on 1 MVA. Roots come first, and a parent before its children."""

    parent: IntArray
    """By node, like all arrays here. It is -1 at a root, whose impedance is zero."""
    r: FloatArray
    x: FloatArray
    gain: FloatArray
    """1 / ratio^2 of a transformer; 1 for a line."""
    g: FloatArray
    """Shunt conductance: iron losses, leakage and shunt elements."""
    b: FloatArray
    """Shunt susceptance. A capacitor's is positive."""
    mesh: Mesh | None = None

    @property
    def size(self) -> int:
        """The number of nodes."""
        return len(self.parent)

    @property
    def is_densely_meshed(self) -> bool:
        """Whether its loops and regulators make a step of a solver many times as slow as its trees alone."""
        return self.mesh is not None and len(self.mesh.copy) + len(self.mesh.regulator) > DENSE_MESH

    @cached_property
    def roots(self) -> int:
        """The number of roots, which are the slacks."""
        return int(np.count_nonzero(self.parent < 0))

    @cached_property
    def path_r(self) -> FloatArray:
        """The resistance between each node and its root."""
        return self.along_path(self.r)

    @cached_property
    def path_x(self) -> FloatArray:
        """The reactance between each node and its root."""
        return self.along_path(self.x)

    def along_path(self, values: FloatArray) -> FloatArray:
        """Return the sum of the values between each node and its root."""
        total = values.tolist()
        for node, parent in enumerate(self.parent[self.roots :].tolist(), self.roots):
            total[node] += total[parent]
        return np.array(total)

    def over_subtree(self, values: FloatArray) -> FloatArray:
        """Return the sum of the values at each node and beyond it."""
        total = values.tolist()
        parents = self.parent.tolist()
        for node in range(self.size - 1, self.roots - 1, -1):
            total[parents[node]] += total[node]
        return np.array(total)

    def rebased(self, base_mva: float) -> "Feeder":
        """Return the same feeder, per unit on another base."""
        return Feeder(
            parent=self.parent,
            r=self.r * base_mva,
            x=self.x * base_mva,
            gain=self.gain,
            g=self.g / base_mva,
            b=self.b / base_mva,
            mesh=self.mesh,
        )


def flow_units(base_mva: FloatArray | float) -> FloatArray:
    """Return what one unit of (P, Q, v, l) on `base_mva` is on 1 MVA."""
    one = base_mva**0  # of the same shape
    return np.array([base_mva, base_mva, one, base_mva**2])


@compiled
def losses(flow: FloatArray, r: FloatArray, g: FloatArray) -> float:
    """Return the active power that these resistances and conductances take; in MW, on a base of 1 MVA."""
    total = 0.0
    for n in range(len(r)):
        total += r[n] * flow[n, L] + g[n] * flow[n, V]
    return total


@compiled
def voltages(flow: FloatArray, bus_node: IntArray) -> FloatArray:
    """Return each slot's voltages in pu, by bus; NaN where a bus has no node."""
    vm_pu = np.empty((len(flow), len(bus_node)))
    for t in range(len(flow)):
        for bus, n in enumerate(bus_node):
            vm_pu[t, bus] = np.sqrt(flow[t, n, V]) if n >= 0 and flow[t, n, V] > 0 else np.nan
    return vm_pu
