"""The elements whose active and reactive power the slot problem sets. Each of them is called an inverter."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.layout import Layout


def feed_in_sign(table: str) -> float:
    """Return 1 for a table in which pandapower counts power as fed in, and -1 where it counts it as drawn."""
    return 1.0 if table.endswith("gen") else -1.0


class InverterGroup(NamedTuple):
    """The inverters of one device."""

    table: str
    elements: pd.Index
    rows: IntArray
    """Of those elements in their table."""
    bus: IntArray
    """Row of `net.bus`."""
    live: BoolArray
    """In service, at a bus that the model has."""
    is_plant: bool
    """A plant's `p_mw` in the net is its available power, and what it does not give of that is curtailed."""
    wear: float = 0.0
    """Money for each MWh that one of them feeds in."""
    has_wish: bool = False
    """Whether their power in the net is what they wish for, and so an input."""


class Inverters:
    """The inverters of all devices. Arrays by inverter follow `layout`, and count power as it is fed in.

    Attributes:
        groups, of: By the name of a device, its inverters and their slice.
        bus, live, is_plant, wear, has_wish: As in `InverterGroup`, by inverter.
    """

    def __init__(self, groups: Mapping[str, InverterGroup]) -> None:
        self.groups = dict(groups)
        self.layout = Layout((name, group.elements) for name, group in groups.items())
        self.of = self.layout.of
        self.bus: IntArray = np.zeros(len(self), dtype=np.int64)
        self.live: BoolArray = np.zeros(len(self), dtype=bool)
        self.is_plant: BoolArray = np.zeros(len(self), dtype=bool)
        self.wear: FloatArray = np.zeros(len(self))
        self.has_wish: BoolArray = np.zeros(len(self), dtype=bool)
        for name, group in groups.items():
            self.has_wish[self.of[name]] = group.has_wish
            self.bus[self.of[name]] = group.bus
            self.live[self.of[name]] = group.live
            self.is_plant[self.of[name]] = group.is_plant
            self.wear[self.of[name]] = group.wear

    def __len__(self) -> int:
        return self.layout.size

    @cached_property
    def customer_bus(self) -> IntArray:
        """The rows of the buses that have an inverter. Each of them is one customer of the tariff."""
        return np.unique(self.bus)

    @cached_property
    def customer(self) -> IntArray:
        """Each inverter's position in `customer_bus`."""
        return np.searchsorted(self.customer_bus, self.bus)

    def picked(self, mask: BoolArray) -> dict[str, pd.Index]:
        """Return the labels of the inverters in `mask`, by their table."""
        found = {group.table: group.elements[mask[self.of[name]]] for name, group in self.groups.items()}
        return {table: labels for table, labels in found.items() if len(labels)}
