"""The inequalities of a slot problem. Each is a row

    a . state[block] - bound <= excess + compliance * multiplier

A strict limit has neither term on the right. An elastic one pays `penalty * excess`, which caps its
multiplier at `penalty`. A hinge `quadratic_penalty / 2 * max(0, y - bound)^2` has the compliance `1 / quadratic_penalty`.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled, inlined
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.problem import Penalties
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.feeder import L, P, Q, V

BOUND, PENALTY, COMPLIANCE, NEAR = range(4, 8)
"""Columns of `Rows.table` after the four coefficients. A row with less room than NEAR is likely to matter."""
NEAR_VOLTAGE, NEAR_LOADING = 0.04, 0.7


class Rows(NamedTuple):
    block: IntArray
    table: FloatArray
    quantity: IntArray
    """The stacked quantity whose shadow price the row's multiplier is part of, or -1."""


class Places(NamedTuple):
    """The blocks that things belong to."""

    bus: IntArray
    end: IntArray
    first_customer: int
    first_sgen: int


@compiled
def quantity(places: Places, sgens: int, k: int) -> tuple[int, int, float]:
    """Block, state column and sign of entry `k` of the stack (v, -v, p^2 + q^2, -p)."""
    buses = len(places.bus)
    if k < 2 * buses:
        return places.bus[k % buses], V, 1.0 if k < buses else -1.0
    k -= 2 * buses
    return (places.first_sgen + k, L, 1.0) if k < sgens else (places.first_sgen + k - sgens, P, -1.0)


@compiled
def write_rows(
    places: Places,
    terms: Terms,
    hard: FloatArray,
    loading: FloatArray,
    loading_bound: FloatArray,
    customer_load: FloatArray,
    feed_in_price: float,
    limits: Capability,
    penalties: Penalties,
) -> Rows:
    bound, _, threshold, linear_penalty, quadratic_penalty = terms
    p_min, p_max, q_min, q_max, s_max, q_per_p = limits
    sgens, voltages, inf = len(p_min), 2 * len(places.bus), np.inf
    most = 4 * voltages + 12 * sgens + len(places.end)
    rows = Rows(np.empty(most, np.int64), np.zeros((most, 8)), np.full(most, -1, np.int64))
    table, of_quantity, count = rows.table, rows.quantity, 0

    for k in range(len(bound)):
        block, column, sign = quantity(places, sgens, k)
        near, first = NEAR_VOLTAGE if k < voltages else inf, count
        if k < voltages and bound[k] < inf:
            count = _add(rows, count, block, column, sign, bound[k], penalties.bound, near)
        if k < voltages and hard[k] < inf and penalties.hard > 0:
            count = _add(rows, count, block, column, sign, hard[k], penalties.hard, near)
        if linear_penalty[k] > 0:
            count = _add(rows, count, block, column, sign, threshold[k], linear_penalty[k], near)
        if quadratic_penalty[k] > 0:
            table[count, COMPLIANCE] = 1 / quadratic_penalty[k]
            count = _add(rows, count, block, column, sign, threshold[k], inf, near)
        for row in range(first, count):
            of_quantity[row] = k

    for k, block in enumerate(places.end):
        for column in (P, Q, V):
            table[count, column] = loading[k, column]
        count = _add(rows, count, block, L, loading[k, L], loading_bound[k], penalties.loading, NEAR_LOADING)

    for k in range(places.first_sgen - places.first_customer):
        count = _add(rows, count, places.first_customer + k, P, -1.0, customer_load[k], feed_in_price, inf)

    for k in range(sgens):  # each in units of its own size, so that small and large sgens start alike
        block = places.first_sgen + k
        for column, low, high in ((P, p_min[k], p_max[k]), (Q, q_min[k], q_max[k])):
            if low < high:
                count = _add(rows, count, block, column, 1 / (high - low), high / (high - low), inf, inf)
                count = _add(rows, count, block, column, -1 / (high - low), -low / (high - low), inf, inf)
        if s_max[k] < inf:
            count = _add(rows, count, block, L, 1 / s_max[k] ** 2, 1.0, inf, inf)
        if q_per_p[k] < inf:
            for sign in (1.0, -1.0):
                table[count, P] = -q_per_p[k] / (q_max[k] - q_min[k])
                count = _add(rows, count, block, Q, sign / (q_max[k] - q_min[k]), 0.0, inf, inf)
    return Rows(rows.block[:count], table[:count], of_quantity[:count])


@inlined
def _add(rows: Rows, row: int, block: int, column: int, a: float, bound: float, penalty: float, near: float) -> int:
    table = rows.table
    rows.block[row] = block
    table[row, column], table[row, BOUND], table[row, PENALTY], table[row, NEAR] = a, bound, penalty, near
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
