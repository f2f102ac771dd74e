"""Many slots as one problem: a forest with a copy of the feeder for each slot, and limits across the copies.

Entry `k` of slot `t` lies at `k * slots + t`, which keeps roots first and parents before children.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
import scipy.sparse as sp

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.dispatch.balanced import BalancedGrid, BalancedProblem
from pp_eem.dispatch.balanced_model import BalancedModel
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.priorities import MILD
from pp_eem.dispatch.problem import Coupling, Scales, SlotProblem, Solution, Stores
from pp_eem.dispatch.quantities import Coefficients, Quantities, Terms
from pp_eem.dispatch.reactive_limits import solve_within_reactive_limits
from pp_eem.dispatch.tree.power_flow import meshed_flow
from pp_eem.grid.feeder import Feeder, flow_units
from pp_eem.grid.mesh import Mesh, Regulation


@dataclass(frozen=True, kw_only=True)
class Forest(BalancedGrid):
    """The grids of many slots, side by side."""

    one: Feeder
    """The feeder of a single slot."""

    def _meshed_flow(self, net_p: FloatArray, net_q: FloatArray) -> FloatArray:
        """Slot by slot, because the work grows with the cube of the loops that are solved together."""
        slots = self.feeder.size // self.one.size
        flow = np.empty((self.feeder.size, 4))
        for its in (slice(t, None, slots) for t in range(slots)):
            regulation = Regulation(*(part[its] for part in self.regulation))
            flow[its] = meshed_flow(self.one, net_p[its].copy(), net_q[its].copy(), self.v_root[its].copy(), regulation)
        return np.full_like(flow, np.nan) if np.isnan(flow).any() else flow


def solve_together(
    model: BalancedModel, problems: Sequence[BalancedProblem], coupling: Coupling, stores: Stores | None
) -> list[Solution]:
    """Each slot's part of the joint optimum. The problems share one feeder."""
    slots = len(problems)
    base, price = (max(scale) for scale in zip(*(problem.scales for problem in problems), strict=True))
    unit = problems[0].quantities.units(base)
    scaled = [problem.normalised(Scales(base, price), unit) for problem in problems]
    matrix = coupling.matrix.multiply(np.repeat(unit, slots)).tocsr()
    size = abs(matrix).max(axis=1).toarray().ravel()
    coupling = Coupling(matrix.multiply(1 / size[:, None]).tocsr(), coupling.bound / size)
    if stores is not None:
        stores = stores.rebased(base, price)._replace(inverters=stores.inverters[:, None] * slots + np.arange(slots))
    forest = replace(_forest(scaled, coupling if len(size) else None), stores=stores)
    joint = solve_within_reactive_limits(model.solve, forest, MILD)

    solutions = []
    for t, problem in enumerate(problems):
        p, q = problem.capability.nearest(joint.p[t::slots] * base, joint.q[t::slots] * base)
        shadow = joint.shadow[t::slots] * price * base / unit
        solutions.append(Solution(p, q, joint.state[t::slots] * flow_units(base), shadow))
    return solutions


def _forest(problems: Sequence[BalancedProblem], coupling: Coupling | None) -> BalancedProblem:
    slots, first = len(problems), problems[0]
    feeder, quantities = first.grid.feeder, first.quantities

    def copies(values: Any) -> Any:
        return np.repeat(values, slots, axis=0)

    def pointers(index: IntArray) -> IntArray:
        return np.where(index[:, None] < 0, -1, index[:, None] * slots + np.arange(slots)).ravel()

    def interleaved(part: Callable[[BalancedProblem], Any], size: int | None = None) -> Any:
        """Slots run along the last axis; a number for each slot is spread over `size` entries."""
        values = np.stack([part(problem) for problem in problems], axis=-1)
        return np.tile(values, size) if size else values.reshape(*values.shape[:-2], values.shape[-2] * slots)

    quantity, block, on_state, offset = quantities.coefficients
    coefficients = Coefficients(pointers(quantity), pointers(block), copies(on_state), copies(offset))
    by_quantity = {name: copies(getattr(quantities, name)) for name in Quantities.BY_QUANTITY}
    if (mesh := feeder.mesh) is not None:
        paths = sp.kron(mesh.paths, sp.identity(slots), format="csr")
        mesh = Mesh(pointers(mesh.copy), pointers(mesh.far), paths, copies(mesh.angle), pointers(mesh.regulator))
    r, x, gain, g, b = map(copies, (feeder.r, feeder.x, feeder.gain, feeder.g, feeder.b))
    forest = Forest(
        one=feeder,
        feeder=Feeder(pointers(feeder.parent), r, x, gain, g, b, mesh),
        demand_p=interleaved(lambda s: s.grid.demand_p),
        demand_q=interleaved(lambda s: s.grid.demand_q),
        v_root=interleaved(lambda s: s.grid.v_root),
        regulation=Regulation(*interleaved(lambda s: s.grid.regulation)),
        bus_node=pointers(first.grid.bus_node),
        inverter_node=pointers(first.grid.inverter_node),
        customer_node=pointers(first.grid.customer_node),
    )
    return SlotProblem(
        grid=forest,
        is_plant=copies(first.is_plant),
        customer=pointers(first.customer),
        quantities=Quantities(coefficients, quantities.first_inverter * slots, **by_quantity),
        steps=interleaved(lambda s: s.steps),
        premium=interleaved(lambda s: s.premium),
        customer_load=interleaved(lambda s: s.customer_load),
        capability=Capability(*(interleaved(attrgetter(f"capability.{name}")) for name in Capability._fields)),
        # cvxpy multiplies elementwise, so here a price may be an array.
        grid_price=interleaved(lambda s: s.grid_price, len(first.grid.inverter_node)),
        feed_in_price=interleaved(lambda s: s.feed_in_price, len(first.grid.customer_node)),
        loss_price=interleaved(lambda s: s.loss_price, feeder.size),
        terms=Terms(*interleaved(lambda s: s.terms)),
        coupling=coupling,
    )
