"""The rule that follows the voltages' windows through the blocks of a run. One ends when a slot of another comes."""

from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.sums import State, added, padded
from pp_eem.limits.voltage import VM_TOLERANCE_PU, VOLTAGES
from pp_eem.results.block import Block
from pp_eem.results.breaches import beyond_tolerance, mean_of, sums, with_worst


def windows_per_period(settings: dict[str, Any]) -> int:
    limits, slot = settings["limits"], pd.Timedelta(settings["slot"])
    return int(max(pd.Timedelta(limits["period"]) // max(pd.Timedelta(limits["window"] or slot), slot), 1))


def windows(state: State, block: Block) -> State:
    """The last window stays open, since the next block may go on with it. `closed` judges that one too."""
    settings, steps = block.source.settings, block.source.slots.index
    slot = pd.Timedelta(settings["slot"])
    length = max(round(pd.Timedelta(settings["limits"]["window"] or slot) / slot), 1)
    state = {"outside": {}, **state, "buses": block.vm_pu.columns, "per period": windows_per_period(settings)}
    if len(steps):
        state.setdefault("first", clock.position(steps[0], slot, 0) // length)
    if not len(block.rows):
        return state
    positions = [clock.position(step, slot, row) for step, row in zip(block.slots.index, block.rows, strict=True)]
    numbers = np.array(positions) // length - state["first"]
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    goes_on = "open" in state and state["open"][0][0] == numbers[0]
    state, carried = (state, state["open"][1]) if goes_on else (closed(state), [None, None])
    summed = [sums(block, kind, starts, side) for kind, side in zip(VOLTAGES, carried, strict=True)]
    state = _judged(state, numbers[starts][:-1], [side[:-1] for side in summed])
    return state | {"open": (numbers[-1:], [side[-1:].copy() for side in summed])}


def closed(state: State) -> State:
    if "open" not in state:
        return state
    numbers, summed = state["open"]
    return _judged(state, numbers, [padded(side, len(state["buses"])) for side in summed])


def _judged(state: State, numbers: IntArray, summed: list[FloatArray]) -> State:
    """With each side's worst window, the largest excess, and the windows `outside` the band by period and bus."""
    sides = []
    for kind, side in zip(VOLTAGES, summed, strict=True):
        rms, limit = mean_of(kind, side)
        state = with_worst(state, kind, beyond_tolerance(kind, rms, limit), numbers, state["buses"], rms, limit)
        sides.append(kind.sign * (rms - limit))
    excess, periods = np.maximum(*sides), numbers // state["per period"]
    outside = excess > VM_TOLERANCE_PU
    counts = {str(period): outside[periods == period] for period in np.unique(periods[outside.any(axis=1)])}
    largest = float(np.fmax.reduce(excess, axis=None, initial=state.get("excess", np.nan)))
    return state | {"excess": largest, "outside": added(state["outside"], counts)}
