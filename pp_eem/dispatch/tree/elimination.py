"""Solve a symmetric system whose blocks form a tree, from the leaves to the root and back.

A node's block has the unknowns (P, Q, v) and the multipliers of its two balances and its voltage equation.
An inverter's block has (p, q) alone. A block meets only three unknowns of its parent: v and the two balances'
multipliers. Eliminating it changes nothing but those, so there is no fill-in.

A node's block is eliminated in three pairs: each unknown with the multiplier of the equation that sets it. Such a pair
is like [[curvature, 1], [1, -compliance]], which is never singular, so no pivot has to be searched for.

A right-hand side has the shape (blocks, 1, 6), so that `row` and `put` serve it as they serve the coupling.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.jit import inlined, internal
from pp_eem.dispatch.tree.pairs import Matrix, decomposed, inverse, less, product, solved, times, transposed

NODE_SIZE = 6
INVERTER_SIZE = 2
"""The unknowns in a block."""
SHARED = 2
"""Where the three unknowns that its children meet begin in a node's block."""
TO_V, TO_P, TO_Q = range(3)
"""Those three, as the rows of a child's coupling."""
PIVOT_0, PIVOT_1, PIVOT_2, L_10, L_20, L_21 = range(6)
"""The factors of a node's block: the inverses of the three 2 x 2 parts of D, and the parts of L below its diagonal."""

Six = tuple[float, float, float, float, float, float]


class System(NamedTuple):
    """The Newton system, and room for its factors. Nodes come before inverters, and parents before children."""

    parent: IntArray
    nodes: int
    diagonal: FloatArray
    """(blocks, 6, 6)."""
    coupling: FloatArray
    """(blocks, 3, 6): one row for each shared unknown of the parent."""
    response: FloatArray
    """(blocks, 3, 6): the coupling, solved with the block."""
    factors: FloatArray
    """(blocks, 6, 4): each a `Matrix`. An inverter has only `PIVOT_0`, as `decomposed` gives it."""


@internal
def empty_system(parent: IntArray, nodes: int) -> System:
    """Return the arrays for a tree whose first blocks are so many nodes."""
    blocks = len(parent)
    diagonal = np.empty((blocks, NODE_SIZE, NODE_SIZE))
    coupling = np.zeros((blocks, 3, NODE_SIZE))
    response = np.empty((blocks, 3, NODE_SIZE))
    factors = np.empty((blocks, 6, 4))
    return System(parent, nodes, diagonal, coupling, response, factors)


@internal
def factorise(system: System) -> None:
    """Eliminate each block into its parent's diagonal, and fill `response` and `factors`."""
    parent = system.parent
    a = system.diagonal
    coupling = system.coupling
    response = system.response
    factors = system.factors
    for n in range(len(parent) - 1, system.nodes - 1, -1):  # the inverters
        pivot = decomposed((a[n, 0, 0], a[n, 0, 1], a[n, 1, 0], a[n, 1, 1]))
        _store(factors, n, PIVOT_0, pivot)
        for i in range(3):
            p, q = solved(pivot, (coupling[n, i, 0], coupling[n, i, 1]))
            response[n, i, 0] = p
            response[n, i, 1] = q
            for j in range(3):
                a[parent[n], SHARED + j, SHARED + i] -= coupling[n, j, 0] * p + coupling[n, j, 1] * q
    for n in range(system.nodes - 1, -1, -1):
        _decompose(a, factors, n)
        if parent[n] < 0:
            continue
        for i in range(3):
            solution = solve_block(factors, n, row(coupling, n, i))
            put(response, n, i, solution)
            for j in range(3):
                a[parent[n], SHARED + j, SHARED + i] -= dot(row(coupling, n, j), solution)


@internal
def solve_up(system: System, x: FloatArray) -> None:
    """Solve each block of the right-hand side `x` in place, as if its parent did not move. `solve_down` must follow."""
    parent = system.parent
    response = system.response
    factors = system.factors
    for n in range(len(parent) - 1, system.nodes - 1, -1):  # the inverters
        p, q = x[n, 0, 0], x[n, 0, 1]
        for i in range(3):
            x[parent[n], 0, SHARED + i] -= response[n, i, 0] * p + response[n, i, 1] * q
        x[n, 0, 0], x[n, 0, 1] = solved(_factor(factors, n, PIVOT_0), (p, q))
    for n in range(system.nodes - 1, -1, -1):
        right = row(x, n, 0)
        if parent[n] >= 0:
            for i in range(3):
                x[parent[n], 0, SHARED + i] -= dot(row(response, n, i), right)
        put(x, n, 0, solve_block(factors, n, right))


@internal
def solve_down(system: System, x: FloatArray) -> None:
    """Add each block's response to its parent's move, from the roots down. Then `x` is the solution."""
    response = system.response
    for n, m in enumerate(system.parent):
        if m < 0:
            continue
        v = x[m, 0, SHARED + TO_V]
        dual_p = x[m, 0, SHARED + TO_P]
        dual_q = x[m, 0, SHARED + TO_Q]
        size = NODE_SIZE if n < system.nodes else INVERTER_SIZE
        for k in range(size):
            x[n, 0, k] -= response[n, TO_V, k] * v + response[n, TO_P, k] * dual_p + response[n, TO_Q, k] * dual_q


@inlined
def _decompose(a: FloatArray, factors: FloatArray, n: int) -> None:
    """Store the factors L D L^T of a node's block, in pairs."""
    pivot_0 = inverse(_part(a, n, 0, 0))
    l_10 = product(_part(a, n, 1, 0), pivot_0)
    l_20 = product(_part(a, n, 2, 0), pivot_0)
    a_11 = _reduced(_part(a, n, 1, 1), l_10, _part(a, n, 0, 1))
    a_21 = _reduced(_part(a, n, 2, 1), l_20, _part(a, n, 0, 1))
    a_22 = _reduced(_part(a, n, 2, 2), l_20, _part(a, n, 0, 2))
    pivot_1 = inverse(a_11)
    l_21 = product(a_21, pivot_1)
    pivot_2 = inverse(_reduced(a_22, l_21, transposed(a_21)))
    for k, factor in enumerate((pivot_0, pivot_1, pivot_2, l_10, l_20, l_21)):
        _store(factors, n, k, factor)


@inlined
def solve_block(factors: FloatArray, n: int, right: Six) -> Six:
    """Return the solution of one node's block for this right-hand side."""
    l_10 = _factor(factors, n, L_10)
    l_20 = _factor(factors, n, L_20)
    l_21 = _factor(factors, n, L_21)
    y_0 = right[0], right[3]
    y_1 = less((right[1], right[4]), l_10, y_0)
    y_2 = less(less((right[2], right[5]), l_20, y_0), l_21, y_1)
    x_2 = times(_factor(factors, n, PIVOT_2), y_2)
    x_1 = less(times(_factor(factors, n, PIVOT_1), y_1), transposed(l_21), x_2)
    x_0 = less(less(times(_factor(factors, n, PIVOT_0), y_0), transposed(l_20), x_2), transposed(l_10), x_1)
    return x_0[0], x_1[0], x_2[0], x_0[1], x_1[1], x_2[1]


@inlined
def _reduced(a: Matrix, factor: Matrix, pivot_row: Matrix) -> Matrix:
    """Return a - factor pivot_row."""
    taken = product(factor, pivot_row)
    return a[0] - taken[0], a[1] - taken[1], a[2] - taken[2], a[3] - taken[3]


@inlined
def _part(a: FloatArray, n: int, i: int, j: int) -> Matrix:
    """Return the part of a node's block where pair `i` meets pair `j`."""
    return a[n, i, j], a[n, i, 3 + j], a[n, 3 + i, j], a[n, 3 + i, 3 + j]


@inlined
def _factor(factors: FloatArray, n: int, k: int) -> Matrix:
    return factors[n, k, 0], factors[n, k, 1], factors[n, k, 2], factors[n, k, 3]


@inlined
def _store(factors: FloatArray, n: int, k: int, factor: Matrix) -> None:
    factors[n, k, 0], factors[n, k, 1], factors[n, k, 2], factors[n, k, 3] = factor


@inlined
def row(a: FloatArray, n: int, i: int) -> Six:
    """Return a[n, i] as a tuple."""
    return a[n, i, 0], a[n, i, 1], a[n, i, 2], a[n, i, 3], a[n, i, 4], a[n, i, 5]


@inlined
def put(a: FloatArray, n: int, i: int, x: Six) -> None:
    """Write a tuple to a[n, i]."""
    a[n, i, 0], a[n, i, 1], a[n, i, 2], a[n, i, 3], a[n, i, 4], a[n, i, 5] = x


@inlined
def dot(x: Six, y: Six) -> float:
    """Return the scalar product."""
    return (x[0] * y[0] + x[1] * y[1] + x[2] * y[2]) + (x[3] * y[3] + x[4] * y[4] + x[5] * y[5])
