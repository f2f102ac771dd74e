"""What each further MW is worth to a load in this slot. The slot problem weighs that against the price and the limits.

From the first MW to the last, a load draws what would be lost otherwise, what its plan wants now, and what may wait.
"""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.common.jit import compiled
from pp_eem.devices.load.queue import ROUNDING
from pp_eem.dispatch.capability import STEP_POWER, STEP_PRICE

MOST_WORTH = 30.0
"""Over the price, in multiples of the slot's prices. More could outbid the penalty on a limit."""
MOST_FOR_BATTERY = 1e4
"""Likewise, on top. Only a slot whose price is next to nothing comes near that."""
DUE_PARTS = 4
FAIRNESS = 2.0
"""Energy that is due is worth this share more to a load that would lose all of it, than to one that would lose none."""
PAST_FAIRNESS = 10.0
"""Likewise, to one that has lately lost all that it wished."""
WANTED_WORTH = (0.6, 6.0)
"""Over the price, in multiples of the slot's prices: with all the time in the world, and with one slot left.

The first is above what the grid's losses cost, so that only a limit makes such energy wait.
"""
PARTS = DUE_PARTS + 3
"""The wanted energy has two: its earliest deadline, and the rest."""


@compiled
def bids(
    queue: FloatArray,
    most: FloatArray,
    wanted: FloatArray,
    later_price: FloatArray,
    lost_share: FloatArray,
    passing_p: FloatArray,
    price: float,
    scale: float,
    lost_price: float,
    stored_price: float,
) -> tuple[FloatArray, FloatArray]:
    """Return the premium and the steps of an `Offer`. `queue` is as `latest` gives it, and the others are by load.

    Energy that is due outbids the `stored_price` of a battery, however low the slot's own price is.
    """
    premium = np.zeros(len(most))
    steps = np.zeros((PARTS - 1, 2, len(most)))
    ends = np.empty(PARTS)
    worth = np.empty(PARTS)
    due_worth = min(lost_price - price, MOST_WORTH * scale)
    for_battery = min(stored_price, MOST_FOR_BATTERY * scale, lost_price - price - due_worth)
    for load in np.flatnonzero(most):
        due = min(queue[0, load], most[load])
        for part in range(DUE_PARTS):
            ends[part] = due * (part + 1) / DUE_PARTS
            unserved = 1 - (part + 1) / DUE_PARTS
            fairness = 1 + FAIRNESS * unserved + PAST_FAIRNESS * lost_share[load]
            worth[part] = price + (due_worth * fairness + for_battery if due_worth > 0 else due_worth)
        end = due
        deadline = 0
        for part in (DUE_PARTS, DUE_PARTS + 1):
            deadline += 1
            while deadline < len(queue) - 1 and queue[deadline, load] == 0:
                deadline += 1
            is_last = part > DUE_PARTS or deadline >= len(queue)
            end = max(wanted[load] if is_last else min(end + queue[deadline, load], wanted[load]), due)
            ends[part] = end
            urgency = WANTED_WORTH[0] + (WANTED_WORTH[1] - WANTED_WORTH[0]) / deadline
            worth[part] = price + min(urgency * scale, due_worth)
        ends[-1] = most[load]
        worth[-1] = min(later_price[load], worth[-2])

        # An offer counts power as fed in, so its first MW is the load's last.
        count = -1
        last_worth = 0.0
        for part in range(PARTS - 1, -1, -1):
            if ends[part] - (ends[part - 1] if part else 0.0) <= ROUNDING * most[load]:
                continue
            if count < 0:
                premium[load] = -worth[part]
            else:
                steps[count, STEP_POWER, load] = -passing_p[load] - ends[part]
                steps[count, STEP_PRICE, load] = max(worth[part] - last_worth, 0.0)
            last_worth = worth[part]
            count += 1
    return premium, steps
