"""How much the batteries could have fed in and drawn in a slot that is past, with every plant at its available power.

The batteries move together, each by the same share of its rating. Three power flows give each limited quantity as a
parabola in that share, and a battery is held by the limits that it has a large part in.
"""

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.common.jit import compiled
from pp_eem.dispatch.priorities import Problem

LARGE_PART = 0.3
"""Of the effect that a MW has from the battery that has the most."""
REACTIVE_RELIEF = 0.5
"""The share of what reactive power could still do for a limit that is counted on."""


def _values(problem: Problem, p: FloatArray, q: FloatArray) -> FloatArray:
    return problem.quantities_at(p, q)


def large_parts(problem: Problem, rating: FloatArray) -> BoolArray:
    """By quantity and battery. The batteries are the problem's last inverters."""
    none, step = np.zeros(len(problem.is_plant)), rating.min()
    effects = np.empty((len(problem.quantities), len(rating)))
    for battery in range(len(rating)):
        p = none.copy()
        p[battery - len(rating)] = step
        up, down, idle = (_values(problem, sign * p, none) for sign in (1, -1, 0))
        effects[:, battery] = np.nan_to_num(np.abs(up - idle) + np.abs(down - idle))
    return (effects > LARGE_PART * effects.max(axis=1, keepdims=True)) & (problem.quantities.weight > 0)[:, None]


def headroom(problem: Problem, plants: FloatArray, q: FloatArray, rating: FloatArray, parts: BoolArray) -> FloatArray:
    """The most and the least output of each battery. A negative most means that plants are curtailed without it."""
    down, idle, up = (_values(problem, np.concatenate([plants, share * rating]), q) for share in (-1, 0, 1))
    limits, relief = problem.capability, np.zeros(len(idle))
    if (limits.q_min < limits.q_max).any():
        for extreme in (limits.q_min, limits.q_max):
            eased = _values(problem, np.concatenate([plants, 0 * rating]), q + REACTIVE_RELIEF * (extreme - q))
            relief = np.fmax(relief, idle - eased)
    return rating * _shares(down, idle, up, problem.terms.bound + relief, parts)


@compiled
def _shares(down: FloatArray, idle: FloatArray, up: FloatArray, bound: FloatArray, parts: BoolArray) -> FloatArray:
    shares = np.empty((2, parts.shape[1]))
    shares[0], shares[1] = 1.0, -1.0
    for k in range(len(idle)):
        if not max(down[k], up[k]) > bound[k]:
            continue
        a, b, c = (up[k] + down[k]) / 2 - idle[k], (up[k] - down[k]) / 2, idle[k] - bound[k]
        root = np.sqrt(max(b * b - 4 * a * c, 0.0))
        # In this form a root stays exact as the parabola becomes a line.
        most = -2 * c / (b + root) if b + root > 0 else (root - b) / (2 * a) if a > 0 else 1.0
        least = -2 * c / (b - root) if b - root < 0 else -(root + b) / (2 * a) if a > 0 else -1.0
        for battery in np.flatnonzero(parts[k]):
            if up[k] > bound[k] and (b > 0 or c < 0):
                shares[0, battery] = min(shares[0, battery], max(most, -1.0))
            if down[k] > bound[k] and (b < 0 or c < 0):
                shares[1, battery] = max(shares[1, battery], min(least, 1.0))
    return shares
