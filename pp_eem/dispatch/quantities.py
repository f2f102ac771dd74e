"""The limited quantities as a model sees them, and what a scheme may ask of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray, first_known
from pp_eem.common.jit import compiled

WIDTH = 4
"""The entries of one block's state."""
SQUARED_POWER = 3
"""The entry of an inverter's state that is p^2 + q^2."""


class Coefficients(NamedTuple):
    """Linear forms `on_state . state[block] + offset`. A quantity is the largest of its forms.

    The blocks are the rows of the model's state, and then the inverters, whose state is (p, q, 1, p^2 + q^2).
    """

    quantity: IntArray
    block: IntArray
    on_state: FloatArray
    offset: FloatArray

    @classmethod
    def picking(
        cls, quantity: IntArray, block: IntArray, column: int, factor: FloatArray | float = 1.0
    ) -> "Coefficients":
        """Return forms that are a multiple of one entry of their block's state."""
        on_state = np.zeros((len(block), WIDTH))
        on_state[:, column] = factor
        return cls(quantity, block, on_state, np.zeros(len(block)))

    @classmethod
    def none(cls) -> "Coefficients":
        """Return no forms at all, for quantities that no model sees."""
        return cls.picking(np.empty(0, np.int64), np.empty(0, np.int64), 0)

    @classmethod
    def joined(cls, parts: Sequence["Coefficients"]) -> "Coefficients":
        """Return the forms of all parts."""
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in cls._fields))

    def times(self, factor: float) -> "Coefficients":
        """Return the forms of a multiple of the quantities."""
        return self._replace(on_state=self.on_state * factor + 0.0, offset=self.offset * factor + 0.0)


@dataclass(frozen=True)
class Quantities:
    """The vector y. Signs make every limit an upper one. All arrays but `coefficients` have one entry a quantity."""

    coefficients: Coefficients
    first_inverter: int
    """The first block that is an inverter."""
    kind: IntArray
    """Equal for the quantities of one kind of limit."""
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

    BY_QUANTITY = ("kind", "weight", "near", "size", "degree", "corrected", "eased_by_output")

    def __len__(self) -> int:
        return len(self.kind)

    @cached_property
    def modelled(self) -> BoolArray:
        """Which of them have a form."""
        return np.bincount(self.coefficients.quantity, minlength=len(self)) > 0

    @cached_property
    def out_of_reach(self) -> BoolArray:
        """Which of them are on the grid, but not `modelled`."""
        return ~self.modelled & (self.weight > 0)

    @cached_property
    def _circles(self) -> tuple[IntArray, IntArray]:
        """The quantities that are an inverter's p^2 + q^2, and those inverters."""
        forms = self.coefficients
        is_circle = (self.weight[forms.quantity] == 0) & (forms.on_state[:, SQUARED_POWER] == 1)
        is_circle &= forms.block >= self.first_inverter
        return forms.quantity[is_circle], forms.block[is_circle] - self.first_inverter

    def s_max(self, bound: FloatArray, inverters: int) -> FloatArray:
        """Return each inverter's most apparent power. A bound on its p^2 + q^2 is never passed."""
        quantity, inverter = self._circles
        radius = np.full(inverters, np.inf)
        radius[inverter] = np.sqrt(bound[quantity])
        return radius

    def values(self, state: FloatArray, p: FloatArray, q: FloatArray) -> FloatArray:
        """Return y; NaN for a quantity that is not `modelled`."""
        return _values(*self.coefficients, len(self), state, p, q)

    def units(self, base_mva: float) -> FloatArray:
        """Return the size of each quantity in a problem of this many MVA."""
        return self.size * np.array([1.0, base_mva, base_mva**2])[self.degree]

    def rebased(self, state_units: FloatArray, units: FloatArray) -> "Quantities":
        """Return them counted in `units`, on a state that is counted in `state_units`."""
        forms = self.coefficients
        on_state, offset = _rebased(forms.quantity, forms.on_state, forms.offset, state_units, units)
        return Quantities(
            coefficients=Coefficients(forms.quantity, forms.block, on_state, offset),
            first_inverter=self.first_inverter,
            kind=self.kind,
            weight=self.weight,
            near=self.near,
            size=self.size,
            degree=self.degree,
            corrected=self.corrected,
            eased_by_output=self.eased_by_output,
        )

    def violations(self, y: FloatArray, bound: FloatArray, units: FloatArray, tolerance: float) -> FloatArray:
        """Return the weighted excess over the bound; zero within the tolerance."""
        return _violations(y, bound, self.weight, units, tolerance)


@compiled
def _rebased(
    quantity: IntArray, on_state: FloatArray, offset: FloatArray, state_units: FloatArray, units: FloatArray
) -> tuple[FloatArray, FloatArray]:
    on_state = on_state.copy()
    offset = offset.copy()
    for form, k in enumerate(quantity):
        offset[form] /= units[k]
        for column in range(WIDTH):
            if on_state[form, column]:
                on_state[form, column] = on_state[form, column] * state_units[column] / units[k]
    return on_state, offset


@compiled
def _violations(
    y: FloatArray, bound: FloatArray, weight: FloatArray, units: FloatArray, tolerance: float
) -> FloatArray:
    violations = np.zeros(len(y))
    for k in range(len(y)):
        excess = weight[k] * (y[k] - bound[k])
        if excess > tolerance * units[k]:
            violations[k] = excess / units[k]
    return violations


@compiled
def _values(
    quantity: IntArray,
    block: IntArray,
    a: FloatArray,
    offset: FloatArray,
    size: int,
    state: FloatArray,
    p: FloatArray,
    q: FloatArray,
) -> FloatArray:
    y = np.full(size, np.nan)
    for i, n in enumerate(block):
        if n < len(state):
            value = a[i, 0] * state[n, 0] + a[i, 1] * state[n, 1] + a[i, 2] * state[n, 2] + a[i, 3] * state[n, 3]
        else:
            k = n - len(state)
            value = a[i, 0] * p[k] + a[i, 1] * q[k] + a[i, 2] + a[i, 3] * (p[k] ** 2 + q[k] ** 2)
        if not y[quantity[i]] > value + offset[i]:  # also while y is NaN
            y[quantity[i]] = value + offset[i]
    return y


class Slopes(NamedTuple):
    """A linear model of some quantities around one state. Arrays have a row for each quantity.

    Each follows a complex number z, which is linear in the inputs. A squared current rises as `scale * |z|^2`, with z
    its branch's P + jQ. Any other quantity has a `scale` of zero, and rises as the real part of z.
    """

    start: ComplexArray
    """z in that state."""
    scale: FloatArray
    demand_p: ComplexArray
    """By bus, like `demand_q`: how z changes with one more MW."""
    demand_q: ComplexArray
    p: ComplexArray
    """By inverter, like `q`."""
    q: ComplexArray
    v_root: ComplexArray
    """By slack."""


class Terms(NamedTuple):
    """What the schemes ask of one slot, by quantity: `y <= hard`, then `y <= bound`, at a cost per hour of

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
        """Return the hard limits alone."""
        zero = np.zeros(len(hard))
        return cls(hard=hard, bound=hard, price=zero, threshold=zero, linear_penalty=zero, quadratic_penalty=zero)

    def with_values(self, where: slice | BoolArray, **values: FloatArray | float) -> "Terms":
        """Return these terms, with other values for the quantities in `where`."""
        changed = {name: getattr(self, name).copy() for name in values}
        for name, part in changed.items():
            part[where] = values[name]
        return self._replace(**changed)

    def bounded(self, where: slice | BoolArray, bound: FloatArray) -> "Terms":
        """Return these terms, but with nothing else than a bound on some quantities."""
        return self.with_values(where, bound=bound[where], price=0.0, linear_penalty=0.0, quadratic_penalty=0.0)

    def cost(self, y: FloatArray) -> float:
        """Return their cost per hour. A quantity that is NaN costs nothing."""
        over = np.fmax(y - self.threshold, 0.0)
        penalty = over @ (self.linear_penalty + self.quadratic_penalty / 2 * over)
        return float(self.price @ first_known(y, 0.0) + penalty)

    def marginal_penalty(self, y: FloatArray) -> FloatArray:
        """Return what one more unit of each quantity adds to the penalty."""
        over = y - self.threshold
        return np.where(over > 0, self.linear_penalty + self.quadratic_penalty * np.fmax(over, 0.0), 0.0)

    def rescaled(self, unit: FloatArray, money: float) -> "Terms":
        """Return them with quantities counted in `unit`, and cost in `money`."""
        worth = money / unit
        return Terms(
            hard=self.hard / unit,
            bound=self.bound / unit,
            price=self.price / worth,
            threshold=self.threshold / unit,
            linear_penalty=self.linear_penalty / worth,
            quadratic_penalty=self.quadratic_penalty * unit / worth,
        )
