"""The quantities that schemes put limits and prices on, stacked in one vector."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Stack:
    """Positions in y = (v, -v, p^2 + q^2, -p). The signs make every limit an upper one."""

    buses: int
    sgens: int

    @property
    def size(self) -> int:
        return 2 * (self.buses + self.sgens)

    @property
    def high(self) -> slice:
        return slice(0, self.buses)

    @property
    def low(self) -> slice:
        return slice(self.buses, 2 * self.buses)

    @property
    def voltage(self) -> slice:
        return slice(0, 2 * self.buses)

    @property
    def inverter(self) -> slice:
        return slice(2 * self.buses, 2 * self.buses + self.sgens)

    @property
    def output(self) -> slice:
        return slice(2 * self.buses + self.sgens, self.size)

    def fill(
        self,
        high: FloatArray | float,
        low: FloatArray | float,
        inverter: FloatArray | float,
        output: FloatArray | float,
    ) -> FloatArray:
        y = np.empty(self.size)
        y[self.high], y[self.low], y[self.inverter], y[self.output] = high, low, inverter, output
        return y

    def units(self, base_mva: float) -> FloatArray:
        """What one unit of each quantity on `base_mva` is on 1 MVA."""
        return self.fill(1.0, 1.0, base_mva**2, base_mva)

    def observe(self, v: FloatArray, p: FloatArray, q: FloatArray) -> FloatArray:
        return np.concatenate([v, -v, p**2 + q**2, -p])


class Terms(NamedTuple):
    """What a scheme asks of one slot: `y <= bound`, at a cost per hour of

    `price * y + linear_penalty * over + quadratic_penalty / 2 * over^2`, where `over = max(0, y - threshold)`.
    """

    bound: FloatArray
    price: FloatArray
    threshold: FloatArray
    linear_penalty: FloatArray
    quadratic_penalty: FloatArray

    @classmethod
    def within(cls, bound: FloatArray) -> "Terms":
        """Bounds alone."""
        zero = np.zeros(len(bound))
        return cls(bound, zero, zero, zero, zero)

    def with_part(self, where: slice | BoolArray, other: "Terms") -> "Terms":
        """These terms, but `other`'s for some quantities."""
        merged = np.array(self)
        merged[:, where] = np.array(other)[:, where]
        return Terms(*merged)
