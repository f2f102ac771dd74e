"""Solve a slot, and decide what gives way when not everything can be held.

From first to last kept: the inverters' limits; the hard limits; the scheme's bounds;
the output of customers without a surplus; the cost. A limit that stays broken whatever is done does not take a
plant's output for a negligible gain.
"""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, some, total_by
from pp_eem.dispatch.capability import Capability, Offer
from pp_eem.dispatch.problem import Model, Penalties, SlotProblem, Solution, SolverFailure
from pp_eem.grid.feeder import V, flow_units

# Mild penalties keep the usual slot well conditioned. Only a slot that breaks a limit gets the strict ones.
MILD = Penalties(bound=1e4, hard=0.0)
STRICT = Penalties(bound=1e5, hard=1e7)
LAST_RESORT_PRICE = 30.0
"""What the output of a customer without a surplus is worth, as a multiple of the slot's prices."""

TOLERANCE = 1e-5
"""A weighted excess up to this is the solver's rounding."""
MAX_CORRECTIONS = 20
LEAST_GAIN, NEGLIGIBLE = 0.05, 2e-4
"""All that is curtailed for a limit that stays broken must take this share off the excess, and more than this."""
FAR_BEYOND = 10.0
"""A bound this many units away is as good as none."""
BROKEN_PENALTY = 1e3
"""On the excess over such a limit: above any cost, and below the penalty on a limit that can be held."""


class Dispatch(NamedTuple):
    solution: Solution
    y: FloatArray
    """The quantities, as the model expects them."""
    violations: FloatArray
    """Their weighted excess over the slot's bounds; zero within the tolerance."""
    last_resort: bool = False
    failure: str = ""
    """Why the solver failed, if the setpoints are the fallback."""


def dispatch(model: Model, problem: SlotProblem, offer: Offer) -> Dispatch:
    """Least cost within the limits, else the least violation, else a safe setpoint."""
    try:
        best = _solve(model, problem, MILD)
        if some(best.violations) and not problem.capability.fixed:
            best = _solve(model, problem, STRICT)
    except SolverFailure as failure:
        return _fall_back(problem, offer.holding(0.0, 0.0))._replace(failure=str(failure))
    for refine in (_last_resort, _without_false_remedies, _spare_plants):
        if not some(best.violations):
            break
        with contextlib.suppress(SolverFailure):  # the result so far is still better than the fallback
            best = refine(model, problem, offer, best)
    return best


def assess(
    problem: SlotProblem, p: FloatArray, q: FloatArray, flow: FloatArray, shadow: FloatArray | None = None
) -> Dispatch:
    """Given setpoints, with the limits that `flow` breaks."""
    y = problem.quantities.values(flow, p, q)
    solution = Solution(p, q, flow, np.zeros(len(y)) if shadow is None else shadow)
    return Dispatch(solution, y, problem.quantities.violations(y, problem.terms.bound, problem.units, TOLERANCE))


def _solve(model: Model, problem: SlotProblem, penalties: Penalties) -> Dispatch:
    best, corrected = _solve_once(model, problem, penalties), problem.quantities.corrected
    if not some(corrected):
        return best
    terms, shift = problem.terms, np.zeros(len(corrected))
    for _ in range(MAX_CORRECTIONS):
        p, q, _, _ = best.solution
        true = problem.quantities.values(problem.power_flow(p, q), p, q)
        error = np.where(corrected & np.isfinite(true), true - best.y, 0.0)
        binding = np.maximum(true, best.y + shift) > terms.bound - TOLERANCE * problem.units
        if not (binding & (np.abs(error - shift) > TOLERANCE / 10 * problem.units)).any():
            break
        shift = error
        moved = replace(problem, terms=terms._replace(hard=terms.hard - shift, bound=terms.bound - shift))
        best = _solve_once(model, moved, penalties)
    return best._replace(y=best.y + shift)


def _solve_once(model: Model, problem: SlotProblem, penalties: Penalties) -> Dispatch:
    if problem.capability.fixed:
        p, q = problem.capability.p_max, problem.capability.q_max
        flow, shadow = model.predict(problem, p, q), None
    else:
        base, price = problem.scales
        solution = model.solve(problem.normalised(base, price, problem.units), penalties)
        p, q = problem.capability.nearest(solution.p * base, solution.q * base)
        flow = solution.flow * flow_units(base) if model.relaxed else model.predict(problem, p, q)
        shadow = solution.shadow * (price * base) / problem.units
    if math.isnan(flow[0, V]):
        raise SolverFailure("the feeder cannot carry this slot's power")
    return assess(problem, p, q, flow, shadow)


def _last_resort(model: Model, problem: SlotProblem, offer: Offer, least: Dispatch) -> Dispatch:
    """Curtail customers without a surplus too, if that helps."""
    protected, p = offer.p_kept > offer.p_min, least.solution.p
    if not (p > offer.p_min)[protected].any():
        return least
    released = _solve(model, _without_protection(problem, offer, p), STRICT)
    helps = released.violations.sum() < least.violations.sum() - TOLERANCE / 10
    return released._replace(last_resort=True) if helps and (p - released.solution.p)[protected].sum() > 0 else least


def _without_false_remedies(model: Model, problem: SlotProblem, offer: Offer, least: Dispatch) -> Dispatch:
    """An approximate model may seek relief where the AC power flow finds harm. Then it is better not to seek any."""
    broken, terms = problem.quantities.corrected & (least.violations > 0), problem.terms
    if not broken.any():
        return least
    beyond = (least.y + FAR_BEYOND * problem.units)[broken]
    other = _solve(model, replace(problem, terms=terms.with_values(broken, hard=beyond, bound=beyond)), STRICT)
    tried, left = (assess(problem, p, q, problem.power_flow(p, q)) for (p, q, _, _), *_ in (least, other))
    if left.violations.sum() < tried.violations.sum() - TOLERANCE:
        return other._replace(
            y=np.where(broken, left.y, other.y), violations=np.where(broken, left.violations, other.violations)
        )
    return least


def _without_protection(problem: SlotProblem, offer: Offer, p: FloatArray) -> SlotProblem:
    """Let every sgen go down, and none up: a surplus must not come back at a protected customer's expense."""
    premium = problem.premium + LAST_RESORT_PRICE * problem.scales[1] * (offer.p_kept > offer.p_min)
    return replace(problem, capability=offer.between(offer.p_min, p, problem.s_max), premium=premium)


def _spare_plants(model: Model, problem: SlotProblem, offer: Offer, least: Dispatch) -> Dispatch:
    """From the least violation, give back the output that gains little, and then use what reactive power is left."""
    (base, price), p, s_max = problem.scales, least.solution.p, problem.s_max
    offer = offer.holding(p, p)
    free = offer.between(p, offer.p_max, s_max)
    if (given_up := float((free.p_max - p).sum())) < TOLERANCE * base:
        return least
    quantities, terms, protected = problem.quantities, problem.terms, offer.p_kept > offer.p_min
    idle = free.nearest(free.p_max, np.zeros(len(p)))
    # What load presses on may be as bad as it would be without control, but no worse.
    tolerated = np.fmax(least.y, quantities.values(problem.power_flow(*idle), *idle)) + TOLERANCE * problem.units
    tolerated = np.where(quantities.eased_by_output, tolerated, least.y + FAR_BEYOND * problem.units)
    per_unit = quantities.weight / problem.units

    def lifted(limit: FloatArray) -> FloatArray:
        broken = per_unit * (least.y - np.minimum(limit, tolerated)) > TOLERANCE
        # Along a feeder, the buses next to one that stays too low would otherwise keep the same plants down.
        broken |= quantities.eased_by_output & (broken & quantities.eased_by_output).any()
        return np.where(broken, np.fmax(limit, tolerated), limit)

    hard = lifted(terms.hard)
    bound = np.minimum(lifted(terms.bound), hard)
    where = bound > terms.bound

    def solve(capability: Capability, penalty: FloatArray) -> Dispatch:
        eased = terms._replace(hard=hard, bound=bound).with_values(
            where, threshold=terms.bound[where], linear_penalty=(penalty * per_unit)[where], quadratic_penalty=0.0
        )
        return _solve(
            model,
            replace(problem, capability=capability, terms=eased, premium=np.where(protected, 2 * price, 0.0)),
            STRICT,
        )

    worth = price * given_up / max(LEAST_GAIN * least.violations.sum(), NEGLIGIBLE)
    spared = solve(free, np.where(quantities.eased_by_output, 0.0, worth)).solution.p
    if (spared - p).sum() < LEAST_GAIN * given_up:
        return least
    final = solve(offer.between(spared, spared, s_max), np.full(len(bound), BROKEN_PENALTY * price * base))
    last_resort = bool((spared < problem.capability.p_min - TOLERANCE * base).any())
    return assess(problem, *final.solution)._replace(last_resort=last_resort)


def _fall_back(problem: SlotProblem, offer: Offer) -> Dispatch:
    """Without a solver: the least reactive power, and the largest common share of the surplus that is safe."""
    limits = offer.between(offer.p_min, offer.p_max, problem.s_max)
    generation = total_by(problem.inverter_customer, limits.p_max, len(problem.customer_node))
    own_share = np.clip(problem.customer_load / np.maximum(generation, 1e-12), 0.0, 1.0)[problem.inverter_customer]
    shares = [own_share + (1 - own_share) * step for step in np.linspace(1, 0, 11)]
    shares += [own_share * step for step in (0.5, 0.0)]
    candidates = []
    for share in shares:
        p, q = limits.nearest(share * limits.p_max, np.zeros(len(share)))
        candidates.append(assess(problem, p, q, problem.power_flow(p, q)))
    return min(candidates, key=lambda c: np.inf if np.isnan(c.solution.flow).any() else c.violations.sum())
