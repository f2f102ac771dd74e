"""The short path: most slots curtail nothing, and only their reactive power has to be found.

With every p at its most, each q has a plain range, and a few Newton steps do what takes the interior-point method a
dozen. A row is slack, held at its bound, or paid for. A step crosses bounds for as long as the cost falls, and the
row that stops it is held from then on. The result counts only if it is an optimum of the whole problem.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled, inlined, unchecked
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.tree.border import Border, advance, factorise_border, linearise_border, solve_bordered
from pp_eem.dispatch.tree.elimination import empty_system, factorise
from pp_eem.dispatch.tree.equations import Blocks, hold_fixed, largest_residuals, linearise, right_hand_side
from pp_eem.dispatch.tree.rows import BOUND, COMPLIANCE, PENALTY, Rows, add_weight, give, gradient_of, value_of
from pp_eem.grid.feeder import L, P, Q, V

PRECISION = 1e-8
AT_BOUND = 1e-9
CENTRING = 3e-11
"""A pull to the middle of each range, as weak as the interior-point method's. It shares out what costs the same."""
HALVINGS = 45

LOW, HIGH, LOW_SLOPE, HIGH_SLOPE = range(4)
"""Columns of a range of q. The slopes are those of its ends by p."""


class Search(NamedTuple):
    """By row."""

    value: FloatArray
    """Its excess over its bound."""
    moved: FloatArray
    """What the whole step adds to that."""
    multiplier: FloatArray
    weight: FloatArray
    held: BoolArray
    released: BoolArray
    """By the last step, so that the sign of its value does not tell its side yet."""


@compiled
def reactive_ranges(
    rows: Rows, first_row: int, first_block: int, limits: Capability, share: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """What the inverters' own rows leave at full output, and the q at this share of each range; NaN if it is empty."""
    a, p, ranges, q = rows.table, limits.p_max, np.zeros((len(share), 4)), np.empty(len(share))
    for k in range(len(p)):
        ranges[k, LOW], ranges[k, HIGH] = limits.q_min[k], limits.q_max[k]
    for i in range(first_row, len(a)):
        k = rows.block[i] - first_block
        for side in (LOW, HIGH):
            sign = 1.0 if side == HIGH else -1.0
            if a[i, L]:
                reach = np.sqrt(max(a[i, BOUND] / a[i, L] - p[k] ** 2, 0.0))
                slope = -p[k] / reach
            elif a[i, P] and sign * a[i, Q] > 0:
                reach, slope = (a[i, BOUND] - a[i, P] * p[k]) / abs(a[i, Q]), -a[i, P] / abs(a[i, Q])
            else:
                continue
            if reach <= sign * ranges[k, side]:
                ranges[k, side], ranges[k, LOW_SLOPE + side] = sign * reach, sign * slope
    for k in range(len(p)):
        low, high = ranges[k, LOW], ranges[k, HIGH]
        q[k] = (1 - share[k]) * low + share[k] * high if low < high else high if low == high else np.nan
    return ranges, q


@unchecked
def minimise_over_q(
    tree: Blocks,
    border: Border | None,
    rows: Rows,
    ranges: FloatArray,
    state: FloatArray,
    share: FloatArray,
    most_iterations: int,
) -> tuple[int, FloatArray]:
    """As `minimise`, without the inverters' own rows. It fails too where a lower p would cost less.

    At the optimum, it writes where each q is in its range to `share`.
    """
    blocks, nodes, count = len(tree.parent), len(tree.r), len(rows.block)
    system = empty_system(tree.parent, nodes)
    dual, price, residual = np.zeros((nodes, 3)), np.empty((blocks, 4)), np.empty((blocks, 6))
    step, crossing, moves = np.empty((blocks, 1, 6)), np.empty(count, np.int64), np.zeros((2, blocks - nodes), np.bool_)
    flags = np.zeros((2, count), np.bool_)
    search = Search(np.empty(count), np.empty(count), np.zeros(count), np.zeros(count), flags[0], flags[1])
    for k in range(blocks - nodes):
        moves[Q, k] = ranges[k, LOW] < state[nodes + k, Q] < ranges[k, HIGH]

    length = 0.0
    for iteration in range(most_iterations):
        unsettled = _price(tree, rows, search, state, price)
        linearise(tree, state, dual, price, system, residual)
        infeasibility, imbalance = linearise_border(border, tree, state, dual, system, residual)
        # The prices at the inverters are right only after a whole step.
        freed, curtails = _judge_inverters(tree.free, ranges, state, system.diagonal, residual, moves, length == 1)
        if curtails:
            break
        hold_fixed(moves, system, residual)
        infeasibility, imbalance, scale = largest_residuals(residual, dual, max(infeasibility, unsettled), imbalance)
        if length == 1 and not freed and infeasibility < PRECISION and imbalance < PRECISION * scale:
            for k in range(blocks - nodes):
                if ranges[k, LOW] < ranges[k, HIGH]:
                    share[k] = (state[nodes + k, Q] - ranges[k, LOW]) / (ranges[k, HIGH] - ranges[k, LOW])
            return iteration, search.multiplier

        _weigh(rows, search, state, system.diagonal, residual, border is not None)
        hold_fixed(moves, system, residual)
        factorise(system)
        factorise_border(border, system)
        right_hand_side(residual, step)
        solve_bordered(border, system, step)
        curvature, crossings = _foresee(rows, search, state, price, step, crossing)
        if not np.isfinite(curvature):
            break
        length = advance(border, state, dual, step, _step_length(rows, search, crossing[:crossings], curvature))
        _change_sides(rows, search, crossing[:crossings], length)
        for k in range(blocks - nodes):
            p, q = state[nodes + k, P], min(max(state[nodes + k, Q], ranges[k, LOW]), ranges[k, HIGH])
            if q != state[nodes + k, Q]:
                state[nodes + k, Q], state[nodes + k, L], moves[Q, k] = q, p**2 + q**2, False
    return -1, search.multiplier


@inlined
def _price(tree: Blocks, rows: Rows, search: Search, state: FloatArray, price: FloatArray) -> float:
    """Fill the rows' values and multipliers, and `price`. Returns how far a held row is from its bound."""
    value, _, multiplier, _, held, released = search
    a, cost, unsettled = rows.table, tree.cost, 0.0
    for n in range(len(price)):
        for k in range(4):
            price[n, k] = cost[n, k]
    for i in range(len(value)):
        n = rows.block[i]
        value[i] = value_of(a, i, state, n)
        if held[i]:
            unsettled = max(unsettled, abs(value[i]))
        elif released[i]:
            unsettled, released[i] = np.inf, False
        elif a[i, COMPLIANCE]:
            multiplier[i] = value[i] / a[i, COMPLIANCE] if value[i] > 0 else 0.0
        elif abs(value[i]) > AT_BOUND:
            multiplier[i] = a[i, PENALTY] if value[i] > 0 else 0.0
        if multiplier[i]:
            for k in range(4):
                price[n, k] += multiplier[i] * a[i, k]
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
    """Add the centring, and free each q that would leave its limit. Returns if one did, and if a p would fall."""
    freed = False
    for k in range(len(ranges)):
        n, low, high = len(state) - len(ranges) + k, ranges[k, LOW], ranges[k, HIGH]
        if low < high:
            pull = CENTRING / (high - low) ** 2
            diagonal[n, Q, Q] += pull
            residual[n, Q] += pull * (state[n, Q] - (low + high) / 2)
        by_p, by_q = residual[n, P], residual[n, Q]
        if prices_known and not moves[Q, k]:
            wanted = HIGH if by_q < 0 else LOW
            if state[n, Q] != ranges[k, wanted]:
                moves[Q, k] = freed = True
            elif by_q:  # less p may leave more room for q
                by_p += by_q * ranges[k, LOW_SLOPE + wanted]
        if prices_known and free[P, k] and by_p >= 0:
            return freed, True
    return freed, False


@inlined
def _weigh(
    rows: Rows, search: Search, state: FloatArray, diagonal: FloatArray, residual: FloatArray, meshed: bool
) -> None:
    """Eliminate into its block each row whose multiplier follows the step."""
    a, (value, _, multiplier, weight, held, _) = rows.table, search
    for i in range(len(value)):
        weight[i] = 0.0
        if held[i] or (multiplier[i] and a[i, COMPLIANCE]):
            n = rows.block[i]
            gradient = gradient_of(a, i, state, n)
            weight[i] = 1 / (a[i, COMPLIANCE] + give(gradient, 0.0, meshed))
            add_weight(diagonal, n, weight[i], gradient)
            for k in range(3 if held[i] else 0):
                residual[n, k] += weight[i] * value[i] * gradient[k]


@inlined
def _foresee(
    rows: Rows, search: Search, state: FloatArray, price: FloatArray, step: FloatArray, crossing: IntArray
) -> tuple[float, int]:
    """Fill `moved`, and list the rows that would cross their bound. Returns the cost's curvature, and their number."""
    a, (value, moved, _, weight, held, _) = rows.table, search
    curvature, crossings = 0.0, 0
    for n in range(len(state)):
        share = step[n, 0, V] / state[n, V]
        p, q = step[n, 0, P] - state[n, P] * share, step[n, 0, Q] - state[n, Q] * share
        curvature += 2 * max(price[n, L], 0.0) / state[n, V] * (p**2 + q**2)
    for i in range(len(value)):
        n = rows.block[i]
        by_p, by_q, by_v = gradient_of(a, i, state, n)
        moved[i] = by_p * step[n, 0, P] + by_q * step[n, 0, Q] + by_v * step[n, 0, V]
        if not held[i]:
            curvature += weight[i] * moved[i] ** 2
            if _past_bound(search, i, 1.0) > AT_BOUND:
                crossing[crossings], crossings = i, crossings + 1
    return curvature, crossings


@inlined
def _past_bound(search: Search, i: int, length: float) -> float:
    """How far a step of this length takes a row to the other side."""
    value = search.value[i] + length * search.moved[i]
    return -value if search.multiplier[i] else value


@inlined
def _step_length(rows: Rows, search: Search, crossing: IntArray, curvature: float) -> float:
    """Where the cost stops falling. Each row that is crossed adds to its slope."""
    a, too_short, length = rows.table, 0.0, 1.0
    for _ in range(HALVINGS if len(crossing) else 0):
        middle = (too_short + length) / 2
        slope = -curvature * (1 - middle)
        for i in crossing:
            past = _past_bound(search, i, middle)
            if past > 0:
                slope += abs(search.moved[i]) * (past / a[i, COMPLIANCE] if a[i, COMPLIANCE] else a[i, PENALTY])
        if slope > 0:
            length = middle
        else:
            too_short = middle
    return length


@inlined
def _change_sides(rows: Rows, search: Search, crossing: IntArray, length: float) -> None:
    """Release the rows whose multiplier has left its range, and hold those that stopped the step."""
    a, (value, moved, multiplier, weight, held, released) = rows.table, search
    for i in range(len(value)):
        if held[i]:
            multiplier[i] += length * weight[i] * (value[i] + moved[i])
            if not 0 <= multiplier[i] <= a[i, PENALTY]:
                multiplier[i], held[i], released[i] = min(max(multiplier[i], 0.0), a[i, PENALTY]), False, True
    for i in crossing:
        past = _past_bound(search, i, length)
        if not a[i, COMPLIANCE] and past > -AT_BOUND and (past < AT_BOUND or length < AT_BOUND):
            held[i], multiplier[i] = True, 0.0
