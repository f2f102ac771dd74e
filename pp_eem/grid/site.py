"""What the controller knows about a net that stays the same from slot to slot. `survey.py` reads it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled
from pp_eem.common.layout import Layout
from pp_eem.grid.changers import Changers, Positions
from pp_eem.grid.conversion import Converted
from pp_eem.grid.feeder import BranchEnds, Feeder
from pp_eem.grid.generators import Generators
from pp_eem.grid.internals import Admittances
from pp_eem.grid.inverters import Inverters
from pp_eem.grid.obstacles import Obstacle
from pp_eem.grid.phase_data import PHASES
from pp_eem.grid.phases import Phases
from pp_eem.grid.sgen_limits import SgenLimits

INJECTING = ("load", "sgen", "storage", "motor", "ward", "xward", "gen", "asymmetric_load", "asymmetric_sgen")
"""The tables whose elements draw or feed in a given power."""
RATED = ("line", "trafo", "trafo3w")
"""The tables whose elements have a loading."""


class Placement(NamedTuple):
    """Where the rows of an element table are."""

    labels: pd.Index
    bus: IntArray
    """Row of `net.bus`."""
    energised: BoolArray
    live: BoolArray
    """Energised and in service."""


class Unmodelled(NamedTuple):
    """A feeder that the model cannot hold."""

    obstacle: Obstacle
    buses: IntArray
    """Rows of `net.bus`."""


@dataclass(frozen=True, eq=False)
class Site:
    """The net as arrays. Those by bus follow the rows of `net.bus`."""

    buses: pd.Index
    bus_names: list[str]
    """Empty where there is none."""
    feeder: Feeder
    ends: BranchEnds
    admittances: Admittances
    """The net as it was read."""
    convert: Callable[..., Converted]
    """Gives the feeder for other admittances between the same nodes, and with `capacity=` for other ratings."""
    bus_node: IntArray
    """-1 where the bus is not energised, or in a feeder that is not modelled."""
    limited: BoolArray
    """Buses whose voltage has limits: all but the slacks, whose voltage is an input."""
    slacks: list[tuple[str, int]]
    """Table and row that set the voltage of each root."""
    generators: Generators
    trees_only: bool
    """Whether it was read for a model that takes no loops and no generators."""
    ext_grids: pd.Index
    ext_grid_root: IntArray
    """-1 where it is out of service."""
    ext_grid_share: FloatArray
    """Of its root's power, which slacks at one bus divide equally. NaN where the root also feeds what is left out."""
    sgen_limits: SgenLimits
    placements: dict[str, Placement]
    """For each table of `INJECTING`."""
    columns: dict[tuple[str, str], FloatArray]
    """The net's own limits of buses and branches, by table and name; NaN where it has none."""
    rated: Layout
    """The lines and transformers, by table."""
    end_element: IntArray
    """Position in `rated` of each of `ends`."""
    element_g: FloatArray
    """The part of `feeder.g` that is consumption (shunts and wards), and no loss."""
    element_r: FloatArray
    """The same for `feeder.r`: it lies inside an xward."""
    unmodelled: list[Unmodelled]
    complete: bool
    """Whether the feeder accounts for all the power that the slacks exchange."""
    voltage_dependent_loads: list[int]
    power_flow_fault: str
    """Why pandapower's power flow cannot converge, where the tables show it."""
    recyclable: bool
    """False where pandapower's recycled power flow would close a transformer switch, or leave a gen at its limit."""
    phases: Phases | None = None
    """The grid by phase, in a run with `unbalanced`."""
    inverters: Inverters = field(default_factory=lambda: Inverters({}))
    """Those of all devices. They are no part of the demand."""
    changers: dict[str, Changers] = field(default_factory=dict)
    """The controlled tap changers and shunts, by table."""
    moved: "Callable[[Positions], Site] | None" = None
    """Gives the site with those at other positions."""

    @cached_property
    def positions(self) -> Positions:
        """Those of all `changers`."""
        return Positions.of({table: changers.position for table, changers in self.changers.items()})

    @cached_property
    def points(self) -> pd.Index:
        """Where voltages are measured: at each bus, or at each (bus, phase)."""
        buses = self.buses.rename("bus")
        return buses if self.phases is None else pd.MultiIndex.from_product([buses, PHASES], names=["bus", "phase"])

    def at_points(self, by_bus: Any) -> Any:
        """Return values by bus, in a last axis, for each of `points`."""
        return by_bus if self.phases is None else np.repeat(by_bus, len(PHASES), axis=-1)

    @cached_property
    def rated_index(self) -> pd.MultiIndex:
        """The (table, element) of each of `rated`."""
        groups = self.rated.elements
        tables = np.repeat(list(groups), [len(labels) for labels in groups.values()]).astype(object)
        labels = np.concatenate([labels.to_numpy(np.int64) for labels in groups.values()])
        return pd.MultiIndex.from_arrays([tables, labels], names=["table", "element"])

    @cached_property
    def inverter_node(self) -> IntArray:
        """An inverter outside the feeder counts as at node 0."""
        return np.maximum(self.bus_node[self.inverters.bus], 0)

    @cached_property
    def customer_node(self) -> IntArray:
        """Likewise, by customer."""
        return np.maximum(self.bus_node[self.inverters.customer_bus], 0)

    def labels(self, table: str) -> pd.Index:
        """Return the index of a table that has inputs."""
        return self.ext_grids if table == "ext_grid" else self.placements[table].labels

    def by_node(self, by_bus: FloatArray) -> FloatArray:
        """Return the sum at each node, by slot."""
        return _by_node(by_bus, self.bus_node, self.feeder.size)


@compiled
def _by_node(by_bus: FloatArray, bus_node: IntArray, nodes: int) -> FloatArray:
    total = np.zeros((len(by_bus), nodes))
    for t in range(len(by_bus)):
        for bus, n in enumerate(bus_node):
            if n >= 0:
                total[t, n] += by_bus[t, bus]
    return total
