"""The feed-in tariff, (3) to (5): from a slot's inputs and prices to its problem and its cost."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.priorities import Inverters
from pp_eem.dispatch.problem import SlotProblem
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.inputs import Inputs
from pp_eem.operation.layout import Layout

LOSS_PREMIUM = 1e-3
"""The least that losses cost, as a share of the slot's prices, so that they are never sought.

The exact model pays it on top of the grid price, which settles ties behind a congested branch. The paper's
models keep the paper's objective.
"""


class Tariff(NamedTuple):
    """One slot's prices, in money per MWh."""

    grid: float
    feed_in: float

    @property
    def scale(self) -> float:
        return max(abs(self.grid), self.feed_in) or 1.0

    @property
    def energy_value(self) -> float:
        """What curtailing a MWh of surplus costs; where that is nothing, roughly what its losses would."""
        return max(self.grid - self.feed_in, 0.05 * self.scale)

    def cost_per_hour(self, layout: Layout, inputs: Inputs, p: FloatArray, p_grid: float) -> float:
        """(4a)."""
        if not self.feed_in:
            return self.grid * p_grid
        surplus = layout.by_customer(p) - inputs.load_p[layout.customer_bus]
        return self.grid * p_grid + self.feed_in * float(np.maximum(surplus, 0.0).sum())


def pose(layout: Layout, inputs: Inputs, tariff: Tariff, terms: Terms) -> tuple[SlotProblem, Inverters]:
    load, running = inputs.load_p[layout.customer_bus], inputs.scaling != 0
    no_surplus = layout.by_customer(inputs.available) < load
    inverters = Inverters(
        available=inputs.available,
        protected=no_surplus[layout.grid.sgen_customer],
        q_min=layout.q_min * running,
        q_max=layout.q_max * running,
        q_per_p=layout.bounds.q_per_p,
    )
    premium = LOSS_PREMIUM * tariff.scale
    loss_price = max(tariff.grid + premium * (layout.settings.model == "ac"), premium)
    problem = SlotProblem(
        grid=layout.grid,
        demand_p=layout.by_node(inputs.demand_p),
        demand_q=layout.by_node(inputs.demand_q),
        v_root=inputs.v_root,
        customer_load=load,
        capability=inverters.under_tariff(np.sqrt(terms.bound[layout.grid.stack.inverter])),
        grid_price=tariff.grid,
        # With both prices at zero every schedule is free. A nominal price then curtails the surplus.
        feed_in_price=tariff.feed_in if tariff.grid or tariff.feed_in else tariff.scale,
        loss_price=loss_price,
        terms=terms,
        hard=layout.envelope.hard,
    )
    return problem, inverters
