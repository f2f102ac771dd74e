"""The inequalities of a slot problem. Each is a row

    a . state[block] - bound <= excess + compliance * multiplier

A strict limit has neither term on the right. An elastic one pays `penalty * excess`, which caps its
multiplier at `penalty`. A cost `c / 2 * max(0, y - bound)^2` has the compliance `1 / c`.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled, inlined
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.problem import Penalties
from pp_eem.dispatch.quantities import Coefficients, Terms
from pp_eem.grid.feeder import L, P, Q

BOUND, PENALTY, COMPLIANCE, NEAR = range(4, 8)
"""Columns of `Rows.table` after the four coefficients. A row with less room than NEAR is likely to matter."""


class Rows(NamedTuple):
    block: IntArray
    table: FloatArray
    quantity: IntArray
    """The quantity whose shadow price the row's multiplier is part of, or -1."""


class Places(NamedTuple):
    """The blocks are the feeder's nodes, then the customers, then the inverters."""

    first_customer: int
    first_inverter: int


@inlined
def place(places: Places, block: int) -> int:
    """The block of a node or an inverter of `Coefficients`."""
    return block if block < places.first_customer else block + places.first_inverter - places.first_customer


@compiled
def write_rows(
    places: Places,
    coefficients: Coefficients,
    weight: FloatArray,
    near: FloatArray,
    terms: Terms,
    customer_load: FloatArray,
    feed_in_price: float,
    steps: FloatArray,
    limits: Capability,
    penalties: Penalties,
) -> Rows:
    hard, bound, _, threshold, linear_penalty, quadratic_penalty = terms
    p_min, p_max, q_min, q_max, s_max, q_per_p, cuts = limits
    quantity, form_block, on_state, offset = coefficients
    inverters, inf = len(p_min), np.inf
    most = 4 * len(quantity) + (8 + len(cuts) + len(steps)) * inverters
    rows = Rows(np.empty(most, np.int64), np.empty((most, 8)), np.empty(most, np.int64))
    table, count = rows.table, 0

    for form, k in enumerate(quantity):
        candidates = (
            (bound[k], weight[k] * penalties.bound, 0.0),
            (hard[k], weight[k] * penalties.hard, 0.0),
            (threshold[k], linear_penalty[k], 0.0),
            (threshold[k], inf if quadratic_penalty[k] > 0 else 0.0, quadratic_penalty[k]),
        )
        for limit, penalty, curvature in candidates:
            if limit < inf and penalty > 0:
                _add(rows, count, place(places, form_block[form]), P, 0.0, limit - offset[form], penalty)
                for column in range(4):
                    table[count, column] = on_state[form, column]
                table[count, COMPLIANCE], table[count, NEAR] = 1 / curvature if curvature else 0.0, near[k]
                rows.quantity[count] = k
                count += 1

    for k in range(places.first_inverter - places.first_customer):
        count = _add(rows, count, places.first_customer + k, P, -1.0, customer_load[k], feed_in_price)

    for k in range(inverters):  # each in units of its own size, so that small and large inverters start alike
        block = places.first_inverter + k
        for column, low, high in ((P, p_min[k], p_max[k]), (Q, q_min[k], q_max[k])):
            if low < high:
                count = _add(rows, count, block, column, 1 / (high - low), high / (high - low), inf)
                count = _add(rows, count, block, column, -1 / (high - low), -low / (high - low), inf)
        if s_max[k] < inf:
            count = _add(rows, count, block, L, 1 / s_max[k] ** 2, 1.0, inf)
        if q_per_p[k] < inf:
            for sign in (1.0, -1.0):
                count = _add(rows, count, block, Q, sign / (q_max[k] - q_min[k]), 0.0, inf)
                table[count - 1, P] = -q_per_p[k] / (q_max[k] - q_min[k])
        for step in steps:
            if step[1, k] > 0 and p_min[k] < p_max[k] and step[0, k] < p_max[k]:
                width = p_max[k] - p_min[k]
                count = _add(rows, count, block, P, 1 / width, step[0, k] / width, step[1, k] * width)
        for cut in cuts:
            if cut[1, k]:
                width = q_max[k] - q_min[k]
                count = _add(rows, count, block, Q, cut[1, k] / width, cut[2, k] / width, inf)
                table[count - 1, P] = cut[0, k] / width
    return Rows(rows.block[:count], table[:count], rows.quantity[:count])


@inlined
def _add(rows: Rows, row: int, block: int, column: int, a: float, bound: float, penalty: float) -> int:
    table = rows.table
    rows.block[row], rows.quantity[row] = block, -1
    for k in range(4):
        table[row, k] = a if k == column else 0.0
    table[row, BOUND], table[row, PENALTY], table[row, COMPLIANCE], table[row, NEAR] = bound, penalty, 0.0, np.inf
    return row + 1


@compiled
def room(rows: Rows, state: FloatArray) -> FloatArray:
    """How far each row is inside its bound."""
    table, left = rows.table, np.empty(len(rows.block))
    for i, n in enumerate(rows.block):
        left[i] = table[i, BOUND]
        for k in range(4):
            left[i] -= table[i, k] * state[n, k]
    return left


def select(rows: Rows, kept: BoolArray) -> Rows:
    return Rows(rows.block[kept], rows.table.compress(kept, axis=0), rows.quantity[kept])
