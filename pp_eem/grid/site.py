"""What the controller knows about a net that stays the same from slot to slot."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, total_by
from pp_eem.common.layout import Layout
from pp_eem.errors import NetError
from pp_eem.grid import internals
from pp_eem.grid.changers import Changers
from pp_eem.grid.conversion import to_feeder
from pp_eem.grid.feeder import BranchEnds, Feeder
from pp_eem.grid.generators import Generators, find_generators, held_nodes
from pp_eem.grid.ignored import find_ignored, voltage_dependent_loads
from pp_eem.grid.inverters import InverterGroup, Inverters
from pp_eem.grid.obstacles import find_mesh, find_obstacle, unsupported_nodes
from pp_eem.grid.sgen_limits import SgenLimits, read_sgen_limits
from pp_eem.grid.storages import NO_BATTERIES, Batteries
from pp_eem.grid.topology import find_trees

INJECTING = ("load", "sgen", "storage", "motor", "ward", "xward", "gen", "asymmetric_load", "asymmetric_sgen")
RATED = ("line", "trafo", "trafo3w")


class Placement(NamedTuple):
    """Where the rows of an element table are."""

    labels: pd.Index
    bus: IntArray
    """Row of `net.bus`."""
    energised: BoolArray
    live: BoolArray
    """Energised and in service."""


Positions = tuple[tuple[float, ...], ...]
"""For each table of `Site.changers`."""


@dataclass(frozen=True, eq=False)
class Site:
    """Arrays by bus follow the rows of `net.bus`; arrays by sgen follow `sgens`."""

    buses: pd.Index
    sgens: pd.Index
    """The controlled sgens."""
    feeder: Feeder
    ends: BranchEnds
    bus_node: IntArray
    """-1 where the bus is not energised, or in a feeder that is left out."""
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
    sgen_rows: IntArray
    sgen_limits: SgenLimits
    placements: dict[str, Placement]
    columns: dict[tuple[str, str], FloatArray]
    """The net's own limits and ratings, NaN where it has none. For sgens, of the controlled ones."""
    names: dict[str, list[str]]
    """Of the buses and the controlled sgens; empty where there is none."""
    rated: Layout
    """The lines and transformers, by table. Arrays by rated element follow this order."""
    end_element: IntArray
    """Position in `rated` of each of `ends`."""
    element_g: FloatArray
    element_r: FloatArray
    obstacles: list[NetError]
    """Why some feeders that hold a controlled sgen cannot be modelled."""
    left_out: list[NetError]
    """Why some feeders, none of which holds a controlled sgen, are not modelled."""
    complete: bool
    """Whether the feeder accounts for all the power that the slacks exchange."""
    voltage_dependent_loads: list[int]
    power_flow_fault: str
    """Why pandapower's power flow cannot converge, where the tables show it."""
    ignored: dict[str, str]
    """What the net says and the controller does not take into account."""
    recyclable: bool
    """False where pandapower's recycled power flow would close a transformer switch, or leave a gen at its limit."""
    changers: dict[str, Changers] = field(default_factory=dict)
    """The controlled tap changers and shunts, by table."""
    batteries: Batteries = NO_BATTERIES
    """The controlled storages. They are no part of the demand."""
    moved: "Callable[[Positions], Site] | None" = None
    """The site with those at other positions."""

    @cached_property
    def positions(self) -> Positions:
        return tuple(tuple(changers.position.tolist()) for changers in self.changers.values())

    @cached_property
    def sgen_bus(self) -> IntArray:
        return self.placements["sgen"].bus[self.sgen_rows]

    @cached_property
    def rated_index(self) -> pd.MultiIndex:
        tables = np.repeat(list(self.rated.elements), [len(labels) for labels in self.rated.elements.values()]).astype(
            object
        )
        labels = np.concatenate([labels.to_numpy(np.int64) for labels in self.rated.elements.values()])
        return pd.MultiIndex.from_arrays([tables, labels], names=["table", "element"])

    @cached_property
    def branch_losses(self) -> tuple[FloatArray, FloatArray]:
        """The feeder's r and g, without the shunts and wards, whose power pandapower does not count as losses."""
        return self.feeder.r - self.element_r, self.feeder.g - self.element_g

    @cached_property
    def inverters(self) -> Inverters:
        groups = {"sgen": InverterGroup("sgen", self.sgens, self.sgen_rows, self.sgen_bus, self.sgen_live, True)}
        if len((b := self.batteries).rows):
            groups["storage"] = InverterGroup("storage", b.elements, b.rows, b.bus, b.live, False)
        return Inverters(groups)

    @cached_property
    def inverter_node(self) -> IntArray:
        """An inverter outside the feeder counts as at node 0."""
        return np.maximum(self.bus_node[self.inverters.bus], 0)

    @cached_property
    def customer_node(self) -> IntArray:
        """Likewise, by customer."""
        return np.maximum(self.bus_node[self.inverters.customer_bus], 0)

    def has_elements_of(self, other: "Site") -> bool:
        def elements(site: Site) -> list[pd.Index]:
            stepped = [changers.elements for changers in site.changers.values()]
            return [
                site.buses,
                site.sgens,
                site.ext_grids,
                site.batteries.elements,
                *site.rated.elements.values(),
                *stepped,
            ]

        return all(map(pd.Index.equals, elements(self), elements(other)))

    def by_node(self, by_bus: FloatArray) -> FloatArray:
        return total_by(self.bus_node + 1, by_bus, self.feeder.size + 1)[1:]

    @property
    def sgen_live(self) -> BoolArray:
        return self.placements["sgen"].live[self.sgen_rows]


def read_site(net: pandapowerNet, sgens: pd.Index, trees_only: bool = False) -> Site:
    """Read the net, or raise the `NetError` that keeps one of `sgens` from being controlled."""
    site = survey_site(net, sgens, trees_only)
    if site.obstacles:
        raise site.obstacles[0]
    return site


def survey_site(net: pandapowerNet, sgens: pd.Index, trees_only: bool = False) -> Site:
    """Read as much of the net as can be modelled."""
    _require_known_buses(net)
    options = internals.grid_options(net)
    grid = internals.admittances(net, options)
    placements = {table: _place(net, table, grid.bus_node) for table in INJECTING if len(net[table])}
    if "gen" in placements:  # only the power of a running gen that is no slack reaches the power flow
        running = placements["gen"].live & ~net.gen.slack.to_numpy(bool)
        placements["gen"] = placements["gen"]._replace(energised=running, live=running)
    sgen_rows = net.sgen.index.get_indexer(sgens)
    sgen = placements["sgen"]
    controlled = set(grid.bus_node[sgen.bus[sgen_rows][sgen.live[sgen_rows]]].tolist())

    slacks: dict[int, tuple[str, int]] = {}
    slacks_at: Counter[int] = Counter()
    for table, is_slack in (("gen", net.gen.slack.to_numpy(bool)), ("ext_grid", True)):
        place = _place(net, table, grid.bus_node)
        for row in np.flatnonzero(place.live & is_slack):
            node = int(grid.bus_node[place.bus[row]])
            slacks[node] = (table, int(row))
            slacks_at[node] += 1

    unsupported, held = unsupported_nodes(net, grid), held_nodes(net, grid)
    trees, partly_known = [], set(unsupported)
    obstacles: list[NetError] = []
    left_out: list[NetError] = []
    for tree in find_trees(grid.ends, grid.tap, set(slacks), len(grid.shunt)):
        obstacle = find_obstacle(tree, grid, unsupported) or (find_mesh(tree, net, grid, held) if trees_only else None)
        if obstacle is None:
            trees.append(tree)
        else:
            (left_out if controlled.isdisjoint(tree.parent) else obstacles).append(obstacle)
            partly_known.update(grid.ends[tree.branches].ravel().tolist())
    modelled = [node for tree in trees for node in tree.parent]
    generators = find_generators(held, modelled, read_sgen_limits(net, options, "gen"))
    converted = to_feeder(net, grid, list(slacks), trees, generators.nodes, options["trafo_loading"])

    ext_grid = _place(net, "ext_grid", grid.bus_node)
    ext_grid_root = np.where(ext_grid.live, converted.bus_node[ext_grid.bus], -1)
    share = np.array([np.nan if node in partly_known else 1 / slacks_at[node] for node in slacks] + [0.0])
    rated = {table: net[table].index.copy() for table in RATED}
    elements = [(table, label) for table in RATED for label in rated[table].tolist()]
    position = {element: k for k, element in enumerate(elements)}
    columns = {("bus", name): _column(net.bus, name) for name in ("vn_kv", "min_vm_pu", "max_vm_pu")}
    columns["sgen", "sn_mva"] = _column(net.sgen, "sn_mva")[sgen_rows]
    columns |= {("trafo", name): _column(net.trafo, name) for name in ("sn_mva", "vkr_percent", "pfe_kw", "parallel")}
    columns |= {(table, "max_loading_percent"): _column(net[table], "max_loading_percent") for table in RATED}
    voltage_dependent, power_flow_fault = voltage_dependent_loads(net)
    open_switches = net.switch.et[~net.switch.closed.astype(bool)]
    return Site(
        buses=net.bus.index.copy(),
        sgens=sgens,
        feeder=converted.feeder,
        ends=converted.ends,
        bus_node=converted.bus_node,
        limited=~np.isin(grid.bus_node, list(slacks)),
        slacks=list(slacks.values()),
        generators=generators,
        trees_only=trees_only,
        ext_grids=net.ext_grid.index.copy(),
        ext_grid_root=ext_grid_root,
        ext_grid_share=share[ext_grid_root],
        sgen_rows=sgen_rows,
        sgen_limits=read_sgen_limits(net, options),
        placements=placements,
        columns=columns,
        names={"bus": _names(net.bus), "sgen": _names(net.sgen.iloc[sgen_rows])},
        rated=Layout(rated.items()),
        end_element=np.array([position[e.table, e.label] for e in converted.end_elements], dtype=np.int64),
        element_g=converted.element_g,
        element_r=converted.element_r,
        obstacles=obstacles,
        left_out=left_out,
        complete=not (obstacles or left_out or unsupported),
        voltage_dependent_loads=voltage_dependent,
        power_flow_fault=power_flow_fault,
        ignored=find_ignored(net, sgens),
        recyclable=not (
            open_switches.isin(["t", "t3"]).any() or (options["enforce_q_lims"] and (held["gen"] >= 0).any())
        ),
    )


def _require_known_buses(net: pandapowerNet) -> None:
    for table in (*INJECTING, *RATED, "ext_grid"):
        for column in ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"):
            if column in net[table] and not (known := net[table][column].isin(net.bus.index)).all():
                label = known.idxmin()
                raise NetError(
                    f"{table} {label} is at bus {net[table].at[label, column]}, which is not in net.bus. "
                    f"Correct its {column}, or drop it."
                )


def _place(net: pandapowerNet, table: str, bus_node: IntArray) -> Placement:
    bus = net.bus.index.get_indexer(net[table].bus)
    energised = bus_node[bus] >= 0
    return Placement(net[table].index, bus, energised, energised & net[table].in_service.to_numpy(bool))


def _names(table: pd.DataFrame) -> list[str]:
    return ["" if pd.isna(name) else str(name) for name in table.get("name", [None] * len(table))]


def _column(table: pd.DataFrame, name: str) -> FloatArray:
    if name not in table:
        return np.full(len(table), np.nan)
    return table[name].to_numpy(float, na_value=np.nan, copy=True)
