"""Solve a slot whose generators have reactive limits.

Each of them either holds its voltage or stands at a limit. For one such choice the problem is smooth, and bounds keep
the choice true. A generator whose bound is in the way changes sides, and the slot is solved again.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.dispatch.balanced import BalancedProblem, starting_point
from pp_eem.dispatch.problem import Coupling, Penalties, Solution, SolverFailure, is_carried
from pp_eem.dispatch.quantities import WIDTH, Coefficients, Quantities, Terms
from pp_eem.grid.feeder import Q, V
from pp_eem.grid.mesh import Regulation

MAX_CHOICES = 12
WEIGHT = 30.0
"""Of the bounds that keep a choice true. They must not give way to a limit."""
IN_THE_WAY = 1e-5
"""A bound with a higher shadow price than this is in the way."""
SAME = 2e-6
"""Voltages and powers that differ by less are the same."""
AT_MIN, HOLDS_V, AT_MAX = -1, 0, 1
"""The sides of a regulator: at its least reactive power, between its limits, or at its most."""


class Choice(NamedTuple):
    """What each regulator does."""

    side: IntArray
    stuck: BoolArray
    """Whether `runpp` leaves it at a limit that it does not need. Then it gets no bound."""

    @property
    def key(self) -> bytes:
        """Equal for equal choices."""
        return self.side.tobytes() + self.stuck.tobytes()


def solve_within_reactive_limits(
    solve: Callable[[BalancedProblem, Penalties], Solution], problem: BalancedProblem, penalties: Penalties
) -> Solution:
    """Return the last solution that the AC power flow bears out, or raise `SolverFailure`.

    `solve` must be given each regulator's side, and knows nothing of its limits.
    """
    regulation = problem.grid.regulation
    if problem.grid.feeder.mesh is None or not regulation.has_limits:
        return solve(problem, penalties)
    node = problem.grid.feeder.mesh.regulator
    count = len(problem.quantities)
    _, _, first_flow = starting_point(problem)
    choice = _choice_in(first_flow[node], regulation)
    tried: set[bytes] = set()
    best = None
    while choice.key not in tried and len(tried) < MAX_CHOICES:
        tried.add(choice.key)
        solution = solve(_with_choice(problem, node, choice), penalties)
        true = problem.grid.power_flow(solution.p, solution.q)
        upper_in_way, lower_in_way = solution.shadow[count:].reshape(2, -1) > IN_THE_WAY
        if np.abs(true[:, V] - solution.state[:, V]).max() < SAME:
            best = solution._replace(shadow=solution.shadow[:count])
        elif is_carried(true):
            true_choice = _choice_in(true[node], regulation)
            if true_choice.stuck.any() or not (upper_in_way | lower_in_way).any():
                choice = true_choice
                continue
        choice = _changed_sides(choice, upper_in_way, lower_in_way)
    if best is None:
        raise SolverFailure("no setpoints were found at which the generators keep to their reactive limits")
    return best


def _choice_in(flow: FloatArray, regulation: Regulation) -> Choice:
    """Return the choice that a power flow has made. `flow` is that of the regulators' nodes."""
    q = -flow[:, Q]
    too_low = regulation.v - flow[:, V]
    at_max = np.abs(q - regulation.q_max) < SAME
    at_min = np.abs(q - regulation.q_min) < SAME
    side_by_voltage = np.where(too_low > 0, AT_MAX, AT_MIN)
    side = np.select([at_max & at_min, at_max, at_min], [side_by_voltage, AT_MAX, AT_MIN], HOLDS_V)
    return Choice(side, stuck=side * too_low < -SAME)


def _changed_sides(choice: Choice, upper_in_way: BoolArray, lower_in_way: BoolArray) -> Choice:
    """Send each regulator whose bound is in the way to that limit, or from its limit back to holding its voltage."""
    to_limit = np.select([upper_in_way & ~lower_in_way, lower_in_way & ~upper_in_way], [AT_MAX, AT_MIN], HOLDS_V)
    from_limit = np.where(upper_in_way | lower_in_way, HOLDS_V, choice.side)
    return choice._replace(side=np.where(choice.side == HOLDS_V, to_limit, from_limit))


def _with_choice(problem: BalancedProblem, node: IntArray, choice: Choice) -> BalancedProblem:
    """Return the problem with an upper bound for each regulator, and then a lower one, after its own quantities.

    They bound its q while it holds its voltage, and else its v.
    """
    regulation = problem.grid.regulation
    holds_v = choice.side == HOLDS_V
    at_max = choice.side == AT_MAX
    at_min = choice.side == AT_MIN
    no_limit = np.full(len(node), np.inf)
    q_fixed = np.select([at_max, at_min], [regulation.q_max, regulation.q_min], np.nan)

    upper = np.select([holds_v, at_max], [regulation.q_max, regulation.v], no_limit)
    lower = np.select([holds_v, at_min], [-regulation.q_min, -regulation.v], no_limit)
    is_unbounded = choice.stuck | (regulation.q_min == regulation.q_max)
    bound = np.where(np.tile(is_unbounded, 2), np.inf, np.concatenate([upper, lower]))
    on_state = np.zeros((len(node), WIDTH))
    on_state[holds_v, Q] = -1.0
    on_state[~holds_v, V] = 1.0

    coupling = problem.coupling
    if coupling is not None:
        wider = sp.hstack([coupling.matrix, sp.csr_matrix((len(coupling.bound), len(bound)))], format="csr")
        coupling = Coupling(wider, coupling.bound)
    return replace(
        problem,
        grid=replace(problem.grid, regulation=Regulation(regulation.v, -no_limit, no_limit, q_fixed)),
        quantities=_with_quantities(problem.quantities, np.tile(node, 2), np.vstack([on_state, -on_state])),
        terms=Terms(*map(np.concatenate, zip(problem.terms, Terms.within(bound), strict=True))),
        coupling=coupling,
    )


def _with_quantities(own: Quantities, block: IntArray, on_state: FloatArray) -> Quantities:
    """Return the quantities, and after them one more for each of these forms."""
    added = len(block)
    forms = Coefficients(len(own) + np.arange(added), block, on_state, np.zeros(added))
    of_added = {"kind": -1, "weight": WEIGHT, "near": np.inf, "size": 1.0}
    by_quantity = {
        name: np.pad(getattr(own, name), (0, added), constant_values=of_added.get(name, 0))
        for name in Quantities.BY_QUANTITY
    }
    return Quantities(Coefficients.joined([own.coefficients, forms]), own.first_inverter, **by_quantity)
