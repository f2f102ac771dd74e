"""All that the summary needs of the tables by element, gathered block by block.

A rule takes its state and a block, and gives the next state. A run that keeps every table is folded when it is
judged. One that does not is folded as it goes, by the same rules. Their sums go slot by slot, because a
difference in rounding could name another of two slots that are equally bad.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, largest, smallest
from pp_eem.common.sums import State, added, padded
from pp_eem.devices import DEVICES
from pp_eem.devices.asymmetric_sgen.device import ASYMMETRIC_INVERTER
from pp_eem.devices.sgen.limits import INVERTER
from pp_eem.limits.voltage import VM_TOLERANCE_PU, VOLTAGES
from pp_eem.results.block import Block, blocks
from pp_eem.results.breaches import debts, hard, means
from pp_eem.results.tables import Tables, by_step
from pp_eem.results.windows import holds_each_window, windows

TallyRule = Callable[[State, Block], State]
Tally = dict[str, State]
"""By the name of each rule's function. These names, and the keys and values of the states, are a saved format."""
PLANT_POWERS = ("p_available_mw", "p_mw")


def extremes(state: State, block: Block) -> State:
    """Follow the highest and the lowest voltage, the largest error of its prediction, and the fullest inverter."""
    vm = block.values("vm_pu")
    to_maximise = {
        "max_vm_pu": vm,
        "error_pu": np.abs(vm - block.values("vm_pred_pu")),
        "inverter_percent": 100 * block.measure(INVERTER) / _positive(block.limit(INVERTER, "average")),
    }
    if block.source.settings["unbalanced"]:
        to_maximise["unbalance_percent"] = block.values("unbalance_percent")
        of_asymmetric = 100 * block.measure(ASYMMETRIC_INVERTER) / _positive(block.limit(ASYMMETRIC_INVERTER, "hard"))
        to_maximise["inverter_percent"] = np.hstack([to_maximise["inverter_percent"], of_asymmetric])
    found = {name: largest([state.get(name, np.nan), largest(values)]) for name, values in to_maximise.items()}
    found["min_vm_pu"] = smallest([state.get("min_vm_pu", np.nan), smallest(vm)])
    return found


def _positive(rating: FloatArray) -> FloatArray:
    return np.where(rating > 0, rating, np.nan)


def curtailment(state: State, block: Block) -> State:
    """Follow the sums of each plant's "offered" and "lost" MW, and what all plants offered in each slot."""
    kinds = ("", "asymmetric_") if block.source.settings["unbalanced"] else ("",)
    available, p = (np.hstack([block.values(kind + name) for kind in kinds]) for name in PLANT_POWERS)
    offered = np.fmax(available, 0.0)
    lost = np.fmax(available - p, 0.0)
    by_slot = np.append(state.get("offered by slot", ()), offered.sum(axis=1))
    return added(state, {"offered": offered, "lost": lost}) | {"offered by slot": by_slot}


def devices(state: State, block: Block) -> State:
    """Follow what each device needs for its figures."""
    for device in DEVICES:
        if set(device.logs) <= set(by_step(block.source)):
            state = device.tally(state, block)
    return state


def excursions(state: State, block: Block) -> State:
    """Follow, in slots, each bus's "longest" stretch outside the average band, and the one that is "running"."""
    vm = block.values("vm_pu")
    running = padded(state.get("running"), vm.shape[1])
    longest = padded(state.get("longest"), vm.shape[1])
    if not len(vm):
        return state | {"running": running, "longest": longest}
    high, low = (kind.sign * (vm - block.limit(kind, "average")) > VM_TOLERANCE_PU for kind in VOLTAGES)
    outside = high | low
    buses = np.flatnonzero(outside.any(axis=0))
    follows_on = np.diff(block.rows, prepend=state.get("row", -1)) == 1  # a slot without a result ends a stretch
    length = _stretch_lengths(outside[:, buses], follows_on, running[buses])
    running = np.zeros(len(running))
    running[buses] = length[-1]
    longest[buses] = np.maximum(longest[buses], length.max(axis=0))
    return {"running": running, "longest": longest, "row": int(block.rows[-1])}


def _stretch_lengths(outside: BoolArray, follows_on: BoolArray, running: FloatArray) -> FloatArray:
    """Return, by slot and bus, for how many slots on end the bus has been outside. `running` is that at the start."""
    count = running + np.cumsum(outside, axis=0)
    goes_on = outside & follows_on[:, None]
    count_before_stretch = np.maximum.accumulate(np.where(goes_on, 0.0, count - outside), axis=0)
    return count - count_before_stretch


def verdict_rules(settings: dict[str, Any]) -> list[TallyRule]:
    """Return the rules that the verdicts of a run with these settings need."""
    rules: list[TallyRule] = [hard, means, debts, curtailment, devices]
    if holds_each_window(settings):
        rules.append(windows)
    return rules


def summary_rules(settings: dict[str, Any]) -> list[TallyRule]:
    """Return the rules that its whole summary needs."""
    return [*verdict_rules(settings), extremes, excursions]


def folded(tally: Tally, tables: Tables, rules: Sequence[TallyRule], first_row: int = 0) -> Tally:
    """Return the tally after these slots too. `first_row` is the position of their first one in the run."""
    for block in blocks(tables, first_row):
        tally = tally | {rule.__name__: rule(tally.get(rule.__name__, {}), block) for rule in rules}
    return tally


def tally_of(results: Tables, rules: Sequence[TallyRule]) -> Tally:
    """Return a tally of the whole run with these rules. What the run has not folded already comes from its tables."""
    known = results._left_out.tally if results._left_out else {}
    missing = [rule for rule in rules if rule.__name__ not in known]
    return folded(known, results, missing) if missing else known


def state_of(results: Tables, rule: TallyRule) -> State:
    """Return one rule's state at the end of the run."""
    return tally_of(results, [rule])[rule.__name__]
