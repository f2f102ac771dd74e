"""How much the loads could have drawn in a slot that is past, and how much the grid would have liked them to.

The loads move together, each in proportion to its usual power. Three power flows give each limited quantity as a
parabola in that proportion, and a load is held by the limits that it has a large part in.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled
from pp_eem.devices.parts import upper_root
from pp_eem.dispatch.priorities import Problem

ENDLESS = 1e3
"""A multiple of the usual power that is as good as no limit."""


class Room(NamedTuple):
    """By load."""

    most_mw: FloatArray
    spare_mw: FloatArray
    """Its share of the power that plants must give up unless the loads draw it."""
    pool: IntArray
    """Loads that one limit holds have the same number, and can use each other's room."""


def room_of(problem: Problem, its: slice, p: FloatArray, q: FloatArray, usual: FloatArray, parts: BoolArray) -> Room:
    """Return it beside these p and q of the other inverters. `usual` has the loads' MW and Mvar, as drawn."""

    def quantities(multiple: float) -> FloatArray:
        with_loads = np.array([p, q])
        with_loads[:, its] = -multiple * usual
        return problem.quantities_at(*with_loads)

    most, spare, pool = _multiples(quantities(0), quantities(1), quantities(2), problem.terms.bound, parts)
    return Room(most * usual[0], spare * usual[0], pool)


@compiled
def _multiples(
    idle: FloatArray, once: FloatArray, twice: FloatArray, bound: FloatArray, parts: BoolArray
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return the fields of a `Room`, in multiples of the usual power."""
    loads = parts.shape[1]
    most = np.full(loads, ENDLESS)
    spare = np.zeros(loads)
    pool = np.full(loads, -1)
    if np.isnan(twice).all():  # the grid cannot carry that much
        return np.ones(loads), spare, pool
    for k in range(len(idle)):
        # The excess over the bound is a * multiple^2 + b * multiple + c.
        a = (twice[k] + idle[k]) / 2 - once[k]
        b = once[k] - idle[k] - a
        c = idle[k] - bound[k]
        if not np.isfinite(a + c):
            continue
        rises_at = max(upper_root(a, b, c), 0.0) if a > 0 or b > 0 else ENDLESS
        falls_at = min(-upper_root(a, -b, c), rises_at) if c > 0 and b < 0 else 0.0
        for load in range(loads):
            if parts[k, load]:
                spare[load] = max(spare[load], falls_at)
                if rises_at < most[load]:
                    most[load] = rises_at
                    pool[load] = k
    return most, np.minimum(spare, most), pool
