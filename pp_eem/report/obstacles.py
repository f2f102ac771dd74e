"""What is in the way: the limit that a run breaks, or the one for which it curtails most."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from pp_eem.common.sums import State
from pp_eem.devices import known_kinds
from pp_eem.errors import label_in_words
from pp_eem.limits.kind import Kind
from pp_eem.report import clock, words
from pp_eem.report.outcome import Outcome
from pp_eem.results import Results, measures
from pp_eem.results.breaches import Breach, breach_of
from pp_eem.results.cause import Cause, in_words
from pp_eem.results.tally import tally_of, verdict_rules

LEAST_SECOND_CAUSE = 0.25
"""Of the curtailed energy. A second cause below this share is not named."""
UNEVEN = 1.5
"""A plant is named if it loses this many times the share that all plants lose together."""
OWN_COLUMNS = {"sn_mva": "rating", "max_p_mw": "maximum power"}
"""The words for the causes that are a plant's own columns."""


def in_the_way(outcomes: Sequence[Outcome]) -> str:
    """Return what is in the way of the first run, or else of the next that meets anything, to follow a colon."""
    for outcome in outcomes:
        if not outcome.keeps_limits:
            return f"{outcome.name.with_it}, {broken_limits(outcome)[0]}."
        if outcome.curtails and len(outcome.results.curtailed_for):
            return _main_causes(outcome)
    return "nothing. No limit is broken, and next to no energy is curtailed."


def _main_causes(outcome: Outcome) -> str:
    total_mwh = outcome.summary.curtailed_mwh
    mwh_for = measures.curtailed_by_cause(outcome.results)
    first, *others = sorted(mwh_for, key=mwh_for.__getitem__, reverse=True)
    causes = _cause(outcome.results, first)
    if others and mwh_for[others[0]] >= LEAST_SECOND_CAUSE * total_mwh:
        causes += f", and also {_cause(outcome.results, others[0])}"
    lost = f"{words.energy(total_mwh)} ({words.percent(outcome.curtailed_share)} of their energy)"
    return f"{causes}. {words.capitalised(outcome.name.with_it)}, the plants lose {lost}{_worst_hit(outcome)}."


def _worst_hit(outcome: Outcome) -> str:
    shares = measures.curtailed_share(outcome.results)
    if not shares.max() > UNEVEN * outcome.curtailed_share:
        return ""
    return f", and sgen {named_element(outcome.results, 'sgen', shares.idxmax())} {words.percent(shares.max())}"


def _cause(results: Results, cause: Cause) -> str:
    if cause.kind == "price":
        return "the price (curtailing saves money while the grid price is not above the feed-in price)"
    if not cause.table:
        return in_words([cause])
    element = named_element(results, cause.table, cause.element)
    if cause.kind in OWN_COLUMNS:
        return f"the {OWN_COLUMNS[cause.kind]} of {cause.table} {element}"
    return f"the {in_words([cause._replace(element=element)])}"


def named_element(results: Results, table: str, label: Any) -> str:
    """Return an element's index, and its name if the results have one: `4 (Farm)`."""
    if isinstance(label, tuple):
        return label_in_words(label)
    buses = results.buses.groupby(level=0).first() if results.settings["unbalanced"] else results.buses
    described = {"bus": buses, "sgen": measures.plants(results), "storage": results.storages}.get(table)
    name = "" if described is None or "name" not in described else described.name.get(label, "")
    return f"{label} ({name})" if name and name != str(label) else str(label)


def broken_limits(outcome: Outcome) -> list[str]:
    """Return a phrase for each limit that the run breaks, with its element and its worst time."""
    if outcome.keeps_limits:
        return []
    results = outcome.results
    causes = results.causes()
    tally = tally_of(results, verdict_rules(results.settings))
    phrases = []
    for kind, worst in _breaches(tally.get("hard", {})):
        what = kind.describe(named_element(results, kind.table, worst.element), worst.value, worst.limit)
        phrases.append(f"{what}, at {moment(results, worst.when)}")
    if not phrases and "hard_limits_held" in causes:  # a step without a result, or a limit that nobody measured
        has_diverged = outcome.summary.slots_diverged and not outcome.summary.slots_bad_input
        why = ", because the power flow has no solution" if has_diverged else ""
        phrases.append(causes["hard_limits_held"] + why)
    if "average_limits_held" in causes:
        phrases.append(causes["average_limits_held"])
    if not phrases:  # beside those, a long excursion would only say the same again
        for kind, worst in _breaches(tally.get("debts", {})):
            element = f"{kind.table} {named_element(results, kind.table, worst.element)}"
            phrases.append(
                f"{element} has been beyond its average {kind.wording} for too long, by {moment(results, worst.when)}"
            )
    phrases += [causes[verdict] for verdict in ("curtailment_limit_held", "deadlines_held") if verdict in causes]
    return list(dict.fromkeys(phrases))


def _breaches(state: State) -> Iterator[tuple[Kind, Breach]]:
    for kind in known_kinds().values():
        worst = breach_of(state, kind)
        if worst is not None:
            yield kind, worst


def moment(results: Results, slot: int) -> str:
    """Return the step at this position in the run, with its local time where that is known."""
    steps = results.slots.index
    times = clock.local_times(results)
    if times is None:
        return f"step {steps[slot]}"
    form = "%Y-%m-%d %H:%M:%S" if times[slot].second else "%Y-%m-%d %H:%M"
    time = times[slot].strftime(form)
    return time if isinstance(steps, pd.DatetimeIndex) else f"{time} (step {steps[slot]})"
