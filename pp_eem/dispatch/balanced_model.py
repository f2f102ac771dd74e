"""What all models of a balanced grid share: how a site becomes a `BalancedGrid`, and its quantities."""

from abc import ABC, abstractmethod

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.dispatch.balanced import BalancedGrid, BalancedProblem, flows
from pp_eem.dispatch.free_slots import FreeSlots
from pp_eem.dispatch.model import Expected, Form
from pp_eem.dispatch.problem import Penalties, Solution
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.grid.feeder import L, P, Q, V, voltages
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.mesh import Regulation
from pp_eem.grid.site import Site

MOST_X_OVER_R = 10.0
"""For a voltage's sensitivity, so that a path without resistance still has a price."""


class BalancedForms:
    """The `Forms` of a balanced grid. Each is linear in one node's (P, Q, v, l), or in one inverter's state."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def squared_voltage(self, buses: IntArray) -> Form:
        """Return those of these rows of `net.bus`, in pu^2."""
        feeder = self._site.feeder
        node = self._site.bus_node
        modelled = buses[node[buses] >= 0]
        resistance = np.maximum(
            feeder.along_path(np.abs(feeder.r)), feeder.along_path(np.abs(feeder.x)) / MOST_X_OVER_R
        )
        return Form(Coefficients.picking(modelled, node[modelled], V), 2 * resistance[np.maximum(node, 0)])

    def squared_loading(self, table: str, limit: FloatArray) -> Form:
        """Return (loading / 100 %)^2, with coefficients for each rated end of the elements that have a `limit`."""
        site = self._site
        element = site.end_element - site.rated.of[table].start
        ours = np.isin(element, np.flatnonzero(np.isfinite(limit)))
        element = element[ours]
        current = site.ends.current[ours]
        # A limit on power is i^2 v <= limit. With 2 - v, the tangent of 1 / v, it is linear and errs on the safe side.
        tangent = site.ends.by_power[ours] * limit[element]
        on_state = current + tangent[:, None] * site.ends.voltage[ours]
        sensitivity = np.zeros(len(limit))
        sensitivity[element] = 2 * np.sqrt(limit[element] * current[:, L])
        return Form(Coefficients(element, site.ends.node[ours], on_state, -tangent), sensitivity)

    def active_import(self, ext_grids: IntArray) -> Form:
        """Return that of these rows of `net.ext_grid`, in MW."""
        return self._import(ext_grids, P)

    def reactive_import(self, ext_grids: IntArray) -> Form:
        """Return that of these rows of `net.ext_grid`, in Mvar."""
        return self._import(ext_grids, Q)

    def _import(self, ext_grids: IntArray, column: int) -> Form:
        root = self._site.ext_grid_root
        live = ext_grids[root[ext_grids] >= 0]
        coefficients = Coefficients.picking(live, root[live], column, self._site.ext_grid_share[live])
        return Form(coefficients, np.ones(len(root)))

    def output(self, device: str) -> Coefficients:
        """Return the active power that each of this device's inverters feeds in, in MW."""
        return self._of_inverters(device, P)

    def squared_apparent_power(self, device: str) -> Coefficients:
        """Return that of each of this device's inverters, in MVA^2."""
        return self._of_inverters(device, L)

    def _of_inverters(self, device: str, column: int) -> Coefficients:
        inverters = np.arange(len(self._site.inverters))[self._site.inverters.of[device]]
        return Coefficients.picking(np.arange(len(inverters)), self.first_inverter + inverters, column)

    @property
    def first_inverter(self) -> int:
        """The block of the first inverter in `Coefficients`."""
        return self._site.feeder.size


def balanced_grid(site: Site, inputs: Inputs) -> BalancedGrid:
    """Return the site under one slot's inputs."""
    return BalancedGrid(
        feeder=site.feeder,
        demand_p=site.by_node(inputs.demand_p[None])[0],
        demand_q=site.by_node(inputs.demand_q[None])[0],
        v_root=inputs.v_root,
        regulation=Regulation(*inputs.regulation),
        bus_node=site.bus_node,
        inverter_node=site.inverter_node,
        customer_node=site.customer_node,
    )


class BalancedModel(ABC):
    """The base of `ac`, `socp` and `ldf`. See `Model`."""

    is_exact = False
    is_relaxed = False
    is_lossless = False

    def forms(self, site: Site) -> BalancedForms:
        """Return the quantities of this site."""
        return BalancedForms(site)

    def grid(self, site: Site, inputs: Inputs) -> BalancedGrid:
        """Return the site under one slot's inputs."""
        return balanced_grid(site, inputs)

    def predict(self, grid: BalancedGrid, p: FloatArray, q: FloatArray) -> FloatArray:
        """Return the flow that it expects of these setpoints."""
        return grid.power_flow(p, q, self.is_lossless)

    def expect(self, site: Site, inputs: Inputs, p: FloatArray, q: FloatArray) -> Expected:
        """Return what it expects of these setpoints in some slots."""
        flow = flows(site, inputs, p, q, self.is_lossless)
        loss_mw = flow[:, :, L] @ site.feeder.r + flow[:, :, V] @ site.feeder.g
        demand_mw = site.by_node(inputs.demand_p).sum(axis=1)
        return Expected(voltages(flow, site.bus_node), demand_mw - p.sum(axis=1) + loss_mw)

    @abstractmethod
    def solve(self, problem: BalancedProblem, penalties: Penalties) -> Solution:
        """Return the optimum of a normalised problem, or raise `SolverFailure`."""

    def solve_free(self, slots: FreeSlots) -> FloatArray:
        """Return no slots, so that they are solved one by one."""
        return np.empty((0, len(slots.site.inverters)))
