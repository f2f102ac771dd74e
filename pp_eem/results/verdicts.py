"""Whether a run kept its limits on the true power flow, each slot judged by the limits that it had."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pp_eem.common.arrays import largest
from pp_eem.common.sums import State
from pp_eem.devices import DEVICES, known_kinds
from pp_eem.devices.device import Device, Finished
from pp_eem.devices.sgen.limits import SHARE_TOLERANCE
from pp_eem.errors import named
from pp_eem.limits.kind import Kind
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.results import measures
from pp_eem.results.breaches import TOLERANCE_OF_EXCESS, beyond_tolerance, breach_of, mean_of, with_worst
from pp_eem.results.measures import SHARE_ROUNDING
from pp_eem.results.tables import BY_ELEMENT, Tables, by_step, columns_of
from pp_eem.results.tally import Tally
from pp_eem.results.windows import closed, holds_each_window
from pp_eem.settings import Prices


def causes(results: Tables, tally: Tally) -> dict[str, str]:
    """Return in words why each verdict is False; empty where it is True."""
    judges = {"hard_limits_held": _hard, "average_limits_held": _average, "excursion_limits_held": _excursions}
    if results.settings["limits"]["max_curtailed_share"] is not None:
        judges["curtailment_limit_held"] = _curtailment
    if results.slots.empty:
        return dict.fromkeys(judges, "no slot has been run")
    gaps = list(_gaps(results))
    found = {verdict: list(judge(results, tally)) for verdict, judge in judges.items()}
    for device in DEVICES:
        if set(device.logs) <= set(by_step(results)):
            found |= device.verdicts(tally["devices"], finished(results, device))
    return {verdict: "; ".join([*phrases, *gaps]) for verdict, phrases in found.items()}


def finished(results: Tables, device: type[Device]) -> Finished:
    """Return what a device's figures and verdicts need to know of a run."""
    elements = {name: getattr(results, name) for name in BY_ELEMENT}
    prices = Prices(**results.settings["prices"])
    own = columns_of(results, device.logs[0]) if device.logs else pd.Index([])
    return Finished(results.slots.index, measures.slot_length(results), prices, elements, own)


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
    """Return the known kinds that have a "hard" or an "average" limit."""
    kinds = known_kinds()
    names = results.limits.limit[results.limits[column].notna()].unique()
    return [kinds[name] for name in names if name in kinds]


def _hard(results: Tables, tally: Tally) -> Iterator[str]:
    """Yield the worst slot of each kind that broke a hard limit."""
    found = False
    for kind in _kinds(results, "hard"):
        if worst := breach_of(tally["hard"], kind):
            found = True
            yield f"at step {results.slots.index[worst.when]}, {kind.describe(worst.element, worst.value, worst.limit)}"
    if found:
        return
    for column, tolerance in TOLERANCE_OF_EXCESS.items():
        excess = results.slots[column]
        if excess.max() > tolerance:
            yield f"at step {excess.idxmax()}, {column} is {excess.max():.4g}"


def _average(results: Tables, tally: Tally) -> Iterator[str]:
    """Yield what broke an average limit. Voltages are judged by a share, else by window, else like all other kinds."""
    allowed_share = results.settings["limits"]["share_outside"]
    for kind in _kinds(results, "average"):
        is_by_window = kind in VOLTAGES and holds_each_window(results.settings)
        if not is_by_window:
            yield from _worst_mean(results, kind, tally["means"])
        elif allowed_share is None:
            yield from _worst_window(results, kind, tally["windows"])
    if allowed_share is not None:
        yield from _worst_share(results, allowed_share, tally["windows"])


def _worst_mean(results: Tables, kind: Kind, means: State) -> Iterator[str]:
    if kind.name not in means:
        return
    mean, limit = mean_of(kind, means[kind.name])
    run_length = len(results.slots) * measures.slot_length(results)
    mean /= max(kind.shortest_span / run_length, 1.0)
    beyond = beyond_tolerance(kind, mean, limit)
    noted = with_worst({}, kind, beyond, np.array([0]), means[f"{kind.name} elements"], mean, limit)
    if worst := breach_of(noted, kind):
        yield f"on average over the run, {kind.describe(worst.element, worst.value, worst.limit)}"


def _worst_window(results: Tables, kind: Kind, by_window: State) -> Iterator[str]:
    if worst := breach_of(closed(by_window), kind):
        step = results.slots.index[np.argmax(measures.window_by_slot(results) == worst.when)]
        yield f"on average over the window from step {step}, {kind.describe(worst.element, worst.value, worst.limit)}"


def _worst_share(results: Tables, allowed: float, by_window: State) -> Iterator[str]:
    shares = measures.share_outside(results, by_window)
    if largest(shares) > allowed + SHARE_ROUNDING:
        row, column = divmod(int(shares.to_numpy().argmax()), shares.shape[1])
        yield (
            f"{named('bus', shares.columns[[column]])} is outside the average band in "
            f"{shares.iat[row, column]:.2%} of period {shares.index[row] + 1}, and share_outside is {allowed:.2%}"
        )
        return
    so_far = measures.share_outside_so_far(results, by_window)
    if measures.is_shorter_than_period(results) and so_far.max() > allowed + SHARE_ROUNDING:
        yield (
            f"the run is shorter than a period, and {named('bus', [so_far.idxmax()])} is outside the average band in "
            f"{so_far.max():.2%} of it; share_outside is {allowed:.2%}"
        )


def _excursions(results: Tables, tally: Tally) -> Iterator[str]:
    """Yield what broke the guarantee: over any n slots, the mean of a quantity is at most its limit plus cap / n."""
    for kind in _kinds(results, "average"):
        if worst := breach_of(tally["debts"], kind):
            yield (
                f"by step {results.slots.index[worst.when]}, {named(kind.table, [worst.element])} has run up more debt "
                f"than its cap, beyond its average {kind.wording} of "
                f"{worst.limit:{kind.limit_format}} {kind.unit}".rstrip()
            )


def _curtailment(results: Tables, tally: Tally) -> Iterator[str]:
    """Yield the plant that lost the largest share of its energy, if that is too much."""
    shares = measures.curtailed_share(results, tally["curtailment"])
    limit = results.settings["limits"]["max_curtailed_share"]
    if shares.max() > limit + SHARE_TOLERANCE:
        yield f"sgen {shares.idxmax()} loses {shares.max():.1%} of its energy, and max_curtailed_share is {limit:.1%}"
