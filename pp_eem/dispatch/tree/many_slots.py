"""The short path for many slots. What it needs is prepared for all of them at once, and it runs without limits."""

import numpy as np

from pp_eem.common.arrays import FloatArray, require_field_length, require_length, some
from pp_eem.dispatch.balanced import flows
from pp_eem.dispatch.capability import Capability
from pp_eem.dispatch.free_slots import FreeSlots
from pp_eem.dispatch.problem import Penalties, is_carried
from pp_eem.dispatch.quantities import WIDTH, Coefficients, Terms
from pp_eem.dispatch.tree.active_set import HIGH, LOW, minimise_over_q, reactive_ranges
from pp_eem.dispatch.tree.border import make_border
from pp_eem.dispatch.tree.equations import Blocks
from pp_eem.dispatch.tree.formulation import SHORT_ITERATIONS, joined_state
from pp_eem.dispatch.tree.inequalities import Inequalities, Places, select, write_inequalities
from pp_eem.grid.feeder import L, P, Q, V, flow_units
from pp_eem.grid.mesh import Regulation


def solve_free_slots(slots: FreeSlots, q_share: FloatArray) -> FloatArray:
    """Return the reactive power by slot and inverter, up to the first slot that is not free.

    Each slot starts at `q_share` and updates it, as in `solve_on_tree`. The regulators must have no reactive limits.
    """
    site = slots.site
    inputs = slots.inputs
    count = len(slots.margin)
    nodes = site.feeder.size
    inverters = len(site.inverters)
    require_length(inverters, q_share=q_share)
    require_field_length(count * inverters, slots.capability)

    demand_p = site.by_node(inputs.demand_p)
    demand_q = site.by_node(inputs.demand_q)
    base = _bases(demand_p, demand_q, slots.capability)
    capability = slots.capability.rebased(np.repeat(base, inverters))
    own_limits = _own_limits(capability)
    ranges, first_q = reactive_ranges(own_limits, 0, 0, capability, np.tile(q_share, count))
    ranges = ranges.reshape(count, inverters, ranges.shape[1])
    p_mw = slots.capability.p_max.reshape(count, inverters)
    p = capability.p_max.reshape(count, inverters)
    # A mesh's power flow costs as much as the search, so there each slot starts from the flow of the one before.
    own_starts = count if site.feeder.mesh is None else 1
    first_q_mvar = first_q.reshape(count, inverters) * base[:, None]
    first_flow = flows(site, inputs.at(slice(own_starts)), p_mw[:own_starts], first_q_mvar[:own_starts])

    units = flow_units(base).T
    trees = _trees(slots, capability, demand_p, demand_q, base)
    places = Places(first_customer=nodes, first_inverter=nodes)
    no_limits = select(own_limits, slice(0))
    low = ranges[:, :, LOW]
    width = ranges[:, :, HIGH] - low
    q_mvar = np.empty((count, inverters))
    flow = first_flow[0]
    for t, tree in enumerate(trees):
        if t < own_starts:
            flow = first_flow[t]
        if not is_carried(flow):
            return q_mvar[:t]
        q = low[t] + q_share * width[t]
        state = joined_state(places, site.inverters.customer, site.customer_node, p[t], q, flow / units[t])
        border = None
        if site.feeder.mesh is not None:
            border = make_border(site.feeder.rebased(base[t]), Regulation(*inputs.regulation[t]), state)
        iterations, _ = minimise_over_q(tree, border, no_limits, ranges[t], state, q_share, SHORT_ITERATIONS)
        q_mvar[t] = state[nodes:, Q] * base[t]
        flow = state[:nodes] * units[t]
        y = slots.quantities.values(flow, p_mw[t], q_mvar[t])
        if iterations < 0 or some(y > slots.ceiling):
            return q_mvar[:t]
    return q_mvar


def _bases(demand_p: FloatArray, demand_q: FloatArray, capability: Capability) -> FloatArray:
    """Return each slot's `Scales.power`."""
    by_inverter = np.maximum(np.abs(capability.p_max), -capability.p_min)
    by_inverter += np.abs(capability.q_min) + np.abs(capability.q_max)
    size = (np.abs(demand_p) + np.abs(demand_q)).sum(axis=1) + by_inverter.reshape(len(demand_p), -1).sum(axis=1)
    return np.where(size > 0, size / 2, 1.0)


def _own_limits(capability: Capability) -> Inequalities:
    """Return the inequalities of these inverters alone."""
    empty = np.empty(0)
    no_steps = np.empty((0, 2, len(capability.p_max)))
    places = Places(first_customer=0, first_inverter=0)
    return write_inequalities(
        places,
        Coefficients.none(),
        empty,
        empty,
        Terms.within(empty),
        empty,
        0.0,
        no_steps,
        capability,
        Penalties(0.0, 0.0),
    )[0]


def _trees(
    slots: FreeSlots, capability: Capability, demand_p: FloatArray, demand_q: FloatArray, base: FloatArray
) -> list[Blocks]:
    """Return each slot's, per unit on its own base. Losses cost one."""
    feeder = slots.site.feeder
    count = len(base)
    parent = np.concatenate([feeder.parent, slots.site.inverter_node])
    per_slot = base[:, None]
    r = feeder.r * per_slot
    x = feeder.x * per_slot
    g = feeder.g / per_slot
    b = feeder.b / per_slot
    demand_p = demand_p / per_slot
    demand_q = demand_q / per_slot
    cost = np.zeros((count, len(parent), WIDTH))
    cost[:, : feeder.size, V] = g
    cost[:, : feeder.size, L] = r
    cost[:, feeder.size :, P] = -slots.margin[:, None]
    can_move = [capability.p_min < capability.p_max, capability.q_min < capability.q_max]
    free = np.stack([part.reshape(count, -1) for part in can_move], axis=1)
    v_root = slots.inputs.v_root
    gain = feeder.gain
    untied = np.zeros(len(slots.site.inverters))  # only plants have free slots
    return [
        Blocks(parent, r[t], x[t], gain, g[t], b[t], demand_p[t], demand_q[t], v_root[t], cost[t], free[t], untied)
        for t in range(count)
    ]
