"""Reinforcement beside control: what is built, and what control may cost a year before building is cheaper."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from pp_eem.report import words
from pp_eem.report.conditions import A_YEAR
from pp_eem.report.names import BARE, BUILDING, REINFORCEMENT
from pp_eem.report.outcome import KEEPS_ALL, Outcome, limits_kept
from pp_eem.report.upgrade_answer import price_in_words, upgrade_sentences
from pp_eem.results import measures
from pp_eem.settings import Costs

WHOLE_YEARS = (pd.Timedelta("365D"), pd.Timedelta("366D"))


class Built(NamedTuple):
    """What some rows of the remedies build."""

    upgrades: Mapping[str, pd.DataFrame] = {}
    costs: Costs = Costs()

    def annual(self, row: str) -> float:
        """Return the yearly cost of a row's upgrades; NaN for a row that is control alone, whose cost is not known."""
        return self.costs.annual(self.upgrades[row].investment.sum()) if row in self.upgrades else math.nan

    def money(self, amount: float) -> str:
        """Return an amount in the currency of the costs."""
        return words.money(amount, self.costs.currency)


def years_in(outcome: Outcome) -> float:
    """Return the length of its run. A leap year is one year too."""
    length = len(outcome.results.slots) * measures.slot_length(outcome.results)
    return 1.0 if length in WHOLE_YEARS else length / pd.Timedelta("365.25D")


def why_not_weighed(outcome: Outcome, built: Built) -> str:
    """Return why an investment cannot be set against this run's saving; empty if it can."""
    if years_in(outcome) < A_YEAR / WHOLE_YEARS[1]:
        return "An investment can be set against a saving only over a whole year, and this run is shorter."
    if outcome.currency and built.costs.currency and outcome.currency != built.costs.currency:
        return (
            f"The upgrades are in {built.costs.currency} and the prices in {outcome.currency}, so the two are not "
            "set against each other. Give the costs in the currency of the prices."
        )
    return ""


def break_even(outcomes: Mapping[str, Outcome], built: Built) -> dict[str, float]:
    """Return, for each kind of control that keeps the limits, the yearly cost at which reinforcement is as cheap."""
    reinforced = outcomes.get(REINFORCEMENT)
    if reinforced is None or not reinforced.keeps_limits or why_not_weighed(reinforced, built):
        return {}
    return {
        key: built.annual(REINFORCEMENT) - (outcome.cost - reinforced.cost) / years_in(reinforced)
        for key, outcome in outcomes.items()
        if key not in BUILDING and outcome.keeps_limits
    }


def verdict(outcomes: Mapping[str, Outcome], built: Built) -> str:
    """Return sentences on reinforcement alone; nothing if that was not run."""
    reinforced = outcomes.get(REINFORCEMENT)
    if reinforced is None:
        return ""
    upgrades = price_in_words(built.upgrades[REINFORCEMENT], built.costs)
    if not reinforced.keeps_limits:
        return f"With {upgrades}, the net still {limits_kept(reinforced.summary)}."
    bare = outcomes[BARE]
    text = f"Reinforcement {KEEPS_ALL} without control, with {upgrades}."
    if not bare.keeps_limits:
        return text
    saving = bare.cost - reinforced.cost
    allowed = break_even(outcomes, built)
    if not allowed:
        return f"{text} It saves {words.money(saving, bare.currency)} in this period."
    text += f" It saves {built.money(saving / years_in(bare))} a year"
    best = max(allowed, key=allowed.__getitem__)
    if allowed[best] <= 0:
        return f"{text}, and is cheaper than any control, even if that costs nothing."
    control = words.capitalised(outcomes[best].name.subject)
    return f"{text}. {control} is cheaper, if it costs less than {built.money(allowed[best])} a year."


def details(outcomes: Mapping[str, Outcome], built: Built) -> list[str]:
    """Return sentences on what each row builds, and on the yearly figures."""
    sentences = []
    for key, upgrades in built.upgrades.items():
        if key in outcomes:
            each = " ".join(upgrade_sentences(upgrades, built.costs))
            sentences.append(f"{outcomes[key].name.title} needs {price_in_words(upgrades, built.costs)}. {each}")
    if sentences and (why := why_not_weighed(outcomes[BARE], built)):
        sentences.append(why)
    elif break_even(outcomes, built):
        sentences.append(
            "Break-even is what that control may cost in a year, before reinforcement is cheaper. "
            "Below zero, reinforcement is cheaper in any case."
        )
    return sentences
