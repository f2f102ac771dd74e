"""How much the batteries could have fed in and drawn in a slot that is past, if nothing else gave way.

Plants give their available power, and loads draw their wish.
The batteries move together, each by the same share of its rating. Three power flows give each limited quantity as a
parabola in that share, and a battery is held by the limits that it has a large part in.
"""

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.common.jit import compiled
from pp_eem.devices.parts import upper_root
from pp_eem.dispatch.priorities import Problem

REACTIVE_RELIEF = 0.5
"""The share of what reactive power could still do for a limit that is counted on."""


def headroom(
    problem: Problem, its: slice, others: FloatArray, q: FloatArray, rating: FloatArray, parts: BoolArray
) -> FloatArray:
    """Return the most and the least MW of each battery. A negative most means that plants are curtailed without it.

    `others` and `q` are by inverter: the output of those that are no batteries, and the reactive power of all.
    """

    def quantities(share: float, q: FloatArray) -> FloatArray:
        p = others.copy()
        p[its] = share * rating
        return problem.quantities_at(p, q)

    idle = quantities(0, q)
    relief = np.zeros(len(idle))
    capability = problem.capability
    if (capability.q_min < capability.q_max).any():
        for extreme in (capability.q_min, capability.q_max):
            relief = np.fmax(relief, idle - quantities(0, q + REACTIVE_RELIEF * (extreme - q)))
    return rating * _shares(quantities(-1, q), idle, quantities(1, q), problem.terms.bound + relief, parts)


@compiled
def _shares(down: FloatArray, idle: FloatArray, up: FloatArray, bound: FloatArray, parts: BoolArray) -> FloatArray:
    """Return the most and the least share of its rating at which each battery keeps the bounds of its `parts`."""
    shares = np.empty((2, parts.shape[1]))
    most, least = shares[0], shares[1]
    most[:] = 1.0
    least[:] = -1.0
    for k in range(len(idle)):
        if not max(down[k], up[k]) > bound[k]:
            continue
        # The excess over the bound is a * share^2 + b * share + c.
        a = (up[k] + down[k]) / 2 - idle[k]
        b = (up[k] - down[k]) / 2
        c = idle[k] - bound[k]
        for battery in np.flatnonzero(parts[k]):
            if up[k] > bound[k] and (b > 0 or c < 0):
                most[battery] = min(most[battery], max(upper_root(a, b, c), -1.0))
            if down[k] > bound[k] and (b < 0 or c < 0):
                least[battery] = max(least[battery], min(-upper_root(a, -b, c), 1.0))
    return shares
