"""What keeps a feeder out of the branch-flow model."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import IntArray
from pp_eem.errors import MeshedNetError, NetError, listed, named
from pp_eem.grid.internals import Admittances
from pp_eem.grid.topology import Tree

UNSUPPORTED = {
    "dcline": ("from_bus", "to_bus"),
    "svc": ("bus",),
    "ssc": ("bus",),
    "vsc": ("bus",),
    "tcsc": ("from_bus", "to_bus"),
}
"""DC lines and FACTS, whose power the power flow decides, with their bus columns."""

LEAVE_OUT = "or leave the sgens of this feeder out with sgens=[...]."


def unsupported_nodes(net: pandapowerNet, grid: Admittances) -> dict[int, str]:
    """The name of one such element at each node that has any."""
    found = {}
    for table, columns in UNSUPPORTED.items():
        if table not in net or net[table].empty:
            continue
        elements = net[table][net[table].in_service.astype(bool)]
        for column in columns:
            nodes = grid.bus_node[net.bus.index.get_indexer(elements[column])]
            for label, bus, node in zip(elements.index, elements[column], nodes.tolist(), strict=True):
                found[node] = f"{table} {label} at bus {bus}"
    found.pop(-1, None)
    return found


class Obstacle(NamedTuple):
    """Why a feeder cannot be modelled, and what the user can do about it."""

    why: str
    remedy: str
    kind: type[NetError] = NetError

    @property
    def error(self) -> NetError:
        """What to raise if the feeder holds a controlled plant."""
        return self.kind(f"{self.why}. {self.remedy}")


def find_obstacle(tree: Tree, grid: Admittances, unsupported: dict[int, str]) -> Obstacle | None:
    """Return what keeps this tree out of every model."""
    if culprits := [name for node, name in unsupported.items() if node in tree.parent]:
        return Obstacle(
            f"a feeder with controlled sgens also holds {listed(culprits)}, which the controller cannot "
            "model because the power flow sets its power",
            f"Replace it by a gen, an sgen or a ward, {LEAVE_OUT}",
        )
    branches = np.array(tree.branches)
    if len(broken := branches[~np.isfinite(grid.two_port[branches]).all(axis=(1, 2))]):
        return Obstacle(
            f"the impedance of {_names(grid, broken)} is zero or not a number",
            "Correct it, or join the buses with a closed bus-bus switch.",
        )
    if one_way := [k for k in tree.branches if grid.branches[k].table == "impedance" and not _reciprocal(grid, k)]:
        return Obstacle(
            f"{_names(grid, one_way)} differs by direction, which the branch-flow model cannot hold",
            f"Make rtf_pu and xtf_pu equal to rft_pu and xft_pu, {LEAVE_OUT}",
        )
    return None


def find_mesh(tree: Tree, net: pandapowerNet, grid: Admittances, held: dict[str, IntArray]) -> Obstacle | None:
    """Return what keeps it out of a model that needs a tree. `held` has the node of each gen and xward."""
    needs = 'The models "socp" and "ldf" need a tree that only its slack regulates. Use model="ac",'
    if tree.copies:
        why = f"{_names(grid, tree.loop)} form a loop, or join two slacks"
        return Obstacle(why, f"{needs} open a switch on one of them, {LEAVE_OUT}", MeshedNetError)
    culprits = [
        f"{table} {net[table].index[row]} at bus {net[table].bus.iloc[row]}"
        for table, nodes in held.items()
        for row, node in enumerate(nodes.tolist())
        if node in tree.parent
    ]
    if culprits:
        return Obstacle(f"a voltage is held by {listed(culprits)}", f"{needs} {LEAVE_OUT}", MeshedNetError)
    return None


def _reciprocal(grid: Admittances, branch: int) -> bool:
    y = grid.two_port[branch]
    return bool(abs(y[0, 1] - y[1, 0]) <= 1e-9 * abs(y[0, 1]))


def _names(grid: Admittances, branches: Iterable[int]) -> str:
    labels: dict[str, set[int]] = defaultdict(set)
    for branch in branches:
        labels[grid.branches[branch].table].add(grid.branches[branch].label)
    return listed(named(table, sorted(labels[table]), most=200) for table in sorted(labels))
