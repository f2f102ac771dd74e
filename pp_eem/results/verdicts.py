"""Whether a run kept its limits on the true power flow, each slot judged by the limits that it had."""

from collections.abc import Iterator

import numpy as np

from pp_eem.common.sums import State
from pp_eem.devices import known_kinds
from pp_eem.devices.sgen.limits import SHARE_TOLERANCE
from pp_eem.errors import named
from pp_eem.limits.kind import Kind
from pp_eem.limits.loading import LOADING_TOLERANCE_PERCENT
from pp_eem.limits.voltage import VM_TOLERANCE_PU, VOLTAGES
from pp_eem.results import measures
from pp_eem.results.breaches import beyond_tolerance, breach_of, mean_of, with_worst
from pp_eem.results.tables import Tables
from pp_eem.results.tally import Tally
from pp_eem.results.windows import closed


def causes(results: Tables, tally: Tally) -> dict[str, str]:
    """Why each verdict is False; empty where it is True."""
    rules = {"hard_limits_held": _hard, "average_limits_held": _average, "excursion_limits_held": _excursions}
    if results.settings["limits"]["max_curtailed_share"] is not None:
        rules["curtailment_limit_held"] = _curtailment
    if results.slots.empty:
        return dict.fromkeys(rules, "no slot has been run")
    gaps = list(_gaps(results))
    return {verdict: "; ".join([*filter(None, rule(results, tally)), *gaps]) for verdict, rule in rules.items()}


def _gaps(results: Tables) -> Iterator[str]:
    """Yield what nobody can vouch for. It makes every verdict False."""
    slots = results.slots
    if len(missing := slots.index[slots.cost.isna()]):
        yield f"there is no result for {named('step', missing, 3)}"
    if len(unmeasured := slots.index[slots.unmeasured_limits > 0]):
        yield f"a limit was not measured at {named('step', unmeasured, 3)}; slots.reason names it"
    if unknown := [name for name in results.limits.limit.unique() if name not in known_kinds()]:
        yield f"{named('limit', unknown)} cannot be judged, because this program does not know its kind"


def _kinds(results: Tables, column: str) -> list[Kind]:
    """Return the known kinds that have such a limit."""
    kinds = known_kinds()
    return [kinds[name] for name in results.limits.limit[results.limits[column].notna()].unique() if name in kinds]


def _hard(results: Tables, tally: Tally) -> Iterator[str]:
    found = False
    for kind in _kinds(results, "hard"):
        if worst := breach_of(tally["hard"], kind):
            found = True
            yield f"at step {results.slots.index[worst.when]}, {kind.describe(worst.element, worst.value, worst.limit)}"
    # Slots from a file of version 1 have no rows for these limits.
    for name, tolerance in (("vm_excess_pu", VM_TOLERANCE_PU), ("loading_excess_percent", LOADING_TOLERANCE_PERCENT)):
        if not found and (excess := results.slots[name]).max() > tolerance:
            yield f"at step {excess.idxmax()}, {name} is {excess.max():.4g}"


def _average(results: Tables, tally: Tally) -> Iterator[str]:
    limits = results.settings["limits"]
    for kind in _kinds(results, "average"):
        if kind not in VOLTAGES or (limits["share_outside"] is None and limits["window"] is None):
            yield _mean(results, kind, tally["means"])
        elif limits["share_outside"] is None and (worst := breach_of(closed(tally["windows"]), kind)):
            step = results.slots.index[np.argmax(measures.windows(results) == worst.when)]
            what = kind.describe(worst.element, worst.value, worst.limit)
            yield f"on average over the window from step {step}, {what}"
    if limits["share_outside"] is not None:
        yield _share(results, limits["share_outside"], tally["windows"])


def _mean(results: Tables, kind: Kind, means: State) -> str:
    if kind.name not in means:
        return ""
    mean, limit = mean_of(kind, means[kind.name])
    mean /= max(kind.shortest_span / (len(results.slots) * measures.slot_length(results)), 1.0)
    beyond, elements = beyond_tolerance(kind, mean, limit), means[f"{kind.name} elements"]
    worst = breach_of(with_worst({}, kind, beyond, np.array([0]), elements, mean, limit), kind)
    return f"on average over the run, {kind.describe(worst.element, worst.value, worst.limit)}" if worst else ""


def _share(results: Tables, allowed: float, by_window: State) -> str:
    shares = measures.share_outside(results, by_window)
    if measures.largest(shares) > allowed + 1e-12:
        at = divmod(int(shares.to_numpy().argmax()), shares.shape[1])
        return (
            f"bus {shares.columns[at[1]]} is outside the average band in {shares.iat[at]:.2%} of period "
            f"{shares.index[at[0]] + 1}, and share_outside is {allowed:.2%}"
        )
    so_far = measures.share_outside_so_far(results, by_window)
    if measures.is_shorter_than_period(results) and so_far.max() > allowed + 1e-12:
        return (
            f"the run is shorter than a period, and bus {so_far.idxmax()} is outside the average band in "
            f"{so_far.max():.2%} of it; share_outside is {allowed:.2%}"
        )
    return ""


def _excursions(results: Tables, tally: Tally) -> Iterator[str]:
    """The guarantee: over any n slots, the mean of a quantity is at most its limit plus cap / n."""
    for kind in _kinds(results, "average"):
        if worst := breach_of(tally["debts"], kind):
            yield (
                f"by step {results.slots.index[worst.when]}, {kind.table} {worst.element} has run up more debt than "
                f"its cap, beyond its average {kind.wording} of {worst.limit:{kind.limit_format}} {kind.unit}".rstrip()
            )


def _curtailment(results: Tables, tally: Tally) -> Iterator[str]:
    shares = measures.curtailed_share(results, tally["curtailment"])
    limit = results.settings["limits"]["max_curtailed_share"]
    if shares.max() > limit + SHARE_TOLERANCE:
        yield f"sgen {shares.idxmax()} loses {shares.max():.1%} of its energy, and max_curtailed_share is {limit:.1%}"
