"""The AC power flow of a feeder with a mesh: Newton's method on the solver's own system, without costs or limits."""

import numpy as np

from pp_eem.common.arrays import FloatArray, require_length
from pp_eem.common.jit import unchecked
from pp_eem.dispatch.tree.border import Border, advance, factorise_border, linearise_border, make_border, solve_bordered
from pp_eem.dispatch.tree.elimination import NODE_SIZE, empty_system, factorise
from pp_eem.dispatch.tree.equations import Blocks, linearise, right_hand_side
from pp_eem.grid.feeder import Feeder, P, Q, V
from pp_eem.grid.mesh import Regulation

LAST_STEP = 1e-6
"""Relative to the state. The error that is left is about its square."""
MAX_ITERATIONS = 30


def meshed_flow(
    feeder: Feeder, demand_p: FloatArray, demand_q: FloatArray, v_root: FloatArray, regulation: Regulation
) -> FloatArray:
    """Return the flow (P, Q, v, l) at each node, as `sweep` does; all NaN if the feeder cannot carry the demand.

    Like `runpp`, it fixes each regulator that passes a reactive limit, and never frees it again.
    """
    assert feeder.mesh is not None
    require_length(feeder.size, demand_p=demand_p, demand_q=demand_q)
    require_length(feeder.roots, v_root=v_root)
    tree = Blocks(
        parent=feeder.parent,
        r=feeder.r,
        x=feeder.x,
        gain=feeder.gain,
        g=feeder.g,
        b=feeder.b,
        demand_p=demand_p,
        demand_q=demand_q,
        v_root=v_root,
        cost=np.empty((0, 4)),
        free=np.empty((2, 0), dtype=bool),
        q_with_p=np.empty(0),
    )
    flow = np.zeros((feeder.size, 4))
    flow[:, V] = 1.0
    while _newton(tree, make_border(feeder, regulation, flow), flow):
        if not regulation.has_limits:
            return flow
        q = -flow[feeder.mesh.regulator, Q]
        passed = np.isnan(regulation.q_fixed) & ((q < regulation.q_min) | (q > regulation.q_max))
        if not passed.any():
            return flow
        at_limit = np.clip(q, regulation.q_min, regulation.q_max)
        regulation = regulation._replace(q_fixed=np.where(passed, at_limit, regulation.q_fixed))
    return np.full_like(flow, np.nan)


@unchecked
def _newton(tree: Blocks, border: Border | None, flow: FloatArray) -> bool:
    """Move `flow` to the solution, and return whether it was found."""
    nodes = len(flow)
    system = empty_system(tree.parent, nodes)
    dual = np.zeros((nodes, 3))
    price = np.zeros((nodes, 4))
    residual = np.empty((nodes, NODE_SIZE))
    step = np.empty((nodes, 1, NODE_SIZE))
    for _ in range(MAX_ITERATIONS):
        price[:] = 0.0
        linearise(tree, flow, dual, price, system, residual)
        linearise_border(border, tree, flow, dual, system, residual)
        factorise(system)
        factorise_border(border, system)
        right_hand_side(residual, step)
        solve_bordered(border, system, step)
        advance(border, flow, dual, step, 1.0)
        power = 1e-2
        power_step = 0.0
        v_step = 0.0
        for n in range(nodes):
            if not np.isfinite(flow[n, V]):
                return False
            power = max(power, abs(flow[n, P]), abs(flow[n, Q]))
            power_step = max(power_step, abs(step[n, 0, P]), abs(step[n, 0, Q]))
            v_step = max(v_step, abs(step[n, 0, V]))
        if max(power_step / power, v_step) < LAST_STEP:
            return True
    return False
