"""The short path: most slots curtail nothing, and only their reactive power has to be found.

With every p at its most, each q has a plain range, and a few Newton steps do what takes the interior-point method a
dozen. An inequality is slack, held at its bound, or paid for. A step crosses bounds for as long as the cost falls, and
the inequality that stops it is held from then on. The result counts only if it is an optimum of the whole problem.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled, inlined, unchecked
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.quantities import WIDTH
from pp_eem.dispatch.tree.border import Border, advance, factorise_border, linearise_border, solve_bordered
from pp_eem.dispatch.tree.elimination import NODE_SIZE, empty_system, factorise
from pp_eem.dispatch.tree.equations import (
    Blocks,
    hold_fixed,
    largest_residuals,
    linearise,
    price_scale,
    right_hand_side,
)
from pp_eem.dispatch.tree.inequalities import (
    BOUND,
    COMPLIANCE,
    PENALTY,
    Inequalities,
    add_weight,
    gradient_of,
    least_compliance,
    value_of,
)
from pp_eem.grid.feeder import L, P, Q, V

FINAL_RESIDUAL = 1e-8
"""A point whose residuals are below this is an optimum."""
TOUCHING = 1e-9
"""An inequality that is this near its bound is on it."""
CENTRING = 3e-11
"""A pull to the middle of each range, as weak as the interior-point method's. It shares out what costs the same."""
HALVINGS = 45
"""Of the search for a step's length."""

LOW, HIGH, LOW_SLOPE, HIGH_SLOPE = range(4)
"""Columns of a range of q. The slopes are those of its ends by p."""


class ActiveSet(NamedTuple):
    """What the method keeps of each inequality."""

    value: FloatArray
    """How far it is beyond its bound."""
    moved: FloatArray
    """What the whole step adds to that."""
    multiplier: FloatArray
    """Zero while it is slack."""
    weight: FloatArray
    """By how much its multiplier rises for each unit that a step adds to its value."""
    held: BoolArray
    """At its bound."""
    released: BoolArray
    """By the last step, so that the sign of its value does not tell its side yet."""


@compiled
def reactive_ranges(
    inequalities: Inequalities, first_own: int, first_inverter: int, capability: Capability, share: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return each range of q at full output, and the q at this share of it; NaN if the range is empty.

    The inverters' own inequalities begin at the row `first_own`, and their blocks at `first_inverter`.
    """
    table = inequalities.table
    block = inequalities.block
    p = capability.p_max
    q_min, q_max = capability.q_min, capability.q_max
    ranges = np.zeros((len(share), 4))
    for k in range(len(p)):
        ranges[k, LOW] = q_min[k]
        ranges[k, HIGH] = q_max[k]
    for i in range(first_own, len(table)):
        k = block[i] - first_inverter
        for side in (LOW, HIGH):
            sign = 1.0 if side == HIGH else -1.0
            if table[i, L]:  # the circle
                reach = np.sqrt(max(table[i, BOUND] / table[i, L] - p[k] ** 2, 0.0))
                slope = -p[k] / reach
            elif table[i, P] and sign * table[i, Q] > 0:  # the cone or a cut, on this side
                reach = (table[i, BOUND] - table[i, P] * p[k]) / abs(table[i, Q])
                slope = -table[i, P] / abs(table[i, Q])
            else:
                continue
            if reach <= sign * ranges[k, side]:
                ranges[k, side] = sign * reach
                ranges[k, LOW_SLOPE + side] = sign * slope
    q = np.empty(len(share))
    for k in range(len(p)):
        low, high = ranges[k, LOW], ranges[k, HIGH]
        if low < high:
            q[k] = (1 - share[k]) * low + share[k] * high
        else:
            q[k] = high if low == high else np.nan
    return ranges, q


@unchecked
def minimise_over_q(
    tree: Blocks,
    border: Border | None,
    inequalities: Inequalities,
    ranges: FloatArray,
    state: FloatArray,
    share: FloatArray,
    most_iterations: int,
) -> tuple[int, FloatArray]:
    """Move `state` to the best q within `ranges`. Return the iterations taken (-1 on failure) and the multipliers.

    The ranges stand for the inverters' own inequalities. It fails too where a lower p would cost less. At the optimum,
    it writes where each q is in its range to `share`.
    """
    blocks = len(tree.parent)
    nodes = len(tree.r)
    inverters = blocks - nodes
    count = len(inequalities.block)
    system = empty_system(tree.parent, nodes)
    dual = np.zeros((nodes, 3))
    price = np.empty((blocks, WIDTH))
    residual = np.empty((blocks, NODE_SIZE))
    step = np.empty((blocks, 1, NODE_SIZE))
    crossing = np.empty(count, np.int64)
    flags = np.zeros((2, count), np.bool_)
    active = ActiveSet(
        value=np.empty(count),
        moved=np.empty(count),
        multiplier=np.zeros(count),
        weight=np.zeros(count),
        held=flags[0],
        released=flags[1],
    )
    moves = np.zeros((2, inverters), np.bool_)  # as `Blocks.free`, for one step
    for k in range(inverters):
        moves[Q, k] = ranges[k, LOW] < state[nodes + k, Q] < ranges[k, HIGH]

    prices_known = False  # those at the inverters are right only after a whole step
    for iteration in range(most_iterations):
        # Write the Newton system, and stop if this point is an optimum.
        unsettled = _price(tree, inequalities, active, state, price)
        linearise(tree, state, dual, price, system, residual)
        infeasibility, imbalance = linearise_border(border, tree, state, dual, system, residual)
        freed, curtails = _judge_inverters(tree.free, ranges, state, system.diagonal, residual, moves, prices_known)
        if curtails:
            break
        hold_fixed(moves, system, residual)
        infeasibility, imbalance = largest_residuals(residual, max(infeasibility, unsettled), imbalance)
        is_solved = infeasibility < FINAL_RESIDUAL and imbalance < FINAL_RESIDUAL * price_scale(dual)
        if is_solved and prices_known and not freed:
            for k in range(inverters):
                if ranges[k, LOW] < ranges[k, HIGH]:
                    share[k] = (state[nodes + k, Q] - ranges[k, LOW]) / (ranges[k, HIGH] - ranges[k, LOW])
            return iteration, active.multiplier

        # Solve it, and go as far as the cost falls.
        _weigh(inequalities, active, state, system.diagonal, residual, border is not None)
        hold_fixed(moves, system, residual)
        factorise(system)
        factorise_border(border, system)
        right_hand_side(residual, step)
        solve_bordered(border, system, step)
        curvature, crossings = _foresee(inequalities, active, state, price, step, crossing)
        if not np.isfinite(curvature):
            break
        crossed = crossing[:crossings]
        length = advance(border, state, dual, step, _step_length(inequalities, active, crossed, curvature))
        prices_known = length == 1
        _change_sides(inequalities, active, crossed, length)

        # A q that has left its range stays at that end.
        for k in range(inverters):
            n = nodes + k
            q = min(max(state[n, Q], ranges[k, LOW]), ranges[k, HIGH])
            if q != state[n, Q]:
                state[n, Q] = q
                state[n, L] = state[n, P] ** 2 + q**2
                moves[Q, k] = False
    return -1, active.multiplier


@inlined
def _price(tree: Blocks, inequalities: Inequalities, active: ActiveSet, state: FloatArray, price: FloatArray) -> float:
    """Fill the values, the multipliers and `price`. Return how far a held inequality is from its bound, at most."""
    table = inequalities.table
    cost = tree.cost
    value = active.value
    multiplier = active.multiplier
    for n in range(len(price)):
        for k in range(WIDTH):
            price[n, k] = cost[n, k]
    unsettled = 0.0
    for i in range(len(value)):
        n = inequalities.block[i]
        value[i] = value_of(table, i, state, n)
        if active.held[i]:
            unsettled = max(unsettled, abs(value[i]))
        elif active.released[i]:
            unsettled = np.inf
            active.released[i] = False
        elif table[i, COMPLIANCE]:
            multiplier[i] = value[i] / table[i, COMPLIANCE] if value[i] > 0 else 0.0
        elif abs(value[i]) > TOUCHING:
            multiplier[i] = table[i, PENALTY] if value[i] > 0 else 0.0
        if multiplier[i]:
            for k in range(WIDTH):
                price[n, k] += multiplier[i] * table[i, k]
    return unsettled


@inlined
def _judge_inverters(
    free: BoolArray,
    ranges: FloatArray,
    state: FloatArray,
    diagonal: FloatArray,
    residual: FloatArray,
    moves: BoolArray,
    prices_known: bool,
) -> tuple[bool, bool]:
    """Add the centring, and free each q that would leave its end. Return if one did, and if a p would fall."""
    freed = False
    for k in range(len(ranges)):
        n = len(state) - len(ranges) + k
        low, high = ranges[k, LOW], ranges[k, HIGH]
        if low < high:
            pull = CENTRING / (high - low) ** 2
            diagonal[n, Q, Q] += pull
            residual[n, Q] += pull * (state[n, Q] - (low + high) / 2)
        if not prices_known:
            continue
        cost_by_p, cost_by_q = residual[n, P], residual[n, Q]
        if not moves[Q, k]:
            wanted = HIGH if cost_by_q < 0 else LOW
            if state[n, Q] != ranges[k, wanted]:
                moves[Q, k] = True
                freed = True
            elif cost_by_q:  # less p may leave more room for q
                cost_by_p += cost_by_q * ranges[k, LOW_SLOPE + wanted]
        if free[P, k] and cost_by_p >= 0:
            return freed, True
    return freed, False


@inlined
def _weigh(
    inequalities: Inequalities,
    active: ActiveSet,
    state: FloatArray,
    diagonal: FloatArray,
    residual: FloatArray,
    meshed: bool,
) -> None:
    """Fill `weight`, and eliminate into its block each inequality whose multiplier follows the step."""
    table = inequalities.table
    weight = active.weight
    for i in range(len(weight)):
        weight[i] = 0.0
        if active.held[i] or (active.multiplier[i] and table[i, COMPLIANCE]):
            n = inequalities.block[i]
            gradient = gradient_of(table, i, state, n)
            weight[i] = 1 / (table[i, COMPLIANCE] + least_compliance(gradient, 0.0, meshed))
            add_weight(diagonal, n, weight[i], gradient)
            if active.held[i]:
                for k in range(3):
                    residual[n, k] += weight[i] * active.value[i] * gradient[k]


@inlined
def _foresee(
    inequalities: Inequalities,
    active: ActiveSet,
    state: FloatArray,
    price: FloatArray,
    step: FloatArray,
    crossing: IntArray,
) -> tuple[float, int]:
    """Fill `moved`, and list in `crossing` the inequalities that the step takes across their bound.

    Return the cost's curvature along the step, and the length of that list.
    """
    moved = active.moved
    curvature = 0.0
    for n in range(len(state)):
        v_share = step[n, 0, V] / state[n, V]
        p = step[n, 0, P] - state[n, P] * v_share
        q = step[n, 0, Q] - state[n, Q] * v_share
        curvature += 2 * max(price[n, L], 0.0) / state[n, V] * (p**2 + q**2)
    crossings = 0
    for i in range(len(moved)):
        n = inequalities.block[i]
        by_p, by_q, by_v = gradient_of(inequalities.table, i, state, n)
        moved[i] = by_p * step[n, 0, P] + by_q * step[n, 0, Q] + by_v * step[n, 0, V]
        if not active.held[i]:
            curvature += active.weight[i] * moved[i] ** 2
            if _past_bound(active, i, 1.0) > TOUCHING:
                crossing[crossings] = i
                crossings += 1
    return curvature, crossings


@inlined
def _past_bound(active: ActiveSet, i: int, length: float) -> float:
    """Return how far a step of this length takes an inequality to the other side."""
    value = active.value[i] + length * active.moved[i]
    return -value if active.multiplier[i] else value


@inlined
def _step_length(inequalities: Inequalities, active: ActiveSet, crossed: IntArray, curvature: float) -> float:
    """Return the share of the step at which the cost stops falling. Each bound that is crossed adds to its slope."""
    if not len(crossed):
        return 1.0
    table = inequalities.table
    too_short = 0.0
    length = 1.0
    for _ in range(HALVINGS):
        middle = (too_short + length) / 2
        slope = -curvature * (1 - middle)
        for i in crossed:
            past = _past_bound(active, i, middle)
            if past > 0:
                multiplier = past / table[i, COMPLIANCE] if table[i, COMPLIANCE] else table[i, PENALTY]
                slope += abs(active.moved[i]) * multiplier
        if slope > 0:
            length = middle
        else:
            too_short = middle
    return length


@inlined
def _change_sides(inequalities: Inequalities, active: ActiveSet, crossed: IntArray, length: float) -> None:
    """Release the inequalities whose multiplier has left its range, and hold those that stopped the step."""
    table = inequalities.table
    multiplier = active.multiplier
    held = active.held
    for i in range(len(held)):
        if held[i]:
            multiplier[i] += length * active.weight[i] * (active.value[i] + active.moved[i])
            if not 0 <= multiplier[i] <= table[i, PENALTY]:
                multiplier[i] = min(max(multiplier[i], 0.0), table[i, PENALTY])
                held[i] = False
                active.released[i] = True
    for i in crossed:
        past = _past_bound(active, i, length)
        stopped_step = past > -TOUCHING and (past < TOUCHING or length < TOUCHING)
        if stopped_step and not table[i, COMPLIANCE]:
            held[i] = True
            multiplier[i] = 0.0
