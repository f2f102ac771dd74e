"""One slot as the controller sees it, posed and solved under any terms that a scheme asks for."""

from dataclasses import replace
from typing import Any

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import Dispatch, assess, dispatch
from pp_eem.dispatch.problem import Model, SlotProblem
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.feeder import L, V
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.mesh import Regulation
from pp_eem.grid.site import Site
from pp_eem.limits.table import LimitTable
from pp_eem.operation.tariff import Tariff, protect
from pp_eem.schemes.base import Outcome
from pp_eem.settings import Settings

ROUNDING = 1e-6
"""Of a slot's power. Less is no curtailment."""


def curtailed(available: FloatArray, p: FloatArray) -> BoolArray:
    return available - p > ROUNDING * np.abs(available).sum() + 1e-12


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
        self.rating = limits.quantities.s_max(np.minimum(limits.average, limits.hard), site.feeder.size, len(offer.bus))
        self.inputs, self.offer, self.tariff = inputs, protect(offer, inputs.load_p, self.rating), tariff
        self._solved: list[tuple[Terms, SlotProblem, Dispatch]] = []

    def pose(self, terms: Terms) -> SlotProblem:
        site, inputs, offer, quantities = self.site, self.inputs, self.offer, self.limits.quantities
        is_customer = np.bincount(offer.bus, minlength=len(site.buses)) > 0
        node = np.maximum(site.bus_node, 0)
        s_max = quantities.s_max(terms.bound, site.feeder.size, len(offer.bus))
        real_losses = self.settings.model == "ac" or bool(quantities.corrected.any())
        grid_price, feed_in_price, loss_price = self.tariff.objective(real_losses)
        return SlotProblem(
            feeder=site.feeder,
            demand_p=site.by_node(inputs.demand_p),
            demand_q=site.by_node(inputs.demand_q),
            v_root=inputs.v_root,
            regulation=Regulation(*inputs.regulation),
            inverter_node=node[offer.bus],
            inverter_customer=is_customer.cumsum()[offer.bus] - 1,
            customer_node=node[is_customer],
            customer_load=inputs.load_p[is_customer],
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
        problem, offer, idle = self.pose(terms), self.offer.holding(0.0, 0.0), np.zeros((~self.offer.is_plant).sum())
        p, q = (np.concatenate([own, idle]) for own in (self.inputs.available, self.inputs.own_q))
        if self.settings.scheme != "none":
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
        feeder = self.site.feeder
        p_grid = self.site.by_node(inputs.demand_p).sum() - p.sum() + feeder.r @ flow[:, L] + feeder.g @ flow[:, V]
        return self.tariff.cost_per_hour(float(p_grid), self.offer, p, inputs.load_p)
