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
from pp_eem.dispatch.tree.elimination import NODE_SIZE, SHARED, Six, System, dot, row, solve_block, solve_down, solve_up
from pp_eem.dispatch.tree.equations import BALANCE_P, BALANCE_Q, Blocks
from pp_eem.grid.feeder import Feeder, L, P, Q, V
from pp_eem.grid.mesh import Mesh, Regulation

ANGLE = NODE_SIZE
"""Where an entry of `Pattern.terms` has its factor on the node's fall in angle."""


class Pattern(NamedTuple):
    """The entries of the border, by node and then by column."""

    first: IntArray
    """Each node's first entry, and then their number."""
    column: IntArray
    above: IntArray
    """The entry of the same column at the node's parent; -1 at a root."""
    terms: FloatArray
    """(entries, 7): the factors on the six unknowns of the node's block, and on its fall in angle."""


class Border(NamedTuple):
    """The border during one search. The first half of its columns are free powers, and the second equations."""

    pattern: Pattern
    target: FloatArray
    """By column, like the four that follow: the right-hand side of an equation."""
    size: FloatArray
    """The residual that one unit of power would cause."""
    value: FloatArray
    """A free power, or an equation's multiplier."""
    residual: FloatArray
    step: FloatArray
    entries: FloatArray
    """(entries, 6)."""
    solved: FloatArray
    """(entries, 6): the entries, solved with their block."""
    corner: FloatArray
    """The dense system that is left."""


class _Columns(NamedTuple):
    """Where the columns of each sort lie."""

    free_p: slice
    """By loop."""
    free_q: slice
    """By loop, and then by regulator."""
    same_angle: slice
    same_v: slice
    regulation: slice
    total: int

    @classmethod
    def of(cls, mesh: Mesh) -> "_Columns":
        loops = len(mesh.copy)
        free = 2 * loops + len(mesh.regulator)
        return cls(
            free_p=slice(0, loops),
            free_q=slice(loops, free),
            same_angle=slice(free, free + loops),
            same_v=slice(free + loops, free + 2 * loops),
            regulation=slice(free + 2 * loops, 2 * free),
            total=2 * free,
        )


_PATTERNS: WeakKeyDictionary[Mesh, Pattern] = WeakKeyDictionary()


def make_border(feeder: Feeder, regulation: Regulation, state: FloatArray) -> Border | None:
    """Return the border of the feeder's mesh, if it has one. The free powers start as `state` has them."""
    mesh = feeder.mesh
    if mesh is None:
        return None
    if mesh not in _PATTERNS:
        _PATTERNS[mesh] = _pattern(mesh, feeder.parent)
    pattern = _with_fixed_q(_PATTERNS[mesh], mesh.regulator[~np.isnan(regulation.q_fixed)])
    columns = _Columns.of(mesh)

    value = np.zeros(columns.total)
    reactive = np.concatenate([mesh.copy, mesh.regulator])
    value[columns.free_p] = state[mesh.copy, P] - feeder.g[mesh.copy] * state[mesh.copy, V]
    value[columns.free_q] = state[reactive, Q] + feeder.b[reactive] * state[reactive, V]
    target = np.zeros(columns.total)
    target[columns.same_angle] = mesh.angle
    target[columns.regulation] = regulation.target
    size = np.ones(columns.total)
    if len(mesh.copy):
        loop_impedance = np.add.reduceat(np.hypot(feeder.r, feeder.x)[mesh.paths.indices], mesh.paths.indptr[:-1])
        size[columns.same_angle] = size[columns.same_v] = np.minimum(loop_impedance, 1.0)
    return Border(
        pattern=pattern,
        target=target,
        size=size,
        value=value,
        residual=np.zeros(columns.total),
        step=np.zeros(columns.total),
        entries=np.empty((len(pattern.column), NODE_SIZE)),
        solved=np.empty((len(pattern.column), NODE_SIZE)),
        corner=np.empty((columns.total, columns.total)),
    )


def _with_fixed_q(pattern: Pattern, leaves: IntArray) -> Pattern:
    """Return the pattern in which the equations of these regulators hold Q, in place of v."""
    if not len(leaves):
        return pattern
    equation = pattern.first[leaves + 1] - 1  # a leaf's last entry
    terms = pattern.terms.copy()
    terms[equation, V] = 0.0
    terms[equation, Q] = 1.0
    return pattern._replace(terms=terms)


def _pattern(mesh: Mesh, parent: IntArray) -> Pattern:
    """Return an entry for each node that a column touches, and for each node on the way from there to the root."""
    parents = parent.tolist()
    factors = _factors(mesh)
    filled = set()
    for node, column, _ in factors:
        while node >= 0 and (node, column) not in filled:
            filled.add((node, column))
            node = parents[node]
    entry = {node_and_column: k for k, node_and_column in enumerate(sorted(filled))}
    terms = np.zeros((len(entry), ANGLE + 1))
    for (node, column, place), factor in factors.items():
        terms[entry[node, column], place] = factor
    nodes, columns = np.array(list(entry), dtype=np.int64).T
    above = np.array([entry.get((parents[node], column), -1) for node, column in entry], dtype=np.int64)
    return Pattern(np.searchsorted(nodes, np.arange(len(parents) + 1)), columns.copy(), above, terms)


def _factors(mesh: Mesh) -> dict[tuple[int, int, int], float]:
    """Return the factors that are not zero, by node, column and place in `Pattern.terms`."""
    columns = _Columns.of(mesh)
    factors = {}
    for loop, (copy, far) in enumerate(zip(mesh.copy.tolist(), mesh.far.tolist(), strict=True)):
        for node, sign in ((copy, 1.0), (far, -1.0)):
            factors[node, columns.free_p.start + loop, BALANCE_P] = sign
            factors[node, columns.free_q.start + loop, BALANCE_Q] = sign
            factors[node, columns.same_v.start + loop, V] = sign
    for k, node in enumerate(mesh.regulator.tolist()):
        factors[node, columns.free_q.start + len(mesh.copy) + k, BALANCE_Q] = 1.0
        factors[node, columns.regulation.start + k, V] = 1.0
    paths = mesh.paths.tocoo()
    for loop, node, sign in zip(paths.row.tolist(), paths.col.tolist(), paths.data.tolist(), strict=True):
        factors[node, columns.same_angle.start + loop, ANGLE] = sign
    return factors


@internal
def linearise_border(
    border: Border | None, tree: Blocks, state: FloatArray, dual: FloatArray, system: System, residual: FloatArray
) -> tuple[float, float]:
    """Add to what `linearise` has filled. Return the border's own infeasibility and imbalance."""
    if border is None:
        return 0.0, 0.0
    pattern = border.pattern
    first = pattern.first
    column = pattern.column
    terms = pattern.terms
    target = border.target
    size = border.size
    value = border.value
    own_residual = border.residual
    entries = border.entries
    diagonal = system.diagonal
    r, x = tree.r, tree.x
    for c in range(len(target)):
        own_residual[c] = -target[c]
    for n in range(len(first) - 1):
        if first[n] == first[n + 1]:
            continue
        # The node's fall in angle is the imaginary part of log(product). `slopes` are those of that logarithm.
        z = complex(r[n], x[n])
        product = state[n, V] + z * complex(state[n, P], -state[n, Q])
        inverse = product.conjugate() * (1 / (product.real**2 + product.imag**2))
        fall = np.arctan2(product.imag, product.real)
        slopes = (z * inverse, -1j * z * inverse, inverse)
        price_of_fall = 0.0
        for e in range(first[n], first[n + 1]):
            c = column[e]
            on_angle = terms[e, ANGLE]
            price_of_fall += on_angle * value[c]
            own_residual[c] += on_angle * fall
            for k in range(3):
                own_residual[c] += terms[e, k] * state[n, k] + terms[e, 3 + k] * dual[n, k]
                entries[e, k] = terms[e, k] + on_angle * slopes[k].imag
                entries[e, 3 + k] = terms[e, 3 + k]
            for k in range(NODE_SIZE):
                residual[n, k] += entries[e, k] * value[c]
        for j in range(3):
            for k in range(3):
                diagonal[n, j, k] -= price_of_fall * (slopes[j] * slopes[k]).imag
    free = len(target) // 2
    infeasibility = 0.0
    imbalance = 0.0
    for c in range(free):
        imbalance = max(abs(own_residual[c]), imbalance)
        infeasibility = max(abs(own_residual[free + c]) / size[free + c], infeasibility)
    return infeasibility, imbalance


@internal
def factorise_border(border: Border | None, system: System) -> None:
    """After `factorise`, eliminate the tree from the border, which leaves its `corner`."""
    if border is None:
        return
    pattern = border.pattern
    first = pattern.first
    column = pattern.column
    above = pattern.above
    entries = border.entries
    solved = border.solved
    corner = border.corner
    response = system.response
    factors = system.factors
    corner[:] = 0.0
    for n in range(len(first) - 2, -1, -1):
        for e in range(first[n], first[n + 1]):
            entry = _entry(entries, e)
            solution = solve_block(factors, n, entry)
            for k in range(NODE_SIZE):
                solved[e, k] = solution[k]
            if above[e] >= 0:
                for i in range(3):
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
        pattern = border.pattern
        first = pattern.first
        column = pattern.column
        entries = border.entries
        solved = border.solved
        step = border.step
        right = -border.residual
        for n in range(len(first) - 1):
            for e in range(first[n], first[n + 1]):
                for k in range(NODE_SIZE):
                    right[column[e]] -= entries[e, k] * x[n, 0, k]
        solution = _solve_dense(border.corner, right)
        for c in range(len(step)):
            step[c] = solution[c]
        for n in range(len(first) - 1):
            for e in range(first[n], first[n + 1]):
                for k in range(NODE_SIZE):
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
    """Go this share of a Newton step, or less if a v would fall by more than half. Return the share."""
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
        value = border.value
        own_step = border.step
        for c in range(len(value)):
            value[c] += length * own_step[c]
    return length
