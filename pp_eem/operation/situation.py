"""One slot as the controller sees it, posed and solved under any terms that a scheme asks for."""

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, some
from pp_eem.common.jit import compiled
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.model import Model
from pp_eem.dispatch.priorities import Dispatch, Problem, assess, dispatch
from pp_eem.dispatch.problem import SlotProblem
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.site import Site
from pp_eem.limits.table import LimitTable
from pp_eem.operation.tariff import Tariff, protect
from pp_eem.schemes.base import Outcome
from pp_eem.settings import Settings

ROUNDING = 1e-6
"""Of a slot's power. Less is no curtailment."""


@compiled
def curtailed(available: FloatArray, p: FloatArray) -> BoolArray:
    least = 1e-12
    for power in available:
        least += ROUNDING * abs(power)
    return available - p > least


class Situation:
    def __init__(
        self,
        site: Site,
        settings: Settings,
        model: Model,
        limits: LimitTable,
        inputs: Inputs,
        offer: Offer,
        tariff: Tariff,
    ) -> None:
        self.site, self.settings, self.model, self.limits = site, settings, model, limits
        self.rating = limits.quantities.s_max(limits.tightest, len(site.inverters))
        self.inputs, self.offer, self.tariff = (
            inputs,
            protect(offer, site.inverters, inputs.load_p, self.rating),
            tariff,
        )
        self.grid = model.grid(site, inputs)
        self._solved: list[tuple[Terms, Problem, Dispatch]] = []

    def pose(self, terms: Terms) -> Problem:
        site, inputs, offer, quantities = self.site, self.inputs, self.offer, self.limits.quantities
        s_max = quantities.s_max(terms.bound, len(site.inverters))
        real_losses = self.model.is_exact or some(quantities.corrected)
        grid_price, feed_in_price, loss_price = self.tariff.objective(real_losses)
        return SlotProblem(
            grid=self.grid,
            is_plant=site.inverters.is_plant,
            customer=site.inverters.customer,
            customer_load=inputs.load_p[site.inverters.customer_bus],
            capability=offer.between(offer.p_kept, offer.p_max, s_max),
            premium=offer.premium,
            steps=offer.steps,
            grid_price=grid_price,
            feed_in_price=feed_in_price,
            loss_price=loss_price,
            quantities=quantities,
            terms=self.limits.for_model(terms),
        )

    def solve(self, terms: Terms) -> tuple[Problem, Dispatch]:
        """Under the same terms it solves only once."""
        for solved_terms, problem, decided in self._solved:
            if solved_terms is terms:
                return problem, decided
        self._solved.append((terms, *self.decide(terms)))
        return self._solved[-1][1:]

    def decide(self, terms: Terms) -> tuple[Problem, Dispatch]:
        problem = self.pose(terms)
        return problem, dispatch(self.model, problem, self.offer)

    def leave_alone(self, terms: Terms) -> tuple[Problem, Dispatch]:
        """Without control. Under a scheme that has nothing to go by yet, each inverter still keeps its own limits."""
        problem, p, q = self.pose(terms), self.inputs.available, self.inputs.own_q
        if batteries := len(self.site.inverters) - len(p):
            p, q = (np.concatenate([own, np.zeros(batteries)]) for own in (p, q))
        if self.settings.scheme != "none":
            offer = self.offer.holding(~problem.is_plant, 0.0, 0.0)
            p, q = offer.between(offer.p_max, offer.p_max, self.rating).nearest(p, q)
        return problem, assess(problem, p, q, self.model.predict(problem.grid, p, q))

    def in_table_units(self, decided: Dispatch, terms: Terms) -> Dispatch:
        if not self.limits.links:
            return decided
        y, shadow = self.limits.from_model(decided.y, decided.solution.shadow, terms)
        return decided._replace(y=y, solution=decided.solution._replace(shadow=shadow))

    def outcome(self, terms: Terms) -> Outcome:
        decided = self.in_table_units(self.solve(terms)[1], terms)
        return Outcome(decided.y, decided.solution.shadow, decided.violations > 0, self.cost_per_hour(decided))

    def cost_per_hour(self, decided: Dispatch) -> float:
        """What the tariff makes of the model's prediction."""
        return self.cost_of(self.inputs, decided.solution.p, decided.solution.state)

    def flow_of(self, inputs: Inputs, p: FloatArray, q: FloatArray) -> FloatArray:
        """The AC power flow with other inputs."""
        return self.model.grid(self.site, inputs).power_flow(p, q)

    def cost_of(self, inputs: Inputs, p: FloatArray, flow: FloatArray) -> float:
        grid = self.grid if inputs is self.inputs else self.model.grid(self.site, inputs)
        return self.tariff.cost_per_hour(grid.import_mw(p, flow), self.site.inverters, p, inputs.load_p)
