"""One slot as an optimal policy sees it, posed and solved under any terms that a scheme asks for."""

from dataclasses import dataclass

import numpy as np

from pp_eem.common.arrays import FloatArray, some
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Moment
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import Dispatch, Problem, dispatch, spare_loads
from pp_eem.dispatch.problem import SlotProblem, Solution
from pp_eem.dispatch.quantities import Terms
from pp_eem.dispatch.tariff import cost_per_hour, protect
from pp_eem.grid.site import Site
from pp_eem.limits.table import LimitTable
from pp_eem.policies.schemes.base import Outcome


@dataclass(frozen=True)
class Solved:
    """A slot's problem and its setpoints."""

    problem: Problem
    dispatch: Dispatch

    @property
    def worst(self) -> FloatArray:
        """The highest value that each quantity may take under these setpoints."""
        return self.dispatch.y


class Situation:
    """The site at some positions of its changers, with one slot's inputs, limits and offers."""

    def __init__(
        self, fleet: Fleet, site: Site, moment: Moment, offer: Offer, limits: LimitTable | None = None
    ) -> None:
        self.fleet = fleet
        self.site = site
        self.moment = moment
        self.limits = limits or fleet.limits_in(moment, site)
        self.grid = fleet.model.grid(site, moment.inputs)
        self.rating = self.limits.quantities.s_max(self.limits.tightest, len(site.inverters))
        """Each inverter's, in MVA."""
        self.offer = protect(offer, site.inverters, moment.inputs.load_p, self.rating)
        self._solved: list[tuple[Terms, Solved]] = []

    def pose(self, terms: Terms, offer: Offer | None = None) -> Problem:
        """Return the problem of `dispatch/problem.py` under these terms, and for another offer if one is given."""
        offer = offer or self.offer
        inverters = self.site.inverters
        quantities = self.limits.quantities
        tariff = self.moment.tariff
        return SlotProblem(
            grid=self.grid,
            capability=offer.between(offer.p_kept, offer.p_max, quantities.s_max(terms.bound, len(inverters))),
            is_plant=inverters.is_plant,
            premium=offer.premium,
            steps=offer.steps,
            customer=inverters.customer,
            customer_load=self.moment.inputs.load_p[inverters.customer_bus],
            grid_price=tariff.grid,
            feed_in_price=tariff.nominal_feed_in,
            loss_price=tariff.loss_price(with_premium=self.fleet.model.is_exact or some(quantities.corrected)),
            quantities=quantities,
            terms=self.limits.for_model(terms),
        )

    def solve(self, terms: Terms) -> Solved:
        """Return the best setpoints. Under the same terms it solves only once."""
        for solved_terms, solved in self._solved:
            if solved_terms is terms:
                return solved
        solved = self._solve(terms)
        self._solved.append((terms, solved))
        return solved

    def _solve(self, terms: Terms) -> Solved:
        problem = self.pose(terms)
        return Solved(problem, self._dispatch(problem, self.offer))

    def _dispatch(self, problem: Problem, offer: Offer) -> Dispatch:
        best = dispatch(self.fleet.model, problem, offer)
        is_load = self.site.inverters.has_wish
        if not some(is_load):
            return best
        return spare_loads(self.fleet.model, problem, offer, best, is_load, self.limits.sensitivity)

    def outcome(self, terms: Terms) -> Outcome:
        """Return how the slot would go under these terms."""
        return self.outcome_of(self.solve(terms).dispatch, terms)

    def outcome_of(self, decided: Dispatch, terms: Terms) -> Outcome:
        """Return what the model expects of these setpoints, in the units of the table of limits."""
        y = decided.y
        shadow = decided.solution.shadow
        if self.limits.links:
            y, shadow = self.limits.from_model(y, shadow, terms)
        return Outcome(y, shadow, decided.violations > 0)

    def cost_per_hour(self, solution: Solution) -> FloatArray:
        """Return what the tariff makes of the model's prediction, as an array of one slot."""
        tariff = self.moment.tariff
        return cost_per_hour(
            np.array([tariff.grid]),
            np.array([tariff.feed_in]),
            self.site.inverters,
            np.array([self.grid.import_mw(solution.p, solution.state)]),
            solution.p[None],
            self.moment.inputs.load_p[None],
        )
