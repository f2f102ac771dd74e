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
from pp_eem.grid.feeder import L, P, Q, V

BOUND, PENALTY, COMPLIANCE, NEAR = range(4, 8)
"""Columns of `Rows.table` after the four coefficients. A row with less room than NEAR is likely to matter."""
REGULARISATION, ROUNDING = 1e-11, 1e-15
"""They keep the weight of an active row from drowning the rest of its block. Neither moves the optimum."""
MESH_REGULARISATION = 1e-7
"""In a mesh that weight reaches the border, where it meets the small curvature of whole loops."""

Gradient = tuple[float, float, float]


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
) -> tuple[Rows, int]:
    """The rows, and where those of the inverters' own ranges and costs begin."""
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

    first_own = count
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
    return Rows(rows.block[:count], table[:count], rows.quantity[:count]), first_own


@inlined
def _add(rows: Rows, row: int, block: int, column: int, a: float, bound: float, penalty: float) -> int:
    table = rows.table
    rows.block[row], rows.quantity[row] = block, -1
    for k in range(4):
        table[row, k] = a if k == column else 0.0
    table[row, BOUND], table[row, PENALTY], table[row, COMPLIANCE], table[row, NEAR] = bound, penalty, 0.0, np.inf
    return row + 1


@inlined
def value_of(table: FloatArray, i: int, state: FloatArray, n: int) -> float:
    """By how much row `i`, of block `n`, is beyond its bound."""
    p, q, v, current = state[n, P], state[n, Q], state[n, V], state[n, L]
    return table[i, P] * p + table[i, Q] * q + table[i, V] * v + table[i, L] * current - table[i, BOUND]


@inlined
def gradient_of(table: FloatArray, i: int, state: FloatArray, n: int) -> Gradient:
    """By (P, Q, v), on which l depends."""
    bend = table[i, L] / state[n, V] if table[i, L] else 0.0
    return table[i, P] + 2 * bend * state[n, P], table[i, Q] + 2 * bend * state[n, Q], table[i, V] - bend * state[n, L]


@inlined
def give(gradient: Gradient, multiplier: float, meshed: bool) -> float:
    """The compliance that even a rigid row gets in a Newton step."""
    steepness = gradient[P] ** 2 + gradient[Q] ** 2 + gradient[V] ** 2
    if meshed:
        return MESH_REGULARISATION * steepness / (1 + multiplier * np.sqrt(steepness))
    return REGULARISATION * steepness / (1 + multiplier**2 * steepness)


@inlined
def add_weight(diagonal: FloatArray, n: int, weight: float, gradient: Gradient) -> None:
    """What eliminating a row's multiplier leaves in its block."""
    for j in range(3):
        diagonal[n, j, j] += ROUNDING * weight * gradient[j] ** 2
        for k in range(3):
            diagonal[n, j, k] += weight * gradient[j] * gradient[k]


@compiled
def room(rows: Rows, state: FloatArray) -> FloatArray:
    """How far each row is inside its bound."""
    left = np.empty(len(rows.block))
    for i, n in enumerate(rows.block):
        left[i] = -value_of(rows.table, i, state, n)
    return left


def select(rows: Rows, kept: BoolArray | slice) -> Rows:
    table = rows.table[kept] if isinstance(kept, slice) else rows.table.compress(kept, axis=0)
    return Rows(rows.block[kept], table, rows.quantity[kept])
