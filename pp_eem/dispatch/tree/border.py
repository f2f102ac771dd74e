"""The unknowns and equations of a `Mesh`, as a border around the tree's Newton system.

The border has a column for each free power, and then one for each equation's multiplier. Eliminating the tree fills a
column only on the way from its nodes to their root. What is left is one dense system, of the border's size.

Where there is no mesh the border is None, and numba compiles these functions to nothing.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.jit import inlined, internal
from pp_eem.dispatch.tree.elimination import NODE, SHARED, Six, System, dot, row, solve_block, solve_down, solve_up
from pp_eem.dispatch.tree.equations import BALANCE_P, BALANCE_Q, Blocks
from pp_eem.grid.feeder import Feeder, L, P, Q, V
from pp_eem.grid.mesh import Mesh, Regulation

ANGLE = NODE
"""Where an entry of `Pattern.terms` has its factor on the node's fall in angle."""


class Pattern(NamedTuple):
    """The entries of the border, by node and then by column."""

    first: IntArray
    """Each node's first entry, and then their number."""
    column: IntArray
    above: IntArray
    """The entry of the same column at the node's parent."""
    terms: FloatArray
    """(entries, 7): the factors on the six unknowns of the node's block, and on its fall in angle."""


class Border(NamedTuple):
    pattern: Pattern
    target: FloatArray
    """By column, like the four that follow."""
    size: FloatArray
    """The residual that one unit of power would cause."""
    value: FloatArray
    residual: FloatArray
    step: FloatArray
    entries: FloatArray
    """(entries, 6)."""
    solved: FloatArray
    """(entries, 6): the entries, solved with their block."""
    corner: FloatArray
    """The dense system that is left."""


_PATTERNS: WeakKeyDictionary[Mesh, Pattern] = WeakKeyDictionary()


def make_border(feeder: Feeder, regulation: Regulation, state: FloatArray) -> Border | None:
    """The free powers start as `state` has them."""
    if (mesh := feeder.mesh) is None:
        return None
    if (pattern := _PATTERNS.get(mesh)) is None:
        pattern = _PATTERNS[mesh] = _pattern(mesh, feeder.parent)
    if len(fixed := mesh.regulator[~np.isnan(regulation.q_fixed)]):
        pattern = pattern._replace(terms=pattern.terms.copy())
        pattern.terms[pattern.first[fixed + 1] - 1, :3] = 0.0, 1.0, 0.0  # a leaf's last entry is its equation
    loops, reactive = len(mesh.copy), np.concatenate([mesh.copy, mesh.regulator])
    free = loops + len(reactive)
    target, value, residual, step = np.zeros((4, 2 * free))
    value[:loops] = state[mesh.copy, P] - feeder.g[mesh.copy] * state[mesh.copy, V]
    value[loops:free] = state[reactive, Q] + feeder.b[reactive] * state[reactive, V]
    target[free : free + loops], target[free + 2 * loops :] = mesh.angle, regulation.target
    size = np.ones(2 * free)
    if loops:
        impedance = np.add.reduceat(np.hypot(feeder.r, feeder.x)[mesh.paths.indices], mesh.paths.indptr[:-1])
        size[free : free + loops] = size[free + loops : free + 2 * loops] = np.minimum(impedance, 1.0)
    entries, solved = np.empty((2, len(pattern.column), NODE))
    return Border(pattern, target, size, value, residual, step, entries, solved, np.empty((2 * free, 2 * free)))


def _pattern(mesh: Mesh, parent: IntArray) -> Pattern:
    loops, parents = len(mesh.copy), parent.tolist()
    free = 2 * loops + len(mesh.regulator)
    given = []  # node, column, place in `terms`, factor
    for loop, ends in enumerate(zip(mesh.copy.tolist(), mesh.far.tolist(), strict=True)):
        for node, sign in zip(ends, (1, -1), strict=True):
            given += [(node, loop, BALANCE_P, sign), (node, loops + loop, BALANCE_Q, sign)]
            given += [(node, free + loops + loop, V, sign)]
    for column, node in enumerate(mesh.regulator.tolist(), 2 * loops):
        given += [(node, column, BALANCE_Q, 1), (node, free + column, V, 1)]
    paths = mesh.paths.tocoo()
    for loop, node, sign in zip(paths.row.tolist(), paths.col.tolist(), paths.data.tolist(), strict=True):
        given.append((node, free + loop, ANGLE, sign))

    filled = set()
    for node, column, _, _ in given:
        while node >= 0 and (node, column) not in filled:
            filled.add((node, column))
            node = parents[node]
    entry = {key: k for k, key in enumerate(sorted(filled))}
    terms = np.zeros((len(entry), NODE + 1))
    for node, column, place, factor in given:
        terms[entry[node, column], place] = factor
    nodes, columns = np.array(list(entry), dtype=np.int64).T
    above = np.array([entry.get((parents[node], column), -1) for node, column in entry], dtype=np.int64)
    return Pattern(np.searchsorted(nodes, np.arange(len(parents) + 1)), columns.copy(), above, terms)


@internal
def linearise_border(
    border: Border | None, tree: Blocks, state: FloatArray, dual: FloatArray, system: System, residual: FloatArray
) -> tuple[float, float]:
    """Add to what `linearise` has filled. Returns the border's largest residual of an equation and of stationarity."""
    if border is None:
        return 0.0, 0.0
    (first, column, _, terms), target, size, value, own_residual, _, entries, _, _ = border
    diagonal = system.diagonal
    for c in range(len(target)):
        own_residual[c] = -target[c]
    for n in range(len(first) - 1):
        if first[n] == first[n + 1]:
            continue
        z = complex(tree.r[n], tree.x[n])
        product = state[n, V] + z * complex(state[n, P], -state[n, Q])
        inverse = product.conjugate() * (1 / (product.real**2 + product.imag**2))
        fall, slopes = np.arctan2(product.imag, product.real), (z * inverse, -1j * z * inverse, inverse)
        price = 0.0
        for e in range(first[n], first[n + 1]):
            c, on_angle = column[e], terms[e, ANGLE]
            price += on_angle * value[c]
            own_residual[c] += on_angle * fall
            for k in range(3):
                own_residual[c] += terms[e, k] * state[n, k] + terms[e, 3 + k] * dual[n, k]
                entries[e, k], entries[e, 3 + k] = terms[e, k] + on_angle * slopes[k].imag, terms[e, 3 + k]
            for k in range(NODE):
                residual[n, k] += entries[e, k] * value[c]
        for j in range(3):
            for k in range(3):
                diagonal[n, j, k] -= price * (slopes[j] * slopes[k]).imag
    free, infeasibility, imbalance = len(target) // 2, 0.0, 0.0
    for c in range(free):
        imbalance = max(abs(own_residual[c]), imbalance)
        infeasibility = max(abs(own_residual[free + c]) / size[free + c], infeasibility)
    return infeasibility, imbalance


@internal
def factorise_border(border: Border | None, system: System) -> None:
    """After `factorise`."""
    if border is None:
        return
    (first, column, above, _), _, _, _, _, _, entries, solved, corner = border
    response, factors = system.response, system.factors
    corner[:] = 0.0
    for n in range(len(first) - 2, -1, -1):
        for e in range(first[n], first[n + 1]):
            entry = _entry(entries, e)
            solution = solve_block(factors, n, entry)
            for k in range(NODE):
                solved[e, k] = solution[k]
            for i in range(3 if above[e] >= 0 else 0):
                entries[above[e], SHARED + i] -= dot(row(response, n, i), entry)
            for f in range(first[n], e + 1):
                corner[column[e], column[f]] -= dot(solution, _entry(entries, f))
    for i in range(len(corner)):
        for j in range(i):
            corner[j, i] = corner[i, j]


@inlined
def _entry(a: FloatArray, e: int) -> Six:
    return a[e, 0], a[e, 1], a[e, 2], a[e, 3], a[e, 4], a[e, 5]


@internal
def solve_bordered(border: Border | None, system: System, x: FloatArray) -> None:
    """Replace the tree's right-hand side `x` by its solution, and fill `border.step`. NaN if there is none."""
    solve_up(system, x)
    if border is not None:
        (first, column, _, _), _, _, _, residual, step, entries, solved, corner = border
        right = -residual
        for n in range(len(first) - 1):
            for e in range(first[n], first[n + 1]):
                for k in range(NODE):
                    right[column[e]] -= entries[e, k] * x[n, 0, k]
        solution = _solve_dense(corner, right)
        for c in range(len(step)):
            step[c] = solution[c]
        for n in range(len(first) - 1):
            for e in range(first[n], first[n + 1]):
                for k in range(NODE):
                    x[n, 0, k] -= solved[e, k] * step[column[e]]
    solve_down(system, x)


@internal
def _solve_dense(matrix: FloatArray, right: FloatArray) -> FloatArray:
    try:
        return np.linalg.solve(matrix, right).astype(np.float64)
    except Exception:  # singular or not finite; numba cannot catch anything narrower
        return np.full(len(right), np.nan)


@internal
def advance(border: Border | None, state: FloatArray, dual: FloatArray, step: FloatArray, length: float) -> float:
    """Go this share of a Newton step, or less if a v would fall by more than half. Returns the share."""
    for n in range(len(state)):
        if -length * step[n, 0, V] > state[n, V] / 2:
            length = -state[n, V] / 2 / step[n, 0, V]
    for n in range(len(state)):
        for k in range(3):
            state[n, k] += length * step[n, 0, k]
            if n < len(dual):
                dual[n, k] += length * step[n, 0, 3 + k]
        state[n, L] = (state[n, P] ** 2 + state[n, Q] ** 2) / state[n, V]
    if border is not None:
        for c in range(len(border.value)):
            border.value[c] += length * border.step[c]
    return length
