"""Whether a run kept its limits on the true power flow, each slot judged by the limits that it had."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.errors import named
from pp_eem.limits import KINDS
from pp_eem.limits.curtailment import SHARE_TOLERANCE
from pp_eem.limits.kind import Kind
from pp_eem.limits.loading import LOADING_TOLERANCE_PERCENT
from pp_eem.limits.voltage import VM_TOLERANCE_PU, VOLTAGES
from pp_eem.results import measures
from pp_eem.results.history import by_slot
from pp_eem.results.tables import Tables


def causes(results: Tables) -> dict[str, str]:
    """Why each verdict is False; empty where it is True."""
    rules = {"hard_limits_held": _hard, "average_limits_held": _average, "excursion_limits_held": _excursions}
    if results.settings["limits"]["max_curtailed_share"] is not None:
        rules["curtailment_limit_held"] = _curtailment
    if results.slots.empty:
        return dict.fromkeys(rules, "no slot has been run")
    missing = results.slots.index[results.slots.cost.isna()]
    gaps = [f"there is no result for {named('step', missing, 3)}"] if len(missing) else []  # nobody can vouch for them
    return {verdict: "; ".join([*filter(None, rule(results)), *gaps]) for verdict, rule in rules.items()}


def _kinds(results: Tables, column: str) -> list[Kind]:
    """Those that have such a limit."""
    return [KINDS[name] for name in results.limits.limit[results.limits[column].notna()].unique()]


def _worst(beyond: pd.DataFrame) -> tuple[int, int] | None:
    """Row and column of the largest value, if it is positive."""
    values = beyond.to_numpy()
    return divmod(int(np.nanargmax(values)), values.shape[1]) if (values > 0).any() else None


def share_beyond_hard_limits(results: Tables) -> float:
    """Of the slots that have a result."""
    slots = results.slots
    beyond = (slots.vm_excess_pu > VM_TOLERANCE_PU) | (slots.loading_excess_percent > LOADING_TOLERANCE_PERCENT)
    for kind in _kinds(results, "hard"):
        beyond |= (_beyond_hard(results, kind) > 0).to_numpy().any(axis=1)
    return float(beyond[slots.cost.notna().to_numpy()].mean())


def _beyond_hard(results: Tables, kind: Kind) -> pd.DataFrame:
    limit = by_slot(results, kind, "hard")
    return kind.sign * (kind.measure(results) - limit) - kind.tolerance(limit)


def _hard(results: Tables) -> Iterator[str]:
    found = False
    for kind in _kinds(results, "hard"):
        if at := _worst(_beyond_hard(results, kind)):
            found, true, limit = True, kind.measure(results), by_slot(results, kind, "hard")
            yield f"at step {true.index[at[0]]}, {kind.describe(true.columns[at[1]], true.iat[at], limit[at])}"
    # Slots from a file of version 1 have no rows for these limits.
    for name, tolerance in (("vm_excess_pu", VM_TOLERANCE_PU), ("loading_excess_percent", LOADING_TOLERANCE_PERCENT)):
        if not found and (excess := results.slots[name]).max() > tolerance:
            yield f"at step {excess.idxmax()}, {name} is {excess.max():.4g}"


def _average(results: Tables) -> Iterator[str]:
    limits = results.settings["limits"]
    for kind in _kinds(results, "average"):
        if kind not in VOLTAGES or (limits["share_outside"] is None and limits["window"] is None):
            yield _mean(results, kind, measures.whole_run(results), "the run")
        elif limits["share_outside"] is None:
            yield _mean(results, kind, measures.windows(results), "the window from step {}")
    if limits["share_outside"] is not None:
        shares = measures.share_outside(results)
        if at := _worst(shares - limits["share_outside"] - 1e-12):
            yield (
                f"bus {shares.columns[at[1]]} is outside the average band in {shares.iat[at]:.2%} of period "
                f"{shares.index[at[0]] + 1}, and share_outside is {limits['share_outside']:.2%}"
            )
        elif measures.is_shorter_than_period(results):
            so_far = (measures.window_excess(results) > VM_TOLERANCE_PU).mean()
            if so_far.max() > limits["share_outside"] + 1e-12:
                yield (
                    f"the run is shorter than a period, and bus {so_far.idxmax()} is outside the average band in "
                    f"{so_far.max():.2%} of it; share_outside is {limits['share_outside']:.2%}"
                )


def _mean(results: Tables, kind: Kind, groups: IntArray, span: str) -> str:
    mean, limit = measures.means(results, kind, groups)
    mean /= max(kind.shortest_span / (len(groups) * measures.slot_length(results)), 1.0)
    if not (at := _worst(kind.sign * (mean - limit) - kind.tolerance(limit))):
        return ""
    first_step = results.slots.index[np.argmax(groups == mean.index[at[0]])]
    return (
        f"on average over {span.format(first_step)}, {kind.describe(mean.columns[at[1]], mean.iat[at], limit.iat[at])}"
    )


def _excursions(results: Tables) -> Iterator[str]:
    """The guarantee: over any n slots, the mean of a quantity is at most its limit plus cap / n."""
    for kind in _kinds(results, "average"):
        true, limit, cap = kind.measure(results), by_slot(results, kind, "average"), by_slot(results, kind, "cap")
        excess = kind.quantity(true.to_numpy()) - kind.quantity(limit + kind.sign * kind.tolerance(limit))
        if at := _worst(pd.DataFrame(_debts(excess, cap) - cap)):
            yield (
                f"by step {true.index[at[0]]}, {kind.table} {true.columns[at[1]]} has run up more debt than its cap, "
                f"beyond its average {kind.wording} of {limit[at]:{kind.limit_format}} {kind.unit}".rstrip()
            )


def _debts(excess: FloatArray, cap: FloatArray) -> FloatArray:
    """After each slot, the largest sum of the excess over a stretch that ends there. A cap that falls cuts it down."""
    falls = np.flatnonzero((cap[1:] < cap[:-1]).any(axis=1)) + 1
    debts, carried = np.empty(excess.shape), np.zeros(excess.shape[1])
    for start, stop in zip([0, *falls], [*falls, len(cap)], strict=True):
        if start:
            carried = np.where(cap[start] < cap[start - 1], np.minimum(debts[start - 1], cap[start]), debts[start - 1])
        total = carried + np.nancumsum(np.maximum(excess[start:stop], -1e6), axis=0)
        debts[start:stop] = total - np.minimum.accumulate(np.minimum(total, 0.0), axis=0)
    return debts


def _curtailment(results: Tables) -> Iterator[str]:
    shares, limit = measures.curtailed_share(results), results.settings["limits"]["max_curtailed_share"]
    if shares.max() > limit + SHARE_TOLERANCE:
        yield f"sgen {shares.idxmax()} loses {shares.max():.1%} of its energy, and max_curtailed_share is {limit:.1%}"
