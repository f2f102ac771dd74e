"""Schematic coordinates for a net that has none."""

import networkx as nx
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.topology import create_nxgraph


def schematic(net: pandapowerNet) -> pd.DataFrame:
    """`x` and `y` by bus: one step right for each branch from the slack, and a row for each lateral."""
    graph, places, row = create_nxgraph(net, multi=False), {}, 0
    for root in [*net.ext_grid.bus, *graph]:
        if root in places or root not in graph:
            continue
        tree = nx.bfs_tree(graph, root)
        depth: dict[int, int] = {}
        for bus in nx.dfs_postorder_nodes(tree, root):
            depth[bus] = 1 + max((depth[child] for child in tree[bus]), default=0)
        pending = [(root, 0)]
        while pending:  # the longest branch goes straight on; then the laterals, from the far end back
            bus, x = pending.pop()
            places[bus] = x, -row
            pending += [(child, x + 1) for child in sorted(tree[bus], key=depth.__getitem__)]
            row += not tree[bus]
    return pd.DataFrame.from_dict(places, orient="index", columns=["x", "y"], dtype=float).reindex(net.bus.index)
