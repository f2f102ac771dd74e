"""Without foresight each plant gets a rule that it can follow by itself, and the slot is planned for what may come."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import TOLERANCE, Dispatch, Problem, dispatch
from pp_eem.dispatch.quantities import Terms
from pp_eem.operation.outlook import Range
from pp_eem.operation.situation import Situation, curtailed

SMALL_OUTPUT = 0.1
"""Of the rating. A plant that is planned to give less absorbs reactive power mostly for the sake of others."""
MOST_DISCHARGE = 1.3
"""As a multiple of what a battery would discharge in the expected case."""
NEAR = 1e-4
"""A limit that is this close binds, in the units of its excess."""
SUPPORTS = (0.1, 0.25, 0.5, 1.0, 2.0)
"""Reactive power for each unit of output that is missing, in the order in which they are tried."""
TIGHTENING = (1.05, 1.5, 3.0, 6.0)
"""By these multiples of its excess a bound is drawn in, round after round."""
ERRORS = np.array([-1.0, -0.3, 0.0, 0.3, 1.0, 2.0])
CHANCES = np.array([0.8, 0.6, 0.4, 0.2, 0.07, 0.03])
"""That a plant has more than its forecast plus so many RMS errors, for errors with a Laplace distribution."""


class Rule(NamedTuple):
    """Give what is available, up to the ceiling. Raise the reactive power as the output falls short of the plan."""

    p: FloatArray
    """As planned, for every inverter."""
    q: FloatArray
    ceiling: FloatArray
    """By sgen, like what follows; `inf` for none."""
    q_per_p: FloatArray
    q_max: FloatArray

    def follow(self, available: FloatArray) -> tuple[FloatArray, FloatArray]:
        p, q, plants = self.p.copy(), self.q.copy(), slice(len(available))
        p[plants] = np.minimum(available, self.ceiling)
        shortfall = np.maximum(self.p[plants] - np.maximum(p[plants], 0.0), 0.0)
        q[plants] = np.minimum(q[plants] + self.q_per_p * shortfall, self.q_max)
        return p, q

    def within(self, own: Offer, s_max: FloatArray) -> tuple[FloatArray, FloatArray]:
        """As `follow`, inside what the plants can really do. Active power comes first."""
        (p, q), plants = self.follow(own.p_max), slice(len(s_max))
        most = np.maximum(p[plants], own.p_min)
        p[plants], q[plants] = own.between(most, most, s_max).nearest(most, q[plants])
        return p, q


class UncertainSituation(Situation):
    """Its inputs are the high end of the range. Bounds are drawn in until the rule keeps the limits in all of it."""

    def __init__(self, outlook: Range, *situation: Any) -> None:
        super().__init__(*situation)
        self.range, self._whole_offer = outlook, self.offer
        self.rules: dict[int, Rule] = {}
        """By the `id` of what `solve` decided, which it keeps."""

    def decide(self, terms: Terms) -> tuple[Problem, Dispatch]:
        if self.range.low is not self.range.high and not self.site.inverters.is_plant.all():
            self.offer = self._with_batteries_as_expected(terms)
        problem, decided = super().decide(terms)
        if self.range.low is self.range.high:
            self.rules[id(decided)] = self._plain_rule(problem, decided)
            return problem, decided
        if curtailed(problem.capability.p_max, decided.solution.p)[: len(self.site.sgens)].any():
            problem = self._valued_by_chance(problem, decided.solution.state)
            decided = dispatch(self.model, problem, self.offer)
        kept = problem.terms.bound if self.settings.holds_each_window else problem.terms.hard
        rule, excess = self._supporting_rule(problem, decided, kept)
        for multiple in TIGHTENING:
            if not excess.any():
                break
            bound = np.where(
                excess > 0, np.minimum(problem.terms.bound, decided.y - multiple * excess), problem.terms.bound
            )
            problem = replace(problem, terms=problem.terms._replace(bound=bound))
            decided = dispatch(self.model, problem, self.offer)
            rule, excess = self._supporting_rule(problem, decided, kept)
        self.rules[id(decided)] = rule
        return problem, decided

    def _with_batteries_as_expected(self, terms: Terms) -> Offer:
        """A ceiling for a case that does not come costs nothing, but a battery's power is real whatever comes.

        So batteries are set for the expected case. Margins may make them do less, or discharge a little more.
        """
        offer, expected = self._whole_offer, self.range.expected
        most = np.concatenate(
            [
                np.minimum(expected.available, offer.p_max[self.site.inverters.is_plant]),
                offer.p_max[~self.site.inverters.is_plant],
            ]
        )
        least = np.minimum(offer.p_min, most)
        likely = offer._replace(p_min=least, p_kept=least, p_max=most)
        seen = Situation(self.site, self.settings, self.model, self.limits, expected, likely, self.tariff)
        p = seen.solve(terms)[1].solution.p
        return offer.holding(~self.site.inverters.is_plant, np.minimum(p, 0.0), np.maximum(MOST_DISCHARGE * p, 0.0))

    def _plain_rule(self, problem: Problem, decided: Dispatch) -> Rule:
        """A plant absorbs reactive power in proportion to its output."""
        (p, q, _, _), plants, offer = decided.solution, slice(len(self.site.sgens)), self.offer
        # A plant keeps its own rating by itself, so only the grid asks for a ceiling.
        weight, terms = problem.quantities.weight / problem.units, problem.terms
        free_up_to = np.where(terms.linear_penalty + terms.quadratic_penalty > 0, terms.threshold, np.inf)
        room = np.minimum(terms.bound, free_up_to) - decided.y
        pressed = (terms.price > 0)[weight > 0].any() or (room[weight > 0] * weight[weight > 0] < NEAR).any()
        needed = curtailed(offer.p_max[plants], p[plants]) & pressed | self.range.is_worst
        if self.tariff.grid <= self.tariff.feed_in:  # a surplus that was not expected would be curtailed as well
            needed |= curtailed(offer.p_max[plants], p[plants]) | (
                offer.p_kept[plants] <= np.maximum(offer.p_min[plants], 0.0)
            )
        absorbed, scale = np.maximum(-q[plants], 0.0), np.maximum(p, SMALL_OUTPUT * self.rating)[plants]
        q_per_p = np.divide(absorbed, scale, out=np.zeros(len(scale)), where=scale > 0)
        # With a least power factor, a plant that gives little has next to no reactive power.
        q_max = np.where(offer.q_per_p < np.inf, np.clip(offer.q_max, None, np.maximum(q, 0.0)), offer.q_max)[plants]
        return Rule(p, q, np.where(needed, np.maximum(p[plants], 0.0), np.inf), q_per_p, q_max)

    def _supporting_rule(self, problem: Problem, decided: Dispatch, kept: FloatArray) -> tuple[Rule, FloatArray]:
        """With the least further support under a cloud that keeps the limits, and the excess that is left."""
        weight, plain = (
            problem.quantities.weight / problem.units * (decided.violations == 0),
            self._plain_rule(problem, decided),
        )

        def excess_under(rule: Rule) -> FloatArray:
            excess = np.fmax(self._worst(problem, rule) - kept, 0.0)
            return np.where(weight * excess > TOLERANCE, excess, 0.0)

        best, least = plain, excess_under(plain)
        for support in SUPPORTS if (plain.q_max > plain.q[: len(plain.q_max)]).any() else ():
            if not least.any():
                break
            rule = plain._replace(q_per_p=plain.q_per_p + support)
            if weight @ (excess := excess_under(rule)) > weight @ least - TOLERANCE:
                break
            best, least = rule, excess
        return best, least

    def _valued_by_chance(self, problem: Problem, flow: FloatArray) -> Problem:
        """Room on the grid goes first to power that is sure to come. A ceiling that is seldom reached earns little."""
        steps, plants = np.zeros((len(ERRORS), 2, len(self.site.inverters))), slice(len(self.site.sgens))
        lost = problem.grid.marginal_losses(flow)[plants]
        value = np.maximum(problem.grid_price - problem.feed_in_price - problem.loss_price * np.maximum(lost, 0.0), 0.0)
        steps[:, 0, plants] = self.range.expected.available + ERRORS[:, None] * self.range.spread
        steps[:, 1, plants] = -np.diff(CHANCES, prepend=1.0)[:, None] * value
        return replace(problem, steps=np.concatenate([problem.steps, steps]))

    def _worst(self, problem: Problem, rule: Rule) -> FloatArray:
        """Each quantity's highest value, over the ends of the range that the plan itself was not made for."""
        high, low = self.range.high, self.range.low
        cases = [(low, low.available), (low, high.available)]
        # A plant that lowers voltages, by what it absorbs, may have sun while the others have none.
        if (
            lowering := -rule.q[: len(rule.ceiling)]
            > self.grid.q_per_p_at_same_voltage()[: len(rule.ceiling)] * np.maximum(rule.p[: len(rule.ceiling)], 1e-9)
        ).any():
            cases.append((low, np.where(lowering, high.available, low.available)))
            cases.append((high, np.where(lowering, low.available, high.available)))
        values = []
        for inputs, available in cases:
            p, q = rule.follow(np.minimum(available, self.offer.p_max[: len(available)]))
            values.append(problem.quantities.values(self.flow_of(inputs, p, q), p, q))
        return np.fmax.reduce(values)
