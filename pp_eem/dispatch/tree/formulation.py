"""Write a slot problem as the blocks and rows that the solvers take, and solve it."""

import math

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray, total_by
from pp_eem.common.jit import compiled
from pp_eem.dispatch.balanced import BalancedProblem, starting_point
from pp_eem.dispatch.problem import Penalties, Solution, SolverFailure
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.dispatch.tree.active_set import minimise_over_q, reactive_ranges
from pp_eem.dispatch.tree.border import make_border
from pp_eem.dispatch.tree.equations import Blocks
from pp_eem.dispatch.tree.interior_point import minimise
from pp_eem.dispatch.tree.rows import NEAR, PENALTY, Places, Rows, place, room, select, write_rows
from pp_eem.grid.feeder import L, P, Q, V

SHORT_ITERATIONS, QUICK_ITERATIONS, CAREFUL_ITERATIONS = 20, 30, 100
UNSETTLED_SHARE = 0.01
"""Of the penalty on limits that stay broken. A search that could still win no more than this is finished."""


def solve_on_tree(problem: BalancedProblem, penalties: Penalties, last: FloatArray | None = None) -> Solution:
    """The short path; else a quick attempt with the limits that are near; else a careful one with all.

    `last` says where in its range each q ended, from 0 to 1. The short path starts there, and updates it.
    """
    problem.require_lengths()
    problem.grid.require_lengths(len(problem.is_plant), len(problem.customer_load))
    tree, places = _blocks(problem)
    rows, first_own = write_rows(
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
    in_trouble = penalties.hard > 0  # only a slot that breaks a limit gets strict penalties
    if not in_trouble and (solution := _at_full_output(problem, tree, places, rows, first_own, last)):
        return solution
    start = _state(problem, places, *starting_point(problem))
    if not in_trouble:
        near = room(rows, start) < rows.table[:, NEAR]
        state, kept = start.copy(), select(rows, near)
        border = make_border(problem.grid.feeder, problem.grid.regulation, state)
        iterations, multiplier = minimise(tree, border, kept, state, 3.0 / len(state), False, QUICK_ITERATIONS)
        if iterations >= 0 and (near | (room(rows, state) >= 0)).all():
            return _solution(problem, places, state, kept, multiplier)
    border = make_border(problem.grid.feeder, problem.grid.regulation, start)
    iterations, multiplier = minimise(tree, border, rows, start, max(penalties) / 100, True, CAREFUL_ITERATIONS)
    if iterations < 0 and not (border is not None and _is_least_violation(rows, start, multiplier)):
        raise SolverFailure("the interior-point method did not converge")
    return _solution(problem, places, start, rows, multiplier)


def _at_full_output(
    problem: BalancedProblem, tree: Blocks, places: Places, rows: Rows, first_own: int, last: FloatArray | None
) -> Solution | None:
    """None unless that is the optimum. Batteries are seldom all at full output."""
    if len(problem.steps) or problem.grid_price <= problem.feed_in_price:
        return None
    p, last = problem.capability.p_max, np.full(len(problem.premium), 0.5) if last is None else last
    ranges, q = reactive_ranges(rows, first_own, places.first_inverter, problem.capability, last)
    flow = problem.grid.power_flow(p, q)
    if math.isnan(flow[0, V]):
        return None
    state, rows = _state(problem, places, p, q, flow), select(rows, slice(first_own))
    border = make_border(problem.grid.feeder, problem.grid.regulation, state)
    iterations, multiplier = minimise_over_q(tree, border, rows, ranges, state, last, SHORT_ITERATIONS)
    return _solution(problem, places, state, rows, multiplier) if iterations >= 0 else None


def _is_least_violation(rows: Rows, state: FloatArray, multiplier: FloatArray) -> bool:
    """Whether limits are broken by far more than the duality gap that is left.

    With hundreds of them broken, losses ease the voltage. That is not convex, and the last digits may never settle.
    """
    left, penalty = room(rows, state), rows.table[:, PENALTY]
    broken = (left < 0) & (penalty < np.inf)
    paid = -penalty[broken] @ left[broken]
    gap = multiplier @ np.maximum(left, 0.0) + paid + multiplier[broken] @ left[broken]
    return bool(gap < UNSETTLED_SHARE * paid)


def _blocks(problem: BalancedProblem) -> tuple[Blocks, Places]:
    """The tree of nodes and inverters.

    Where a surplus is paid for, each customer is a further node without impedance, whose flow is its inverters' total.
    """
    feeder, limits = problem.grid.feeder, problem.capability
    customers = len(problem.grid.customer_node) if problem.feed_in_price > 0 else 0
    places = Places(feeder.size, feeder.size + customers)
    inverter_parent = feeder.size + problem.customer if customers else problem.grid.inverter_node
    parent = np.concatenate([feeder.parent, problem.grid.customer_node[:customers], inverter_parent])
    by_node, gain = [feeder.r, feeder.x, feeder.g, feeder.b, problem.grid.demand_p, problem.grid.demand_q], feeder.gain
    if customers:
        by_node = [np.concatenate([part, np.zeros(customers)]) for part in by_node]
        gain = np.concatenate([gain, np.ones(customers)])
    r, x, g, b, demand_p, demand_q = by_node
    prices = problem.loss_price, problem.grid_price, problem.premium, problem.terms.price
    cost = _cost(places, r, g, *prices, problem.quantities.coefficients)
    free = np.array([limits.p_min < limits.p_max, limits.q_min < limits.q_max])
    return Blocks(parent, r, x, gain, g, b, demand_p, demand_q, problem.grid.v_root, cost, free), places


@compiled
def _cost(
    places: Places,
    r: FloatArray,
    g: FloatArray,
    loss_price: float,
    grid_price: float,
    premium: FloatArray,
    price: FloatArray,
    coefficients: Coefficients,
) -> FloatArray:
    cost = np.zeros((len(r) + len(premium), 4))
    for n in range(len(r)):
        cost[n, V], cost[n, L] = loss_price * g[n], loss_price * r[n]
    for k in range(len(premium)):
        cost[len(r) + k, P] = -grid_price - premium[k]
    quantity, block, on_state, _ = coefficients
    for form, k in enumerate(quantity):
        for column in range(4 if price[k] else 0):
            cost[place(places, block[form]), column] += price[k] * on_state[form, column]
    return cost


def _state(problem: BalancedProblem, places: Places, p: FloatArray, q: FloatArray, flow: FloatArray) -> FloatArray:
    return _join(places, problem.customer, problem.grid.customer_node, p, q, flow)


@compiled
def _join(
    places: Places, customer: IntArray, customer_node: IntArray, p: FloatArray, q: FloatArray, flow: FloatArray
) -> FloatArray:
    first_customer, first_inverter = places
    state = np.zeros((first_inverter + len(p), 4))
    for n in range(first_customer):
        state[n, P], state[n, Q], state[n, V] = flow[n, P], flow[n, Q], flow[n, V]
    for k in range(len(p)):
        state[first_inverter + k, P], state[first_inverter + k, Q], state[first_inverter + k, V] = p[k], q[k], 1.0
        if first_inverter > first_customer:
            n = first_customer + customer[k]
            state[n, P], state[n, Q] = state[n, P] - p[k], state[n, Q] - q[k]
            state[n, V] = flow[customer_node[customer[k]], V]
    for n in range(len(state)):
        state[n, L] = (state[n, P] ** 2 + state[n, Q] ** 2) / state[n, V]
    return state


def _solution(
    problem: BalancedProblem, places: Places, state: FloatArray, rows: Rows, multiplier: FloatArray
) -> Solution:
    shadow = total_by(rows.quantity + 1, multiplier, len(problem.quantities) + 1)[1:]
    inverters = state[places.first_inverter :]
    return Solution(inverters[:, P], inverters[:, Q], state[: places.first_customer], shadow)
