"""Which measure pays, in plain sentences."""

from collections.abc import Mapping

import pandas as pd

from pp_eem.errors import listed
from pp_eem.report import wording
from pp_eem.report.wording import NEGLIGIBLE, broken, limits_kept

BARE, ALL = "curtail-only", "all"
EXPLANATIONS = {
    BARE: "Plants are curtailed at the least cost, so that the average band holds at all times. No reactive power.",
    "reactive-power": "The inverters also give or take reactive power.",
    "averaging": "Voltages may use the wider hard band for a while, and must make up for it later.",
    "fixed-tap": "The transformers' taps are set once, at the best position found for this period.",
    "tap-control": "The controller moves the taps, which takes on-load tap changers.",
    "shunt-control": "The controller switches the shunts.",
    "thermal": "Transformers may pass their rated current, as long as temperature and ageing stay within limits.",
    "batteries": "The controller charges and discharges the net's batteries, for the grid and for the price.",
    ALL: "All of these measures together.",
}


def holds(summary: pd.Series) -> bool:
    return not summary.causes


def ranked(summaries: Mapping[str, pd.Series]) -> list[str]:
    """The single measures: first those that keep every limit, and among them the cheapest first."""
    singles = [name for name in summaries if name not in (BARE, ALL)]
    return sorted(singles, key=lambda name: (not holds(summaries[name]), summaries[name].cost))


def are_comparable(summaries: Mapping[str, pd.Series]) -> bool:
    return BARE in summaries and not any(s.slots_bad_input or s.slots_diverged for s in summaries.values())


def answer(summaries: Mapping[str, pd.Series], tap_pos: pd.Series, currency: str = "") -> list[str]:
    """The answer, then a sentence for each run. `summaries` are `wording.described`."""
    if not are_comparable(summaries):
        headline = "Some slots or runs have no result, so the costs are incomplete and cannot be compared."
        return [
            headline,
            *(f"{name} has {limits_kept(summary)}.{broken(summary)}" for name, summary in summaries.items()),
        ]
    bare = summaries[BARE]
    remarks = {
        "fixed-tap": _positions(tap_pos),
        "batteries": " That includes what they earn from the price; pp-eem compare sets simpler rules beside it.",
        "averaging": " It uses a wider band than curtail-only; pp-eem compare shows what that band alone gives.",
    }
    sentences = [
        f"{name} {_gain(summaries[name], bare, currency)}{broken(summaries[name])}"
        + wording.borrowed(summaries[name]) * (summaries[name].name == "ergodic" and _pays(summaries[name], bare))
        + remarks.get(name, "")
        for name in [*ranked(summaries), ALL]
        if name in summaries
    ]
    return [_headline(summaries, currency), *sentences]


def capacities(table: pd.DataFrame, tap_pos: pd.Series) -> list[str]:
    """A sentence for each row of a hosting capacity's summary."""
    return [
        (
            f"With {name}, the plants may be {row.factor:.2f} times their present size: {row.installed_mw:.4g} MW, "
            f"which lose {wording.percent(row.curtailed_share)} of their energy and keep all limits. "
            f"Above that, {row.binding}."
            if row.factor
            else f"With {name}, no size fits: {row.binding}."
        )
        + _positions(tap_pos) * (name == "fixed-tap")
        for name, row in table.iterrows()
    ]


def _positions(tap_pos: pd.Series) -> str:
    return f" The fixed tap positions: {listed(f'{position} at trafo {label}' for label, position in tap_pos.items())}."


def _gain(summary: pd.Series, bare: pd.Series, currency: str) -> str:
    change = "changes next to nothing" if _is_same(summary, bare) else wording.saves(summary.cost, bare.cost, currency)
    return f"{change} and {wording.curtails(summary)}, with {limits_kept(summary)}."


def _is_same(summary: pd.Series, bare: pd.Series) -> bool:
    return bool(abs(bare.cost - summary.cost) <= NEGLIGIBLE * abs(bare.cost))


def _pays(summary: pd.Series, bare: pd.Series) -> bool:
    return bool(summary.cost < bare.cost and not _is_same(summary, bare))


def _headline(summaries: Mapping[str, pd.Series], currency: str) -> str:
    bare, together = summaries[BARE], summaries.get(ALL)
    best = next((name for name in ranked(summaries) if holds(summaries[name])), None)
    pays = best is not None and _pays(summaries[best], bare)
    if not holds(bare):
        verdict = f"Curtailment alone cannot keep the limits.{broken(bare)} "
        verdict += f"The cheapest single measure that keeps them is {best}" if best else "No single measure keeps them"
    elif bare.curtailed_share <= NEGLIGIBLE:
        verdict = f"No remedy is needed: all limits hold, and curtail-only {wording.curtails(bare)}."
        return verdict + (
            f" Through lower losses, {best} {_gain(summaries[best], bare, currency)}" if best and pays else ""
        )
    else:
        best = best if pays else None
        verdict = f"With curtailment alone the net {wording.costs(bare.cost, currency)} and {wording.curtails(bare)}. "
        verdict += "Most of that is curtailed because of the price, and not for the grid. " * bool(bare.for_the_price)
        some_pay = any(_pays(summaries[name], bare) for name in ranked(summaries))
        none = "Each single measure that pays breaks a limit" if some_pay else "No single measure pays"
        verdict += f"The measure that pays most is {best}" if best else none
    verdict += f": it {_gain(summaries[best], bare, currency)}" if best else "."
    return verdict + ("" if together is None else f" Taking all measures together {_gain(together, bare, currency)}")
