"""The problem of one slot, as every model receives it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import FloatArray, IntArray, total_by
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.quantities import Stack, Terms
from pp_eem.grid.feeder import Feeder, L, V
from pp_eem.grid.sweep import sweep


class SolverFailure(Exception):
    """A model found no solution. It never reaches the user: the slot falls back to a safe setpoint."""


class Grid(NamedTuple):
    """A feeder with its buses and sgens. Those outside it sit at node 0, without limits or power."""

    feeder: Feeder
    stack: Stack
    bus_node: IntArray
    sgen_node: IntArray
    sgen_customer: IntArray
    customer_node: IntArray
    loading_limit: FloatArray
    """Share of the rating, for each of `feeder.ends`."""


class Penalties(NamedTuple):
    """The cost of passing a limit, in a normalised problem.

    Limits on the grid are elastic, so every slot has a solution. Above the limit's shadow price such a
    linear penalty is exact: a limit that can be held is held.
    """

    bound: float
    hard: float
    """For the hard band, on top of `bound`; zero leaves it to the scheme's bounds, which lie inside it."""
    loading: float


class Coupling(NamedTuple):
    """`matrix @ y <= bound`."""

    matrix: sp.csr_matrix
    bound: FloatArray


@dataclass(frozen=True)
class SlotProblem:
    """Problem (7): minimise, per hour,

    `loss_price * losses - grid_price * sum(p) + feed_in_price * sum of surpluses + terms`.
    """

    grid: Grid
    demand_p: FloatArray
    """By node."""
    demand_q: FloatArray
    v_root: FloatArray
    customer_load: FloatArray
    capability: Capability
    grid_price: float
    feed_in_price: float
    loss_price: float
    terms: Terms
    """Of the bounds, a model reads those on voltage. The inverters' are part of `capability`."""
    hard: FloatArray
    """The hard limits, stacked like `terms`."""
    coupling: Coupling | None = None
    """Only where the grid is a forest of slots, and only for the models in cvxpy."""

    def power_flow(self, p: FloatArray, q: FloatArray, lossless: bool = False) -> FloatArray:
        node, size = self.grid.sgen_node, self.grid.feeder.size
        net_p, net_q = self.demand_p - total_by(node, p, size), self.demand_q - total_by(node, q, size)
        return sweep(self.grid.feeder, net_p, net_q, self.v_root, lossless)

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
        grid = self.grid
        losses = grid.feeder.r @ flow[:, L] + grid.feeder.g @ flow[:, V]
        surplus = total_by(grid.sgen_customer, p, len(self.customer_load)) - self.customer_load
        paid = self.feed_in_price * np.maximum(surplus, 0.0).sum()
        return float(self.loss_price * losses - self.grid_price * p.sum() + paid)

    def observe(self, p: FloatArray, q: FloatArray, flow: FloatArray) -> FloatArray:
        return self.grid.stack.observe(flow[self.grid.bus_node, V], p, q)

    @property
    def scales(self) -> tuple[float, float]:
        """The size of its power, in MVA, and of its prices."""
        c = self.capability
        power = np.abs(np.concatenate([self.demand_p, self.demand_q, c.p_max, c.q_min, c.q_max])).sum() / 2
        return float(power) or 1.0, max(abs(self.grid_price), self.feed_in_price, self.loss_price)

    def normalised(self, base: float, price: float) -> "SlotProblem":
        """The problem in these units, so that solvers see the same sizes in a street and in a region."""
        c, t, unit = self.capability, self.terms, self.grid.stack.units(base)
        worth = price * base / unit
        return replace(
            self,
            grid=self.grid._replace(feeder=self.grid.feeder.rebased(base)),
            demand_p=self.demand_p / base,
            demand_q=self.demand_q / base,
            customer_load=self.customer_load / base,
            capability=c.rebased(base),
            grid_price=self.grid_price / price,
            feed_in_price=self.feed_in_price / price,
            loss_price=self.loss_price / price,
            terms=Terms(
                t.bound / unit,
                t.price / worth,
                t.threshold / unit,
                t.linear_penalty / worth,
                t.quadratic_penalty * unit / worth,
            ),
            hard=self.hard / unit,
        )


class Solution(NamedTuple):
    p: FloatArray
    q: FloatArray
    flow: FloatArray
    """What the model predicts."""
    shadow: FloatArray
    """What one more unit of room for each stacked quantity would save per hour."""


class Model(Protocol):
    relaxed: bool
    """Whether a solution's flow may differ from what `predict` gives for its setpoints."""

    def solve(self, problem: SlotProblem, penalties: Penalties) -> Solution:
        """The optimum of a normalised problem, or `SolverFailure`."""

    def predict(self, problem: SlotProblem, p: FloatArray, q: FloatArray) -> FloatArray:
        """The flow that this model expects of given setpoints."""
