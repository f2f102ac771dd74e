"""The problem of one slot, after problem (7) of the paper. Every model solves this, and nothing else.

Choose each inverter's active power p (MW) and reactive power q (Mvar), both as fed in, to minimise the cost per hour

      loss_price * losses                                             what the grid loses
    - sum over inverters of (grid_price + premium) * p                what their output earns
    + sum over inverters and steps of step_price * max(0, p - step)   a cost that rises with the output
    + sum over customers of feed_in_price * max(0, sum of p - load)   (5a): what a surplus is paid
    + sum over quantities of price * y                                the schemes' `Terms`, ...
        + linear_penalty * over + quadratic_penalty / 2 * over^2      ... with over = max(0, y - threshold)

subject to

    p_min <= p <= p_max,  q_min <= q <= q_max                         (5b), (5c): the `Capability`
    p^2 + q^2 <= s_max^2,  |q| <= q_per_p * p,  and its cuts          (5d)
    state = grid.power_flow(p, q + q_with_p * p)                      (14), for a balanced grid
    y = quantities.values(state, p, q)                                squared voltages, squared currents, ...
    y <= hard,  y <= bound                                            (5e), elastic by `Penalties`

`priorities.py` decides what gives way when not all of these can be held.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, require_field_length, require_length, total_by
from pp_eem.dispatch.capability import STEP_POWER, STEP_PRICE, Capability
from pp_eem.dispatch.quantities import Quantities, Slopes, Terms

Grid = TypeVar("Grid", bound="SlotGrid", covariant=True)
SameGrid = TypeVar("SameGrid", bound="SlotGrid")


class SlotGrid(Protocol):
    """A model of the grid under one slot's demand: setpoints go in, and a state comes out.

    A state is an array that only the model and its `Quantities` can read.
    """

    def size_mva(self, capability: Capability) -> float:
        """Return the size of all demand and of all that the inverters can do, together."""

    def power_flow(self, p: FloatArray, q: FloatArray) -> FloatArray:
        """Return the state under the AC equations; all NaN if the grid cannot carry these setpoints."""

    def voltages(self, state: FloatArray) -> FloatArray:
        """Return each bus's voltage in pu; NaN for a bus that is not modelled."""

    def loss_mw(self, state: FloatArray) -> float:
        """Return what the branches and the shunts take."""

    def invented_loss_mw(self, state: FloatArray) -> float:
        """Return the losses in a relaxed state that its own flows do not cause."""

    def import_mw(self, p: FloatArray, state: FloatArray) -> float:
        """Return what all slacks together feed in."""

    def marginal_losses(self, state: FloatArray) -> FloatArray:
        """Return the share of one more MW from each inverter that is lost on its way to the slack."""

    def q_per_p_at_same_voltage(self) -> FloatArray:
        """Return the Mvar that each inverter must absorb to undo what one MW does to its own voltage."""

    @property
    def is_radial(self) -> bool:
        """Whether power has one way to each bus, and only the slacks hold a voltage."""

    def on_loops(self, quantities: Quantities) -> BoolArray:
        """Return the quantities of branches in a loop. The difference between two inputs can load those."""

    def slopes(self, quantities: Quantities, rows: IntArray, state: FloatArray) -> Slopes:
        """Return those of some quantities of the grid, around this state."""

    def state_units(self, base_mva: float) -> FloatArray:
        """Return what one unit of each column of a state on this base is on 1 MVA."""

    def rebased(self: SameGrid, base_mva: float) -> SameGrid:
        """Return the same grid, per unit on another base."""


class Coupling(NamedTuple):
    """Limits across the slots of a schedule: `matrix @ y <= bound`."""

    matrix: sp.csr_matrix
    bound: FloatArray


class Stores(NamedTuple):
    """The energy stores of a schedule. Energy counts as power for one slot; arrays are (stores, 1)."""

    inverters: IntArray
    """The inverter of each store; in a problem of many slots, (stores, slots)."""
    first: FloatArray
    least: FloatArray
    most: FloatArray
    efficiency: FloatArray
    kept: FloatArray
    """The share of the charge that is left after an idle slot."""
    wear: float
    closing_price: float
    """What a MWh is worth that is left at the end."""
    discharging: BoolArray | None = None
    """(stores, slots). Without it, a store may charge and discharge in one slot, which keeps the problem convex."""

    def rebased(self, base_mva: float, price: float) -> "Stores":
        """Return them per unit of this power and this price."""
        return self._replace(
            first=self.first / base_mva,
            least=self.least / base_mva,
            most=self.most / base_mva,
            wear=self.wear / price,
            closing_price=self.closing_price / price,
        )


class Queues(NamedTuple):
    """The loads of a schedule that may wait. Energy counts as power for one slot; arrays are (loads, slots)."""

    inverters: IntArray
    """As in `Stores`."""
    wish: FloatArray
    """What each would draw. A negative wish is met as it is."""
    may_wait: FloatArray
    """The wishes whose deadline is after the slot."""
    lost_price: float
    closing_price: float
    """What a MWh costs that still waits at the end."""

    def rebased(self, base_mva: float, price: float) -> "Queues":
        """Return them per unit of this power and this price."""
        return self._replace(
            wish=self.wish / base_mva,
            may_wait=self.may_wait / base_mva,
            lost_price=self.lost_price / price,
            closing_price=self.closing_price / price,
        )


class Scales(NamedTuple):
    """The size of a problem's power, in MVA, and of its prices, in money per MWh."""

    power: float
    price: float


@dataclass(frozen=True)
class SlotProblem(Generic[Grid]):
    """The data of the problem at the top of this module. Prices are money per MWh."""

    grid: Grid
    capability: Capability
    is_plant: BoolArray
    """By inverter, like `premium` and `customer`."""
    premium: FloatArray
    steps: FloatArray
    """(steps, 2, inverters): a `STEP_POWER`, and the `STEP_PRICE` of each MW above it. No price is negative."""
    customer: IntArray
    customer_load: FloatArray
    """MW by customer."""
    grid_price: float
    feed_in_price: float
    loss_price: float
    quantities: Quantities
    terms: Terms
    coupling: Coupling | None = None
    """Only where many slots are solved as one, and only for the models in cvxpy."""
    across_slots: tuple[Stores | Queues, ...] = ()
    """Likewise."""

    def cost(self, p: FloatArray, state: FloatArray) -> float:
        """Return the objective per hour, without the schemes' terms."""
        surplus = total_by(self.customer, p, len(self.customer_load)) - self.customer_load
        above_steps = np.maximum(p - self.steps[:, STEP_POWER], 0.0)
        lost = self.loss_price * self.grid.loss_mw(state)
        earned = (self.grid_price + self.premium) @ p
        paid = self.feed_in_price * np.maximum(surplus, 0.0).sum() + (self.steps[:, STEP_PRICE] * above_steps).sum()
        return float(lost - earned + paid)

    def quantities_at(self, p: FloatArray, q: FloatArray) -> FloatArray:
        """Return y under the AC equations."""
        return self.quantities.values(self.grid.power_flow(p, q), p, q)

    def with_terms(self, terms: Terms) -> "SlotProblem[Grid]":
        """Return the same problem under other bounds and prices."""
        return replace(self, terms=terms)

    def require_lengths(self) -> None:
        """Raise unless its arrays agree with each other."""
        inverters = len(self.is_plant)
        require_length(inverters, premium=self.premium, steps=self.steps, customer=self.customer)
        require_field_length(inverters, self.capability)
        require_field_length(len(self.quantities), self.terms)

    @property
    def s_max(self) -> FloatArray:
        """The most apparent power that the terms allow each inverter, in MVA."""
        return self.quantities.s_max(self.terms.bound, len(self.is_plant))

    @cached_property
    def scales(self) -> Scales:
        """The sizes by which it is normalised."""
        power = self.grid.size_mva(self.capability) / 2
        return Scales(power or 1.0, max(abs(self.grid_price), self.feed_in_price, self.loss_price))

    @cached_property
    def units(self) -> FloatArray:
        """The size of each quantity."""
        return self.quantities.units(self.scales.power)

    def normalised(self, scales: Scales, units: FloatArray) -> "SlotProblem[Grid]":
        """Return one slot in these units, so that solvers see the same sizes in a street and in a region."""
        base, price = scales
        return SlotProblem(
            grid=self.grid.rebased(base),
            capability=self.capability.rebased(base),
            is_plant=self.is_plant,
            premium=self.premium / price,
            steps=self.steps / np.array([[base], [price]]) if len(self.steps) else self.steps,
            customer=self.customer,
            customer_load=self.customer_load / base,
            grid_price=self.grid_price / price,
            feed_in_price=self.feed_in_price / price,
            loss_price=self.loss_price / price,
            quantities=self.quantities.rebased(self.grid.state_units(base), units),
            terms=self.terms.rescaled(units, price * base),
        )


class Penalties(NamedTuple):
    """The cost of passing a limit of weight one, in a normalised problem.

    Limits on the grid are elastic, so every slot has a solution. Above the limit's shadow price such a
    linear penalty is exact: a limit that can be held is held.
    """

    bound: float
    hard: float
    """For the hard limits, on top of `bound`; zero leaves them to the scheme's bounds, which lie inside them."""

    @property
    def are_strict(self) -> bool:
        """Whether they are for a slot that has broken a limit under milder ones."""
        return self.hard > 0


class Solution(NamedTuple):
    """Setpoints by inverter, and what the model expects of them."""

    p: FloatArray
    q: FloatArray
    state: FloatArray
    shadow: FloatArray
    """What one more unit of room for each quantity would save per hour."""


class SolverFailure(Exception):
    """A model found no solution. It never reaches the user: the slot falls back to a safe setpoint."""


def is_carried(state: FloatArray) -> bool:
    """Return whether a power flow has a solution."""
    return not math.isnan(state.item(0))
