"""Solve a symmetric system whose blocks form a tree, from the leaves to the root and back.

A node's block has the unknowns (P, Q, v) and the multipliers of its two balances and its voltage equation.
An sgen's block has (p, q) alone. A block meets only three unknowns of its parent: v and the two balances'
multipliers. Eliminating it changes nothing but those, so there is no fill-in.

A node's block is eliminated in three pairs: each unknown with the multiplier of the equation that sets it. Such a pair
is like [[curvature, 1], [1, -compliance]], which is never singular, so no pivot has to be searched for.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.jit import inlined, internal
from pp_eem.dispatch.tree.pairs import Matrix, decomposed, inverse, less, product, solved, times, transposed

NODE, SGEN = 6, 2
"""The sizes of the blocks."""
SHARED = 2
"""Where the three unknowns that its children meet begin in a node's block."""

Six = tuple[float, float, float, float, float, float]


class System(NamedTuple):
    """Nodes come before sgens, and parents before children."""

    parent: IntArray
    nodes: int
    diagonal: FloatArray
    """(blocks, 6, 6)."""
    coupling: FloatArray
    """(blocks, 3, 6): one row for each shared unknown of the parent."""
    response: FloatArray
    """(blocks, 3, 6): the coupling, solved with the block."""
    factors: FloatArray
    """(blocks, 6, 4): the inverses of a node's three pivots and the factors below them, or an sgen's LU factors."""


@internal
def empty_system(parent: IntArray, nodes: int) -> System:
    blocks = len(parent)
    diagonal, factors = np.empty((blocks, 6, 6)), np.empty((blocks, 6, 4))
    return System(parent, nodes, diagonal, np.zeros((blocks, 3, 6)), np.empty((blocks, 3, 6)), factors)


@internal
def factorise(system: System) -> None:
    parent, nodes, a, coupling, response, factors = system
    for b in range(len(parent) - 1, nodes - 1, -1):
        pivot = decomposed((a[b, 0, 0], a[b, 0, 1], a[b, 1, 0], a[b, 1, 1]))
        _store(factors, b, 0, pivot)
        for i in range(3):
            response[b, i, 0], response[b, i, 1] = p, q = solved(pivot, (coupling[b, i, 0], coupling[b, i, 1]))
            for j in range(3):
                a[parent[b], SHARED + j, SHARED + i] -= coupling[b, j, 0] * p + coupling[b, j, 1] * q
    for b in range(nodes - 1, -1, -1):
        _decompose(a, factors, b)
        for i in range(3 if parent[b] >= 0 else 0):
            solution = solve_block(factors, b, row(coupling, b, i))
            put(response, b, i, solution)
            for j in range(3):
                a[parent[b], SHARED + j, SHARED + i] -= dot(row(coupling, b, j), solution)


@internal
def solve_up(system: System, x: FloatArray) -> None:
    """With `solve_down` after it, replace the right-hand side `x`, of shape (blocks, 1, 6), by the solution."""
    parent, nodes, _, _, response, factors = system
    for b in range(len(parent) - 1, nodes - 1, -1):
        p, q = x[b, 0, 0], x[b, 0, 1]
        for i in range(3):
            x[parent[b], 0, SHARED + i] -= response[b, i, 0] * p + response[b, i, 1] * q
        x[b, 0, 0], x[b, 0, 1] = solved(_factor(factors, b, 0), (p, q))
    for b in range(nodes - 1, -1, -1):
        right = row(x, b, 0)
        for i in range(3 if parent[b] >= 0 else 0):
            x[parent[b], 0, SHARED + i] -= dot(row(response, b, i), right)
        put(x, b, 0, solve_block(factors, b, right))


@internal
def solve_down(system: System, x: FloatArray) -> None:
    parent, nodes, _, _, response, _ = system
    for b, m in enumerate(parent):
        if m >= 0:
            v, on_p, on_q = x[m, 0, SHARED], x[m, 0, SHARED + 1], x[m, 0, SHARED + 2]
            for k in range(NODE if b < nodes else SGEN):
                x[b, 0, k] -= response[b, 0, k] * v + response[b, 1, k] * on_p + response[b, 2, k] * on_q


@inlined
def _decompose(a: FloatArray, factors: FloatArray, b: int) -> None:
    """L D L^T, in pairs."""
    first = inverse(_part(a, b, 0, 0))
    l_10, l_20 = product(_part(a, b, 1, 0), first), product(_part(a, b, 2, 0), first)
    second = inverse(_reduced(_part(a, b, 1, 1), l_10, _part(a, b, 0, 1)))
    a_21 = _reduced(_part(a, b, 2, 1), l_20, _part(a, b, 0, 1))
    l_21 = product(a_21, second)
    third = inverse(_reduced(_reduced(_part(a, b, 2, 2), l_20, _part(a, b, 0, 2)), l_21, transposed(a_21)))
    for k, factor in enumerate((first, second, third, l_10, l_20, l_21)):
        _store(factors, b, k, factor)


@inlined
def solve_block(factors: FloatArray, b: int, x: Six) -> Six:
    l_10, l_20, l_21 = _factor(factors, b, 3), _factor(factors, b, 4), _factor(factors, b, 5)
    y_0 = x[0], x[3]
    y_1 = less((x[1], x[4]), l_10, y_0)
    y_2 = less(less((x[2], x[5]), l_20, y_0), l_21, y_1)
    x_2 = times(_factor(factors, b, 2), y_2)
    x_1 = less(times(_factor(factors, b, 1), y_1), transposed(l_21), x_2)
    x_0 = less(less(times(_factor(factors, b, 0), y_0), transposed(l_20), x_2), transposed(l_10), x_1)
    return x_0[0], x_1[0], x_2[0], x_0[1], x_1[1], x_2[1]


@inlined
def _reduced(a: Matrix, factor: Matrix, pivot_row: Matrix) -> Matrix:
    taken = product(factor, pivot_row)
    return a[0] - taken[0], a[1] - taken[1], a[2] - taken[2], a[3] - taken[3]


@inlined
def _part(a: FloatArray, b: int, i: int, j: int) -> Matrix:
    return a[b, i, j], a[b, i, 3 + j], a[b, 3 + i, j], a[b, 3 + i, 3 + j]


@inlined
def _factor(factors: FloatArray, b: int, k: int) -> Matrix:
    return factors[b, k, 0], factors[b, k, 1], factors[b, k, 2], factors[b, k, 3]


@inlined
def _store(factors: FloatArray, b: int, k: int, factor: Matrix) -> None:
    factors[b, k, 0], factors[b, k, 1], factors[b, k, 2], factors[b, k, 3] = factor


@inlined
def row(a: FloatArray, b: int, i: int) -> Six:
    return a[b, i, 0], a[b, i, 1], a[b, i, 2], a[b, i, 3], a[b, i, 4], a[b, i, 5]


@inlined
def put(a: FloatArray, b: int, i: int, x: Six) -> None:
    a[b, i, 0], a[b, i, 1], a[b, i, 2], a[b, i, 3], a[b, i, 4], a[b, i, 5] = x


@inlined
def dot(x: Six, y: Six) -> float:
    return (x[0] * y[0] + x[1] * y[1] + x[2] * y[2]) + (x[3] * y[3] + x[4] * y[4] + x[5] * y[5])
