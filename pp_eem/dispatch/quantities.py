"""The limited quantities as a model sees them, and what a scheme may ask of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, first_known
from pp_eem.common.jit import compiled
from pp_eem.grid.feeder import L, flow_units


class Coefficients(NamedTuple):
    """Linear forms `on_state . state[block] + offset`. A quantity is the largest of its forms.

    The blocks are the feeder's nodes, whose state is (P, Q, v, l), and then the inverters, with (p, q, 1, p^2 + q^2).
    """

    quantity: IntArray
    block: IntArray
    on_state: FloatArray
    offset: FloatArray

    @classmethod
    def picking(cls, quantity: IntArray, block: IntArray, column: int, factor: FloatArray | float) -> "Coefficients":
        """Forms that are a multiple of one entry of their block's state."""
        on_state = np.zeros((len(block), 4))
        on_state[:, column] = factor
        return cls(quantity, block, on_state, np.zeros(len(block)))


@dataclass(frozen=True)
class Quantities:
    """The vector y. Signs make every limit an upper one. Arrays but `coefficients` have one entry a quantity."""

    coefficients: Coefficients
    kind: IntArray
    weight: FloatArray
    """What an excess of one unit counts beside one in squared voltage. Zero: the model does not hold its bound."""
    near: FloatArray
    """With less room than this many units, a limit is likely to matter."""
    size: FloatArray
    degree: IntArray
    """Its unit is `size * base ** degree`, on a base of that many MVA."""
    corrected: BoolArray
    """Whether its bound is moved by an approximate model's error, until it holds on the AC power flow."""
    eased_by_output: BoolArray
    """Whether it is load that presses on it, so that curtailing can help only by making room for reactive power."""

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def modelled(self) -> BoolArray:
        return np.bincount(self.coefficients.quantity, minlength=len(self)) > 0

    @cached_property
    def out_of_reach(self) -> BoolArray:
        """Those on the grid that are not `modelled`."""
        return ~self.modelled & (self.weight > 0)

    @cached_property
    def _circles(self) -> tuple[IntArray, IntArray]:
        quantity, block, on_state, _ = self.coefficients
        squared_power = (self.weight[quantity] == 0) & (on_state[:, L] == 1)
        return quantity[squared_power], block[squared_power]

    def s_max(self, bound: FloatArray, nodes: int, inverters: int) -> FloatArray:
        """A bound on an inverter's p^2 + q^2 is never passed, so it becomes the radius of its circle."""
        quantity, block = self._circles
        radius = np.full(inverters, np.inf)
        radius[block - nodes] = np.sqrt(bound[quantity])
        return radius

    def values(self, flow: FloatArray, p: FloatArray, q: FloatArray) -> FloatArray:
        """NaN for a quantity that is not `modelled`."""
        return _values(self.coefficients, len(self), flow, p, q)

    def units(self, base_mva: float) -> FloatArray:
        return self.size * np.array([1.0, base_mva, base_mva**2])[self.degree]

    def rebased(self, base_mva: float, units: FloatArray) -> "Quantities":
        """In these units, on a state that is per unit on that base."""
        quantity, block, on_state, offset = self.coefficients
        rebased = Coefficients(quantity, block, *_rebased(quantity, on_state, offset, flow_units(base_mva), units))
        rest = self.kind, self.weight, self.near, self.size, self.degree, self.corrected, self.eased_by_output
        return Quantities(rebased, *rest)

    def violations(self, y: FloatArray, bound: FloatArray, units: FloatArray, tolerance: float) -> FloatArray:
        """The weighted excess over the bound; zero within the tolerance."""
        return _violations(y, bound, self.weight, units, tolerance)


@compiled
def _rebased(
    quantity: IntArray, on_state: FloatArray, offset: FloatArray, state_units: FloatArray, units: FloatArray
) -> tuple[FloatArray, FloatArray]:
    on_state, offset = on_state.copy(), offset.copy()
    for form, k in enumerate(quantity):
        offset[form] /= units[k]
        for column in range(4):
            if on_state[form, column]:
                on_state[form, column] = on_state[form, column] * state_units[column] / units[k]
    return on_state, offset


@compiled
def _violations(
    y: FloatArray, bound: FloatArray, weight: FloatArray, units: FloatArray, tolerance: float
) -> FloatArray:
    violations = np.zeros(len(y))
    for k in range(len(y)):
        if weight[k] * (y[k] - bound[k]) > tolerance * units[k]:
            violations[k] = weight[k] * (y[k] - bound[k]) / units[k]
    return violations


@compiled
def _values(coefficients: Coefficients, size: int, flow: FloatArray, p: FloatArray, q: FloatArray) -> FloatArray:
    quantity, block, a, offset = coefficients
    y = np.full(size, np.nan)
    for i, n in enumerate(block):
        if n < len(flow):
            value = a[i, 0] * flow[n, 0] + a[i, 1] * flow[n, 1] + a[i, 2] * flow[n, 2] + a[i, 3] * flow[n, 3]
        else:
            k = n - len(flow)
            value = a[i, 0] * p[k] + a[i, 1] * q[k] + a[i, 2] + a[i, 3] * (p[k] ** 2 + q[k] ** 2)
        if not y[quantity[i]] > value + offset[i]:
            y[quantity[i]] = value + offset[i]
    return y


class Terms(NamedTuple):
    """What a scheme asks of one slot: `y <= hard`, then `y <= bound`, at a cost per hour of

    `price * y + linear_penalty * over + quadratic_penalty / 2 * over^2`, where `over = max(0, y - threshold)`.
    """

    hard: FloatArray
    bound: FloatArray
    price: FloatArray
    threshold: FloatArray
    linear_penalty: FloatArray
    quadratic_penalty: FloatArray

    @classmethod
    def within(cls, hard: FloatArray) -> "Terms":
        """The hard limits alone."""
        zero = np.zeros(len(hard))
        return cls(hard, hard, zero, zero, zero, zero)

    def with_values(self, where: slice | BoolArray, **values: FloatArray | float) -> "Terms":
        """These terms, with other values for the quantities in `where`."""
        changed = {name: getattr(self, name).copy() for name in values}
        for name, part in changed.items():
            part[where] = values[name]
        return self._replace(**changed)

    def bounded(self, where: slice | BoolArray, bound: FloatArray) -> "Terms":
        """These terms, but with nothing else than a bound on some quantities."""
        return self.with_values(where, bound=bound[where], price=0.0, linear_penalty=0.0, quadratic_penalty=0.0)

    def cost(self, y: FloatArray) -> float:
        """A quantity that is NaN costs nothing."""
        over = np.fmax(y - self.threshold, 0.0)
        return float(
            self.price @ first_known(y, 0.0) + over @ (self.linear_penalty + self.quadratic_penalty / 2 * over)
        )

    def marginal_penalty(self, y: FloatArray) -> FloatArray:
        over = y - self.threshold
        return np.where(over > 0, self.linear_penalty + self.quadratic_penalty * np.fmax(over, 0.0), 0.0)

    def rescaled(self, unit: FloatArray, money: float) -> "Terms":
        """With quantities counted in `unit`, and cost in `money`."""
        hard, bound, price, threshold, linear, quadratic = self
        worth = money / unit
        return Terms(
            hard / unit, bound / unit, price / worth, threshold / unit, linear / worth, quadratic * unit / worth
        )
