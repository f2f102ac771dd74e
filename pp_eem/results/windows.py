"""The rule that follows the voltages' windows through the blocks of a run.

A window is judged when a slot of a later one comes. The rule's state, which is saved, has:

- "first": the number on the clock of the run's first window, from which the others count;
- "open": the number of the last window, and its `sums` so far for each of `VOLTAGES`;
- "outside": by period, each bus's count of windows outside the average band;
- "excess": the largest excess of a window over that band, in pu;
- the `Breach` of each of `VOLTAGES`, the "buses", and the windows "per period".
"""

from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.sums import State, added, padded
from pp_eem.limits.voltage import VM_TOLERANCE_PU, VOLTAGES
from pp_eem.results.block import Block
from pp_eem.results.breaches import beyond_tolerance, mean_of, sums, with_worst


def holds_each_window(settings: dict[str, Any]) -> bool:
    """Return whether the average band applies to windows, in place of the mean of the whole run."""
    return settings["limits"]["window"] is not None or settings["limits"]["share_outside"] is not None


def window_slots(settings: dict[str, Any], window: pd.Timedelta | None = None) -> int:
    """Return the slots in a window: of this length, or else the limits' own. Without either, a slot is a window."""
    slot = pd.Timedelta(settings["slot"])
    length = pd.Timedelta(window or settings["limits"]["window"] or slot)
    return int(max(round(length / slot), 1))


def windows_per_period(settings: dict[str, Any]) -> int:
    """Return the number of the limits' windows in a whole period."""
    window = window_slots(settings) * pd.Timedelta(settings["slot"])
    return int(max(pd.Timedelta(settings["limits"]["period"]) // window, 1))


def windows(state: State, block: Block) -> State:
    """Judge the windows that end in this block. The last one stays open, since the next block may go on with it."""
    settings = block.source.settings
    steps = block.source.slots.index
    slot = pd.Timedelta(settings["slot"])
    length = window_slots(settings)
    state = {"outside": {}, **state, "buses": block.vm_pu.columns, "per period": windows_per_period(settings)}
    if len(steps):
        state.setdefault("first", clock.position(steps[0], slot, 0) // length)
    if not len(block.rows):
        return state

    positions = [clock.position(step, slot, row) for step, row in zip(block.slots.index, block.rows, strict=True)]
    numbers = np.array(positions) // length - state["first"]
    open_number, open_sums = state.get("open", (None, None))
    if open_number is not None and open_number[0] == numbers[0]:
        carried = open_sums
    else:
        state = closed(state)
        carried = [None for _ in VOLTAGES]
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    summed = [sums(block, kind, starts, side) for kind, side in zip(VOLTAGES, carried, strict=True)]
    state = _judged(state, numbers[starts][:-1], [side[:-1] for side in summed])
    return state | {"open": (numbers[-1:], [side[-1:].copy() for side in summed])}


def closed(state: State) -> State:
    """Return the state with the open window judged too, as at the end of a run."""
    if "open" not in state:
        return state
    number, summed = state["open"]
    return _judged(state, number, [padded(side, len(state["buses"])) for side in summed])


def _judged(state: State, numbers: IntArray, summed: list[FloatArray]) -> State:
    """Return the state after the windows with these numbers. `summed` has their `sums` for each of `VOLTAGES`."""
    excess_by_side = []
    for kind, side in zip(VOLTAGES, summed, strict=True):
        rms, limit = mean_of(kind, side)
        state = with_worst(state, kind, beyond_tolerance(kind, rms, limit), numbers, state["buses"], rms, limit)
        excess_by_side.append(kind.sign * (rms - limit))
    excess = np.maximum(*excess_by_side)
    outside = excess > VM_TOLERANCE_PU
    periods = numbers // state["per period"]
    by_period = {str(period): outside[periods == period] for period in np.unique(periods[outside.any(axis=1)])}
    largest = float(np.fmax.reduce(excess, axis=None, initial=state.get("excess", np.nan)))
    return state | {"excess": largest, "outside": added(state["outside"], by_period)}
