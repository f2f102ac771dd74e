"""Split a graph into the feeders that leave its slack nodes, and cut their loops open."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from pp_eem.common.arrays import ComplexArray, IntArray

Links = dict[int, dict[tuple[int, complex], list[int]]]
"""For each node its parallel branches, by the node at their other end and their phase shift."""


@dataclass
class Tree:
    """Nodes that are connected without passing a slack. A slack's voltage is fixed, so trees never interact."""

    parent: dict[int, int] = field(default_factory=dict)
    """Each node's parent, parents first."""
    links: dict[int, list[int]] = field(default_factory=dict)
    """The parallel branches between each node and its parent."""
    copies: dict[int, int] = field(default_factory=dict)
    """The further nodes at which loops are cut open, and the node that each is a copy of."""

    @property
    def branches(self) -> list[int]:
        return [branch for link in self.links.values() for branch in link]

    @property
    def loop(self) -> list[int]:
        """The branches of one loop, if there is any. A path between two slacks is a loop too."""
        if not self.copies:
            return []
        copy, far = next(iter(self.copies.items()))
        return sorted(self._path(copy) ^ self._path(far))

    def _path(self, node: int) -> set[int]:
        branches: set[int] = set()
        while node in self.parent:
            branches.update(self.links[node])
            node = self.parent[node]
        return branches


def find_trees(ends: IntArray, tap: ComplexArray, slacks: set[int], nodes: int) -> list[Tree]:
    """The trees of the graph whose branches join `ends[:, 0]` to `ends[:, 1]`.

    A copy has the number `nodes + branch`. Parallel branches that shift the phase differently form a loop.
    """
    links: Links = defaultdict(lambda: defaultdict(list))
    shifts = np.round(np.exp(1j * np.nan_to_num(np.angle(tap))), 9).tolist()
    for branch, ((start, end), shift) in enumerate(zip(ends.tolist(), shifts, strict=True)):
        if start != end:
            links[start][end, shift].append(branch)
            links[end][start, shift.conjugate()].append(branch)

    heads = [(slack, node, link) for slack in sorted(slacks) for (node, _), link in links[slack].items()]
    trees: list[Tree] = []
    seen: set[int] = set()
    for head in heads:
        if head[2][0] not in seen:
            tree = _grow([head], links, slacks, nodes)
            branches = set(tree.branches)
            if tree.copies:  # from all its slacks at once, the paths are shorter
                tree = _grow([other for other in heads if other[2][0] in branches], links, slacks, nodes)
            trees.append(tree)
            seen |= branches
    return trees


def _grow(heads: list[tuple[int, int, list[int]]], links: Links, slacks: set[int], nodes: int) -> Tree:
    tree, queue, taken = Tree(), list(heads), set()
    for parent, node, link in queue:
        if link[0] in taken:
            continue
        taken.add(link[0])
        if node in slacks or node in tree.parent:
            copy = nodes + link[0]
            tree.parent[copy], tree.links[copy], tree.copies[copy] = parent, link, node
        else:
            tree.parent[node], tree.links[node] = parent, link
            queue += [(node, neighbour, onward) for (neighbour, _), onward in links[node].items()]
    return tree
