"""Read a `Site` from a net."""

import functools
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.layout import Layout
from pp_eem.errors import NetError
from pp_eem.grid import internals
from pp_eem.grid.conversion import branch_capacity, to_feeder
from pp_eem.grid.generators import find_generators, held_nodes
from pp_eem.grid.ignored import voltage_dependent_loads
from pp_eem.grid.obstacles import find_mesh, find_obstacle, unsupported_nodes
from pp_eem.grid.phase_data import require_phase_data
from pp_eem.grid.phases import read_phases
from pp_eem.grid.sgen_limits import read_sgen_limits
from pp_eem.grid.site import INJECTING, RATED, Placement, Site, Unmodelled
from pp_eem.grid.topology import find_trees


def read_site(net: pandapowerNet, trees_only: bool = False) -> Site:
    """Return as much of the net as can be modelled, with nothing in it controlled yet."""
    _require_known_buses(net)
    options = internals.grid_options(net)
    grid = internals.admittances(net, options)
    slacks, slacks_at = _slacks(net, grid.bus_node)
    unsupported = unsupported_nodes(net, grid)
    held = held_nodes(net, grid)

    trees = []
    unmodelled = []
    partly_known = set(unsupported)
    for tree in find_trees(grid.ends, grid.tap, set(slacks), len(grid.shunt)):
        obstacle = find_obstacle(tree, grid, unsupported)
        if obstacle is None and trees_only:
            obstacle = find_mesh(tree, net, grid, held)
        if obstacle is None:
            trees.append(tree)
        else:
            unmodelled.append(Unmodelled(obstacle, np.flatnonzero(np.isin(grid.bus_node, list(tree.parent)))))
            partly_known.update(grid.ends[tree.branches].ravel().tolist())
    modelled = [node for tree in trees for node in tree.parent]
    generators = find_generators(net, options, held, modelled)
    convert = functools.partial(
        to_feeder,
        slacks=list(slacks),
        trees=trees,
        regulated=generators.nodes,
        capacity=branch_capacity(net, grid, options["trafo_loading"]),
        trafo_loading=options["trafo_loading"],
    )
    converted = convert(grid)

    ext_grid = _place(net, "ext_grid", grid.bus_node)
    ext_grid_root = np.where(ext_grid.live, converted.bus_node[ext_grid.bus], -1)
    root_share = [np.nan if node in partly_known else 1 / slacks_at[node] for node in slacks]
    rated = Layout((table, net[table].index.copy()) for table in RATED)
    rated_row = {
        (table, label): row for table in RATED for row, label in enumerate(net[table].index, rated.of[table].start)
    }
    columns = {("bus", name): numbers(net.bus, name) for name in ("vn_kv", "min_vm_pu", "max_vm_pu")}
    columns |= {(table, "max_loading_percent"): numbers(net[table], "max_loading_percent") for table in RATED}
    voltage_dependent, power_flow_fault = voltage_dependent_loads(net)
    has_open_trafo_switch = net.switch.et[~net.switch.closed.astype(bool)].isin(["t", "t3"]).any()
    has_limited_gen = options["enforce_q_lims"] and (held["gen"] >= 0).any()
    return Site(
        buses=net.bus.index.copy(),
        bus_names=names(net.bus),
        feeder=converted.feeder,
        ends=converted.ends,
        admittances=grid,
        convert=convert,
        bus_node=converted.bus_node,
        limited=~np.isin(grid.bus_node, list(slacks)),
        slacks=list(slacks.values()),
        generators=generators,
        trees_only=trees_only,
        ext_grids=net.ext_grid.index.copy(),
        ext_grid_root=ext_grid_root,
        ext_grid_share=np.array([*root_share, 0.0])[ext_grid_root],
        sgen_limits=read_sgen_limits(net, options),
        placements=_placements(net, grid.bus_node),
        columns=columns,
        rated=rated,
        end_element=np.array([rated_row[end.table, end.label] for end in converted.end_elements], dtype=np.int64),
        element_g=converted.element_g,
        element_r=converted.element_r,
        unmodelled=unmodelled,
        complete=not (unmodelled or unsupported),
        voltage_dependent_loads=voltage_dependent,
        power_flow_fault=power_flow_fault,
        recyclable=not (has_open_trafo_switch or has_limited_gen),
    )


def names(table: pd.DataFrame) -> list[str]:
    """Return the name of each element; empty where it has none."""
    return ["" if pd.isna(name) else str(name) for name in table.get("name", [None] * len(table))]


def numbers(table: pd.DataFrame, name: str) -> FloatArray:
    """Return a copy of a column; NaN where it is empty or missing."""
    if name not in table:
        return np.full(len(table), np.nan)
    return table[name].to_numpy(float, na_value=np.nan, copy=True)


def _require_known_buses(net: pandapowerNet) -> None:
    for table in (*INJECTING, *RATED, "ext_grid"):
        for column in ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"):
            if column not in net[table] or net[table].empty:
                continue
            known = net[table][column].isin(net.bus.index)
            if not known.all():
                label = known.idxmin()
                raise NetError(
                    f"{table} {label} is at bus {net[table].at[label, column]}, which is not in net.bus. "
                    f"Correct its {column}, or drop it."
                )


def _slacks(net: pandapowerNet, bus_node: IntArray) -> tuple[dict[int, tuple[str, int]], Counter[int]]:
    """Return, by node, the table and row of the slack that sets its voltage, and the number of its slacks."""
    slacks = {}
    count: Counter[int] = Counter()
    for table, is_slack in (("gen", net.gen.slack.to_numpy(bool)), ("ext_grid", True)):
        place = _place(net, table, bus_node)
        for row in np.flatnonzero(place.live & is_slack):
            node = int(bus_node[place.bus[row]])
            slacks[node] = (table, int(row))
            count[node] += 1
    return slacks, count


def _placements(net: pandapowerNet, bus_node: IntArray) -> dict[str, Placement]:
    placements = {table: _place(net, table, bus_node) for table in INJECTING}
    # Only the power of a running gen that is no slack reaches the power flow.
    running = placements["gen"].live & ~net.gen.slack.to_numpy(bool)
    placements["gen"] = placements["gen"]._replace(energised=running, live=running)
    return placements


def _place(net: pandapowerNet, table: str, bus_node: IntArray) -> Placement:
    if net[table].empty:
        return Placement(net[table].index, np.empty(0, np.int64), np.empty(0, bool), np.empty(0, bool))
    bus = net.bus.index.get_indexer(net[table].bus)
    energised = bus_node[bus] >= 0
    return Placement(net[table].index, bus, energised, energised & net[table].in_service.to_numpy(bool))


def read_site_by_phase(net: pandapowerNet) -> Site:
    """Return the site with its `phases`. What `runpp_3ph` leaves out is not live in it."""
    options = internals.grid_options(net)
    require_phase_data(net, options)
    without_effect = dict.fromkeys(("enforce_p_lims", "enforce_q_lims", "voltage_depend_loads"), False)
    site = read_site(internals.with_options(net, without_effect))
    if site.unmodelled:
        raise site.unmodelled[0].obstacle.error
    slack_buses = net.bus.index.get_indexer(net.ext_grid.bus.iloc[[row for _, row in site.slacks]])
    phases = read_phases(net, options, slack_buses, site.rated)
    placements = {
        table: place._replace(live=place.live & (phases.first_port.get(table, -1) >= 0))
        for table, place in site.placements.items()
    }
    return replace(site, phases=phases, placements=placements, recyclable=False)
