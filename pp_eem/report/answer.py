"""An answer, as a report, a notebook and a command all give it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from pp_eem.report import words
from pp_eem.report.obstacles import broken_limits, in_the_way
from pp_eem.report.outcome import Outcome, is_a_schedule, limits_kept
from pp_eem.results import Results

NOT_COMPARABLE = "Some time steps or runs have no result, so the costs are incomplete and cannot be compared."
NO_VALUE = "-"


class Answer(NamedTuple):
    """What a run or a study has found, in plain sentences."""

    headline: str
    """The answer itself, in one or two sentences."""
    obstacle: str
    """What is in the way, to follow a colon; empty if that cannot be told."""
    table: pd.DataFrame
    """A few figures as text, with a row for each run. A column is labelled (quantity, unit)."""
    terms: Mapping[str, str] = {}
    """What the schemes or measures of the headline do, by their names."""
    details: Sequence[str] = ()
    failures: Sequence[str] = ()


def outcomes_of(runs: Mapping[str, Results]) -> dict[str, Outcome]:
    """Return the outcome of each run, by the name of its scheme or measure."""
    return {key: Outcome(key, results) for key, results in runs.items()}


def explained(outcomes: Iterable[Outcome]) -> dict[str, str]:
    """Return what each scheme or measure does, by its title. The name in code follows a title that differs from it."""
    terms = {}
    for outcome in outcomes:
        title = outcome.name.title
        if outcome.key.replace("-", " ") not in title.lower().replace("-", " "):
            title += f" ({outcome.key})"
        if outcome.name.explanation:
            terms[title] = outcome.name.explanation
    return terms


def failures_of(errors: Mapping[str, str]) -> list[str]:
    """Return a sentence for each run that has an error."""
    return [f"The run {key} failed: {error}" for key, error in errors.items() if error]


def run_answer(results: Results) -> Answer:
    """Return the answer of a single run."""
    outcome = Outcome(results.settings["scheme"], results)
    table = brief_table({outcome.name.title: outcome.summary}, outcome.currency)
    if not is_a_schedule(outcome.summary):
        return Answer(outcome.verdict(), "", table)
    further = [f"Also, {phrase}." for phrase in broken_limits(outcome)[1:]]
    return Answer(outcome.verdict(), in_the_way([outcome]), table, explained([outcome]), further + efforts(outcome))


def troubles(outcome: Outcome) -> list[str]:
    """Return sentences on the limits that one of several runs breaks; none if it keeps them."""
    if outcome.keeps_limits or not is_a_schedule(outcome.summary):
        return []
    subject = words.capitalised(outcome.name.subject)
    if outcome.results.causes().keys() == {"deadlines_held"}:
        return [f"{words.capitalised(outcome.name.with_it)}, {broken_limits(outcome)[0]}."]
    return [f"{subject} {limits_kept(outcome.summary)}: {'; '.join(broken_limits(outcome))}.", *efforts(outcome)]


def efforts(outcome: Outcome) -> list[str]:
    """Return sentences on limits that the controller tried to keep, and could not."""
    summary = outcome.summary
    sentences = []
    if summary.slots_limits_unreachable:
        steps = words.counted(summary.slots_limits_unreachable, "time step")
        sentences.append(f"In {steps}, {outcome.name.subject} cannot reach the limits.")
    if not summary.get("curtailment_limit_held", True) and summary.fairness_cost > 0:
        cost = words.money(summary.fairness_cost, outcome.currency)
        sentences.append(f"Trying to keep the limit on curtailment costs {outcome.name.subject} {cost}.")
    return sentences


def outcome_table(outcomes: Iterable[Outcome]) -> pd.DataFrame:
    """Return the `brief_table` of these runs, which have one currency."""
    outcomes = list(outcomes)
    currency = outcomes[0].currency if outcomes else ""
    return brief_table({outcome.name.title: outcome.summary for outcome in outcomes}, currency)


def brief_table(summaries: Mapping[str, pd.Series], currency: str) -> pd.DataFrame:
    """Return `Answer.table` for these summaries, by the label of their row."""
    all_earn = all(not summary.cost > 0 for summary in summaries.values())
    money_column = ("Income" if all_earn else "Cost", currency)
    rows = []
    for summary in summaries.values():
        amount = -summary.cost if all_earn else summary.cost
        row = {money_column: words.money(amount) if pd.notna(amount) else NO_VALUE}
        if not is_a_schedule(summary):
            row["Limits", ""] = "not a real schedule"
        else:
            row |= grid_figures(summary)
        rows.append(row)
    return text_table(rows, summaries)


def grid_figures(summary: pd.Series) -> dict[tuple[str, str], str]:
    """Return the cells on curtailment, voltage, loading and limits. A figure that the run lacks is left out."""
    cells = {}
    if pd.notna(summary.curtailed_mwh):
        cells["Curtailed", "MWh"] = words.three_digits(round(summary.curtailed_mwh, 4))
    if pd.notna(summary.get("lost_load_mwh")):
        cells["Lost load", "MWh"] = words.three_digits(round(summary.lost_load_mwh, 4))
    if pd.notna(summary.max_vm_pu):
        cells["Voltage", "pu"] = f"{summary.min_vm_pu:.4f} to {summary.max_vm_pu:.4f}"
    if summary.max_loading_percent >= 0.5:  # a net without ratings has next to none
        cells["Loading", "%"] = f"{summary.max_loading_percent:.0f}"
    cells["Limits", ""] = limits_kept(summary)
    return cells


def text_table(rows: Sequence[Mapping[tuple[str, str], str]], labels: Iterable[str]) -> pd.DataFrame:
    """Return a table with these cells. The row that has most of them gives the order of the columns."""
    columns = dict.fromkeys(column for row in sorted(rows, key=len, reverse=True) for column in row)
    cells = {column: [row.get(column, NO_VALUE) for row in rows] for column in columns}
    return pd.DataFrame(cells, index=list(labels))
