"""Split a graph into the feeders that leave its slack nodes, and find their loops."""

from collections import defaultdict
from dataclasses import dataclass, field

from pp_eem.common.arrays import IntArray


@dataclass
class Tree:
    """Nodes that are connected without passing a slack. A slack's voltage is fixed, so trees never interact."""

    parent: dict[int, int] = field(default_factory=dict)
    """Each node's parent, parents first."""
    links: dict[int, list[int]] = field(default_factory=dict)
    """The parallel branches between each node and its parent."""
    loop: list[int] = field(default_factory=list)
    """The branches of one loop, if there is any. A path between two slacks is a loop too."""


def find_trees(ends: IntArray, slacks: set[int]) -> list[Tree]:
    """The trees of the graph whose branches join `ends[:, 0]` to `ends[:, 1]`."""
    links: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for branch, (start, end) in enumerate(ends.tolist()):
        if start != end:
            links[start][end].append(branch)
            links[end][start].append(branch)

    trees: list[Tree] = []
    seen = set(slacks)
    for slack in sorted(slacks):
        for head in links[slack]:
            if head not in seen:
                trees.append(_grow(slack, head, links, slacks))
                seen.update(trees[-1].parent)
    return trees


def _grow(slack: int, head: int, links: dict[int, dict[int, list[int]]], slacks: set[int]) -> Tree:
    tree = Tree({head: slack}, {head: links[slack][head]})
    queue = [head]
    for node in queue:
        for neighbour, branches in links[node].items():
            if neighbour == tree.parent[node]:
                continue
            if neighbour in slacks or neighbour in tree.parent:
                tree.loop = tree.loop or branches + sorted(_path(tree, node) ^ _path(tree, neighbour))
            else:
                tree.parent[neighbour], tree.links[neighbour] = node, branches
                queue.append(neighbour)
    return tree


def _path(tree: Tree, node: int) -> set[int]:
    branches: set[int] = set()
    while node in tree.parent:
        branches.update(tree.links[node])
        node = tree.parent[node]
    return branches
