"""The problem of one slot, as every model receives it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, require_length, total_by
from pp_eem.common.jit import compiled
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.quantities import Quantities, Terms
from pp_eem.dispatch.tree.power_flow import meshed_flow
from pp_eem.grid.feeder import Feeder, V, losses
from pp_eem.grid.mesh import Regulation
from pp_eem.grid.sweep import sweep


class SolverFailure(Exception):
    """A model found no solution. It never reaches the user: the slot falls back to a safe setpoint."""


class Penalties(NamedTuple):
    """The cost of passing a limit of weight one, in a normalised problem.

    Limits on the grid are elastic, so every slot has a solution. Above the limit's shadow price such a
    linear penalty is exact: a limit that can be held is held.
    """

    bound: float
    hard: float
    """For the hard limits, on top of `bound`; zero leaves them to the scheme's bounds, which lie inside them."""


class Coupling(NamedTuple):
    """`matrix @ y <= bound`."""

    matrix: sp.csr_matrix
    bound: FloatArray


class Stores(NamedTuple):
    """The batteries in a forest of slots. Energy counts as power for one slot; arrays are (batteries, 1)."""

    inverters: IntArray
    """(batteries, slots)."""
    first: FloatArray
    least: FloatArray
    most: FloatArray
    efficiency: FloatArray
    kept: FloatArray
    """Over one slot."""
    wear: float
    closing_price: float
    discharging: BoolArray | None = None
    """As `inverters`. Without it, a battery may charge and discharge in one slot, which keeps the problem convex."""

    def rebased(self, base: float, price: float) -> "Stores":
        energies = {name: getattr(self, name) / base for name in ("first", "least", "most")}
        return self._replace(**energies, wear=self.wear / price, closing_price=self.closing_price / price)


@dataclass(frozen=True)
class SlotProblem:
    """Problem (7): minimise, per hour,

    `loss_price * losses - (grid_price + premium) . p + feed_in_price * sum of surpluses + steps + terms`.
    """

    feeder: Feeder
    demand_p: FloatArray
    """By node."""
    demand_q: FloatArray
    v_root: FloatArray
    regulation: Regulation
    inverter_node: IntArray
    """An inverter outside the feeder sits at node 0, without power."""
    inverter_customer: IntArray
    customer_node: IntArray
    customer_load: FloatArray
    capability: Capability
    premium: FloatArray
    """What each inverter's output is worth beyond the grid price."""
    steps: FloatArray
    """(steps, 2, inverters): a power, and a further cost of each MW above it. None is negative."""
    grid_price: float
    feed_in_price: float
    loss_price: float
    quantities: Quantities
    terms: Terms
    coupling: Coupling | None = None
    """Only where the feeder is a forest of slots, and only for the models in cvxpy."""
    stores: Stores | None = None
    """Likewise."""

    def require_lengths(self) -> None:
        """Raise unless its arrays agree with each other."""
        require_length(self.feeder.size, demand_p=self.demand_p, demand_q=self.demand_q)
        require_length(self.feeder.roots, v_root=self.v_root)
        require_length(len(self.inverter_node), premium=self.premium, steps=self.steps, **self.capability._asdict())
        require_length(len(self.quantities), **self.terms._asdict())

    def power_flow(self, p: FloatArray, q: FloatArray, lossless: bool = False) -> FloatArray:
        require_length(len(self.inverter_node), p=p, q=q)
        net_p, net_q = net_demand(self.demand_p, self.demand_q, self.inverter_node, p, q)
        if self.feeder.mesh is None:
            return sweep(self.feeder, net_p, net_q, self.v_root, lossless)
        return self._meshed_flow(net_p, net_q)

    def _meshed_flow(self, net_p: FloatArray, net_q: FloatArray) -> FloatArray:
        return meshed_flow(self.feeder, net_p, net_q, self.v_root, self.regulation)

    def starting_point(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Setpoints inside the capability, and their flow; no flow at all if the feeder cannot carry them."""
        c = self.capability
        p, q = c.p_max - 0.15 * (c.p_max - c.p_min), (c.q_min + c.q_max) / 2
        flow = self.power_flow(p, q)
        if np.isnan(flow[0, V]):
            flow[:] = 0.0, 0.0, 1.0, 0.0
        return p, q, flow

    def cost(self, p: FloatArray, flow: FloatArray) -> float:
        """The objective without the scheme's terms."""
        lost = losses(flow, self.feeder.r, self.feeder.g)
        surplus = total_by(self.inverter_customer, p, len(self.customer_load)) - self.customer_load
        paid = self.feed_in_price * np.maximum(surplus, 0.0).sum()
        paid += (self.steps[:, 1] * np.maximum(p - self.steps[:, 0], 0.0)).sum()
        return float(self.loss_price * lost - (self.grid_price + self.premium) @ p + paid)

    @property
    def s_max(self) -> FloatArray:
        return self.quantities.s_max(self.terms.bound, self.feeder.size, len(self.inverter_node))

    @cached_property
    def scales(self) -> tuple[float, float]:
        """The size of its power, in MVA, and of its prices."""
        c = self.capability
        power = _total_power(self.demand_p, self.demand_q, c.p_min, c.p_max, c.q_min, c.q_max) / 2
        return power or 1.0, max(abs(self.grid_price), self.feed_in_price, self.loss_price)

    @cached_property
    def units(self) -> FloatArray:
        """The size of each quantity."""
        return self.quantities.units(self.scales[0])

    def normalised(self, base: float, price: float, units: FloatArray) -> "SlotProblem":
        """One slot in these units, so that solvers see the same sizes in a street and in a region."""
        return SlotProblem(
            feeder=self.feeder.rebased(base),
            demand_p=self.demand_p / base,
            demand_q=self.demand_q / base,
            v_root=self.v_root,
            regulation=self.regulation.rebased(base),
            inverter_node=self.inverter_node,
            inverter_customer=self.inverter_customer,
            customer_node=self.customer_node,
            customer_load=self.customer_load / base,
            capability=self.capability.rebased(base),
            premium=self.premium / price,
            steps=self.steps / np.array([[base], [price]]) if len(self.steps) else self.steps,
            grid_price=self.grid_price / price,
            feed_in_price=self.feed_in_price / price,
            loss_price=self.loss_price / price,
            quantities=self.quantities.rebased(base, units),
            terms=self.terms.rescaled(units, price * base),
        )


@compiled
def net_demand(
    demand_p: FloatArray, demand_q: FloatArray, node: IntArray, p: FloatArray, q: FloatArray
) -> tuple[FloatArray, FloatArray]:
    net_p, net_q = demand_p.copy(), demand_q.copy()
    for k, n in enumerate(node):
        net_p[n] -= p[k]
        net_q[n] -= q[k]
    return net_p, net_q


class Solution(NamedTuple):
    p: FloatArray
    q: FloatArray
    flow: FloatArray
    """What the model predicts."""
    shadow: FloatArray
    """What one more unit of room for each quantity would save per hour."""


class Model(Protocol):
    relaxed: bool
    """Whether a solution's flow may differ from what `predict` gives for its setpoints."""

    def solve(self, problem: SlotProblem, penalties: Penalties) -> Solution:
        """The optimum of a normalised problem, or `SolverFailure`."""

    def predict(self, problem: SlotProblem, p: FloatArray, q: FloatArray) -> FloatArray:
        """The flow that this model expects of given setpoints."""


@compiled
def _total_power(
    demand_p: FloatArray,
    demand_q: FloatArray,
    p_min: FloatArray,
    p_max: FloatArray,
    q_min: FloatArray,
    q_max: FloatArray,
) -> float:
    total = 0.0
    for n in range(len(demand_p)):
        total += abs(demand_p[n]) + abs(demand_q[n])
    for k in range(len(p_max)):
        total += max(abs(p_max[k]), -p_min[k]) + abs(q_min[k]) + abs(q_max[k])
    return total
