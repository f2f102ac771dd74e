"""What every kind of device provides."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from pp_eem.common.arrays import FloatArray, IntArray, follow
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import Problem
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Settings


class Moment(NamedTuple):
    """A slot, as devices see it."""

    step: Hashable
    position: int
    """On the clock that counts slots."""
    inputs: Inputs


class Decision(NamedTuple):
    """What a slot asks of one device."""

    moment: Moment
    """With the true inputs."""
    site: Site
    problem: Problem
    p: FloatArray
    """What its inverters feed in."""
    q: FloatArray
    ceiling: FloatArray
    """By sgen."""


class Setpoint(NamedTuple):
    """Values for some rows of a column of the net."""

    table: str
    column: str
    rows: IntArray
    values: FloatArray


class Device(ABC):
    """Some elements of one pandapower table. Only `adopt` and `settle` change its state."""

    name: str
    """Its key in a saved controller."""
    table: str
    logged: tuple[str, ...]
    """The tables of `Results` that it fills."""
    has_inverters = False
    """Whether each element is an inverter of the slot problem."""
    changes_with_time = False
    """Whether its state would move on in a break between steps."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.elements = pd.Index([], dtype=int)
        self.state: dict[str, FloatArray] = {}
        """Saved with a net. The last axis follows `elements`."""

    @abstractmethod
    def adopt(self, site: Site) -> None:
        """Read its elements from this site, and call `keep_state`."""

    def keep_state(self, elements: pd.Index, new: float = 0.0) -> None:
        """These are its elements from now on. Each keeps its state, and one that had none starts at `new`."""
        rows = self.elements.get_indexer(elements)
        self.state = {name: follow(values, rows, new) for name, values in self.state.items()}
        self.elements = elements

    def missing(self, step: Hashable) -> list[str]:
        """What its settings lack for this step, each with the remedy."""
        return []

    def update_limits(self, limits: LimitTable, moment: Moment) -> LimitTable:
        """The table for this slot, where the device's own rows depend on its state."""
        return limits

    def offer(self, moment: Moment) -> Offer:
        """The bounds and costs of its inverters in this slot."""
        raise NotImplementedError

    def setpoints(self, decision: Decision) -> list[Setpoint]:
        """What to write to the net for the slot."""
        return []

    @abstractmethod
    def settle(self, decision: Decision, true: Measurement) -> list[FloatArray]:
        """Move its state on by one slot, and return a row for each of the tables in `logged`."""
