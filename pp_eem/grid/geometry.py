"""Schematic coordinates for a net that has none."""

import networkx as nx
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.topology import create_nxgraph


def schematic(net: pandapowerNet) -> pd.DataFrame:
    """Return `x` and `y` by bus: one step right for each branch from the slack, and a row for each lateral."""
    graph = create_nxgraph(net, multi=False)
    places: dict[int, tuple[int, int]] = {}
    row = 0
    for root in [*net.ext_grid.bus, *graph]:
        if root in places or root not in graph:
            continue
        tree = nx.bfs_tree(graph, root)
        height = _heights(tree, root)
        pending = [(root, 0)]
        while pending:  # the longest branch goes straight on; then the laterals, from the far end back
            bus, x = pending.pop()
            places[bus] = x, -row
            children = sorted(tree[bus], key=height.__getitem__)
            pending += [(child, x + 1) for child in children]
            if not children:
                row += 1
    return pd.DataFrame.from_dict(places, orient="index", columns=["x", "y"], dtype=float).reindex(net.bus.index)


def _heights(tree: nx.DiGraph, root: int) -> dict[int, int]:
    """Return, by bus, the number of buses on the longest way from it to a leaf."""
    height: dict[int, int] = {}
    for bus in nx.dfs_postorder_nodes(tree, root):
        height[bus] = 1 + max((height[child] for child in tree[bus]), default=0)
    return height
