"""Write a slot problem as the blocks and inequalities that the solvers take, and solve it."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray, total_by
from pp_eem.common.jit import compiled
from pp_eem.dispatch.balanced import BalancedProblem, starting_point
from pp_eem.dispatch.problem import Penalties, Solution, SolverFailure, is_carried
from pp_eem.dispatch.quantities import WIDTH, Coefficients
from pp_eem.dispatch.tree.active_set import minimise_over_q, reactive_ranges
from pp_eem.dispatch.tree.border import Border, make_border
from pp_eem.dispatch.tree.equations import Blocks
from pp_eem.dispatch.tree.inequalities import (
    NEAR,
    PENALTY,
    Inequalities,
    Places,
    place,
    room,
    select,
    write_inequalities,
)
from pp_eem.dispatch.tree.interior_point import minimise
from pp_eem.grid.feeder import L, P, Q, V

SHORT_ITERATIONS = 20
QUICK_ITERATIONS = 30
CAREFUL_ITERATIONS = 100
"""The most that each of the three attempts of `solve_on_tree` may take."""
PATIENCE = 4
"""A careful search that fails is repeated with so many times its iterations. Hundreds of broken limits need them."""
UNSETTLED_SHARE = 0.01
"""Of the penalty on limits that stay broken. A search that could still win no more than this is finished."""


class _Posed(NamedTuple):
    """A slot problem in the solver's own form."""

    problem: BalancedProblem
    places: Places
    tree: Blocks
    inequalities: Inequalities
    first_own: int
    """Where the inequalities of the inverters' own ranges and costs begin."""

    def state(self, p: FloatArray, q: FloatArray, flow: FloatArray) -> FloatArray:
        """Return the state of all blocks, for these setpoints and their flow."""
        return joined_state(self.places, self.problem.customer, self.problem.grid.customer_node, p, q, flow)

    def border(self, state: FloatArray) -> Border | None:
        """Return the border for a search that starts in this state; None without a mesh."""
        return make_border(self.problem.grid.feeder, self.problem.grid.regulation, state)

    def solution(self, state: FloatArray, inequalities: Inequalities, multiplier: FloatArray) -> Solution:
        """Return the result of a search, which had these of the inequalities."""
        # The first sum is that of the inequalities without a quantity.
        shadow = total_by(inequalities.quantity + 1, multiplier, len(self.problem.quantities) + 1)[1:]
        inverters = state[self.places.first_inverter :]
        return Solution(inverters[:, P], inverters[:, Q], state[: self.places.first_customer], shadow)


def solve_on_tree(problem: BalancedProblem, penalties: Penalties, q_share: FloatArray | None = None) -> Solution:
    """Return the optimum of a normalised problem, or raise `SolverFailure`.

    It tries the short path; then a quick search with the limits that are near; then a careful one with all.
    `q_share` says where in its range each q last ended, from 0 to 1. The short path starts there, and updates it.
    """
    posed = _pose(problem, penalties)
    may_hold_limits = not penalties.are_strict
    if may_hold_limits and (solution := _at_full_output(posed, q_share)):
        return solution
    start = posed.state(*starting_point(problem))
    if may_hold_limits and (solution := _with_near_limits(posed, start.copy())):
        return solution
    return _with_all_limits(posed, start, penalties)


def _at_full_output(posed: _Posed, q_share: FloatArray | None) -> Solution | None:
    """Return the best reactive power while every p is at its most; None unless that is the optimum."""
    problem = posed.problem
    has_batteries = len(problem.steps) > 0  # they are seldom all at full output
    if has_batteries or problem.grid_price <= problem.feed_in_price:
        return None
    if q_share is None:
        q_share = np.full(len(problem.premium), 0.5)
    capability = problem.capability
    ranges, q = reactive_ranges(posed.inequalities, posed.first_own, posed.places.first_inverter, capability, q_share)
    flow = problem.grid.power_flow(capability.p_max, capability.whole_q(capability.p_max, q))
    if not is_carried(flow):
        return None
    state = posed.state(capability.p_max, q, flow)
    kept = select(posed.inequalities, slice(posed.first_own))
    border = posed.border(state)
    iterations, multiplier = minimise_over_q(posed.tree, border, kept, ranges, state, q_share, SHORT_ITERATIONS)
    return posed.solution(state, kept, multiplier) if iterations >= 0 else None


def _with_near_limits(posed: _Posed, state: FloatArray) -> Solution | None:
    """Return the optimum under the inequalities that are near in `state`; None if it breaks one of the others."""
    is_near = room(posed.inequalities, state) < posed.inequalities.table[:, NEAR]
    kept = select(posed.inequalities, is_near)
    first_gap = 3.0 / len(state)
    pays_at_start = False
    border = posed.border(state)
    iterations, multiplier = minimise(posed.tree, border, kept, state, first_gap, pays_at_start, QUICK_ITERATIONS)
    if iterations >= 0 and (is_near | (room(posed.inequalities, state) >= 0)).all():
        return posed.solution(state, kept, multiplier)
    return None


def _with_all_limits(posed: _Posed, start: FloatArray, penalties: Penalties) -> Solution:
    """Return the optimum, also if limits stay broken."""
    every = posed.inequalities
    first_gap = max(penalties.bound, penalties.hard) / 100
    pays_at_start = True
    attempts = [CAREFUL_ITERATIONS]
    if not posed.problem.grid.feeder.is_densely_meshed:
        attempts.append(PATIENCE * CAREFUL_ITERATIONS)
    for most in attempts:
        state = start.copy()
        border = posed.border(state)
        iterations, multiplier = minimise(posed.tree, border, every, state, first_gap, pays_at_start, most)
        if iterations >= 0 or (border is not None and _is_least_violation(every, state, multiplier)):
            return posed.solution(state, every, multiplier)
    raise SolverFailure("the interior-point method did not converge")


def _is_least_violation(inequalities: Inequalities, state: FloatArray, multiplier: FloatArray) -> bool:
    """Return whether limits are broken by far more than the duality gap that is left.

    With hundreds of them broken, losses ease the voltage. That is not convex, and the last digits may never settle.
    """
    left = room(inequalities, state)
    penalty = inequalities.table[:, PENALTY]
    broken = (left < 0) & (penalty < np.inf)
    paid = -penalty[broken] @ left[broken]
    gap = multiplier @ np.maximum(left, 0.0) + paid + multiplier[broken] @ left[broken]
    return bool(gap < UNSETTLED_SHARE * paid)


def _pose(problem: BalancedProblem, penalties: Penalties) -> _Posed:
    problem.require_lengths()
    problem.grid.require_lengths(len(problem.is_plant), len(problem.customer_load))
    nodes = problem.grid.feeder.size
    customers = len(problem.grid.customer_node) if problem.feed_in_price > 0 else 0
    places = Places(first_customer=nodes, first_inverter=nodes + customers)
    inequalities, first_own = write_inequalities(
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
    return _Posed(problem, places, _blocks(problem, places), inequalities, first_own)


def _blocks(problem: BalancedProblem, places: Places) -> Blocks:
    """Return the tree of nodes and inverters.

    Where a surplus is paid for, each customer is a further node without impedance, whose flow is its inverters' total.
    """
    grid = problem.grid
    feeder = grid.feeder
    capability = problem.capability
    customers = places.first_inverter - places.first_customer

    def with_customers(by_node: FloatArray, value: float = 0.0) -> FloatArray:
        return np.concatenate([by_node, np.full(customers, value)]) if customers else by_node

    r = with_customers(feeder.r)
    g = with_customers(feeder.g)
    inverter_parent = places.first_customer + problem.customer if customers else grid.inverter_node
    return Blocks(
        parent=np.concatenate([feeder.parent, grid.customer_node[:customers], inverter_parent]),
        r=r,
        x=with_customers(feeder.x),
        gain=with_customers(feeder.gain, 1.0),
        g=g,
        b=with_customers(feeder.b),
        demand_p=with_customers(grid.demand_p),
        demand_q=with_customers(grid.demand_q),
        v_root=grid.v_root,
        cost=_cost(
            places,
            r,
            g,
            problem.loss_price,
            problem.grid_price,
            problem.premium,
            problem.terms.price,
            problem.quantities.coefficients,
        ),
        free=np.array([capability.p_min < capability.p_max, capability.q_min < capability.q_max]),
        q_with_p=capability.q_with_p,
    )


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
    """Return `Blocks.cost`: the losses, what the output earns, and the scheme's `price` on each quantity."""
    cost = np.zeros((len(r) + len(premium), WIDTH))
    for n in range(len(r)):
        cost[n, V] = loss_price * g[n]
        cost[n, L] = loss_price * r[n]
    for k in range(len(premium)):
        cost[len(r) + k, P] = -grid_price - premium[k]
    block = coefficients.block
    on_state = coefficients.on_state
    for form, k in enumerate(coefficients.quantity):
        if price[k]:
            for column in range(WIDTH):
                cost[place(places, block[form]), column] += price[k] * on_state[form, column]
    return cost


@compiled
def joined_state(
    places: Places, customer: IntArray, customer_node: IntArray, p: FloatArray, q: FloatArray, flow: FloatArray
) -> FloatArray:
    """Return the states of the nodes, the customers and the inverters as one array."""
    state = np.zeros((places.first_inverter + len(p), WIDTH))
    for n in range(places.first_customer):
        state[n, P] = flow[n, P]
        state[n, Q] = flow[n, Q]
        state[n, V] = flow[n, V]
    has_customers = places.first_inverter > places.first_customer
    for k in range(len(p)):
        n = places.first_inverter + k
        state[n, P] = p[k]
        state[n, Q] = q[k]
        state[n, V] = 1.0
        if has_customers:
            m = places.first_customer + customer[k]
            state[m, P] -= p[k]
            state[m, Q] -= q[k]
            state[m, V] = flow[customer_node[customer[k]], V]
    for n in range(len(state)):
        state[n, L] = (state[n, P] ** 2 + state[n, Q] ** 2) / state[n, V]
    return state
