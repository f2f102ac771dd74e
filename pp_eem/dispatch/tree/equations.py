"""The Newton system of the slot problem under (14), without the terms that its inequalities add."""

from typing import NamedTuple

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import inlined, internal
from pp_eem.dispatch.tree.elimination import System
from pp_eem.grid.feeder import L, P, Q, V

BALANCE_P, BALANCE_Q, DROP = 3, 4, 5
"""A node's equations, and their multipliers, in its block."""


class Blocks(NamedTuple):
    """Blocks are nodes and then sgens. Each has a state (P, Q, v, l); an sgen's is (p, q, 1, p^2 + q^2)."""

    parent: IntArray
    r: FloatArray
    """By node, like all that follow but `cost` and `free`."""
    x: FloatArray
    gain: FloatArray
    g: FloatArray
    b: FloatArray
    demand_p: FloatArray
    demand_q: FloatArray
    v_root: FloatArray
    cost: FloatArray
    """(blocks, 4): the objective is linear in the states."""
    free: BoolArray
    """(2, sgens): whether p and q can move."""


@internal
def linearise(
    tree: Blocks, state: FloatArray, dual: FloatArray, price: FloatArray, system: System, residual: FloatArray
) -> None:
    """Fill `system` and `residual` at this point.

    `price` comes in as the coefficients on each state of the objective and the inequalities, and leaves
    as those of the whole Lagrangian. `dual` has the multipliers of each node's three equations.
    """
    parent, r, x, gain, g, b, demand_p, demand_q, v_root, _, _ = tree
    nodes, a, coupling = system.nodes, system.diagonal, system.coupling
    a[:] = 0.0
    residual[:] = 0.0
    for n in range(len(parent) - 1, -1, -1):  # children first: they add to their parent's price and balances
        m = parent[n]
        p, q, v, current = state[n, P], state[n, Q], state[n, V], state[n, L]
        by_p, by_q, by_v = 2 * p / v, 2 * q / v, -current / v
        if n >= nodes:
            price[n, P] -= dual[m, 0]
            price[n, Q] -= dual[m, 1]
            residual[m, BALANCE_P] -= p
            residual[m, BALANCE_Q] -= q
            coupling[n, 1, P] = coupling[n, 2, Q] = -1.0
        else:
            z_squared = r[n] ** 2 + x[n] ** 2
            price[n, P] += 2 * r[n] * dual[n, 2] - dual[n, 0]
            price[n, Q] += 2 * x[n] * dual[n, 2] - dual[n, 1]
            price[n, V] += g[n] * dual[n, 0] - b[n] * dual[n, 1] + dual[n, 2]
            price[n, L] += z_squared * dual[n, 2]
            source = gain[n] * state[m, V] if m >= 0 else v_root[n]
            residual[n, BALANCE_P] += demand_p[n] + g[n] * v - p
            residual[n, BALANCE_Q] += demand_q[n] - b[n] * v - q
            residual[n, DROP] = v + 2 * (r[n] * p + x[n] * q) + z_squared * current - source
            a[n, BALANCE_P, P] = a[n, P, BALANCE_P] = a[n, BALANCE_Q, Q] = a[n, Q, BALANCE_Q] = -1.0
            a[n, BALANCE_P, V] = a[n, V, BALANCE_P] = g[n]
            a[n, BALANCE_Q, V] = a[n, V, BALANCE_Q] = -b[n]
            a[n, DROP, P] = a[n, P, DROP] = 2 * r[n] + z_squared * by_p
            a[n, DROP, Q] = a[n, Q, DROP] = 2 * x[n] + z_squared * by_q
            a[n, DROP, V] = a[n, V, DROP] = 1 + z_squared * by_v
            if m >= 0:
                price[n, P] += dual[m, 0]
                price[n, Q] += dual[m, 1]
                price[n, L] += r[n] * dual[m, 0] + x[n] * dual[m, 1]
                price[m, V] -= gain[n] * dual[n, 2]
                residual[m, BALANCE_P] += p + r[n] * current
                residual[m, BALANCE_Q] += q + x[n] * current
                coupling[n, 0, DROP] = -gain[n]
                for k, slope in enumerate((by_p, by_q, by_v)):
                    coupling[n, 1, k] = (k == P) + r[n] * slope
                    coupling[n, 2, k] = (k == Q) + x[n] * slope

        for k, slope in enumerate((by_p, by_q, by_v)):
            residual[n, k] = price[n, k] + price[n, L] * slope
        # A current with a negative price is where the cone relaxation fails. Leaving its curvature out
        # keeps each step a convex problem.
        curvature = 2 * max(price[n, L], 0.0) / v
        a[n, P, P] = a[n, Q, Q] = curvature
        a[n, P, V] = a[n, V, P] = -curvature * p / v
        a[n, Q, V] = a[n, V, Q] = -curvature * q / v
        a[n, V, V] = curvature * current / v


@internal
def hold_fixed(free: BoolArray, system: System, residual: FloatArray) -> None:
    """Take the setpoints that are not `free`, and an sgen's constant v, out of the system."""
    a, coupling = system.diagonal, system.coupling
    for sgen in range(free.shape[1]):
        n = system.nodes + sgen
        residual[n, V] = 0.0
        for k in (P, Q):
            if not free[k, sgen]:
                a[n, P, Q] = a[n, Q, P] = coupling[n, 1 + k, k] = residual[n, k] = 0.0
                a[n, k, k] = 1.0


@inlined
def right_hand_side(residual: FloatArray, step: FloatArray) -> None:
    """Of the Newton system, in the array that its solution will replace."""
    for n in range(len(step)):
        for k in range(6):
            step[n, 0, k] = -residual[n, k]


@internal
def largest_residuals(
    residual: FloatArray, dual: FloatArray, infeasibility: float, imbalance: float
) -> tuple[float, float, float]:
    """Of an equation and of stationarity, if they are above the given ones, and the size of the prices."""
    scale = 1.0
    for n in range(len(residual)):
        imbalance = max(max(abs(residual[n, 0]), abs(residual[n, 1]), abs(residual[n, 2])), imbalance)
        infeasibility = max(max(abs(residual[n, 3]), abs(residual[n, 4]), abs(residual[n, 5])), infeasibility)
    for n in range(len(dual)):
        scale = max(scale, max(abs(dual[n, 0]), abs(dual[n, 1])))
    return infeasibility, imbalance, scale
