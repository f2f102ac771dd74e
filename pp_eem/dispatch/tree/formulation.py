"""Write a slot problem as the blocks and rows that the interior-point method takes, and solve it."""

import numpy as np

from pp_eem.common.arrays import FloatArray, total_by
from pp_eem.common.jit import compiled
from pp_eem.dispatch.problem import Penalties, SlotProblem, Solution, SolverFailure
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.dispatch.tree.border import make_border
from pp_eem.dispatch.tree.equations import Blocks
from pp_eem.dispatch.tree.interior_point import minimise
from pp_eem.dispatch.tree.rows import NEAR, PENALTY, Places, Rows, place, room, select, write_rows
from pp_eem.grid.feeder import L, P, Q, V

QUICK_ITERATIONS, CAREFUL_ITERATIONS = 30, 100
UNSETTLED_SHARE = 0.01
"""Of the penalty on limits that stay broken. A search that could still win no more than this is finished."""


def solve_on_tree(problem: SlotProblem, penalties: Penalties) -> Solution:
    """A quick attempt with the limits that are near; if that fails or passes another, a careful one with all."""
    tree, places, start = _blocks(problem)
    rows = write_rows(
        places,
        problem.quantities.coefficients,
        problem.quantities.weight,
        problem.quantities.near,
        problem.terms,
        problem.customer_load,
        problem.feed_in_price,
        problem.steps,
        problem.capability,
        penalties,
    )
    if not penalties.hard:  # strict penalties mean that a limit is known to be in trouble
        near = room(rows, start) < rows.table[:, NEAR]
        state, kept = start.copy(), select(rows, near)
        border = make_border(problem.feeder, problem.regulation, state)
        iterations, multiplier = minimise(tree, border, kept, state, 3.0 / len(state), False, QUICK_ITERATIONS)
        if iterations >= 0 and (near | (room(rows, state) >= 0)).all():
            return _solution(problem, places, state, kept, multiplier)
    border = make_border(problem.feeder, problem.regulation, start)
    iterations, multiplier = minimise(tree, border, rows, start, max(penalties) / 100, True, CAREFUL_ITERATIONS)
    if iterations < 0 and not (border is not None and _is_least_violation(rows, start, multiplier)):
        raise SolverFailure("the interior-point method did not converge")
    return _solution(problem, places, start, rows, multiplier)


def _is_least_violation(rows: Rows, state: FloatArray, multiplier: FloatArray) -> bool:
    """Whether limits are broken by far more than the duality gap that is left.

    With hundreds of them broken, losses ease the voltage. That is not convex, and the last digits may never settle.
    """
    left, penalty = room(rows, state), rows.table[:, PENALTY]
    broken = (left < 0) & (penalty < np.inf)
    paid = -penalty[broken] @ left[broken]
    gap = multiplier @ np.maximum(left, 0.0) + paid + multiplier[broken] @ left[broken]
    return bool(gap < UNSETTLED_SHARE * paid)


def _blocks(problem: SlotProblem) -> tuple[Blocks, Places, FloatArray]:
    """The tree of nodes and inverters, and a starting state for it.

    Where a surplus is paid for, each customer is a further node without impedance, whose flow is its inverters' total.
    """
    feeder, limits = problem.feeder, problem.capability
    customers = len(problem.customer_node) if problem.feed_in_price > 0 else 0
    size, nodes = feeder.size, feeder.size + customers
    places = Places(size, nodes)
    inverter_parent = size + problem.inverter_customer if customers else problem.inverter_node
    parent = np.concatenate([feeder.parent, problem.customer_node[:customers], inverter_parent])

    p, q, flow = problem.starting_point()
    state = np.ones((len(parent), 4))
    state[:size], state[nodes:, P], state[nodes:, Q] = flow, p, q
    by_node, gain = [feeder.r, feeder.x, feeder.g, feeder.b, problem.demand_p, problem.demand_q], feeder.gain
    if customers:
        by_node = [np.append(part, np.zeros(customers)) for part in by_node]
        gain = np.append(gain, np.ones(customers))
        state[size:nodes, P] = -total_by(problem.inverter_customer, p, customers)
        state[size:nodes, Q] = -total_by(problem.inverter_customer, q, customers)
        state[size:nodes, V] = flow[problem.customer_node, V]
    state[:, L] = (state[:, P] ** 2 + state[:, Q] ** 2) / state[:, V]

    cost = np.zeros((len(parent), 4))
    cost[:size, V], cost[:size, L] = problem.loss_price * feeder.g, problem.loss_price * feeder.r
    cost[nodes:, P] = -problem.grid_price - problem.premium
    _add_prices(cost, places, problem.quantities.coefficients, problem.terms.price)
    free = np.array([limits.p_min < limits.p_max, limits.q_min < limits.q_max])
    r, x, g, b, demand_p, demand_q = by_node
    return Blocks(parent, r, x, gain, g, b, demand_p, demand_q, problem.v_root, cost, free), places, state


@compiled
def _add_prices(cost: FloatArray, places: Places, coefficients: Coefficients, price: FloatArray) -> None:
    quantity, block, on_state, _ = coefficients
    for form, k in enumerate(quantity):
        for column in range(4):
            cost[place(places, block[form]), column] += price[k] * on_state[form, column]


def _solution(problem: SlotProblem, places: Places, state: FloatArray, rows: Rows, multiplier: FloatArray) -> Solution:
    shadow = total_by(rows.quantity + 1, multiplier, len(problem.quantities) + 1)[1:]
    inverters = state[places.first_inverter :]
    return Solution(inverters[:, P], inverters[:, Q], state[: places.first_customer], shadow)
