"""What keeps a feeder out of the branch-flow model."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import MeshedNetError, NetError, listed, named
from pp_eem.grid.internals import Admittances
from pp_eem.grid.topology import Tree

VOLTAGE_CONTROLLED = {
    "gen": ("bus",),
    "xward": ("bus",),
    "dcline": ("from_bus", "to_bus"),
    "svc": ("bus",),
    "ssc": ("bus",),
    "vsc": ("bus",),
    "tcsc": ("from_bus", "to_bus"),
}
"""Elements whose power the power flow decides, with their bus columns."""

LEAVE_OUT = "or leave the sgens of this feeder out with sgens=[...]."


def voltage_controlled_nodes(net: pandapowerNet, grid: Admittances) -> dict[int, str]:
    """The name of one such element at each node that has any. A slack gen is a root instead."""
    found = {}
    for table, columns in VOLTAGE_CONTROLLED.items():
        if table not in net or net[table].empty:
            continue
        elements = net[table][net[table].in_service.astype(bool)]
        if table == "gen":
            elements = elements[~elements.slack.astype(bool)]
        for column in columns:
            nodes = grid.bus_node[net.bus.index.get_indexer(elements[column])]
            for label, bus, node in zip(elements.index, elements[column], nodes.tolist(), strict=True):
                found[node] = f"{table} {label} at bus {bus}"
    found.pop(-1, None)
    return found


def find_obstacle(tree: Tree, grid: Admittances, regulated: dict[int, str]) -> NetError | None:
    """The error to raise if this tree holds a controlled sgen."""
    if tree.loop:
        return MeshedNetError(
            f"{_names(grid, tree.loop)} form a loop, or join two slacks. Open a switch on one of them, {LEAVE_OUT}"
        )
    if culprits := [name for node, name in regulated.items() if node in tree.parent]:
        return NetError(
            f"a feeder with controlled sgens also holds {listed(culprits)}, which the controller cannot "
            f"model because the power flow sets its power. Replace it by an sgen or a ward, {LEAVE_OUT}"
        )
    branches = np.concatenate(list(tree.links.values()))
    if len(broken := branches[~np.isfinite(grid.two_port[branches]).all(axis=(1, 2))]):
        return NetError(
            f"the impedance of {_names(grid, broken)} is zero or not a number. "
            "Correct it, or join the buses with a closed bus-bus switch."
        )
    for link in tree.links.values():
        if (len(link) > 1 or grid.branches[link[0]].table == "impedance") and not _reciprocal(grid, link):
            if len(link) > 1:
                return MeshedNetError(
                    f"{_names(grid, link)} are parallel but shift the phase differently, so they form a "
                    f"loop. Open a switch on one of them, {LEAVE_OUT}"
                )
            return NetError(
                f"{_names(grid, link)} differs by direction, which the branch-flow model cannot hold. "
                f"Make rtf_pu and xtf_pu equal to rft_pu and xft_pu, {LEAVE_OUT}"
            )
    return None


def _reciprocal(grid: Admittances, link: list[int]) -> bool:
    """Whether the branches together are one series impedance behind the first one's ratio."""
    aligned = grid.ends[link, 0] == grid.ends[link[0], 0]
    y = np.where(aligned[:, None, None], grid.two_port[link], grid.two_port[link, ::-1, ::-1]).sum(axis=0)
    tap = grid.tap[link[0]]
    return bool(abs(y[0, 1] * tap.conjugate() - y[1, 0] * tap) <= 1e-9 * abs(y[0, 1]))


def _names(grid: Admittances, branches: Iterable[int]) -> str:
    labels: dict[str, set[int]] = defaultdict(set)
    for branch in branches:
        labels[grid.branches[branch].table].add(grid.branches[branch].label)
    return listed(named(table, sorted(labels[table]), most=200) for table in sorted(labels))
