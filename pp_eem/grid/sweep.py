"""The AC power flow of a radial feeder, by backward/forward sweeps."""

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray, require_length
from pp_eem.common.jit import unchecked
from pp_eem.grid.feeder import Feeder, L, P, Q, V

LAST_CHANGE = 1e-13
"""The sweeps end when no squared voltage changes by as much as this."""
MAX_SWEEPS = 500


def sweep(
    feeder: Feeder, demand_p: FloatArray, demand_q: FloatArray, v_root: FloatArray, lossless: bool = False
) -> FloatArray:
    """Return the flow (P, Q, v, l) at each node under (14), or under (18) if `lossless`.

    Demand is net of generation, by node. All NaN if the feeder cannot carry it.
    """
    require_length(feeder.size, demand_p=demand_p, demand_q=demand_q)
    require_length(feeder.roots, v_root=v_root)
    return _sweep(
        feeder.parent, feeder.r, feeder.x, feeder.gain, feeder.g, feeder.b, demand_p, demand_q, v_root, lossless
    )


@unchecked
def _sweep(
    parent: IntArray,
    r: FloatArray,
    x: FloatArray,
    gain: FloatArray,
    g: FloatArray,
    b: FloatArray,
    demand_p: FloatArray,
    demand_q: FloatArray,
    v_root: FloatArray,
    lossless: bool,
) -> FloatArray:
    size = len(parent)
    roots = len(v_root)
    carried = 0.0 if lossless else 1.0
    flow = np.zeros((size, 4))
    for n in range(size):
        flow[n, V] = v_root[n] if n < roots else gain[n] * flow[parent[n], V]
    for _ in range(MAX_SWEEPS):
        # Backward: add up the power, from the leaves to the roots.
        for n in range(size):
            flow[n, P] = demand_p[n] + g[n] * flow[n, V]
            flow[n, Q] = demand_q[n] - b[n] * flow[n, V]
        for n in range(size - 1, -1, -1):
            flow[n, L] = (flow[n, P] ** 2 + flow[n, Q] ** 2) / flow[n, V]
            if n >= roots:
                flow[parent[n], P] += flow[n, P] + carried * r[n] * flow[n, L]
                flow[parent[n], Q] += flow[n, Q] + carried * x[n] * flow[n, L]
        # Forward: take off the drops in voltage, from the roots to the leaves.
        change = 0.0
        for n in range(roots, size):
            drop = 2 * (r[n] * flow[n, P] + x[n] * flow[n, Q])
            v = gain[n] * flow[parent[n], V] - drop - carried * (r[n] ** 2 + x[n] ** 2) * flow[n, L]
            if not v > 0:
                return np.full((size, 4), np.nan)
            change = max(change, abs(v - flow[n, V]))
            flow[n, V] = v
        if change < LAST_CHANGE:
            return flow
    return np.full((size, 4), np.nan)
