"""Split a graph into the feeders that leave its slack nodes, and cut their loops open."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import ComplexArray, IntArray


class _Link(NamedTuple):
    """The parallel branches from one node to another that shift the phase alike."""

    start: int
    end: int
    branches: list[int]

    @property
    def first_branch(self) -> int:
        """It names the link, from either end."""
        return self.branches[0]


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
        """The numbers of all its branches."""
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
    """Return the trees of the graph whose branches join `ends[:, 0]` to `ends[:, 1]`.

    A copy has the number `nodes + branch`. Parallel branches that shift the phase differently form a loop.
    """
    leaving = _links(ends, tap)
    heads = [link for slack in sorted(slacks) for link in leaving[slack]]
    trees: list[Tree] = []
    seen: set[int] = set()
    for head in heads:
        if head.first_branch in seen:
            continue
        tree = _grow([head], leaving, slacks, nodes)
        branches = set(tree.branches)
        if tree.copies:  # from all its slacks at once, the paths are shorter
            tree = _grow([other for other in heads if other.first_branch in branches], leaving, slacks, nodes)
        trees.append(tree)
        seen |= branches
    return trees


def _links(ends: IntArray, tap: ComplexArray) -> dict[int, list[_Link]]:
    """Return the links that leave each node."""
    shifts = np.round(np.exp(1j * np.nan_to_num(np.angle(tap))), 9).tolist()
    parallel: dict[tuple[int, int, complex], list[int]] = defaultdict(list)
    for branch, ((start, end), shift) in enumerate(zip(ends.tolist(), shifts, strict=True)):
        if start != end:
            parallel[start, end, shift].append(branch)
            parallel[end, start, shift.conjugate()].append(branch)
    leaving = defaultdict(list)
    for (start, end, _), branches in parallel.items():
        leaving[start].append(_Link(start, end, branches))
    return leaving


def _grow(heads: list[_Link], leaving: dict[int, list[_Link]], slacks: set[int], nodes: int) -> Tree:
    """Return the tree that grows from these links, breadth first. A link to a known node ends at a copy of it."""
    tree = Tree()
    queue = list(heads)
    taken = set()
    for link in queue:
        if link.first_branch in taken:
            continue
        taken.add(link.first_branch)
        closes_loop = link.end in slacks or link.end in tree.parent
        if closes_loop:
            node = nodes + link.first_branch
            tree.copies[node] = link.end
        else:
            node = link.end
            queue += leaving[node]
        tree.parent[node] = link.start
        tree.links[node] = link.branches
    return tree
