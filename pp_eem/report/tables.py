"""The tables and lists that every report has."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import listed
from pp_eem.report import blocks, conditions, words
from pp_eem.report.answer import NO_VALUE
from pp_eem.report.outcome import Outcome, is_a_schedule
from pp_eem.results import Results

MOST_ROWS = 25
MOST_INDICES = 12


class Row(NamedTuple):
    """How one figure of the summary is shown."""

    label: str
    """`{money}` stands for the currency."""
    form: str = ""
    """The format of its number; empty for a verdict."""


FIGURES = {
    "cost": Row("Cost ({money}; negative is income)", ",.2f"),
    "curtailed_mwh": Row("Curtailed (MWh)", ",.3f"),
    "curtailed_share": Row("Curtailed share of all plants' energy", ".2%"),
    "lost_load_mwh": Row("Load that missed its deadline (MWh)", ",.3f"),
    "mean_delay_h": Row("Mean delay of the loads that may wait (h)", ".2f"),
    "backlog_mwh": Row("Load that still waits at the end (MWh)", ",.3f"),
    "loss_mwh": Row("Losses (MWh)", ",.3f"),
    "hard_limits_held": Row("Hard limits kept"),
    "average_limits_held": Row("Average limits kept"),
    "excursion_limits_held": Row("Never beyond an average limit for too long"),
    "share_beyond_hard_limits": Row("Share of the time steps beyond a hard limit", ".2%"),
    "max_vm_pu": Row("Highest voltage (pu)", ".4f"),
    "min_vm_pu": Row("Lowest voltage (pu)", ".4f"),
    "max_mean_vm_pu": Row("Highest mean voltage (pu)", ".4f"),
    "max_window_excess_pu": Row("Worst window beyond the average band (pu)", ".4f"),
    "max_share_outside": Row("Largest share of a period outside the average band", ".2%"),
    "longest_excursion_h": Row("Longest time outside the average band (h)", ".2f"),
    "max_loading_percent": Row("Highest line or transformer loading (%)", ".1f"),
    "max_unbalance_percent": Row("Highest voltage unbalance (%)", ".2f"),
    "max_prediction_error_pu": Row("Largest error of a predicted voltage (pu)", ".1e"),
    "max_hot_spot_c": Row("Highest hot spot (\u00b0C)", ".1f"),
    "mean_ageing": Row("Highest mean rate of ageing (1 is normal)", ".3f"),
    "switches_per_day": Row("Most steps a day of a tap changer or shunt", ".1f"),
    "max_curtailed_share": Row("Largest curtailed share of a plant", ".1%"),
    "curtailment_limit_held": Row("Limit on curtailment kept"),
    "fairness_index": Row("Fairness (1 if all plants lose the same share)", ".2f"),
    "fairness_cost": Row("Cost of the limit on curtailment ({money})", ",.2f"),
}


def figures(outcomes: Sequence[Outcome]) -> str:
    """Return a table with a column for each run, and a row for each of `FIGURES` that one of them has."""
    by_title = {}
    for outcome in outcomes:
        if is_a_schedule(outcome.summary):
            by_title[outcome.name.title] = {**outcome.summary, "curtailed_share": outcome.curtailed_share}
        else:
            remark = "a bound" if outcome.summary.lower_bound else "no bound"
            by_title[f"{outcome.name.title} ({remark})"] = {"cost": outcome.cost}
    money = outcomes[0].currency or "money"
    rows = []
    for key, row in FIGURES.items():
        values = [known.get(key) for known in by_title.values()]
        if any(map(pd.notna, values)):
            rows.append([row.label.format(money=money), *(_cell(value, row.form) for value in values)])
    return blocks.table(["", *by_title], rows)


def _cell(value: Any, form: str) -> object:
    if pd.isna(value):
        return NO_VALUE
    if form:
        return format(value, form)
    return "yes" if value else blocks.Alarm("no")


def time_outside(net: pandapowerNet, outcomes: Sequence[Outcome]) -> str:
    """Return a table of the hours in which some bus is outside the average band, and outside the net's own limits."""
    hours = {
        "the average band": [conditions.hours_outside_average_band(one.results) for one in outcomes],
        "the net's own limits": [conditions.hours_beyond_net_limits(net, one.results) for one in outcomes],
    }
    rows = []
    for limit, values in hours.items():
        if any(map(pd.notna, values)):
            rows.append([limit, *(_cell(value, ",.2f") for value in values)])
    if not rows:
        return ""
    return blocks.table(["Hours with a bus outside", *(one.name.title for one in outcomes)], rows)


def warnings(outcomes: Sequence[Outcome]) -> str:
    """Return a list that has each warning once, with the runs that gave it."""
    titles_by_text = defaultdict(list)
    for outcome in outcomes:
        for text in dict.fromkeys(outcome.results.settings.get("warnings", ())):
            titles_by_text[text].append(outcome.name.title)
    sentences = []
    for text, titles in titles_by_text.items():
        runs = "All runs" if len(titles) == len(outcomes) else listed(titles)
        sentences.append(f"{text} ({runs}.)")
    return blocks.bullets(sentences)


def troubled_steps(outcomes: Sequence[Outcome]) -> str:
    """Return, for each run that has any, a table of its first time steps that were not optimal."""
    parts = []
    for outcome in outcomes:
        slots = outcome.results.slots
        troubled = slots.loc[slots.status != "optimal", ["status", "reason"]]
        if len(troubled):
            lead = f"{outcome.name.title}: {words.counted(len(troubled), 'time step')}."
            if len(troubled) > MOST_ROWS:
                lead += f" These are the first {MOST_ROWS}."
            parts.append(blocks.paragraph(lead))
            parts.append(blocks.table(["Step", "Status", "Why"], troubled.head(MOST_ROWS).itertuples(name=None)))
    return "".join(parts)


def settings(results: Results) -> str:
    """Return a table of the settings that were in use, by their names in code, and of the versions."""
    given = results.settings
    values = {key: given[key] for key in ("model", "forecast", "slot", "step_size", "sgens")}
    values |= given["limits"]
    values |= {f"prices.{key}": price for key, price in given["prices"].items() if key != "currency"}
    rows = [(key, _setting(value)) for key, value in values.items() if value is not None]
    for band, count in (
        results.buses.groupby(level=0).first().groupby(conditions.BANDS).size().nlargest(MOST_ROWS).items()
    ):
        limits = "{:g} to {:g} on average, {:g} to {:g} always".format(*band)
        rows.append((f"bands of {words.counted(count, 'bus', 'buses')} (pu)", limits))
    return blocks.table(["Setting", "Value"], [*rows, *given["versions"].items()])


def _setting(value: Any) -> str:
    if isinstance(value, pd.Series | pd.DataFrame):
        return f"{value.size:,} values from {_setting(value.min(axis=None))} to {_setting(value.max(axis=None))}"
    if isinstance(value, float):
        return f"{value:g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_setting(item)}" for key, item in value.items() if item is not None)
    if isinstance(value, tuple):
        return listed(map(_setting, value), MOST_INDICES)
    if isinstance(value, pd.Timedelta):
        return words.span(value)
    return "not set" if value is None else str(value)
