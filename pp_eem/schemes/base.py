"""What every scheme receives and gives. Arrays are stacked as in `Stack`."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from pp_eem.arrays import BoolArray, FloatArray
from pp_eem.dispatch.quantities import Stack, Terms

PAPER_UNIT = 1000.0
"""Money per hour in one unit of the paper's objective, which is a price per kWh times MW."""


class Envelope(NamedTuple):
    """The limits; `inf` where a quantity has none."""

    stack: Stack
    average: FloatArray
    hard: FloatArray
    cap: FloatArray
    """The most debt that an average limit may run up."""
    leverage: FloatArray
    """How much a quantity falls for each MW that is curtailed where it is measured."""


class Slot(NamedTuple):
    envelope: Envelope
    energy_value: float
    """Money lost for each MWh that is curtailed. Always positive."""


class Outcome(NamedTuple):
    """How a slot went."""

    y: FloatArray
    """From the true power flow; NaN where a bus is not energised."""
    shadow: FloatArray
    unreachable: BoolArray
    """Where the model itself expected to pass the slot's bound."""


class Scheme(ABC):
    REMEMBERS: ClassVar[tuple[str, ...]] = ()
    """The stacked arrays in `memory`. They start at zero, follow their bus or sgen, and are saved with a net."""

    def __init__(self, step_size: float | None) -> None:
        self.step_size = step_size
        self.memory: dict[str, FloatArray] = {name: np.zeros(0) for name in self.REMEMBERS}

    @abstractmethod
    def terms(self, slot: Slot) -> Terms:
        """This slot's bounds and prices. It changes no state, because a slot may be solved again."""

    @abstractmethod
    def update(self, slot: Slot, outcome: Outcome) -> FloatArray:
        """Learn from a slot, once. Returns the multipliers, in the paper's units."""


def excess(y: FloatArray, limit: FloatArray) -> FloatArray:
    """The subgradient (11); zero where there is no value or no limit, so that a debt waits."""
    difference = y - limit
    return np.where(np.isfinite(difference), difference, 0.0)
