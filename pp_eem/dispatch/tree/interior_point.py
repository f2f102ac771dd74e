"""Mehrotra's primal-dual interior-point method, on the nonlinear equations themselves."""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.common.jit import internal, unchecked
from pp_eem.dispatch.tree.border import Border, advance, factorise_border, linearise_border, solve_bordered
from pp_eem.dispatch.tree.elimination import System, empty_system, factorise
from pp_eem.dispatch.tree.equations import Blocks, hold_fixed, largest_residuals, linearise, right_hand_side
from pp_eem.dispatch.tree.rows import COMPLIANCE, PENALTY, Rows, add_weight, give, gradient_of, value_of
from pp_eem.grid.feeder import P, Q, V

FEASIBILITY, STATIONARITY, GAP = 1e-7, 1e-6, 3e-11

SLACK, MULTIPLIER, EXCESS, MARGIN = range(4)
"""A row's positive variables. The margin is `penalty - multiplier`; without a penalty, excess stays 0."""


@unchecked
def minimise(
    tree: Blocks,
    border: Border | None,
    rows: Rows,
    state: FloatArray,
    first_gap: float,
    feasible_start: bool,
    most_iterations: int,
) -> tuple[int, FloatArray]:
    """Move `state` to a local optimum. Returns the iterations taken (-1 on failure) and the multipliers."""
    blocks, nodes, count = len(tree.parent), len(tree.r), len(rows.block)
    system = empty_system(tree.parent, nodes)
    dual, price, residual = np.zeros((nodes, 3)), np.empty((blocks, 4)), np.empty((blocks, 6))
    step, change = np.empty((blocks, 1, 6)), np.zeros((count, 4))
    value, gradient, weight = np.empty(count), np.empty((count, 3)), np.empty(count)

    _evaluate(rows, state, value, gradient)
    z = _centre(rows, value, first_gap, feasible_start)
    pairs, meshed = _gap(z, change, 0.0) / first_gap, border is not None
    for iteration in range(most_iterations):
        _price(tree, rows, z, price)
        linearise(tree, state, dual, price, system, residual)
        infeasibility, imbalance = linearise_border(border, tree, state, dual, system, residual)
        infeasibility = max(_weigh(rows, z, value, gradient, weight, system.diagonal, meshed), infeasibility)
        hold_fixed(tree.free, system, residual)
        gap = _gap(z, change, 0.0) / pairs
        infeasibility, imbalance, scale = largest_residuals(residual, dual, infeasibility, imbalance)
        if not np.isfinite(gap + imbalance):
            break
        final_gap = GAP * np.sqrt(scale)
        if infeasibility < FEASIBILITY and imbalance < STATIONARITY * scale and gap < final_gap:
            return iteration, z[:, MULTIPLIER]

        factorise(system)
        factorise_border(border, system)
        change[:] = 0.0
        length = _direction(tree, border, rows, system, z, value, gradient, weight, residual, 0.0, step, change)
        predicted = _gap(z, change, min(length, 1.0)) / pairs
        target = max(gap * (predicted / gap) ** 3, final_gap / 10)
        if length < 0.1:  # the second-order term of so short a step misleads
            change[:] = 0.0
        length = _direction(tree, border, rows, system, z, value, gradient, weight, residual, target, step, change)
        if length < 1e-3 and not feasible_start:  # jammed against a limit that cannot be reached
            break
        length = advance(border, state, dual, step, min(0.995 * length, 1.0))
        for i in range(count):
            for k in range(4):
                z[i, k] += length * change[i, k]
        _evaluate(rows, state, value, gradient)
    return -1, z[:, MULTIPLIER]


@internal
def _evaluate(rows: Rows, state: FloatArray, value: FloatArray, gradient: FloatArray) -> None:
    a = rows.table
    for i, n in enumerate(rows.block):
        value[i] = value_of(a, i, state, n)
        gradient[i, P], gradient[i, Q], gradient[i, V] = gradient_of(a, i, state, n)


@internal
def _centre(rows: Rows, value: FloatArray, gap: float, feasible: bool) -> FloatArray:
    """A start where the product of every pair is `gap`.

    If `feasible`, a broken elastic row starts by paying its penalty. That is sure, but takes more iterations.
    """
    z = np.zeros((len(value), 4))
    for i in range(len(value)):
        penalty = rows.table[i, PENALTY]
        multiplier = min(gap / max(abs(value[i]), 0.03), penalty / 2)
        if feasible and penalty < np.inf:
            half = penalty * abs(value[i]) / 2
            lesser = gap * penalty / (gap + half + np.hypot(half, gap))
            multiplier = lesser if value[i] < 0 else penalty - lesser
        z[i, SLACK], z[i, MULTIPLIER], z[i, MARGIN] = gap / multiplier, multiplier, 1.0
        if penalty < np.inf:
            z[i, EXCESS], z[i, MARGIN] = gap / (penalty - multiplier), penalty - multiplier
    return z


@internal
def _price(tree: Blocks, rows: Rows, z: FloatArray, price: FloatArray) -> None:
    cost, a = tree.cost, rows.table
    for n in range(len(price)):
        for k in range(4):
            price[n, k] = cost[n, k]
    for i, n in enumerate(rows.block):
        for k in range(4):
            price[n, k] += z[i, MULTIPLIER] * a[i, k]


@internal
def _weigh(
    rows: Rows,
    z: FloatArray,
    value: FloatArray,
    gradient: FloatArray,
    weight: FloatArray,
    diagonal: FloatArray,
    meshed: bool,
) -> float:
    """Eliminate each row into its block, and return the largest residual of a row."""
    worst, compliance = 0.0, rows.table[:, COMPLIANCE]
    for i, n in enumerate(rows.block):
        slack, multiplier, excess, margin = z[i, SLACK], z[i, MULTIPLIER], z[i, EXCESS], z[i, MARGIN]
        worst = max(worst, abs(value[i] + slack - excess - compliance[i] * multiplier))
        slopes = gradient[i, P], gradient[i, Q], gradient[i, V]
        weight[i] = 1 / (slack / multiplier + excess / margin + compliance[i] + give(slopes, multiplier, meshed))
        add_weight(diagonal, n, weight[i], slopes)
    return worst


@internal
def _gap(z: FloatArray, change: FloatArray, length: float) -> float:
    total = 0.0
    for i in range(len(z)):
        for k in (SLACK, EXCESS):
            total += (z[i, k] + length * change[i, k]) * (z[i, k + 1] + length * change[i, k + 1])
    return total


@internal
def _direction(
    tree: Blocks,
    border: Border | None,
    rows: Rows,
    system: System,
    z: FloatArray,
    value: FloatArray,
    gradient: FloatArray,
    weight: FloatArray,
    residual: FloatArray,
    target: float,
    step: FloatArray,
    change: FloatArray,
) -> float:
    """The Newton step towards products of `target`, corrected by the last `change`, and how far it may go."""
    block, penalty, compliance = rows.block, rows.table[:, PENALTY], rows.table[:, COMPLIANCE]
    right_hand_side(residual, step)
    for i, n in enumerate(block):
        # Slack and excess, as they would be after a step that left the multiplier alone.
        slack = (target - change[i, SLACK] * change[i, MULTIPLIER]) / z[i, MULTIPLIER]
        excess = (target - change[i, EXCESS] * change[i, MARGIN]) / z[i, MARGIN] if penalty[i] < np.inf else 0.0
        pull = weight[i] * (value[i] + slack - excess - compliance[i] * z[i, MULTIPLIER])
        change[i, SLACK], change[i, EXCESS], change[i, MULTIPLIER] = slack, excess, pull
        for k in range(3):
            step[n, 0, k] -= pull * gradient[i, k]
    free = tree.free
    for sgen in range(free.shape[1]):
        for k in range(3):
            if k == V or not free[k, sgen]:
                step[system.nodes + sgen, 0, k] = 0.0
    solve_bordered(border, system, step)

    fastest = 1e-3  # the largest relative fall of a positive variable
    for i, n in enumerate(block):
        moved = gradient[i, P] * step[n, 0, P] + gradient[i, Q] * step[n, 0, Q] + gradient[i, V] * step[n, 0, V]
        rise = change[i, MULTIPLIER] + weight[i] * moved
        change[i, MULTIPLIER] = rise
        change[i, SLACK] -= z[i, SLACK] * (1 + rise / z[i, MULTIPLIER])
        if penalty[i] < np.inf:
            change[i, MARGIN] = -rise
            change[i, EXCESS] -= z[i, EXCESS] * (1 - rise / z[i, MARGIN])
        for k in range(4):
            if -change[i, k] > fastest * z[i, k]:
                fastest = -change[i, k] / z[i, k]
    return 1 / fastest
