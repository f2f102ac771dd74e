"""Solve a slot, and decide what gives way when not everything can be held.

From first to last kept: the inverters' limits; the hard limits; the scheme's bounds;
the output of customers without a surplus; the cost. A limit that stays broken whatever is done does not take a
plant's output, or a load's energy, for a negligible gain.
"""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, some, total_by
from pp_eem.dispatch.capability import STEP_PRICE, Capability, Offer
from pp_eem.dispatch.model import Model
from pp_eem.dispatch.problem import Penalties, SlotGrid, SlotProblem, Solution, SolverFailure, is_carried

Problem = SlotProblem[SlotGrid]

# Mild penalties keep the usual slot well conditioned. Only a slot that breaks a limit gets the strict ones.
MILD = Penalties(bound=1e4, hard=0.0)
STRICT = Penalties(bound=1e5, hard=1e7)
LAST_RESORT_PRICE = 30.0
"""What the output of a customer without a surplus is worth, as a multiple of the slot's prices."""

TOLERANCE = 1e-5
"""A weighted excess up to this is the solver's rounding."""
MAX_CORRECTIONS = 20
LEAST_GAIN = 0.05
"""All that is curtailed for a limit that stays broken must take this share off the excess ..."""
NEGLIGIBLE = 2e-4
"""... and more than this weighted excess."""
LEAST_PART = 0.05
"""A load presses on a limit if it has this part of the effect that it would have where the limit is measured."""
FAR_BEYOND = 10.0
"""A bound this many units away is as good as none."""
BROKEN_PENALTY = 1e3
"""On the excess over a limit that stays broken: above any cost, and below the penalty on one that can be held."""


class Dispatch(NamedTuple):
    """The setpoints of a slot, with the limits that the model expects them to break."""

    solution: Solution
    y: FloatArray
    """The quantities, as the model expects them."""
    violations: FloatArray
    """Their weighted excess over the slot's bounds; zero within the tolerance."""
    last_resort: bool = False
    """Whether a customer without a surplus is curtailed."""
    failure: str = ""
    """Why the solver failed, if the setpoints are the fallback."""


def dispatch(model: Model, problem: Problem, offer: Offer) -> Dispatch:
    """Return the least cost within the limits, else the least violation, else a safe setpoint."""
    best = None
    try:
        best = _solve(model, problem, MILD)
        if some(best.violations) and not problem.capability.fixed:
            best = _solve(model, problem, STRICT)
    except SolverFailure as failure:
        safe = _fall_back(problem, offer.holding(~problem.is_plant, 0.0, 0.0))
        # Mild penalties do not put the hard limits first.
        if best is not None and _hard_excess(problem, best) <= _hard_excess(problem, safe):
            safe = best
        return safe._replace(failure=str(failure))
    for refine in (_last_resort, _without_false_remedies, _spare_plants):
        if not some(best.violations):
            break
        with contextlib.suppress(SolverFailure):  # the result so far is still better than the fallback
            best = refine(model, problem, offer, best)
    return best


def assess(
    problem: Problem, p: FloatArray, q: FloatArray, state: FloatArray | None = None, shadow: FloatArray | None = None
) -> Dispatch:
    """Return given setpoints with the limits that they break, in this state or else on the AC power flow."""
    if state is None:
        state = problem.grid.power_flow(p, q)
    y = problem.quantities.values(state, p, q)
    solution = Solution(p, q, state, np.zeros(len(y)) if shadow is None else shadow)
    return Dispatch(solution, y, problem.quantities.violations(y, problem.terms.bound, problem.units, TOLERANCE))


def _solve(model: Model, problem: Problem, penalties: Penalties) -> Dispatch:
    """Solve, and move each `corrected` bound by the model's error until it holds on the AC power flow."""
    best = _solve_once(model, problem, penalties)
    corrected = problem.quantities.corrected
    if not some(corrected):
        return best
    terms = problem.terms
    shift = np.zeros(len(corrected))
    for _ in range(MAX_CORRECTIONS):
        exact = problem.quantities_at(best.solution.p, best.solution.q)
        error = np.where(corrected & np.isfinite(exact), exact - best.y, 0.0)
        binding = np.maximum(exact, best.y + shift) > terms.bound - TOLERANCE * problem.units
        still_moves = np.abs(error - shift) > TOLERANCE / 10 * problem.units
        if not (binding & still_moves).any():
            break
        shift = error
        moved = terms._replace(hard=terms.hard - shift, bound=terms.bound - shift)
        best = _solve_once(model, problem.with_terms(moved), penalties)
    return best._replace(y=best.y + shift)


def _solve_once(model: Model, problem: Problem, penalties: Penalties) -> Dispatch:
    if problem.capability.fixed:
        p = problem.capability.p_max
        q = problem.capability.whole_q(p, problem.capability.q_max)
        state = model.predict(problem.grid, p, q)
        shadow = None
    else:
        base, price = problem.scales
        solution = model.solve(problem.normalised(problem.scales, problem.units), penalties)
        p, q = problem.capability.nearest(solution.p * base, solution.q * base)
        shadow = solution.shadow * (price * base) / problem.units
        if model.is_relaxed:
            state = solution.state * problem.grid.state_units(base)
        else:
            state = model.predict(problem.grid, p, q)
    if not is_carried(state):
        raise SolverFailure("the feeder cannot carry this slot's power")
    return assess(problem, p, q, state, shadow)


def _last_resort(model: Model, problem: Problem, offer: Offer, least: Dispatch) -> Dispatch:
    """Curtail customers without a surplus too, if that helps."""
    protected = offer.p_kept > offer.p_min
    p = least.solution.p
    if not (p > offer.p_min)[protected].any():
        return least
    # Every plant may go down, and none up: a surplus must not come back at a protected customer's expense.
    capability = offer.between(offer.p_min, p, problem.s_max)
    premium = problem.premium + LAST_RESORT_PRICE * problem.scales.price * protected
    released = _solve(model, replace(problem, capability=capability, premium=premium), STRICT)
    helps = released.violations.sum() < least.violations.sum() - TOLERANCE / 10
    takes_protected_output = (p - released.solution.p)[protected].sum() > 0
    return released._replace(last_resort=True) if helps and takes_protected_output else least


def _without_false_remedies(model: Model, problem: Problem, offer: Offer, least: Dispatch) -> Dispatch:
    """An approximate model may seek relief where the AC power flow finds harm. Then it is better not to seek any."""
    broken = problem.quantities.corrected & (least.violations > 0)
    if not broken.any():
        return least
    far = (least.y + FAR_BEYOND * problem.units)[broken]
    without = _solve(model, problem.with_terms(problem.terms.with_values(broken, hard=far, bound=far)), STRICT)
    exact_with = assess(problem, least.solution.p, least.solution.q)
    exact_without = assess(problem, without.solution.p, without.solution.q)
    if not exact_without.violations.sum() < exact_with.violations.sum() - TOLERANCE:
        return least
    return without._replace(
        y=np.where(broken, exact_without.y, without.y),
        violations=np.where(broken, exact_without.violations, without.violations),
    )


def _spare_plants(model: Model, problem: Problem, offer: Offer, least: Dispatch) -> Dispatch:
    """From the least violation, give back the output that gains little, and then use what reactive power is left."""
    base, price = problem.scales
    p = least.solution.p
    offer = offer.holding(~problem.is_plant, p, p)
    free = offer.between(p, offer.p_max, problem.s_max)
    given_up_mw = float((free.p_max - p).sum())
    if given_up_mw < TOLERANCE * base:
        return least

    hard, bound = _lifted_limits(problem, free, least)
    is_lifted = bound > problem.terms.bound
    per_unit = problem.quantities.weight / problem.units
    premium = np.where(offer.p_kept > offer.p_min, 2 * price, 0.0)

    def solve(capability: Capability, penalty: FloatArray) -> Dispatch:
        """Solve with a penalty, for each weighted unit, in place of the limits that stay broken."""
        terms = problem.terms._replace(hard=hard, bound=bound).with_values(
            is_lifted,
            threshold=problem.terms.bound[is_lifted],
            linear_penalty=(penalty * per_unit)[is_lifted],
            quadratic_penalty=0.0,
        )
        return _solve(model, replace(problem, capability=capability, terms=terms, premium=premium), STRICT)

    worth = price * given_up_mw / max(LEAST_GAIN * least.violations.sum(), NEGLIGIBLE)
    spared = solve(free, np.where(problem.quantities.eased_by_output, 0.0, worth)).solution.p
    if (spared - p).sum() < LEAST_GAIN * given_up_mw:
        return least
    final = solve(offer.between(spared, spared, problem.s_max), np.full(len(bound), BROKEN_PENALTY * price * base))
    last_resort = bool((spared < problem.capability.p_min - TOLERANCE * base).any())
    return assess(problem, *final.solution)._replace(last_resort=last_resort)


def spare_loads(
    model: Model, problem: Problem, offer: Offer, least: Dispatch, is_load: BoolArray, sensitivity: FloatArray
) -> Dispatch:
    """Serve the loads that hardly press on the limits which stay broken. `sensitivity` is that of `LimitTable`."""
    p = least.solution.p
    is_broken = (least.violations > 0) & (sensitivity > 0)
    if least.failure or not some(is_broken) or not some(is_load & (p > offer.p_min)):
        return least
    highest_bid = (offer.steps[:, STEP_PRICE].sum(axis=0) - offer.premium)[is_load].max()
    worth = max(LAST_RESORT_PRICE * problem.scales.price / LEAST_PART, 2 * highest_bid)
    far = (least.y + FAR_BEYOND * problem.units)[is_broken]
    terms = problem.terms.with_values(
        is_broken,
        hard=far,
        bound=far,
        threshold=problem.terms.bound[is_broken],
        linear_penalty=worth / sensitivity[is_broken],
        quadratic_penalty=0.0,
    )
    capability = offer.between(np.where(is_load, offer.p_min, p), p, problem.s_max)
    try:
        spared = _solve(model, replace(problem, capability=capability, terms=terms), STRICT).solution
    except SolverFailure:
        return least
    if (p - spared.p).sum() < TOLERANCE * problem.scales.power:
        return least
    return assess(problem, *spared)._replace(last_resort=least.last_resort)


def _lifted_limits(problem: Problem, free: Capability, least: Dispatch) -> tuple[FloatArray, FloatArray]:
    """Return the hard limits and the bounds, with those that stay broken lifted out of the way."""
    eased_by_output = problem.quantities.eased_by_output
    uncontrolled = problem.quantities_at(*free.nearest(free.p_max, np.zeros(len(free.p_max))))
    # What load presses on may be as bad as it would be without control, but no worse.
    no_worse = np.fmax(least.y, uncontrolled) + TOLERANCE * problem.units
    tolerated = np.where(eased_by_output, no_worse, least.y + FAR_BEYOND * problem.units)
    per_unit = problem.quantities.weight / problem.units

    def lifted(limit: FloatArray) -> FloatArray:
        broken = per_unit * (least.y - np.minimum(limit, tolerated)) > TOLERANCE
        # Along a feeder, the buses next to one that stays too low would otherwise keep the same plants down.
        if (broken & eased_by_output).any():
            broken |= eased_by_output
        return np.where(broken, np.fmax(limit, tolerated), limit)

    hard = lifted(problem.terms.hard)
    return hard, np.minimum(lifted(problem.terms.bound), hard)


def _fall_back(problem: Problem, offer: Offer) -> Dispatch:
    """Without a solver: the least reactive power, and the largest common share of the surplus that is safe."""
    capability = offer.between(offer.p_min, offer.p_max, problem.s_max)
    generation = total_by(problem.customer, capability.p_max, len(problem.customer_load))
    own_share = np.clip(problem.customer_load / np.maximum(generation, 1e-12), 0.0, 1.0)[problem.customer]
    shares = [own_share + (1 - own_share) * step for step in np.linspace(1, 0, 11)]
    shares += [own_share * step for step in (0.5, 0.0)]
    no_q = np.zeros(len(own_share))
    candidates = [assess(problem, *capability.nearest(share * capability.p_max, no_q)) for share in shares]
    return min(candidates, key=_harm)


def _harm(candidate: Dispatch) -> float:
    return float(candidate.violations.sum()) if is_carried(candidate.solution.state) else np.inf


def _hard_excess(problem: Problem, candidate: Dispatch) -> float:
    if not is_carried(candidate.solution.state):
        return np.inf
    return float(problem.quantities.violations(candidate.y, problem.terms.hard, problem.units, TOLERANCE).sum())
