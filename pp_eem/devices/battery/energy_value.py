"""What stored energy is worth over the next day, by dynamic programming for each battery.

That worth is concave and piecewise linear in the charge: a list of pieces, each a length in MWh and a slope, sorted by
falling slope. One slot further back, the slot's own pieces are merged into the list, and the ends are cut to the
battery's range. That solves the battery's linear programme for every charge at once.
"""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.common.jit import compiled, inlined

LENGTH, SLOPE = 0, 1
"""The columns of a list of pieces."""
POWER, COST = 0, 1
"""The columns of `cost_of_output`."""
STEPS = 3
"""The most steps that a battery's cost has in the slot problem."""
SHORTEST_PIECE = 1e-9
"""As a share of the whole range."""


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
    """Return the pieces of one battery's worth before the first of the coming slots.

    In slot `t`, feeding in between `edges[t, k]` and `edges[t, k + 1]` earns `prices[t, k]`. The edges rise from the
    most charging to the most discharging. Energy is worth `fading` times as much a slot earlier, and `closing` at last.
    """
    slots, parts = prices.shape
    pieces, merged = np.empty((2, (parts + 1) * slots + 2, 2))
    own = np.empty((parts + 1, 2))
    pieces[0, LENGTH] = room_mwh
    pieces[0, SLOPE] = closing
    count = 1
    for t in range(slots - 1, -1, -1):
        own_count = _slot_pieces(own, edges[t], prices[t], efficiency, wear, hours)
        most_charged = -edges[t, 0] * efficiency * hours
        count = _merge(merged, pieces, count, own, own_count, most_charged, room_mwh, fading)
        pieces, merged = merged, pieces
    return pieces[:count]


@inlined
def _slot_pieces(
    own: FloatArray, edges: FloatArray, prices: FloatArray, efficiency: float, wear: float, hours: float
) -> int:
    """Fill `own` with what each further MWh in store saves or earns in one slot, and return the number of pieces.

    Slopes never rise, so no plan burns energy.
    """
    count = 0
    slope = np.inf
    for k in range(len(prices)):
        charged = min(edges[k + 1], 0.0) - edges[k]
        discharged = edges[k + 1] - max(edges[k], 0.0)
        if charged > 0:
            slope = min(slope, prices[k] / efficiency)
            own[count, LENGTH] = charged * efficiency * hours
            own[count, SLOPE] = slope
            count += 1
        if discharged > 0:
            slope = min(slope, (prices[k] - wear) * efficiency)
            own[count, LENGTH] = discharged / efficiency * hours
            own[count, SLOPE] = slope
            count += 1
    return count


@inlined
def _merge(
    merged: FloatArray,
    later: FloatArray,
    later_count: int,
    own: FloatArray,
    own_count: int,
    skipped_mwh: float,
    room_mwh: float,
    fading: float,
) -> int:
    """Fill `merged` with both lists by falling slope: `room_mwh` of them, after `skipped_mwh`. Return its length."""
    shortest = SHORTEST_PIECE * room_mwh
    left = room_mwh
    i = j = count = 0
    while left > shortest and (i < later_count or j < own_count):
        if j == own_count or (i < later_count and later[i, SLOPE] >= own[j, SLOPE]):
            whole = later[i, LENGTH]
            slope = later[i, SLOPE]
            i += 1
        else:
            whole = own[j, LENGTH]
            slope = own[j, SLOPE]
            j += 1
        length = min(whole - skipped_mwh, left)
        skipped_mwh = max(skipped_mwh - whole, 0.0)
        if length > shortest:
            merged[count, LENGTH] = length
            merged[count, SLOPE] = slope * fading
            left -= length
            count += 1
    return count


@compiled
def cost_of_output(
    pieces: FloatArray,
    stored_mwh: float,
    p_min: float,
    p_max: float,
    efficiency: float,
    wear: float,
    hours: float,
    least_cost: float,
) -> FloatArray:
    """Return rows of a power, and the cost of each MW fed in from there on. The first is at `p_min`.

    Costs never fall, and discharging costs at least `least_cost`.
    """
    rows = np.empty((len(pieces) + 2, 2))
    count = 0
    level = pieces[:, LENGTH].sum()
    # From full to empty, as the output rises. The outer pieces reach on, for a charge that is out of range.
    for k in range(len(pieces) - 1, -1, -1):
        first_drawn = (stored_mwh - level) / hours if k < len(pieces) - 1 else -np.inf
        level -= pieces[k, LENGTH]
        last_drawn = (stored_mwh - level) / hours if k else np.inf
        worth = pieces[k, SLOPE]
        charging = (max(first_drawn / efficiency, p_min), min(last_drawn / efficiency, 0.0, p_max), worth * efficiency)
        discharging = (
            max(first_drawn * efficiency, 0.0, p_min),
            min(last_drawn * efficiency, p_max),
            max(worth / efficiency + wear, least_cost),
        )
        for low, high, cost in (charging, discharging):
            if high - low > SHORTEST_PIECE * (p_max - p_min) and (count == 0 or cost > rows[count - 1, COST]):
                rows[count, POWER] = low
                rows[count, COST] = cost
                count += 1
    rows[count, POWER] = p_max

    while count > STEPS + 1:  # two neighbours become one, where that errs least
        width = np.diff(rows[: count + 1, POWER].copy())
        error = np.diff(rows[:count, COST].copy()) * np.minimum(width[1:], width[:-1])
        k = int(np.argmin(error))
        rows[k, COST] = (rows[k, COST] * width[k] + rows[k + 1, COST] * width[k + 1]) / (width[k] + width[k + 1])
        rows[k + 1 : count] = rows[k + 2 : count + 1].copy()
        count -= 1
    return rows[:count]
