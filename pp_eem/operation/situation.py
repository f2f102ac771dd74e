"""One slot as the controller sees it, posed and solved under any terms that a scheme asks for."""

from dataclasses import replace
from typing import Any

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, some
from pp_eem.common.jit import compiled
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import Dispatch, assess, dispatch
from pp_eem.dispatch.problem import Model, SlotProblem
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.feeder import losses
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.mesh import Regulation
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
        self.rating = limits.quantities.s_max(limits.tightest, site.feeder.size, len(offer.bus))
        self.inputs, self.offer, self.tariff = inputs, protect(offer, inputs.load_p, self.rating), tariff
        self._demand = site.by_node(inputs.demand_p), site.by_node(inputs.demand_q)
        self._solved: list[tuple[Terms, SlotProblem, Dispatch]] = []

    def pose(self, terms: Terms) -> SlotProblem:
        site, inputs, offer, quantities = self.site, self.inputs, self.offer, self.limits.quantities
        customers = site.customers
        s_max = quantities.s_max(terms.bound, site.feeder.size, len(offer.bus))
        real_losses = self.settings.model == "ac" or some(quantities.corrected)
        grid_price, feed_in_price, loss_price = self.tariff.objective(real_losses)
        return SlotProblem(
            feeder=site.feeder,
            demand_p=self._demand[0],
            demand_q=self._demand[1],
            v_root=inputs.v_root,
            regulation=Regulation(*inputs.regulation),
            inverter_node=customers.inverter_node,
            inverter_customer=customers.of_inverter,
            customer_node=customers.node,
            customer_load=inputs.load_p[customers.bus],
            capability=offer.between(offer.p_kept, offer.p_max, s_max),
            premium=offer.premium,
            steps=offer.steps,
            grid_price=grid_price,
            feed_in_price=feed_in_price,
            loss_price=loss_price,
            quantities=quantities,
            terms=self.limits.for_model(terms),
        )

    def solve(self, terms: Terms) -> tuple[SlotProblem, Dispatch]:
        """Under the same terms it solves only once."""
        for solved_terms, problem, decided in self._solved:
            if solved_terms is terms:
                return problem, decided
        self._solved.append((terms, *self.decide(terms)))
        return self._solved[-1][1:]

    def decide(self, terms: Terms) -> tuple[SlotProblem, Dispatch]:
        problem = self.pose(terms)
        return problem, dispatch(self.model, problem, self.offer)

    def leave_alone(self, terms: Terms) -> tuple[SlotProblem, Dispatch]:
        """Without control. Under a scheme that has nothing to go by yet, each inverter still keeps its own limits."""
        problem, p, q = self.pose(terms), self.inputs.available, self.inputs.own_q
        if batteries := len(self.offer.bus) - len(p):
            p, q = (np.concatenate([own, np.zeros(batteries)]) for own in (p, q))
        if self.settings.scheme != "none":
            offer = self.offer.holding(0.0, 0.0)
            p, q = offer.between(offer.p_max, offer.p_max, self.rating).nearest(p, q)
        return problem, assess(problem, p, q, self.model.predict(problem, p, q))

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
        return self.cost_of(self.inputs, decided.solution.p, decided.solution.flow)

    def flow_of(self, problem: SlotProblem, inputs: Inputs, p: FloatArray, q: FloatArray) -> FloatArray:
        """The AC power flow with other inputs."""
        demand_p, demand_q = map(self.site.by_node, (inputs.demand_p, inputs.demand_q))
        voltages: dict[str, Any] = {"v_root": inputs.v_root, "regulation": Regulation(*inputs.regulation)}
        return replace(problem, demand_p=demand_p, demand_q=demand_q, **voltages).power_flow(p, q)

    def cost_of(self, inputs: Inputs, p: FloatArray, flow: FloatArray) -> float:
        feeder, demand = (
            self.site.feeder,
            self._demand[0] if inputs is self.inputs else self.site.by_node(inputs.demand_p),
        )
        p_grid = float(np.add.reduce(demand) - np.add.reduce(p)) + losses(flow, feeder.r, feeder.g)
        return self.tariff.cost_per_hour(p_grid, self.offer, p, inputs.load_p)
