"""What stored energy is worth over the next day, by dynamic programming for each battery.

That worth is concave and piecewise linear in the charge: a list of pieces, each a length in MWh and a slope, sorted by
falling slope. One slot further back, the slot's own pieces are merged into the list, and the ends are cut to the
battery's range. That solves the battery's linear programme for every charge at once.
"""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.common.jit import compiled, inlined

LENGTH, SLOPE = 0, 1
STEPS = 3
"""The most steps that a battery's cost has in the slot problem."""
TINY = 1e-9


@compiled
def worth_of_charge(
    edges: FloatArray,
    prices: FloatArray,
    room_mwh: float,
    efficiency: float,
    wear: float,
    hours: float,
    fading: float,
    closing: float,
) -> FloatArray:
    """The pieces of one battery's worth before the first of the coming slots.

    In slot `t`, feeding in between `edges[t, k]` and `edges[t, k + 1]` earns `prices[t, k]`. The edges rise from the
    most charging to the most discharging. Energy is worth `fading` times as much a slot earlier, and `closing` at last.
    """
    slots, parts = prices.shape
    pieces, merged = np.empty((2, (parts + 1) * slots + 2, 2))
    own, count = np.empty((parts + 1, 2)), 1
    pieces[0, LENGTH], pieces[0, SLOPE] = room_mwh, closing
    for t in range(slots - 1, -1, -1):
        size = _slot_pieces(own, edges[t], prices[t], efficiency, wear, hours)
        skip, left, i, j, made = -edges[t, 0] * efficiency * hours, room_mwh, 0, 0, 0
        while left > TINY * room_mwh and (i < count or j < size):
            if j == size or (i < count and pieces[i, SLOPE] >= own[j, SLOPE]):
                length, slope, i = pieces[i, LENGTH], pieces[i, SLOPE], i + 1
            else:
                length, slope, j = own[j, LENGTH], own[j, SLOPE], j + 1
            length, skip = min(length - skip, left), max(skip - length, 0.0)
            if length > TINY * room_mwh:
                merged[made, LENGTH], merged[made, SLOPE] = length, slope * fading
                left, made = left - length, made + 1
        pieces, merged, count = merged, pieces, made
    return pieces[:count]


@inlined
def _slot_pieces(
    own: FloatArray, edges: FloatArray, prices: FloatArray, efficiency: float, wear: float, hours: float
) -> int:
    """What each further MWh in store saves or earns in one slot. Slopes never rise, so no plan burns energy."""
    size, ceiling = 0, np.inf
    for k in range(len(prices)):
        charged, discharged = min(edges[k + 1], 0.0) - edges[k], edges[k + 1] - max(edges[k], 0.0)
        if charged > 0:
            ceiling = min(ceiling, prices[k] / efficiency)
            own[size, LENGTH], own[size, SLOPE], size = charged * efficiency * hours, ceiling, size + 1
        if discharged > 0:
            ceiling = min(ceiling, (prices[k] - wear) * efficiency)
            own[size, LENGTH], own[size, SLOPE], size = discharged / efficiency * hours, ceiling, size + 1
    return size


@compiled
def cost_of_output(
    pieces: FloatArray, stored_mwh: float, p_min: float, p_max: float, efficiency: float, wear: float, hours: float
) -> FloatArray:
    """Rows of a power, and the cost of each MW fed in from there on. The first is at `p_min`; costs never fall."""
    rows, count, top = np.empty((len(pieces) + 2, 2)), 0, pieces[:, LENGTH].sum()
    for k in range(len(pieces) - 1, -1, -1):
        # From full to empty, as the output rises. The last pieces reach on, for a charge that is out of range.
        drawn = (stored_mwh - top) / hours if k < len(pieces) - 1 else -np.inf
        top -= pieces[k, LENGTH]
        until = (stored_mwh - top) / hours if k else np.inf
        for low, high, cost in (
            (max(drawn / efficiency, p_min), min(until / efficiency, 0.0), pieces[k, SLOPE] * efficiency),
            (max(drawn * efficiency, 0.0), min(until * efficiency, p_max), pieces[k, SLOPE] / efficiency + wear),
        ):
            if high - low > TINY * (p_max - p_min) and (count == 0 or cost > rows[count - 1, 1]):
                rows[count, 0], rows[count, 1], count = low, cost, count + 1
    rows[count, 0] = p_max
    while count > STEPS + 1:  # two neighbours become one, where that errs least
        width = np.diff(rows[: count + 1, 0].copy())
        k = int(np.argmin(np.diff(rows[:count, 1].copy()) * np.minimum(width[1:], width[:-1])))
        rows[k, 1] = (rows[k, 1] * width[k] + rows[k + 1, 1] * width[k + 1]) / (width[k] + width[k + 1])
        rows[k + 1 : count], count = rows[k + 2 : count + 1].copy(), count - 1
    return rows[:count]
