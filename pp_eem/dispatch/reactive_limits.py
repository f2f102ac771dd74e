"""Solve a slot whose generators have reactive limits.

Each of them either holds its voltage or stands at a limit. For one such choice the problem is smooth, and bounds keep
the choice true. A generator whose bound is in the way changes sides, and the slot is solved again.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.dispatch.balanced import BalancedProblem, starting_point
from pp_eem.dispatch.problem import Coupling, Penalties, Solution, SolverFailure
from pp_eem.dispatch.quantities import Coefficients, Quantities, Terms
from pp_eem.grid.feeder import Q, V
from pp_eem.grid.mesh import Regulation

MAX_ROUNDS = 12
WEIGHT = 30.0
"""Of the bounds that keep a choice true. They must not give way to a limit."""
LEAST_PRICE = 1e-5
"""A bound with a lower shadow price is not in the way."""
SAME = 2e-6
"""Voltages and powers that differ by less are the same."""


def solve_within_reactive_limits(
    solve: Callable[[BalancedProblem, Penalties], Solution], problem: BalancedProblem, penalties: Penalties
) -> Solution:
    """`solve` must be given each regulator's side, and knows nothing of its limits."""
    if problem.grid.feeder.mesh is None or not problem.grid.regulation.has_limits:
        return solve(problem, penalties)
    node, count = problem.grid.feeder.mesh.regulator, len(problem.quantities)
    side, unbounded = _sides(problem.grid.regulation, starting_point(problem)[-1][node])
    tried: set[tuple[bytes, bytes]] = set()
    best = None
    while (choice := (side.tobytes(), unbounded.tobytes())) not in tried and len(tried) < MAX_ROUNDS:
        tried.add(choice)
        solution = solve(_on_sides(problem, node, side, unbounded), penalties)
        true = problem.grid.power_flow(solution.p, solution.q)
        upper, lower = solution.shadow[count:].reshape(2, -1) > LEAST_PRICE
        if np.abs(true[:, V] - solution.state[:, V]).max() < SAME:
            best = solution._replace(shadow=solution.shadow[:count])
        elif not np.isnan(true[0, V]):
            true_side, stuck = _sides(problem.grid.regulation, true[node])
            if stuck.any() or not (upper | lower).any():
                side, unbounded = true_side, stuck
                continue
        side = np.where(side == 0, upper.astype(np.int64) - lower, np.where(upper | lower, 0, side))
    if best is None:
        raise SolverFailure("no setpoints were found at which the generators keep to their reactive limits")
    return best


def _sides(regulation: Regulation, state: FloatArray) -> tuple[IntArray, BoolArray]:
    """1 at the upper limit, -1 at the lower one, else 0; and which `runpp` leaves at a limit that they do not need."""
    q, too_low = -state[:, Q], regulation.v - state[:, V]
    at_max, at_min = np.abs(q - regulation.q_max) < SAME, np.abs(q - regulation.q_min) < SAME
    side = np.where(at_max & at_min, np.where(too_low > 0, 1, -1), at_max.astype(np.int64) - at_min)
    return side, side * too_low < -SAME


def _on_sides(problem: BalancedProblem, node: IntArray, side: IntArray, unbounded: BoolArray) -> BalancedProblem:
    """Each regulator gets an upper and a lower bound: on its q while it holds its voltage, and else on its v."""
    v, q_min, q_max, _ = problem.grid.regulation
    ours, added, none = problem.quantities, 2 * len(node), np.full(len(node), np.inf)
    q_fixed = np.select([side > 0, side < 0], [q_max, q_min], np.nan)
    upper, lower = (
        np.select([side == 0, side > 0], [q_max, v], none),
        np.select([side == 0, side < 0], [-q_min, -v], none),
    )
    bound = np.where(np.tile(unbounded | (q_min == q_max), 2), np.inf, np.concatenate([upper, lower]))
    on_state = np.zeros((len(node), 4))
    on_state[side == 0, Q], on_state[side != 0, V] = -1.0, 1.0
    forms = Coefficients(
        len(ours) + np.arange(added), np.tile(node, 2), np.vstack([on_state, -on_state]), np.zeros(added)
    )
    alike = {"kind": -1, "weight": WEIGHT, "near": np.inf, "size": 1.0}
    by_quantity = {
        name: np.pad(getattr(ours, name), (0, added), constant_values=alike.get(name, 0))
        for name in Quantities.BY_QUANTITY
    }
    if (coupling := problem.coupling) is not None:
        wider = sp.hstack([coupling.matrix, sp.csr_matrix((len(coupling.bound), added))], format="csr")
        coupling = Coupling(wider, coupling.bound)
    return replace(
        problem,
        grid=replace(problem.grid, regulation=Regulation(v, -none, none, q_fixed)),
        quantities=Quantities(Coefficients.joined([ours.coefficients, forms]), ours.first_inverter, **by_quantity),
        terms=Terms(*map(np.concatenate, zip(problem.terms, Terms.within(bound), strict=True))),
        coupling=coupling,
    )
