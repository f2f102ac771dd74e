"""The AC power flow of a radial feeder, by backward/forward sweeps."""

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray, require_length
from pp_eem.common.jit import inlined, unchecked
from pp_eem.grid.feeder import Feeder, L, P, Q, V

LAST_CHANGE = 1e-13
"""The sweeps end when no squared voltage changes by as much as this."""
MAX_SWEEPS = 500


def sweep(
    feeder: Feeder, demand_p: FloatArray, demand_q: FloatArray, v_root: FloatArray, lossless: bool = False
) -> FloatArray:
    """Return the flow (P, Q, v, l) by slot and node, under (14), or under (18) if `lossless`.

    Demand is net of generation, by slot and node. A slot is all NaN if the feeder cannot carry it.
    """
    if not demand_p.shape == demand_q.shape == (len(v_root), feeder.size):
        raise ValueError(f"demand_p and demand_q must have {len(v_root)} slots of {feeder.size} entries")
    require_length(feeder.roots, v_root=v_root)
    carried = 0.0 if lossless else 1.0
    return _sweep(
        feeder.parent, feeder.r, feeder.x, feeder.gain, feeder.g, feeder.b, demand_p, demand_q, v_root, carried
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
    carried: float,
) -> FloatArray:
    """`carried` is the share of the losses that the flows carry."""
    slots, roots = v_root.shape
    size = len(parent)
    flows = np.zeros((slots, size, 4))
    for t in range(slots):
        flow = flows[t]
        for n in range(size):
            flow[n, V] = v_root[t, n] if n < roots else gain[n] * flow[parent[n], V]
        change = np.inf
        for _ in range(MAX_SWEEPS):
            for n in range(size):
                flow[n, P] = demand_p[t, n] + g[n] * flow[n, V]
                flow[n, Q] = demand_q[t, n] - b[n] * flow[n, V]
            _backward(parent, r, x, roots, carried, flow)
            change = _forward(parent, r, x, gain, roots, carried, flow)
            if not change >= LAST_CHANGE:
                break
        if not change < LAST_CHANGE:
            flow[:] = np.nan
    return flows


@inlined
def _backward(parent: IntArray, r: FloatArray, x: FloatArray, roots: int, carried: float, flow: FloatArray) -> None:
    """Add up the power, from the leaves to the roots."""
    for n in range(len(parent) - 1, -1, -1):
        flow[n, L] = (flow[n, P] ** 2 + flow[n, Q] ** 2) / flow[n, V]
        if n >= roots:
            flow[parent[n], P] += flow[n, P] + carried * r[n] * flow[n, L]
            flow[parent[n], Q] += flow[n, Q] + carried * x[n] * flow[n, L]


@inlined
def _forward(
    parent: IntArray, r: FloatArray, x: FloatArray, gain: FloatArray, roots: int, carried: float, flow: FloatArray
) -> float:
    """Take off the drops in voltage, from the roots to the leaves. Return the largest change; NaN if one collapses."""
    change = 0.0
    for n in range(roots, len(parent)):
        drop = 2 * (r[n] * flow[n, P] + x[n] * flow[n, Q])
        v = gain[n] * flow[parent[n], V] - drop - carried * (r[n] ** 2 + x[n] ** 2) * flow[n, L]
        if not v > 0:
            return np.nan
        change = max(change, abs(v - flow[n, V]))
        flow[n, V] = v
    return change
