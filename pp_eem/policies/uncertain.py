"""Plan a slot for a whole range of inputs.

The slot is solved for the high end of the range: the most generation and the least demand. That gives each plant a
`Rule`. The rule is then tried on the AC power flow in the other worst cases of the range. Where it breaks a limit
there, plants first get more reactive support, and then the limit's bound is drawn in and the slot is solved again.
Last, `worst_case.py` looks for the mixed case that is the worst for each limit, and cuts the rule back to hold it.
"""

from dataclasses import dataclass, replace

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.devices.battery.day_ahead import MOST_DISCHARGE
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Moment
from pp_eem.dispatch.capability import STEP_POWER, STEP_PRICE, Offer
from pp_eem.dispatch.priorities import TOLERANCE, Dispatch, Problem
from pp_eem.dispatch.problem import is_carried
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.site import Site
from pp_eem.policies.outlook import Range
from pp_eem.policies.policy import curtailed
from pp_eem.policies.rule import Rule
from pp_eem.policies.situation import Situation, Solved
from pp_eem.policies.worst_case import WorstCases

SMALL_OUTPUT = 0.1
"""Of the rating. A plant that is planned to give less absorbs reactive power mostly for the sake of others."""
BINDING_ROOM = 1e-4
"""A limit with less weighted room than this binds."""
SUPPORTS = (0.1, 0.25, 0.5, 1.0, 2.0)
"""Further Mvar for each MW of output that is missing, in the order in which they are tried."""
TIGHTENING = (1.05, 1.5, 3.0, 6.0)
"""By these multiples of its excess a bound is drawn in, round after round."""
ERRORS = np.array([-1.0, -0.3, 0.0, 0.3, 1.0, 2.0])
CHANCES = np.array([0.8, 0.6, 0.4, 0.2, 0.07, 0.03])
"""That a plant has more than its forecast plus so many RMS `ERRORS`, for errors with a Laplace distribution."""


@dataclass(frozen=True)
class SolvedWithRule(Solved):
    """The setpoints for the high end of the range, and the rule for all of it."""

    rule: Rule
    elsewhere: FloatArray
    """Each quantity's highest value under the rule, in the other cases of the range."""

    @property
    def worst(self) -> FloatArray:
        """The highest value that each quantity may take in the range."""
        return np.fmax(self.dispatch.y, self.elsewhere)


class UncertainSituation(Situation):
    """A slot whose `moment` has the inputs at the high end of `range`."""

    def __init__(self, fleet: Fleet, site: Site, moment: Moment, offer: Offer, expected_range: Range) -> None:
        super().__init__(fleet, site, moment, offer)
        self.range = expected_range
        self._is_plant = site.inverters.is_plant

    def _solve(self, terms: Terms) -> SolvedWithRule:
        offer = self.offer
        if self.range.has_margins and not self._is_plant.all():
            offer = self._with_others_as_expected(terms)
        problem = self.pose(terms, offer)
        decided = self._dispatch(problem, offer)
        if not self.range.has_margins:
            return SolvedWithRule(problem, decided, self._plain_rule(problem, decided), decided.y)

        if curtailed(problem.capability.p_max, decided.solution.p, self._is_plant).any():
            problem = self._valued_by_chance(problem, decided.solution.state)
            decided = self._dispatch(problem, offer)
        to_hold = problem.terms.bound if self.fleet.settings.holds_each_window else problem.terms.hard
        rule, excess = self._supporting_rule(problem, decided, to_hold)
        for multiple in TIGHTENING:
            if not excess.any():
                break
            tighter = np.minimum(problem.terms.bound, decided.y - multiple * excess)
            bound = np.where(excess > 0, tighter, problem.terms.bound)
            problem = problem.with_terms(problem.terms._replace(bound=bound))
            decided = self._dispatch(problem, offer)
            rule, excess = self._supporting_rule(problem, decided, to_hold)
        worst = self._worst(problem, rule)
        # On a radial grid, the ends of the range are near each limit's own worst case, which will mostly do.
        if (self.range.for_worst or not self.grid.is_radial) and is_carried(decided.solution.state):
            cases = WorstCases(self, self.range, problem, decided, to_hold, np.fmax(decided.y, worst))
            rule, in_own_cases = cases.held(rule)
            worst = np.fmax(self._worst(problem, rule), in_own_cases)
        return SolvedWithRule(problem, decided, rule, worst)

    def _with_others_as_expected(self, terms: Terms) -> Offer:
        """Return the offer with all that are no plants, such as batteries, set for the expected case.

        A ceiling for a case that does not come costs nothing, but a battery's power is real whatever comes.
        Margins may so only make it do less, or discharge a little more.
        """
        offer = self.offer
        expected = self.range.expected
        most = np.where(self._is_plant, np.minimum(expected.available, offer.p_max), offer.p_max)
        least = np.minimum(offer.p_min, most)
        likely_offer = offer._replace(p_min=least, p_kept=least, p_max=most)
        likely = Situation(self.fleet, self.site, self.moment._replace(inputs=expected), likely_offer, self.limits)
        p = likely.solve(terms).dispatch.solution.p
        return offer.holding(~self._is_plant, np.minimum(p, 0.0), np.maximum(MOST_DISCHARGE * p, 0.0))

    def _valued_by_chance(self, problem: Problem, state: FloatArray) -> Problem:
        """Return the problem in which room on the grid goes first to power that is sure to come.

        Each MW of a plant's ceiling earns only as often as the plant will have it.
        """
        lost = np.maximum(problem.grid.marginal_losses(state), 0.0)
        value = np.maximum(problem.grid_price - problem.feed_in_price - problem.loss_price * lost, 0.0)
        steps = np.empty((len(ERRORS), 2, len(value)))
        steps[:, STEP_POWER] = self.range.expected.available + ERRORS[:, None] * self.range.spread
        steps[:, STEP_PRICE] = -np.diff(CHANCES, prepend=1.0)[:, None] * value * self._is_plant
        return replace(problem, steps=np.concatenate([problem.steps, steps]))

    def _plain_rule(self, problem: Problem, decided: Dispatch) -> Rule:
        """Return the rule under which a plant absorbs reactive power in proportion to its output."""
        p, q = decided.solution.p, decided.solution.q
        offer = self.offer
        output = np.maximum(p, SMALL_OUTPUT * self.rating)
        q_per_p = np.divide(np.maximum(-q, 0.0), output, out=np.zeros(len(p)), where=output > 0)
        # With a least power factor, a plant that gives little has next to no reactive power.
        q_max = np.where(offer.q_per_p < np.inf, np.minimum(offer.q_max, np.maximum(q, 0.0)), offer.q_max)
        ceiling = np.where(self._needs_ceiling(problem, decided), np.maximum(p, 0.0), np.inf)
        return Rule(self._is_plant, p, q, ceiling, q_per_p, q_max)

    def _needs_ceiling(self, problem: Problem, decided: Dispatch) -> BoolArray:
        """A plant keeps its own rating by itself, so only the grid or the price asks for a ceiling."""
        if self.range.no_miss_left:
            return self._is_plant
        offer = self.offer
        is_curtailed = curtailed(offer.p_max, decided.solution.p, self._is_plant)
        if self.moment.tariff.grid <= self.moment.tariff.feed_in:
            # A surplus that was not expected would be curtailed as well.
            is_unprotected = offer.p_kept <= np.maximum(offer.p_min, 0.0)
            return is_curtailed | (is_unprotected & self._is_plant)
        return is_curtailed & _grid_presses(problem, decided)

    def _supporting_rule(self, problem: Problem, decided: Dispatch, to_hold: FloatArray) -> tuple[Rule, FloatArray]:
        """Return the rule with the least further support that keeps the limits `to_hold`, and the excess left."""
        weight = problem.quantities.weight / problem.units * (decided.violations == 0)

        def excess_under(rule: Rule) -> FloatArray:
            excess = np.fmax(self._worst(problem, rule) - to_hold, 0.0)
            return np.where(weight * excess > TOLERANCE, excess, 0.0)

        best = plain = self._plain_rule(problem, decided)
        least = excess_under(plain)
        can_support = ((plain.q_max > plain.q) & self._is_plant).any()
        for support in SUPPORTS:
            if not (can_support and least.any()):
                break
            rule = plain._replace(q_per_p=plain.q_per_p + support)
            excess = excess_under(rule)
            if weight @ excess > weight @ least - TOLERANCE:
                break
            best, least = rule, excess
        return best, least

    def _worst(self, problem: Problem, rule: Rule) -> FloatArray:
        """Return each quantity's highest value, over the ends of the range that the plan itself was not made for."""
        high, low = self.range.high, self.range.low
        cases = [(low, low.available), (low, high.available)]
        # A plant that lowers voltages, by what it absorbs, may have sun while the others have none.
        lowering = (-rule.q > self.grid.q_per_p_at_same_voltage() * np.maximum(rule.p, 1e-9)) & self._is_plant
        if lowering.any():
            cases.append((low, np.where(lowering, high.available, low.available)))
            cases.append((high, np.where(lowering, low.available, high.available)))
        values = []
        for inputs, available in cases:
            p, q = rule.follow(np.minimum(available, self.offer.p_max))
            state = self.fleet.model.grid(self.site, inputs).power_flow(p, q)
            values.append(problem.quantities.values(state, p, q))
        return np.fmax.reduce(values)


def _grid_presses(problem: Problem, decided: Dispatch) -> bool:
    """Return whether a limit of the grid has a price, or is at its bound or at the start of its penalty."""
    terms = problem.terms
    of_grid = problem.quantities.weight > 0
    free_up_to = np.where(terms.linear_penalty + terms.quadratic_penalty > 0, terms.threshold, np.inf)
    room = (np.minimum(terms.bound, free_up_to) - decided.y)[of_grid]
    weight = (problem.quantities.weight / problem.units)[of_grid]
    return bool((terms.price[of_grid] > 0).any() or (room * weight < BINDING_ROOM).any())
