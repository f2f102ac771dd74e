"""Mehrotra's primal-dual interior-point method, on the nonlinear equations themselves.

Each inequality gets a slack, and reads `value + slack = excess + compliance * multiplier`. At an optimum, one of slack
and multiplier is zero, and so is one of excess and margin, which is `penalty - multiplier`. The method keeps all four
positive, and drives the two products to zero together. Their mean is the *gap*.

An iteration factorises the Newton system once, and solves it twice. The first step aims at a gap of zero, and only
shows how far the gap could fall. The second aims at a gap that follows from that, and is the one that is taken.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.common.jit import internal, unchecked
from pp_eem.dispatch.quantities import WIDTH
from pp_eem.dispatch.tree.border import Border, advance, factorise_border, linearise_border, solve_bordered
from pp_eem.dispatch.tree.elimination import NODE_SIZE, System, empty_system, factorise
from pp_eem.dispatch.tree.equations import (
    Blocks,
    hold_fixed,
    largest_residuals,
    linearise,
    price_scale,
    right_hand_side,
)
from pp_eem.dispatch.tree.inequalities import (
    COMPLIANCE,
    PENALTY,
    Inequalities,
    add_weight,
    gradient_of,
    least_compliance,
    value_of,
)
from pp_eem.grid.feeder import P, Q, V

FINAL_INFEASIBILITY = 1e-7
FINAL_IMBALANCE = 1e-6
FINAL_GAP = 3e-11
"""A point below all three is an optimum. The last two grow with the prices."""
TO_BOUNDARY = 0.995
"""A step goes at most this share of the way to where a positive variable would be zero."""

SLACK, MULTIPLIER, EXCESS, MARGIN = range(4)
"""An inequality's positive variables, each before its partner. Without a penalty, the excess stays 0."""


class Interior(NamedTuple):
    """What the method keeps of each inequality."""

    z: FloatArray
    """Its four positive variables."""
    change: FloatArray
    """What the whole Newton step adds to them."""
    value: FloatArray
    """How far it is beyond its bound."""
    gradient: FloatArray
    weight: FloatArray
    """By how much its multiplier rises for each unit that a step adds to its value."""


@unchecked
def minimise(
    tree: Blocks,
    border: Border | None,
    inequalities: Inequalities,
    state: FloatArray,
    first_gap: float,
    pays_at_start: bool,
    most_iterations: int,
) -> tuple[int, FloatArray]:
    """Move `state` to a local optimum. Return the iterations taken (-1 on failure) and the multipliers.

    With `pays_at_start`, a broken elastic inequality starts by paying its penalty. That is sure, but takes longer.
    """
    blocks = len(tree.parent)
    nodes = len(tree.r)
    count = len(inequalities.block)
    meshed = border is not None
    system = empty_system(tree.parent, nodes)
    dual = np.zeros((nodes, 3))
    price = np.empty((blocks, WIDTH))
    residual = np.empty((blocks, NODE_SIZE))
    step = np.empty((blocks, 1, NODE_SIZE))
    change = np.zeros((count, 4))
    value = np.empty(count)
    gradient = np.empty((count, 3))

    _evaluate(inequalities, state, value, gradient)
    z = _centre(inequalities, value, first_gap, pays_at_start)
    interior = Interior(z, change, value, gradient, np.empty(count))
    pairs = _products(z, change, 0.0) / first_gap
    for iteration in range(most_iterations):
        # Write the Newton system, and stop if this point is an optimum.
        _price(tree, inequalities, z, price)
        linearise(tree, state, dual, price, system, residual)
        infeasibility, imbalance = linearise_border(border, tree, state, dual, system, residual)
        infeasibility = max(_weigh(inequalities, interior, system.diagonal, meshed), infeasibility)
        hold_fixed(tree.free, system, residual)
        infeasibility, imbalance = largest_residuals(residual, infeasibility, imbalance)
        gap = _products(z, change, 0.0) / pairs
        if not np.isfinite(gap + imbalance):
            break
        scale = price_scale(dual)
        final_gap = FINAL_GAP * np.sqrt(scale)
        if infeasibility < FINAL_INFEASIBILITY and imbalance < FINAL_IMBALANCE * scale and gap < final_gap:
            return iteration, z[:, MULTIPLIER]

        # Predict.
        factorise(system)
        factorise_border(border, system)
        change[:] = 0.0
        length = _direction(tree, border, inequalities, interior, system, residual, 0.0, step)
        predicted = _products(z, change, min(length, 1.0)) / pairs
        target = max(gap * (predicted / gap) ** 3, final_gap / 10)
        if length < 0.1:  # the second-order term of so short a step misleads
            change[:] = 0.0

        # Correct, and move.
        length = _direction(tree, border, inequalities, interior, system, residual, target, step)
        if length < 1e-3 and not pays_at_start:  # jammed against a limit that cannot be reached
            break
        length = advance(border, state, dual, step, min(TO_BOUNDARY * length, 1.0))
        for i in range(count):
            for k in range(4):
                z[i, k] += length * change[i, k]
        _evaluate(inequalities, state, value, gradient)
    return -1, z[:, MULTIPLIER]


@internal
def _evaluate(inequalities: Inequalities, state: FloatArray, value: FloatArray, gradient: FloatArray) -> None:
    """Fill `value` and `gradient` in this state."""
    table = inequalities.table
    for i, n in enumerate(inequalities.block):
        value[i] = value_of(table, i, state, n)
        gradient[i, P], gradient[i, Q], gradient[i, V] = gradient_of(table, i, state, n)


@internal
def _centre(inequalities: Inequalities, value: FloatArray, gap: float, pays: bool) -> FloatArray:
    """Return positive variables to start from, where the product of every pair is `gap`."""
    table = inequalities.table
    z = np.zeros((len(value), 4))
    for i in range(len(value)):
        penalty = table[i, PENALTY]
        is_elastic = penalty < np.inf
        multiplier = min(gap / max(abs(value[i]), 0.03), penalty / 2)
        if pays and is_elastic:  # the multiplier at which value + slack = excess
            half = penalty * abs(value[i]) / 2
            lesser = gap * penalty / (gap + half + np.hypot(half, gap))
            multiplier = lesser if value[i] < 0 else penalty - lesser
        z[i, SLACK] = gap / multiplier
        z[i, MULTIPLIER] = multiplier
        z[i, MARGIN] = 1.0
        if is_elastic:
            z[i, EXCESS] = gap / (penalty - multiplier)
            z[i, MARGIN] = penalty - multiplier
    return z


@internal
def _price(tree: Blocks, inequalities: Inequalities, z: FloatArray, price: FloatArray) -> None:
    """Fill `price` with the cost of each block's state, and what the multipliers add to it."""
    cost = tree.cost
    table = inequalities.table
    for n in range(len(price)):
        for k in range(WIDTH):
            price[n, k] = cost[n, k]
    for i, n in enumerate(inequalities.block):
        for k in range(WIDTH):
            price[n, k] += z[i, MULTIPLIER] * table[i, k]


@internal
def _weigh(inequalities: Inequalities, interior: Interior, diagonal: FloatArray, meshed: bool) -> float:
    """Fill each inequality's `weight`, and eliminate it into its block. Return the largest residual of any."""
    z = interior.z
    value = interior.value
    gradient = interior.gradient
    weight = interior.weight
    compliance = inequalities.table[:, COMPLIANCE]
    worst = 0.0
    for i, n in enumerate(inequalities.block):
        slack, multiplier = z[i, SLACK], z[i, MULTIPLIER]
        excess, margin = z[i, EXCESS], z[i, MARGIN]
        worst = max(worst, abs(value[i] + slack - excess - compliance[i] * multiplier))
        slopes = gradient[i, P], gradient[i, Q], gradient[i, V]
        softness = slack / multiplier + excess / margin + compliance[i]
        weight[i] = 1 / (softness + least_compliance(slopes, multiplier, meshed))
        add_weight(diagonal, n, weight[i], slopes)
    return worst


@internal
def _products(z: FloatArray, change: FloatArray, length: float) -> float:
    """Return the sum of the products of all pairs, after this share of the change."""
    total = 0.0
    for i in range(len(z)):
        for k in (SLACK, EXCESS):
            total += (z[i, k] + length * change[i, k]) * (z[i, k + 1] + length * change[i, k + 1])
    return total


@internal
def _direction(
    tree: Blocks,
    border: Border | None,
    inequalities: Inequalities,
    interior: Interior,
    system: System,
    residual: FloatArray,
    target: float,
    step: FloatArray,
) -> float:
    """Fill `step` and `change` with the Newton step towards products of `target`, corrected by the last `change`.

    Return the share of it at which the first positive variable would be zero.
    """
    z = interior.z
    change = interior.change
    value = interior.value
    gradient = interior.gradient
    weight = interior.weight
    block = inequalities.block
    penalty = inequalities.table[:, PENALTY]
    compliance = inequalities.table[:, COMPLIANCE]
    free = tree.free

    right_hand_side(residual, step)
    for i, n in enumerate(block):
        # Slack and excess, as they would be after a step that left the multiplier alone.
        slack = (target - change[i, SLACK] * change[i, MULTIPLIER]) / z[i, MULTIPLIER]
        excess = (target - change[i, EXCESS] * change[i, MARGIN]) / z[i, MARGIN] if penalty[i] < np.inf else 0.0
        pull = weight[i] * (value[i] + slack - excess - compliance[i] * z[i, MULTIPLIER])
        change[i, SLACK] = slack
        change[i, EXCESS] = excess
        change[i, MULTIPLIER] = pull
        for k in range(3):
            step[n, 0, k] -= pull * gradient[i, k]
    for inverter in range(free.shape[1]):
        for k in range(3):
            if k == V or not free[k, inverter]:
                step[system.nodes + inverter, 0, k] = 0.0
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
