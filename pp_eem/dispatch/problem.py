"""The problem of one slot, as every model receives it."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from pp_eem.arrays import FloatArray, IntArray, total_by
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.quantities import Stack, Terms
from pp_eem.grid.feeder import Feeder, V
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

    def observe(self, p: FloatArray, q: FloatArray, flow: FloatArray) -> FloatArray:
        return self.grid.stack.observe(flow[self.grid.bus_node, V], p, q)

    def normalised(self) -> tuple["SlotProblem", float, FloatArray]:
        """The problem in units that make its power and its prices about one, whatever the feeder's size.

        Also the power base in MVA, and what one unit of each stacked quantity's price is worth.
        """
        c, t = self.capability, self.terms
        base = float(np.abs(np.concatenate([self.demand_p, self.demand_q, c.p_max, c.q_min, c.q_max])).sum()) / 2
        base = base or 1.0
        price = max(abs(self.grid_price), self.feed_in_price, self.loss_price)
        unit = self.grid.stack.fill(1.0, 1.0, base**2, base)
        worth = price * base / unit
        problem = replace(
            self,
            grid=self.grid._replace(feeder=self.grid.feeder.rebased(base)),
            demand_p=self.demand_p / base,
            demand_q=self.demand_q / base,
            customer_load=self.customer_load / base,
            capability=c.rebased(base),
            grid_price=self.grid_price / price,
            feed_in_price=self.feed_in_price / price,
            loss_price=self.loss_price / price,
            terms=Terms(t.bound / unit, t.price / worth, t.knee / unit, t.stiffness * unit / worth),
            hard=self.hard / unit,
        )
        return problem, base, worth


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
