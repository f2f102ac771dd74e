"""The Newton system of the slot problem under (14), without the terms that its inequalities add.

Each block has six residuals. The first three are the slopes of the Lagrangian by P, Q and v; the largest of them is the
*imbalance*. The other three are the errors of a node's equations in `grid/feeder.py`; the largest of them is the
*infeasibility*. At an optimum both are zero.
"""

from typing import NamedTuple

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import inlined, internal
from pp_eem.dispatch.tree.elimination import NODE_SIZE, TO_P, TO_Q, TO_V, System
from pp_eem.grid.feeder import L, P, Q, V

BALANCE_P, BALANCE_Q, DROP = 3, 4, 5
"""The places of a node's equations, and of their multipliers, in its block."""
DUAL_P, DUAL_Q, DUAL_DROP = range(3)
"""The columns of `dual`, which has these multipliers by node."""


class Blocks(NamedTuple):
    """Blocks are nodes and then inverters. Each has a state (P, Q, v, l); an inverter's is (p, q, 1, p^2 + q^2)."""

    parent: IntArray
    """By block; -1 at a root."""
    r: FloatArray
    """By node and as in `Feeder`, like the next four."""
    x: FloatArray
    gain: FloatArray
    g: FloatArray
    b: FloatArray
    demand_p: FloatArray
    """By node and as in `BalancedGrid`, like the next two."""
    demand_q: FloatArray
    v_root: FloatArray
    cost: FloatArray
    """(blocks, 4): the objective is linear in the states."""
    free: BoolArray
    """(2, inverters): whether p and q can move."""
    q_with_p: FloatArray
    """By inverter, as in `Capability`."""


@internal
def linearise(
    tree: Blocks, state: FloatArray, dual: FloatArray, price: FloatArray, system: System, residual: FloatArray
) -> None:
    """Fill `system` and `residual` at this point.

    `price` comes in as the coefficients on each state of the objective and the inequalities, and leaves
    as those of the whole Lagrangian.
    """
    parent = tree.parent
    r, x = tree.r, tree.x
    g, b = tree.g, tree.b
    gain = tree.gain
    demand_p, demand_q = tree.demand_p, tree.demand_q
    v_root = tree.v_root
    q_with_p = tree.q_with_p
    a = system.diagonal
    coupling = system.coupling
    a[:] = 0.0
    residual[:] = 0.0
    for n in range(len(parent) - 1, -1, -1):  # children first: they add to their parent's price and balances
        m = parent[n]
        p, q = state[n, P], state[n, Q]
        v = state[n, V]
        current = state[n, L]
        by_p = 2 * p / v  # the slopes of l
        by_q = 2 * q / v
        by_v = -current / v
        if n >= system.nodes:
            # An inverter feeds into its parent's balances.
            tie = q_with_p[n - system.nodes]
            price[n, P] -= dual[m, DUAL_P] + tie * dual[m, DUAL_Q]
            price[n, Q] -= dual[m, DUAL_Q]
            residual[m, BALANCE_P] -= p
            residual[m, BALANCE_Q] -= q + tie * p
            coupling[n, TO_P, P] = coupling[n, TO_Q, Q] = -1.0
            coupling[n, TO_Q, P] = -tie
        else:
            # A node's own three equations.
            z_squared = r[n] ** 2 + x[n] ** 2
            price[n, P] += 2 * r[n] * dual[n, DUAL_DROP] - dual[n, DUAL_P]
            price[n, Q] += 2 * x[n] * dual[n, DUAL_DROP] - dual[n, DUAL_Q]
            price[n, V] += g[n] * dual[n, DUAL_P] - b[n] * dual[n, DUAL_Q] + dual[n, DUAL_DROP]
            price[n, L] += z_squared * dual[n, DUAL_DROP]
            source = gain[n] * state[m, V] if m >= 0 else v_root[n]
            residual[n, BALANCE_P] += demand_p[n] + g[n] * v - p
            residual[n, BALANCE_Q] += demand_q[n] - b[n] * v - q
            residual[n, DROP] = v + 2 * (r[n] * p + x[n] * q) + z_squared * current - source
            a[n, BALANCE_P, P] = a[n, P, BALANCE_P] = -1.0
            a[n, BALANCE_Q, Q] = a[n, Q, BALANCE_Q] = -1.0
            a[n, BALANCE_P, V] = a[n, V, BALANCE_P] = g[n]
            a[n, BALANCE_Q, V] = a[n, V, BALANCE_Q] = -b[n]
            a[n, DROP, P] = a[n, P, DROP] = 2 * r[n] + z_squared * by_p
            a[n, DROP, Q] = a[n, Q, DROP] = 2 * x[n] + z_squared * by_q
            a[n, DROP, V] = a[n, V, DROP] = 1 + z_squared * by_v
            if m >= 0:
                # It draws its flow and its losses from its parent's balances, and its voltage from the parent's.
                price[n, P] += dual[m, DUAL_P]
                price[n, Q] += dual[m, DUAL_Q]
                price[n, L] += r[n] * dual[m, DUAL_P] + x[n] * dual[m, DUAL_Q]
                price[m, V] -= gain[n] * dual[n, DUAL_DROP]
                residual[m, BALANCE_P] += p + r[n] * current
                residual[m, BALANCE_Q] += q + x[n] * current
                coupling[n, TO_V, DROP] = -gain[n]
                for k, slope in enumerate((by_p, by_q, by_v)):
                    coupling[n, TO_P, k] = (k == P) + r[n] * slope
                    coupling[n, TO_Q, k] = (k == Q) + x[n] * slope

        # The slopes and the curvature of the Lagrangian. Only l is not linear.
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
    """Take the setpoints that are not `free`, and an inverter's constant v, out of the system."""
    a = system.diagonal
    coupling = system.coupling
    for inverter in range(free.shape[1]):
        n = system.nodes + inverter
        residual[n, V] = 0.0
        for k in (P, Q):
            if not free[k, inverter]:
                a[n, P, Q] = a[n, Q, P] = 0.0
                a[n, k, k] = 1.0
                coupling[n, TO_P, k] = coupling[n, TO_Q, k] = 0.0
                residual[n, k] = 0.0


@inlined
def right_hand_side(residual: FloatArray, step: FloatArray) -> None:
    """Write that of the Newton system into `step`, where its solution will replace it."""
    for n in range(len(step)):
        for k in range(NODE_SIZE):
            step[n, 0, k] = -residual[n, k]


@internal
def largest_residuals(residual: FloatArray, infeasibility: float, imbalance: float) -> tuple[float, float]:
    """Return the infeasibility and the imbalance of the blocks, or the given ones if those are larger."""
    for n in range(len(residual)):
        of_equations = max(abs(residual[n, BALANCE_P]), abs(residual[n, BALANCE_Q]), abs(residual[n, DROP]))
        of_slopes = max(abs(residual[n, P]), abs(residual[n, Q]), abs(residual[n, V]))
        infeasibility = max(of_equations, infeasibility)
        imbalance = max(of_slopes, imbalance)
    return infeasibility, imbalance


@internal
def price_scale(dual: FloatArray) -> float:
    """Return the largest price of power at a node, and at least one. An imbalance is small beside it, or not."""
    scale = 1.0
    for n in range(len(dual)):
        scale = max(scale, max(abs(dual[n, DUAL_P]), abs(dual[n, DUAL_Q])))
    return scale
