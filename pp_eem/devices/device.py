"""What every kind of device provides."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import pandas as pd

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.dispatch.capability import Offer
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Settings


class Setpoint(NamedTuple):
    """Values for some rows of a column of the net."""

    table: str
    column: str
    rows: IntArray
    values: FloatArray


class Device(ABC):
    """The controlled elements of one pandapower table. Only `adopt` and `settle` change its state."""

    table: str
    logged: tuple[str, ...]
    """The tables of `Results` that it fills."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.elements = pd.Index([], dtype=int)

    @abstractmethod
    def adopt(self, site: Site) -> None:
        """Read its elements from this site. Each keeps the state that it had."""

    def update_limits(self, limits: LimitTable, inputs: Inputs) -> LimitTable:
        """The table for this slot, where the device's own rows depend on its state."""
        return limits

    @abstractmethod
    def offer(self, inputs: Inputs) -> Offer:
        """Its bounds for this slot."""

    @abstractmethod
    def setpoints(self, inputs: Inputs, p: FloatArray, q: FloatArray) -> list[Setpoint]:
        """What to write to the net, for its part of the slot's decision."""

    @abstractmethod
    def settle(self, inputs: Inputs, true: Measurement) -> list[FloatArray]:
        """Move its state on by one slot, and return a row for each of the tables in `logged`."""

    @abstractmethod
    def to_plain(self) -> dict[str, Any]:
        """Its state, which is saved with a net."""

    @abstractmethod
    def restore(self, plain: dict[str, Any]) -> None:
        """The inverse of `to_plain`."""
