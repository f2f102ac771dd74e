"""Many slots as one problem: a forest with a copy of the feeder for each slot, and limits across the copies.

Entry `k` of slot `t` lies at `k * slots + t`, which keeps roots first and parents before children.
"""

from collections.abc import Sequence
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
from pp_eem.dispatch.problem import Coupling, Queues, Scales, SlotProblem, Solution, Stores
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
        """Solve slot by slot, because the work grows with the cube of the loops that are solved together."""
        slots = self.feeder.size // self.one.size
        flow = np.empty((self.feeder.size, 4))
        for t in range(slots):
            its = slice(t, None, slots)
            regulation = Regulation(*(part[its] for part in self.regulation))
            flow[its] = meshed_flow(self.one, net_p[its].copy(), net_q[its].copy(), self.v_root[its].copy(), regulation)
        return np.full_like(flow, np.nan) if np.isnan(flow).any() else flow


def solve_together(
    model: BalancedModel, problems: Sequence[BalancedProblem], coupling: Coupling, ties: Sequence[Stores | Queues]
) -> list[Solution]:
    """Return each slot's part of the joint optimum, in MW and money per hour. The problems share one feeder."""
    slots = len(problems)
    base = max(problem.scales.power for problem in problems)
    price = max(problem.scales.price for problem in problems)
    units = problems[0].quantities.units(base)
    across_slots = tuple(
        tie.rebased(base, price)._replace(inverters=tie.inverters[:, None] * slots + np.arange(slots)) for tie in ties
    )
    forest = _side_by_side([problem.normalised(Scales(base, price), units) for problem in problems])
    forest = replace(forest, coupling=_normalised(coupling, np.repeat(units, slots)), across_slots=across_slots)
    joint = solve_within_reactive_limits(model.solve, forest, MILD)

    solutions = []
    for t, problem in enumerate(problems):
        p, q = problem.capability.nearest(joint.p[t::slots] * base, joint.q[t::slots] * base)
        shadow = joint.shadow[t::slots] * price * base / units
        solutions.append(Solution(p, q, joint.state[t::slots] * flow_units(base), shadow))
    return solutions


def _normalised(coupling: Coupling, units: FloatArray) -> Coupling | None:
    """Return it for quantities in these units, with 1 as the largest factor of each limit; None if it has no limits."""
    if not len(coupling.bound):
        return None
    matrix = coupling.matrix.multiply(units).tocsr()
    largest = abs(matrix).max(axis=1).toarray().ravel()
    return Coupling(matrix.multiply(1 / largest[:, None]).tocsr(), coupling.bound / largest)


def _side_by_side(problems: Sequence[BalancedProblem]) -> BalancedProblem:
    """Return one problem that holds them all."""
    slots = len(problems)
    first = problems[0]

    def interleaved(attribute: str) -> Any:
        """Return an array of all problems, with their entries in turn along its last axis."""
        values = np.stack([attrgetter(attribute)(problem) for problem in problems], axis=-1)
        return values.reshape(*values.shape[:-2], values.shape[-2] * slots)

    def spread(attribute: str, size: int) -> Any:
        """Return a price of each problem, for each of `size` entries. cvxpy takes an array for it, too."""
        return np.tile([getattr(problem, attribute) for problem in problems], size)

    forest = Forest(
        one=first.grid.feeder,
        feeder=_copied_feeder(first.grid.feeder, slots),
        demand_p=interleaved("grid.demand_p"),
        demand_q=interleaved("grid.demand_q"),
        v_root=interleaved("grid.v_root"),
        regulation=Regulation(*interleaved("grid.regulation")),
        bus_node=_pointers(first.grid.bus_node, slots),
        inverter_node=_pointers(first.grid.inverter_node, slots),
        customer_node=_pointers(first.grid.customer_node, slots),
    )
    return SlotProblem(
        grid=forest,
        is_plant=np.repeat(first.is_plant, slots),
        customer=_pointers(first.customer, slots),
        quantities=_copied_quantities(first.quantities, slots),
        steps=interleaved("steps"),
        premium=interleaved("premium"),
        customer_load=interleaved("customer_load"),
        capability=Capability(*(interleaved(f"capability.{name}") for name in Capability._fields)),
        grid_price=spread("grid_price", len(first.grid.inverter_node)),
        feed_in_price=spread("feed_in_price", len(first.grid.customer_node)),
        loss_price=spread("loss_price", first.grid.feeder.size),
        terms=Terms(*interleaved("terms")),
    )


def _pointers(index: IntArray, slots: int) -> IntArray:
    """Return a copy of each index for each slot, which points to that slot's entry. -1 stays -1."""
    return np.where(index[:, None] < 0, -1, index[:, None] * slots + np.arange(slots)).ravel()


def _copied_feeder(feeder: Feeder, slots: int) -> Feeder:
    mesh = feeder.mesh
    if mesh is not None:
        mesh = Mesh(
            copy=_pointers(mesh.copy, slots),
            far=_pointers(mesh.far, slots),
            paths=sp.kron(mesh.paths, sp.identity(slots), format="csr"),
            angle=np.repeat(mesh.angle, slots),
            regulator=_pointers(mesh.regulator, slots),
        )
    by_node = {name: np.repeat(getattr(feeder, name), slots) for name in ("r", "x", "gain", "g", "b")}
    return Feeder(parent=_pointers(feeder.parent, slots), mesh=mesh, **by_node)


def _copied_quantities(quantities: Quantities, slots: int) -> Quantities:
    forms = quantities.coefficients
    coefficients = Coefficients(
        quantity=_pointers(forms.quantity, slots),
        block=_pointers(forms.block, slots),
        on_state=np.repeat(forms.on_state, slots, axis=0),
        offset=np.repeat(forms.offset, slots),
    )
    by_quantity = {name: np.repeat(getattr(quantities, name), slots) for name in Quantities.BY_QUANTITY}
    return Quantities(coefficients, quantities.first_inverter * slots, **by_quantity)
