"""What every scheme receives and gives. Arrays follow the rows of the `LimitTable`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, follow
from pp_eem.dispatch.quantities import Terms
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Settings

PAPER_UNIT = 1000.0
"""Money per hour in one unit of the paper's objective, which is a price per kWh times MW."""


class Outcome(NamedTuple):
    """How a slot went, or would go."""

    y: FloatArray
    """NaN where a quantity is not energised, or not modelled."""
    shadow: FloatArray
    """What one more unit of room for each quantity would save per hour."""
    unreachable: BoolArray
    """Where the model itself expected to pass the slot's bound."""


class Slot(NamedTuple):
    """What a scheme knows of the present slot."""

    limits: LimitTable
    position: int
    """On a clock that counts slots, and on which windows begin at multiples of their length."""
    energy_value: float
    """The size of the money that each curtailed MWh costs or gains. Always positive."""
    available: FloatArray
    """MW by inverter."""
    what_if: Callable[[Terms], Outcome]
    """Solves the slot under other terms."""
    notes: dict[str, Any]
    """From `Scheme.refine` to `Scheme.update`."""


@dataclass
class Memory:
    """Shared by a run's schemes, and saved with a net. Its keys are part of that format."""

    by_row: dict[str, FloatArray] = field(default_factory=dict)
    """These start at zero, and follow their element when the net changes."""
    other: dict[str, Any] = field(default_factory=dict)
    """What belongs to no row."""

    def follow(self, rows: IntArray) -> None:
        """Move each entry from its row in an earlier table of limits; -1 for a new one."""
        for name, values in self.by_row.items():
            self.by_row[name] = follow(values, rows) if len(values) else np.zeros(len(rows))

    def to_plain(self) -> dict[str, Any]:
        """Return what `restore` takes."""
        return {"by_row": self.by_row, "other": self.other}

    def restore(self, plain: dict[str, Any]) -> None:
        """Take over a saved memory."""
        self.by_row.update(plain["by_row"])
        self.other.update(plain["other"])


class Scheme(ABC):
    """One way to turn limits across time into the bounds and prices of a slot."""

    REMEMBERS: ClassVar[tuple[str, ...]] = ()
    """Its keys in `Memory.by_row`."""

    def __init__(self, settings: Settings, memory: Memory) -> None:
        self.settings = settings
        self.memory = memory
        for name in self.REMEMBERS:
            memory.by_row.setdefault(name, np.zeros(0))

    @property
    def is_at_rest(self) -> bool:
        """Whether slots within all limits would cost nothing under its terms, and leave its memory as it is."""
        return False

    @abstractmethod
    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """Return this slot's bounds and prices. The memory stays as it is, because a slot may be decided again."""

    @abstractmethod
    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        """Learn from the true power flow, once, and write this scheme's multipliers in money per hour."""


def excess(y: FloatArray, limit: FloatArray) -> FloatArray:
    """Return y - limit, the subgradient (11); zero where there is no value or no limit, so that a debt waits."""
    difference = y - limit
    return np.where(np.isfinite(difference), difference, 0.0)


def ratio(numerator: FloatArray | float, denominator: FloatArray) -> FloatArray:
    """Return the quotient; zero where the denominator is not positive."""
    return np.divide(numerator, denominator, out=np.zeros(len(denominator)), where=denominator > 0)


def is_significant(price: FloatArray, slot: Slot) -> BoolArray:
    """Return whether a price is more than a solver's rounding, beside the price of curtailing."""
    return price * slot.limits.sensitivity > 1e-4 * slot.energy_value
