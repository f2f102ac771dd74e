"""Solve a symmetric system whose blocks form a tree, from the leaves to the root and back.

A node's block has the unknowns (P, Q, v) and the multipliers of its two balances and its voltage equation.
An sgen's block has (p, q) alone. A block meets only three unknowns of its parent: v and the two balances'
multipliers. Eliminating it changes nothing but those, so there is no fill-in.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.jit import compiled, inlined

NODE, SGEN = 6, 2
"""The sizes of the blocks."""
SHARED = 2
"""Where the three unknowns that its children meet begin in a node's block."""


class System(NamedTuple):
    """Nodes come before sgens, and parents before children."""

    parent: IntArray
    nodes: int
    diagonal: FloatArray
    """(blocks, 6, 6). `factorise` leaves LU factors here."""
    coupling: FloatArray
    """(blocks, 3, 6): one row for each shared unknown of the parent."""
    response: FloatArray
    """(blocks, 3, 6): the coupling, solved with the block."""
    pivots: IntArray


@compiled
def empty_system(parent: IntArray, nodes: int) -> System:
    blocks = len(parent)
    diagonal, pivots = np.empty((blocks, 6, 6)), np.empty((blocks, 6), np.int64)
    return System(parent, nodes, diagonal, np.zeros((blocks, 3, 6)), np.empty((blocks, 3, 6)), pivots)


@compiled
def factorise(system: System) -> None:
    parent, nodes, diagonal, coupling, response, pivots = system
    for block in range(len(parent) - 1, nodes - 1, -1):
        _eliminate(parent[block], diagonal, coupling, response, pivots, block, SGEN)
    for block in range(nodes - 1, -1, -1):
        _eliminate(parent[block], diagonal, coupling, response, pivots, block, NODE)


@compiled
def solve_up(system: System, x: FloatArray) -> None:
    """With `solve_down` after it, replace the right-hand side `x`, of shape (blocks, 1, 6), by the solution."""
    parent, nodes, diagonal, _, response, pivots = system
    for block in range(len(parent) - 1, -1, -1):
        if parent[block] >= 0:
            for i in range(3):
                total = 0.0
                for k in range(NODE if block < nodes else SGEN):
                    total += response[block, i, k] * x[block, 0, k]
                x[parent[block], 0, SHARED + i] -= total
        if block < nodes:
            substitute(diagonal, pivots, block, x, 0, NODE)
        else:
            substitute(diagonal, pivots, block, x, 0, SGEN)


@compiled
def solve_down(system: System, x: FloatArray) -> None:
    parent, nodes, _, _, response, _ = system
    for block in range(len(parent)):
        if parent[block] >= 0:
            for i in range(3):
                shared = x[parent[block], 0, SHARED + i]
                for k in range(NODE if block < nodes else SGEN):
                    x[block, 0, k] -= response[block, i, k] * shared


@inlined
def _eliminate(
    parent: int,
    a: FloatArray,
    coupling: FloatArray,
    response: FloatArray,
    pivots: IntArray,
    b: int,
    size: int,
) -> None:
    _decompose(a, pivots, b, size)
    if parent < 0:
        return
    for i in range(3):
        for k in range(size):
            response[b, i, k] = coupling[b, i, k]
        substitute(a, pivots, b, response, i, size)
        for j in range(3):
            total = 0.0
            for k in range(size):
                total += coupling[b, j, k] * response[b, i, k]
            a[parent, SHARED + j, SHARED + i] -= total


@inlined
def _decompose(a: FloatArray, pivots: IntArray, b: int, size: int) -> None:
    """LU with partial pivoting, keeping reciprocals on the diagonal. A LAPACK call would cost more than this."""
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(a[b, i, k]) > abs(a[b, best, k]):
                best = i
        pivots[b, k] = best
        for j in range(size):
            a[b, k, j], a[b, best, j] = a[b, best, j], a[b, k, j]
        a[b, k, k] = 1 / a[b, k, k]
        for i in range(k + 1, size):
            factor = a[b, i, k] * a[b, k, k]
            a[b, i, k] = factor
            for j in range(k + 1, size):
                a[b, i, j] -= factor * a[b, k, j]


@inlined
def substitute(lu: FloatArray, pivots: IntArray, b: int, x: FloatArray, row: int, size: int) -> None:
    for i in range(size):
        total = x[b, row, pivots[b, i]]
        x[b, row, pivots[b, i]] = x[b, row, i]
        for j in range(i):
            total -= lu[b, i, j] * x[b, row, j]
        x[b, row, i] = total
    for i in range(size - 1, -1, -1):
        total = x[b, row, i]
        for j in range(i + 1, size):
            total -= lu[b, i, j] * x[b, row, j]
        x[b, row, i] = total * lu[b, i, i]
