"""All that the summary needs of the tables by element, gathered block by block.

A rule takes its state and a block, and gives the next state. A run that keeps every table is folded when it is
judged. One that does not is folded as it goes, by the same rules. Their sums go slot by slot, because a
difference in rounding could name another of two slots that are equally bad.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pp_eem.common.sums import State, added, padded
from pp_eem.devices import DEVICES
from pp_eem.devices.sgen.limits import INVERTER
from pp_eem.limits.voltage import VM_TOLERANCE_PU, VOLTAGES
from pp_eem.results.block import Block, blocks
from pp_eem.results.breaches import debts, hard, means
from pp_eem.results.tables import Tables, by_step
from pp_eem.results.windows import windows

Rule = Callable[[State, Block], State]
Tally = dict[str, State]
"""By the name of the rule, which is so part of the saved format."""


def extremes(state: State, block: Block) -> State:
    vm, rating = block.values("vm_pu"), block.limit(INVERTER, "average")
    highest = {
        "max_vm_pu": vm,
        "error_pu": np.abs(vm - block.values("vm_pred_pu")),
        "inverter_percent": 100 * block.measure(INVERTER)[0] / np.where(rating > 0, rating, np.nan),
    }

    found = {name: np.fmax.reduce(part, axis=None, initial=state.get(name, np.nan)) for name, part in highest.items()}
    found["min_vm_pu"] = np.fmin.reduce(vm, axis=None, initial=state.get("min_vm_pu", np.nan))
    return {name: float(value) for name, value in found.items()}


def curtailment(state: State, block: Block) -> State:
    """The sums of each plant's `offered` and `lost` power, and what all plants offered in each slot with a result."""
    available = block.values("p_available_mw")
    offered, lost = np.fmax(available, 0.0), np.fmax(available - block.values("p_mw"), 0.0)
    by_slot = np.append(state.get("offered by slot", ()), offered.sum(axis=1))
    return added(state, {"offered": offered, "lost": lost}) | {"offered by slot": by_slot}


def devices(state: State, block: Block) -> State:
    """Return what each device follows."""
    for device in DEVICES:
        if set(device.logs) <= set(by_step(block.source)):
            state = device.tally(state, block)
    return state


def excursions(state: State, block: Block) -> State:
    """In slots, each bus's `longest` stretch outside the average band, and the one that is `running`."""
    vm = block.values("vm_pu")
    running, longest = (padded(state.get(name), vm.shape[1]) for name in ("running", "longest"))
    if not len(vm):
        return state | {"running": running, "longest": longest}
    high, low = (kind.sign * (vm - block.limit(kind, "average")) > VM_TOLERANCE_PU for kind in VOLTAGES)
    buses = np.flatnonzero((outside := high | low).any(axis=0))
    outside = outside[:, buses]
    goes_on = outside & (np.diff(block.rows, prepend=state.get("row", -1)) == 1)[:, None]  # a failed slot ends one
    count = running[buses] + np.cumsum(outside, axis=0)
    length = count - np.maximum.accumulate(np.where(goes_on, 0.0, count - outside), axis=0)
    running = np.zeros(len(running))
    running[buses], longest[buses] = length[-1], np.maximum(longest[buses], length.max(axis=0))
    return {"running": running, "longest": longest, "row": int(block.rows[-1])}


def verdict_rules(settings: dict[str, Any]) -> list[Rule]:
    by_window = settings["limits"]["window"] is not None or settings["limits"]["share_outside"] is not None
    return [hard, means, debts, curtailment, *[windows] * by_window]


def summary_rules(settings: dict[str, Any]) -> list[Rule]:
    return [*verdict_rules(settings), extremes, devices, excursions]


def folded(tally: Tally, tables: Tables, rules: Sequence[Rule], first_row: int = 0) -> Tally:
    """After these slots too. `first_row` is the position of their first one in the run."""
    for block in blocks(tables, first_row):
        tally = tally | {rule.__name__: rule(tally.get(rule.__name__, {}), block) for rule in rules}
    return tally


def tally_of(results: Tables, rules: Sequence[Rule]) -> Tally:
    """What the run has not folded already comes from its tables."""
    known = results._left_out.tally if results._left_out else {}
    missing = [rule for rule in rules if rule.__name__ not in known]
    return folded(known, results, missing) if missing else known


def state_of(results: Tables, rule: Rule) -> State:
    return tally_of(results, [rule])[rule.__name__]
