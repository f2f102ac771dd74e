"""Which limits a device's inverters have a large part in, and where a limit is reached as they move together."""

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.common.jit import inlined
from pp_eem.dispatch.priorities import Problem

LARGE_PART = 0.3
"""Of the effect that a MW has from the inverter that has the most."""


def large_parts(problem: Problem, its: slice, rating: FloatArray) -> BoolArray:
    """Return, by quantity and inverter, whether that has a large part in it. `its` are those of the device."""
    nothing = np.zeros(len(problem.is_plant))
    idle = problem.quantities_at(nothing, nothing)
    effects = np.empty((len(problem.quantities), len(rating)))
    for inverter in range(len(rating)):
        p = nothing.copy()
        p[its.start + inverter] = rating.min()
        up = problem.quantities_at(p, nothing)
        down = problem.quantities_at(-p, nothing)
        effects[:, inverter] = np.nan_to_num(np.abs(up - idle) + np.abs(down - idle))
    return (effects > LARGE_PART * effects.max(axis=1, keepdims=True)) & (problem.quantities.weight > 0)[:, None]


@inlined
def upper_root(a: float, b: float, c: float) -> float:
    """Return where a x^2 + b x + c rises through zero; 1 if it never does."""
    root = np.sqrt(max(b * b - 4 * a * c, 0.0))
    if b + root > 0:  # in this form it stays exact as the parabola becomes a line
        return -2 * c / (b + root)
    return (root - b) / (2 * a) if a > 0 else 1.0
