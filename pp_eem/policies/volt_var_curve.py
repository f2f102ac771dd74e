"""The default volt-var curve of IEEE 1547-2018 category B, and the point at which inverters that follow it settle."""

from collections.abc import Callable

import numpy as np

from pp_eem.common.arrays import FloatArray

VM_POINTS_PU = np.array([0.92, 0.98, 1.02, 1.08])
Q_POINTS_PU = np.array([0.44, 0.0, 0.0, -0.44])
PRECISION = 1e-4
"""The distance from the curve at which an inverter has settled, as a share of its rating."""
MOST_ITERATIONS = 2000
SMALLEST_PART = 1e-6
"""If even this part of a move is more than the grid can carry, the search fails."""
MOST_VAIN_MOVES = 10
"""After this many moves that come no nearer to the curve, the moves are going round in circles."""


def curve(vm_pu: FloatArray) -> FloatArray:
    """Return the reactive power that is fed in at this voltage, as a share of the rating."""
    return np.interp(vm_pu, VM_POINTS_PU, Q_POINTS_PU)


def active_power(available: FloatArray, q: FloatArray, rating: FloatArray) -> FloatArray:
    """Return the MW that the rating in MVA leaves of the available ones. Reactive power has priority."""
    return np.minimum(available, np.sqrt(rating**2 - q**2))


def resting_point(
    voltage: Callable[[FloatArray], FloatArray], start: FloatArray, precision: float = PRECISION
) -> tuple[FloatArray, bool]:
    """Return the shares of the ratings at which `share = curve(voltage(share))`, and whether they were found.

    `voltage` gives NaN where the grid cannot carry the power. Each move goes a part of the way to the curve. The whole
    way would oscillate on a weak feeder, so the part is the one that would have closed the gap in the last move
    (Barzilai and Borwein). That needs no matrix of the grid.
    """
    share = start
    gap = curve(voltage(share)) - share
    part = 1.0
    largest_part = 1.0
    nearest = np.inf
    vain_moves = 0
    for _ in range(MOST_ITERATIONS):
        distance = np.abs(gap).max(initial=0.0)
        if np.isnan(distance):
            break
        if distance <= precision:
            return share, True
        if distance < nearest:
            nearest = distance
            vain_moves = 0
        else:
            vain_moves += 1
        if vain_moves == MOST_VAIN_MOVES:
            largest_part /= 2
            nearest = np.inf

        move = min(part, largest_part) * gap
        new_share = share + move
        new_gap = curve(voltage(new_share)) - new_share
        if np.isnan(new_gap).any():
            part = min(part, largest_part) / 2
            if part < SMALLEST_PART:
                break
            continue
        closed = gap - new_gap
        if move @ closed > 0:
            part = float(move @ closed / (closed @ closed))
        share = new_share
        gap = new_gap
    return share, False
