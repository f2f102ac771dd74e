"""The inequalities of a slot problem. Each has the form

    a . state[block] - bound <= excess + compliance * multiplier

A rigid one has neither term on the right. An elastic one pays `penalty * excess`, which caps its multiplier at
`penalty`. A cost `c / 2 * max(0, y - bound)^2` has the compliance `1 / c`.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled, inlined
from pp_eem.dispatch.capability import CUT_BOUND, ON_P, ON_Q, STEP_POWER, STEP_PRICE, Capability
from pp_eem.dispatch.problem import Penalties
from pp_eem.dispatch.quantities import WIDTH, Coefficients, Terms
from pp_eem.grid.feeder import L, P, Q, V

BOUND, PENALTY, COMPLIANCE, NEAR = range(WIDTH, WIDTH + 4)
"""The columns of `Inequalities.table` after the coefficients. With less room than NEAR, one is likely to matter."""
REGULARISATION = 1e-11
DIAGONAL_REGULARISATION = 1e-15
"""They keep the weight of an active inequality from drowning the rest of its block. Neither moves the optimum."""
MESH_REGULARISATION = 1e-7
"""In a mesh that weight reaches the border, where it meets the small curvature of whole loops."""

Gradient = tuple[float, float, float]
"""By P, Q and v."""


class Inequalities(NamedTuple):
    """Each array has a row for each inequality."""

    block: IntArray
    table: FloatArray
    """Its coefficients on (P, Q, v, l), and then `BOUND`, `PENALTY`, `COMPLIANCE` and `NEAR`."""
    quantity: IntArray
    """The quantity whose shadow price its multiplier is part of, or -1."""


class Places(NamedTuple):
    """The blocks are the feeder's nodes, then the customers, then the inverters."""

    first_customer: int
    first_inverter: int


@inlined
def place(places: Places, block: int) -> int:
    """Return our block for one of `Coefficients`, which has no customers."""
    return block if block < places.first_customer else block + places.first_inverter - places.first_customer


@compiled
def write_inequalities(
    places: Places,
    coefficients: Coefficients,
    weight: FloatArray,
    near: FloatArray,
    terms: Terms,
    customer_load: FloatArray,
    feed_in_price: float,
    steps: FloatArray,
    capability: Capability,
    penalties: Penalties,
) -> tuple[Inequalities, int]:
    """Return the inequalities, and where those of the inverters' own ranges and costs begin."""
    hard = terms.hard
    bound = terms.bound
    threshold = terms.threshold
    linear_penalty = terms.linear_penalty
    quadratic_penalty = terms.quadratic_penalty
    form_block = coefficients.block
    on_state = coefficients.on_state
    offset = coefficients.offset
    p_min, p_max = capability.p_min, capability.p_max
    q_min, q_max = capability.q_min, capability.q_max
    s_max = capability.s_max
    q_per_p = capability.q_per_p
    cuts = capability.cuts
    rigid = np.inf

    most = 4 * len(form_block) + (8 + len(cuts) + len(steps)) * len(p_min)
    table = np.empty((most, NEAR + 1))
    quantity = np.empty(most, np.int64)
    written = Inequalities(np.empty(most, np.int64), table, quantity)
    count = 0

    # The schemes' terms on each quantity.
    for form, k in enumerate(coefficients.quantity):
        for limit, penalty, curvature in (
            (bound[k], weight[k] * penalties.bound, 0.0),
            (hard[k], weight[k] * penalties.hard, 0.0),
            (threshold[k], linear_penalty[k], 0.0),
            (threshold[k], rigid if quadratic_penalty[k] > 0 else 0.0, quadratic_penalty[k]),
        ):
            if limit < np.inf and penalty > 0:
                _add(written, count, place(places, form_block[form]), P, 0.0, limit - offset[form], penalty)
                for column in range(WIDTH):
                    table[count, column] = on_state[form, column]
                table[count, COMPLIANCE] = 1 / curvature if curvature else 0.0
                table[count, NEAR] = near[k]
                quantity[count] = k
                count += 1

    # What is paid for each customer's surplus.
    for k in range(places.first_inverter - places.first_customer):
        count = _add(written, count, places.first_customer + k, P, -1.0, customer_load[k], feed_in_price)

    # Each inverter's box, circle, cone, steps and cuts; in units of its own size, so that all inverters start alike.
    first_own = count
    for k in range(len(p_min)):
        block = places.first_inverter + k
        p_width = p_max[k] - p_min[k]
        q_width = q_max[k] - q_min[k]
        for column, low, high in ((P, p_min[k], p_max[k]), (Q, q_min[k], q_max[k])):
            if low < high:
                count = _add(written, count, block, column, 1 / (high - low), high / (high - low), rigid)
                count = _add(written, count, block, column, -1 / (high - low), -low / (high - low), rigid)
        if s_max[k] < np.inf:
            count = _add(written, count, block, L, 1 / s_max[k] ** 2, 1.0, rigid)
        if q_per_p[k] < np.inf:
            for sign in (1.0, -1.0):
                count = _add(written, count, block, Q, sign / q_width, 0.0, rigid)
                table[count - 1, P] = -q_per_p[k] / q_width
        for step in steps:
            power = step[STEP_POWER, k]
            price = step[STEP_PRICE, k]
            if price > 0 and p_min[k] < p_max[k] and power < p_max[k]:
                count = _add(written, count, block, P, 1 / p_width, power / p_width, price * p_width)
        for cut in cuts:
            if cut[ON_Q, k]:
                count = _add(written, count, block, Q, cut[ON_Q, k] / q_width, cut[CUT_BOUND, k] / q_width, rigid)
                table[count - 1, P] = cut[ON_P, k] / q_width
    return Inequalities(written.block[:count], table[:count], quantity[:count]), first_own


@inlined
def _add(written: Inequalities, i: int, block: int, column: int, a: float, bound: float, penalty: float) -> int:
    """Write `a * state[block, column] <= bound` into row `i`, and return the next row."""
    table = written.table
    written.block[i] = block
    written.quantity[i] = -1
    for k in range(WIDTH):
        table[i, k] = a if k == column else 0.0
    table[i, BOUND] = bound
    table[i, PENALTY] = penalty
    table[i, COMPLIANCE] = 0.0
    table[i, NEAR] = np.inf
    return i + 1


@inlined
def value_of(table: FloatArray, i: int, state: FloatArray, n: int) -> float:
    """Return by how much inequality `i`, of block `n`, is beyond its bound."""
    on_power = table[i, P] * state[n, P] + table[i, Q] * state[n, Q]
    return on_power + table[i, V] * state[n, V] + table[i, L] * state[n, L] - table[i, BOUND]


@inlined
def gradient_of(table: FloatArray, i: int, state: FloatArray, n: int) -> Gradient:
    """Return the slopes of `value_of`, with what comes through l = (P^2 + Q^2) / v."""
    bend = table[i, L] / state[n, V] if table[i, L] else 0.0
    by_p = table[i, P] + 2 * bend * state[n, P]
    by_q = table[i, Q] + 2 * bend * state[n, Q]
    by_v = table[i, V] - bend * state[n, L]
    return by_p, by_q, by_v


@inlined
def least_compliance(gradient: Gradient, multiplier: float, meshed: bool) -> float:
    """Return the compliance that even a rigid inequality gets in a Newton step."""
    steepness = gradient[P] ** 2 + gradient[Q] ** 2 + gradient[V] ** 2
    if meshed:
        return MESH_REGULARISATION * steepness / (1 + multiplier * np.sqrt(steepness))
    return REGULARISATION * steepness / (1 + multiplier**2 * steepness)


@inlined
def add_weight(diagonal: FloatArray, n: int, weight: float, gradient: Gradient) -> None:
    """Add to block `n` what eliminating an inequality's multiplier leaves there: weight * gradient * gradient^T."""
    for j in range(3):
        diagonal[n, j, j] += DIAGONAL_REGULARISATION * weight * gradient[j] ** 2
        for k in range(3):
            diagonal[n, j, k] += weight * gradient[j] * gradient[k]


@compiled
def room(inequalities: Inequalities, state: FloatArray) -> FloatArray:
    """Return how far each one is inside its bound."""
    table = inequalities.table
    left = np.empty(len(table))
    for i, n in enumerate(inequalities.block):
        left[i] = -value_of(table, i, state, n)
    return left


def select(inequalities: Inequalities, kept: BoolArray | slice) -> Inequalities:
    """Return some of them."""
    table = inequalities.table[kept] if isinstance(kept, slice) else inequalities.table.compress(kept, axis=0)
    return Inequalities(inequalities.block[kept], table, inequalities.quantity[kept])
