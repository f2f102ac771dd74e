"""From pandapower's admittances to a `Feeder` that agrees with `runpp`."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pp_eem.grid.feeder import BranchEnds, Feeder, V
from pp_eem.grid.internals import Admittances, Branch
from pp_eem.grid.mesh import Mesh, loop_paths
from pp_eem.grid.topology import Tree

UPPER, LOWER = range(2)
"""The ends of a branch: towards the root, and away from it."""


class Converted(NamedTuple):
    """A feeder, and what ties it to the net's tables."""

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


class _Members(NamedTuple):
    """Some branches, as members of the feeder's nodes. Parallel branches share a node."""

    branch: IntArray
    """Its number in `Admittances`."""
    node: IntArray
    """The feeder's node at its lower end."""
    downward: BoolArray
    """Whether its from end is the upper one."""
    y: ComplexArray
    """Its 2 x 2 admittance matrix, by `UPPER` and `LOWER`."""


def to_feeder(
    grid: Admittances,
    slacks: list[int],
    trees: list[Tree],
    regulated: IntArray,
    capacity: FloatArray,
    trafo_loading: str,
) -> Converted:
    """Merge parallel branches, and turn each into a ratio, a series impedance and a shunt at either end.

    `slacks`, `trees` and `regulated` (where generators hold the voltage) name nodes of `grid`. `capacity` is that of
    `branch_capacity`.
    """
    order = slacks + [node for tree in trees for node in tree.parent]
    size = len(order)
    roots = len(slacks)
    # The feeder's node for each node of `grid` and for each copy. The spare last entry maps -1 to -1.
    position = np.full(len(grid.shunt) + len(grid.ends) + 1, -1)
    position[order] = np.arange(size)
    parent = position[[-1] * roots + [node for tree in trees for node in tree.parent.values()]]
    members = _tree_members(grid, trees, position, parent, roots)
    shorted = _shorted_members(grid, position)

    # The parent's voltage is `turns` times the voltage that drives the series impedance `z`.
    turns = np.ones(size, dtype=complex)
    _, first_of_node = np.unique(members.node, return_index=True)
    tap = grid.tap[members.branch]
    turns[roots:] = np.where(members.downward, tap, 1 / tap)[first_of_node]
    gain = 1 / np.abs(turns) ** 2
    merged = np.zeros((size, 2, 2), dtype=complex)
    np.add.at(merged, members.node, members.y)
    series = -merged[:, LOWER, UPPER] * turns
    z = np.zeros(size, dtype=complex)
    z[roots:] = 1 / series[roots:]

    element_shunt = np.pad(grid.shunt, (0, len(grid.ends)))[order]
    shunt = element_shunt + merged[:, LOWER, LOWER] - series
    np.add.at(shunt, parent[roots:], (merged[:, UPPER, UPPER] - series * gain)[roots:])
    np.add.at(shunt, shorted.node, shorted.y.sum(axis=(1, 2)))

    feeder = Feeder(parent, z.real.copy(), z.imag.copy(), gain, shunt.real.copy(), shunt.imag.copy())
    copies, far = np.array([pair for tree in trees for pair in tree.copies.items()], dtype=np.int64).reshape(-1, 2).T
    if len(copies) or len(regulated):
        turn = np.concatenate([grid.angle[slacks], -np.angle(turns[roots:])])
        feeder = _with_mesh(feeder, position[copies], position[far], turn, position[regulated])

    element_g = np.zeros(feeder.size)
    element_g[:size] = element_shunt.real * np.isin(order, grid.bus_node)  # at a star point it is iron loss
    element_r = np.zeros(feeder.size)
    inside_xward = members.node[[grid.branches[branch].table == "xward" for branch in members.branch]]
    element_r[inside_xward] = feeder.r[inside_xward]
    ends, end_elements = _rated_ends(grid, capacity, members, shorted, turns, z, trafo_loading)
    return Converted(feeder, ends, position[grid.bus_node], end_elements, element_g, element_r)


def _tree_members(grid: Admittances, trees: list[Tree], position: IntArray, parent: IntArray, roots: int) -> _Members:
    """Return the branches between each node and its parent."""
    links = [link for tree in trees for link in tree.links.values()]
    branch = np.array([member for link in links for member in link], dtype=np.int64)
    node = np.repeat(np.arange(roots, len(parent)), [len(link) for link in links])
    downward = position[grid.ends[branch, 0]] == parent[node]
    y = np.where(downward[:, None, None], grid.two_port[branch], grid.two_port[branch, ::-1, ::-1])
    return _Members(branch, node, downward, y)


def _shorted_members(grid: Admittances, position: IntArray) -> _Members:
    """Return the branches between two fused buses. Each is a shunt, which only its node's voltage drives."""
    start, end = grid.ends.T
    branch = np.flatnonzero((start == end) & (position[start] >= 0))
    return _Members(branch, position[start[branch]], np.ones(len(branch), dtype=bool), grid.two_port[branch])


def _rated_ends(
    grid: Admittances,
    capacity: FloatArray,
    members: _Members,
    shorted: _Members,
    turns: ComplexArray,
    z: ComplexArray,
    trafo_loading: str,
) -> tuple[BranchEnds, list[Branch]]:
    """Return the ends that have a rating, and the element behind each. `turns` and `z` are by node."""
    # The voltage at a member's upper end is `ratio * voltage + drop * series current`, both of its node.
    ratio = turns[members.node]
    drop = (turns * z)[members.node]
    count = len(shorted.node)
    upper_voltage = _squared_magnitude(np.append(ratio, np.ones(count)), np.pad(drop, (0, count)))
    lower_voltage = np.zeros_like(upper_voltage)
    lower_voltage[:, V] = 1.0
    # Its current at either end is `alpha * voltage + beta * series current`.
    alpha = np.vstack([members.y[:, :, UPPER] * ratio[:, None] + members.y[:, :, LOWER], shorted.y.sum(axis=2)])
    beta = np.vstack([members.y[:, :, UPPER] * drop[:, None], np.zeros((count, 2))])

    branch = np.append(members.branch, shorted.branch)
    downward = np.append(members.downward, shorted.downward)
    capacity = capacity[branch]
    capacity = np.where(downward[:, None], capacity, capacity[:, ::-1])
    member, side = np.nonzero(np.isfinite(capacity) & (capacity > 0))
    elements = [grid.branches[k] for k in branch[member]]
    ends = BranchEnds(
        node=np.append(members.node, shorted.node)[member],
        current=_squared_magnitude(alpha[member, side], beta[member, side]) / capacity[member, side, None] ** 2,
        voltage=np.where(side[:, None] == UPPER, upper_voltage[member], lower_voltage[member]),
        by_power=np.array([trafo_loading == "power" and one.table != "line" for one in elements], dtype=bool),
    )
    return ends, elements


def _with_mesh(feeder: Feeder, copy: IntArray, far: IntArray, turn: FloatArray, regulated: IntArray) -> Feeder:
    """Return the feeder with its `Mesh`, and with a regulator's leaf at each `regulated` node.

    `turn` has each root's angle, and for another node what its phase shift adds to its parent's angle.
    """
    idle_angle = feeder.along_path(turn)
    parent = np.concatenate([feeder.parent, regulated])
    mesh = Mesh(
        copy=copy,
        far=far,
        paths=loop_paths(parent, copy, far),
        angle=np.angle(np.exp(1j * (idle_angle[copy] - idle_angle[far]))),
        regulator=np.arange(feeder.size, len(parent)),
    )
    leaves = (0, len(regulated))
    r, x, g, b = (np.pad(part, leaves) for part in (feeder.r, feeder.x, feeder.g, feeder.b))
    return Feeder(parent, r, x, np.pad(feeder.gain, leaves, constant_values=1.0), g, b, mesh)


def _squared_magnitude(alpha: ComplexArray, beta: ComplexArray) -> FloatArray:
    """Return the coefficients on (P, Q, v, l) of |alpha * voltage + beta * current|^2."""
    cross = 2 * alpha * beta.conjugate()
    return np.stack([cross.real, -cross.imag, np.abs(alpha) ** 2, np.abs(beta) ** 2], axis=1)


def branch_capacity(net: pandapowerNet, grid: Admittances, trafo_loading: str) -> FloatArray:
    """Return the MVA at 1 pu that load each branch's from end and to end to 100 %; NaN where it has no rating."""
    capacity = np.full(grid.ends.shape, np.nan)
    base_kv = grid.base_kv[grid.ends]

    def rows_of(table: str, winding: str = "") -> tuple[list[int], dict[str, FloatArray]]:
        """Return the branches of this table, and the columns of their ratings."""
        rows = [k for k, branch in enumerate(grid.branches) if branch.table == table and branch.winding == winding]
        at = net[table].index.get_indexer([grid.branches[k].label for k in rows])
        wanted = [name for name in net[table].columns if name.startswith(("sn_", "vn_", "max_i_ka", "df", "parallel"))]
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
    for side, name in ((0, "hv"), (1, "mv"), (1, "lv")):  # the other end of each winding is the star point
        rows, trafo = rows_of("trafo3w", name)
        rate_winding(rows, side, trafo[f"sn_{name}_mva"], trafo[f"vn_{name}_kv"])
    return capacity
