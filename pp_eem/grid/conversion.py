"""From pandapower's admittances to a `Feeder` that agrees with `runpp`."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import ComplexArray, FloatArray, IntArray
from pp_eem.grid.feeder import BranchEnds, Feeder
from pp_eem.grid.internals import Admittances, Branch
from pp_eem.grid.mesh import Mesh, loop_paths
from pp_eem.grid.topology import Tree


class Converted(NamedTuple):
    feeder: Feeder
    ends: BranchEnds
    bus_node: IntArray
    """Feeder node of each row of `net.bus`; -1 where it is not modelled."""
    end_elements: list[Branch]
    """The element behind each of `ends`."""
    element_g: FloatArray
    """The part of `feeder.g` that is consumption (shunts and wards) and not loss."""
    element_r: FloatArray
    """The same for `feeder.r`: it lies inside an xward."""


def to_feeder(
    net: pandapowerNet, grid: Admittances, slacks: list[int], trees: list[Tree], regulated: IntArray, trafo_loading: str
) -> Converted:
    """Merge parallel branches, and turn each into a ratio, a series impedance and a shunt at either end."""
    order = slacks + [node for tree in trees for node in tree.parent]
    size, roots = len(order), len(slacks)
    position = np.full(len(grid.shunt) + len(grid.ends) + 1, -1)  # with room for copies; the spare entry maps -1 to -1
    position[order] = np.arange(size)
    parent = position[[-1] * roots + [node for tree in trees for node in tree.parent.values()]]
    element_shunt = np.pad(grid.shunt, (0, len(grid.ends)))[order]

    links = [link for tree in trees for link in tree.links.values()]
    branch = np.array([member for link in links for member in link], dtype=np.int64)
    node = np.repeat(np.arange(roots, size), [len(link) for link in links])
    downward = position[grid.ends[branch, 0]] == parent[node]
    y = np.where(downward[:, None, None], grid.two_port[branch], grid.two_port[branch, ::-1, ::-1])

    # The parent's voltage is `turns` times the voltage that drives the series impedance.
    turns = np.ones(size, dtype=complex)
    first = np.unique(node, return_index=True)[1]
    turns[roots:] = np.where(downward, grid.tap[branch], 1 / grid.tap[branch])[first]
    gain = 1 / np.abs(turns) ** 2
    merged = np.zeros((size, 2, 2), dtype=complex)
    np.add.at(merged, node, y)
    series = -merged[:, 1, 0] * turns
    z = np.zeros(size, dtype=complex)
    z[roots:] = 1 / series[roots:]

    shunt = element_shunt + merged[:, 1, 1] - series
    np.add.at(shunt, parent[roots:], (merged[:, 0, 0] - series * gain)[roots:])
    # A branch between two fused buses is a shunt. It is rated as a member of their node that only its voltage drives.
    shorted = np.flatnonzero((grid.ends[:, 0] == grid.ends[:, 1]) & (position[grid.ends[:, 0]] >= 0))
    at = position[grid.ends[shorted, 0]]
    np.add.at(shunt, at, grid.two_port[shorted].sum(axis=(1, 2)))

    # Each member's current at its (upper, lower) end is alpha * voltage + beta * series current at `node`.
    alpha = np.vstack([y[:, :, 0] * turns[node, None] + y[:, :, 1], grid.two_port[shorted].sum(axis=2)])
    beta = np.pad(y[:, :, 0] * (turns * z)[node, None], [(0, len(at)), (0, 0)])
    upper_voltage = _squared_magnitude(
        np.append(turns[node], np.ones(len(at))), np.pad((turns * z)[node], (0, len(at)))
    )
    branch, node = np.append(branch, shorted), np.append(node, at)
    downward = np.append(downward, np.ones(len(at), dtype=bool))
    lower_voltage = np.tile([0.0, 0.0, 1.0, 0.0], (len(node), 1))

    elements = [grid.branches[member] for member in branch]
    by_power = np.array([trafo_loading == "power" and e.table != "line" for e in elements], dtype=bool)
    capacity = _capacity(net, grid, trafo_loading)[branch]
    capacity = np.where(downward[:, None], capacity, capacity[:, ::-1])
    member, side = np.nonzero(np.isfinite(capacity) & (capacity > 0))
    ends = BranchEnds(
        node=node[member],
        current=_squared_magnitude(alpha[member, side], beta[member, side]) / capacity[member, side, None] ** 2,
        voltage=np.where(side[:, None] == 0, upper_voltage[member], lower_voltage[member]),
        by_power=by_power[member],
    )
    feeder = Feeder(parent, z.real.copy(), z.imag.copy(), gain, shunt.real.copy(), shunt.imag.copy())
    copies = np.array([pair for tree in trees for pair in tree.copies.items()], dtype=np.int64).reshape(-1, 2)
    if len(copies) or len(regulated):
        turn = np.concatenate([grid.angle[slacks], -np.angle(turns[roots:])])
        feeder = _with_mesh(feeder, position[copies[:, 0]], position[copies[:, 1]], turn, position[regulated])
    element_g, element_r = np.zeros((2, feeder.size))
    element_g[:size] = element_shunt.real * np.isin(order, grid.bus_node)  # at a star point it is iron loss
    inside_xward = node[[e.table == "xward" for e in elements]]
    element_r[inside_xward] = feeder.r[inside_xward]
    return Converted(feeder, ends, position[grid.bus_node], [elements[k] for k in member], element_g, element_r)


def _with_mesh(feeder: Feeder, copy: IntArray, far: IntArray, turn: FloatArray, regulated: IntArray) -> Feeder:
    """`turn` has each root's angle, and for another node what its phase shift adds to its parent's angle."""
    idle_angle, leaves = feeder.along_path(turn), (0, len(regulated))
    parent = np.concatenate([feeder.parent, regulated])
    angle = np.angle(np.exp(1j * (idle_angle[copy] - idle_angle[far])))
    mesh = Mesh(copy, far, loop_paths(parent, copy, far), angle, np.arange(feeder.size, len(parent)))
    r, x, g, b = (np.pad(part, leaves) for part in (feeder.r, feeder.x, feeder.g, feeder.b))
    return Feeder(parent, r, x, np.pad(feeder.gain, leaves, constant_values=1.0), g, b, mesh)


def _squared_magnitude(alpha: ComplexArray, beta: ComplexArray) -> FloatArray:
    """Coefficients on (P, Q, v, l) of |alpha * voltage + beta * current|^2."""
    cross = 2 * alpha * beta.conjugate()
    return np.stack([cross.real, -cross.imag, np.abs(alpha) ** 2, np.abs(beta) ** 2], axis=1)


def _capacity(net: pandapowerNet, grid: Admittances, trafo_loading: str) -> FloatArray:
    """MVA at 1 pu that load each branch's from end and to end to 100 %; NaN where it has no rating."""
    capacity = np.full(grid.ends.shape, np.nan)
    base_kv = grid.base_kv[grid.ends]

    def rows_of(table: str, winding: str = "") -> tuple[list[int], dict[str, FloatArray]]:
        rows = [k for k, e in enumerate(grid.branches) if e.table == table and e.winding == winding]
        at = net[table].index.get_indexer([grid.branches[k].label for k in rows])
        wanted = [c for c in net[table].columns if c.startswith(("sn_", "vn_", "max_i_ka", "df", "parallel"))]
        # df and parallel are optional, and an empty table may lack any column.
        absent: dict[str, FloatArray] = defaultdict(lambda: np.ones(len(rows)))
        return rows, absent | {column: net[table][column].to_numpy(float)[at] for column in wanted}

    def rate_winding(rows: list[int], side: int, sn_mva: FloatArray, vn_kv: FloatArray) -> None:
        capacity[rows, side] = sn_mva if trafo_loading == "power" else sn_mva * base_kv[rows, side] / vn_kv

    rows, line = rows_of("line")
    capacity[rows] = np.sqrt(3) * base_kv[rows] * (line["max_i_ka"] * line["df"] * line["parallel"])[:, None]
    rows, trafo = rows_of("trafo")
    for side, name in enumerate(("hv", "lv")):
        rate_winding(rows, side, trafo["sn_mva"] * trafo["df"] * trafo["parallel"], trafo[f"vn_{name}_kv"])
    for side, name in ((0, "hv"), (1, "mv"), (1, "lv")):
        rows, trafo = rows_of("trafo3w", name)
        rate_winding(rows, side, trafo[f"sn_{name}_mva"], trafo[f"vn_{name}_kv"])
    return capacity
