"""One quadratic program for a step of the setpoints, solved by PIQP."""

from typing import Any, NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.dispatch.capability import CUT_BOUND, ON_P, ON_Q, Capability
from pp_eem.dispatch.problem import SlotProblem, SolverFailure

PRECISIONS = (1e-10, 1e-8, 1e-6)
"""Tried in turn. Rows that are nearly the same can keep the solver from the first."""
MOST_ITERATIONS = 50
LARGEST_COST = 100.0
"""The objective is scaled down to this, or the solver would take a strict penalty for an unbounded problem."""


class Rows(NamedTuple):
    """`on_step @ step + now <= extra[variable]`, where an extra variable has a cost and is not negative."""

    on_step: FloatArray
    now: FloatArray
    variable: IntArray
    """-1 for a row without one."""


class Step(NamedTuple):
    """The program's solution."""

    x: FloatArray
    extra: FloatArray
    multipliers: FloatArray
    """By row."""


def inverter_rows(capability: Capability, x: FloatArray) -> tuple[Rows, IntArray]:
    """Return the inverters' limits beyond their boxes. The first rows are tangents to the circles of these inverters.

    A circle gets one at the present angle, and two where it meets the most active power.
    """
    p, q = x.reshape(2, -1)
    round_ones = np.flatnonzero(capability.s_max < np.inf)
    radius = capability.s_max[round_ones]
    corner = np.arccos(np.clip(capability.p_max[round_ones] / radius, -1.0, 1.0))
    angle = np.concatenate([np.arctan2(q, p)[round_ones], corner, -corner])
    parts: list[tuple[Any, ...]] = [(np.tile(round_ones, 3), np.cos(angle), np.sin(angle), np.tile(radius, 3))]
    cones = np.flatnonzero(capability.q_per_p < np.inf)
    parts += [(cones, -capability.q_per_p[cones], np.full(len(cones), side), 0.0 * cones) for side in (1.0, -1.0)]
    for cut in capability.cuts:
        own = np.flatnonzero(cut[ON_Q])
        parts.append((own, cut[ON_P, own], cut[ON_Q, own], cut[CUT_BOUND, own]))
    inverter, on_p, on_q, bound = (np.concatenate(column) for column in zip(*parts, strict=True))
    on_step = np.zeros((len(inverter), len(x)))
    on_step[np.arange(len(inverter)), inverter] = on_p
    on_step[np.arange(len(inverter)), len(p) + inverter] = on_q
    return Rows(on_step, on_step @ x - bound, np.full(len(inverter), -1)), np.tile(round_ones, 3)


def surplus_rows(problem: SlotProblem[Any], x: FloatArray, first_variable: int) -> Rows:
    """Return a row for each customer whose surplus is paid for. Their variables follow one another."""
    customers = np.arange(len(problem.customer_load) if problem.feed_in_price else 0)
    on_step = np.zeros((len(customers), len(x)))
    on_step[:, : len(problem.customer)] = problem.customer == customers[:, None]
    return Rows(on_step, on_step @ x - problem.customer_load[customers], first_variable + customers)


def best_step(
    hessian: FloatArray, gradient: FloatArray, low: FloatArray, high: FloatArray, rows: Rows, extra_price: FloatArray
) -> Step:
    """Return the cheapest one between `low` and `high`, or raise `SolverFailure`."""
    free = np.flatnonzero(low < high)
    has_extra = rows.variable >= 0
    used, column = np.unique(rows.variable[has_extra], return_inverse=True)
    size = len(free) + len(used)
    quadratic = np.zeros((size, size), order="F")
    quadratic[: len(free), : len(free)] = hessian[np.ix_(free, free)]
    matrix = np.zeros((len(rows.now), size), order="F")
    matrix[:, : len(free)] = rows.on_step[:, free]
    matrix[has_extra, len(free) + column] = -1.0

    linear = np.concatenate([gradient[free], extra_price[used]])
    scale = max(np.abs(linear).max(), quadratic.max(), LARGEST_COST) / LARGEST_COST
    solved = _solve(
        P=quadratic / scale,
        c=linear / scale,
        G=matrix,
        h_l=np.full(len(matrix), -np.inf),
        h_u=-rows.now,
        x_l=np.concatenate([low[free], np.zeros(len(used))]),
        x_u=np.concatenate([high[free], np.full(len(used), np.inf)]),
    )
    step = Step(np.zeros(len(low)), np.zeros(len(extra_price)), scale * solved.z_u)
    step.x[free], step.extra[used] = np.split(solved.x, [len(free)])
    return step


def _solve(**program: FloatArray) -> Any:
    import piqp  # only runs by phase need it

    for precision in PRECISIONS:
        solver = piqp.DenseSolver()
        solver.settings.max_iter = MOST_ITERATIONS
        solver.settings.preconditioner_scale_cost = precision != PRECISIONS[0]
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = precision
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = precision
        solver.setup(**program)
        if (status := solver.solve()) == piqp.PIQP_SOLVED:
            return solver.result
    raise SolverFailure(f"PIQP ended with {status.name}")
