"""A balanced grid in one slot, under the branch-flow equations (14) of `grid/feeder.py`.

Its state is a flow: one row (P, Q, v, l) for each node.
"""

from dataclasses import dataclass

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, require_length
from pp_eem.common.jit import compiled
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.problem import SlotProblem, is_carried
from pp_eem.dispatch.quantities import Quantities, Slopes
from pp_eem.dispatch.tree.power_flow import meshed_flow
from pp_eem.grid import linear
from pp_eem.grid.feeder import Feeder, L, P, Q, V, flow_units, losses, voltages
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.mesh import Regulation
from pp_eem.grid.site import Site
from pp_eem.grid.sweep import sweep

FIRST_CURTAILMENT = 0.15
"""A search starts with each inverter's active power this share of its range below the top."""


@dataclass(frozen=True)
class BalancedGrid:
    """The `SlotGrid` of a balanced net, per unit on 1 MVA."""

    feeder: Feeder
    demand_p: FloatArray
    """By node, like `demand_q`: all but the inverters."""
    demand_q: FloatArray
    v_root: FloatArray
    """The squared voltage of each slack."""
    regulation: Regulation
    bus_node: IntArray
    """-1 for a bus outside the feeder."""
    inverter_node: IntArray
    """An inverter outside the feeder sits at node 0, without power."""
    customer_node: IntArray

    def size_mva(self, capability: Capability) -> float:
        """Return the size of all demand and of all that the inverters can do, together."""
        c = capability
        return _total_size(self.demand_p, self.demand_q, c.p_min, c.p_max, c.q_min, c.q_max)

    def require_lengths(self, inverters: int, customers: int) -> None:
        """Raise unless its arrays agree with each other, and with these numbers."""
        require_length(self.feeder.size, demand_p=self.demand_p, demand_q=self.demand_q)
        require_length(self.feeder.roots, v_root=self.v_root)
        require_length(inverters, inverter_node=self.inverter_node)
        require_length(customers, customer_node=self.customer_node)

    def power_flow(self, p: FloatArray, q: FloatArray, lossless: bool = False) -> FloatArray:
        """Return the flow under (14), or under (18) if `lossless`; all NaN if the feeder cannot carry it."""
        require_length(len(self.inverter_node), p=p, q=q)
        net_p = less_inverters(self.demand_p[None], self.inverter_node, p[None])
        net_q = less_inverters(self.demand_q[None], self.inverter_node, q[None])
        if self.feeder.mesh is None:
            return sweep(self.feeder, net_p, net_q, self.v_root[None], lossless)[0]
        return meshed_flow(self.feeder, net_p[0], net_q[0], self.v_root, self.regulation)

    def voltages(self, state: FloatArray) -> FloatArray:
        """Return each bus's voltage in pu; NaN for a bus that is not modelled."""
        return voltages(state[None], self.bus_node)[0]

    def loss_mw(self, state: FloatArray) -> float:
        """Return what the branches and the shunts take."""
        return losses(state, self.feeder.r, self.feeder.g)

    def invented_loss_mw(self, state: FloatArray) -> float:
        """Return the losses of the current that a relaxed flow has beyond (P^2 + Q^2) / v."""
        surplus_current = state[:, L] - (state[:, P] ** 2 + state[:, Q] ** 2) / state[:, V]
        return float(np.abs(self.feeder.r) @ np.maximum(surplus_current, 0.0))

    def import_mw(self, p: FloatArray, state: FloatArray) -> float:
        """Return what all slacks together feed in."""
        return float(np.add.reduce(self.demand_p) - np.add.reduce(p)) + self.loss_mw(state)

    def marginal_losses(self, state: FloatArray) -> FloatArray:
        """Return the share of one more MW from each inverter that is lost on its way to the slack."""
        by_branch = -2 * self.feeder.r * state[:, P] / state[:, V]
        return self.feeder.along_path(by_branch)[self.inverter_node]

    def q_per_p_at_same_voltage(self) -> FloatArray:
        """Return R / X of each inverter's path to the slack."""
        r = self.feeder.path_r[self.inverter_node]
        x = self.feeder.path_x[self.inverter_node]
        return np.divide(r, x, out=np.full(len(r), np.inf), where=x > 0)

    @property
    def is_radial(self) -> bool:
        """Whether it has neither a loop nor a regulator."""
        return self.feeder.mesh is None

    def on_loops(self, quantities: Quantities) -> BoolArray:
        """Return the squared currents of the branches in a loop."""
        found = np.zeros(len(quantities), dtype=bool)
        if self.feeder.mesh is not None:
            forms = quantities.coefficients
            in_loop = np.isin(forms.block, self.feeder.mesh.paths.indices)
            found[forms.quantity[in_loop & (forms.on_state[:, L] > 0)]] = True
        return found

    def slopes(self, quantities: Quantities, rows: IntArray, state: FloatArray) -> Slopes:
        """Return those of `grid/linear.py`, for one form of each of these quantities."""
        forms = quantities.coefficients
        form_of = np.zeros(len(quantities), dtype=np.int64)
        form_of[forms.quantity] = np.arange(len(forms.quantity))
        node = forms.block[form_of[rows]]
        on_state = forms.on_state[form_of[rows]]
        is_current = on_state[:, [L]] > 0
        on_flow = np.where(is_current, [1, 1j, 0], on_state[:, :L])
        real = linear.slopes(self.feeder, node, on_flow.real)
        imaginary = linear.slopes(self.feeder, node, on_flow.imag)
        by_p = real.demand_p + 1j * imaginary.demand_p
        by_q = real.demand_q + 1j * imaginary.demand_q
        is_modelled = self.bus_node >= 0
        return Slopes(
            start=(on_flow * state[node, :L]).sum(axis=1),
            scale=np.maximum(on_state[:, L], 0.0) / state[node, V],
            demand_p=by_p[:, self.bus_node] * is_modelled,
            demand_q=by_q[:, self.bus_node] * is_modelled,
            p=-by_p[:, self.inverter_node],
            q=-by_q[:, self.inverter_node],
            v_root=real.v_root + 1j * imaginary.v_root,
        )

    def state_units(self, base_mva: float) -> FloatArray:
        """Return what one unit of (P, Q, v, l) on this base is on 1 MVA."""
        return flow_units(base_mva)

    def rebased(self, base_mva: float) -> "BalancedGrid":
        """Return the same grid, per unit on another base."""
        return BalancedGrid(
            feeder=self.feeder.rebased(base_mva),
            demand_p=self.demand_p / base_mva,
            demand_q=self.demand_q / base_mva,
            v_root=self.v_root,
            regulation=self.regulation.rebased(base_mva),
            bus_node=self.bus_node,
            inverter_node=self.inverter_node,
            customer_node=self.customer_node,
        )


BalancedProblem = SlotProblem[BalancedGrid]


def starting_point(problem: BalancedProblem) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return p and q inside the capability, and their flow; no flow at all if the feeder cannot carry them."""
    capability = problem.capability
    p = capability.p_max - FIRST_CURTAILMENT * (capability.p_max - capability.p_min)
    q = (capability.q_min + capability.q_max) / 2
    flow = problem.grid.power_flow(p, capability.whole_q(p, q))
    if not is_carried(flow):
        flow[:] = 0.0
        flow[:, V] = 1.0
    return p, q, flow


def flows(site: Site, inputs: Inputs, p: FloatArray, q: FloatArray, lossless: bool = False) -> FloatArray:
    """Return `BalancedGrid.power_flow` for some slots. All arrays have a leading time axis."""
    require_length(len(site.inverters), p=p, q=q)
    net_p = less_inverters(site.by_node(inputs.demand_p), site.inverter_node, p)
    net_q = less_inverters(site.by_node(inputs.demand_q), site.inverter_node, q)
    if site.feeder.mesh is None:
        return sweep(site.feeder, net_p, net_q, inputs.v_root, lossless)
    flow = np.empty((len(p), site.feeder.size, 4))
    for t in range(len(p)):
        flow[t] = meshed_flow(site.feeder, net_p[t], net_q[t], inputs.v_root[t], Regulation(*inputs.regulation[t]))
    return flow


@compiled
def less_inverters(demand: FloatArray, node: IntArray, fed_in: FloatArray) -> FloatArray:
    """Return the demand by slot and node, less what the inverters at `node` feed in."""
    left = demand.copy()
    for t in range(len(left)):
        for k, n in enumerate(node):
            left[t, n] -= fed_in[t, k]
    return left


@compiled
def _total_size(
    demand_p: FloatArray,
    demand_q: FloatArray,
    p_min: FloatArray,
    p_max: FloatArray,
    q_min: FloatArray,
    q_max: FloatArray,
) -> float:
    total = 0.0
    for n in range(len(demand_p)):
        total += abs(demand_p[n]) + abs(demand_q[n])
    for k in range(len(p_max)):
        total += max(abs(p_max[k]), -p_min[k]) + abs(q_min[k]) + abs(q_max[k])
    return total
