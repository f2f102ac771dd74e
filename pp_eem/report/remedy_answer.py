"""The answer of the remedies: which measure pays?"""

from collections.abc import Callable, Mapping

import pandas as pd

from pp_eem.choices import LOCAL_CURVES
from pp_eem.errors import listed
from pp_eem.report import payback, words
from pp_eem.report.answer import (
    NO_VALUE,
    NOT_COMPARABLE,
    Answer,
    explained,
    failures_of,
    grid_figures,
    outcome_table,
    text_table,
    troubles,
)
from pp_eem.report.names import ALL, BARE, BUILDING, name_of
from pp_eem.report.obstacles import in_the_way
from pp_eem.report.outcome import KEEPS_ALL, Outcome, limits_kept
from pp_eem.report.payback import Built
from pp_eem.results import measures
from pp_eem.results.cause import Cause

FIXED_TAP = "fixed-tap"
"""The simplest measure: it is set once."""
REMARKS = {
    "averaging": "Averaging uses a wider band than curtailment alone. pp-eem compare shows what that band alone gives.",
    "batteries": "The saving of battery control includes what the batteries earn from the price. "
    "pp-eem compare sets simpler rules beside it.",
}


def ranked(outcomes: Mapping[str, Outcome]) -> list[Outcome]:
    """Return the single kinds of control: first those that keep every limit, and among them the cheapest first."""
    singles = [outcome for key, outcome in outcomes.items() if key not in (BARE, ALL, *BUILDING)]
    return sorted(singles, key=lambda outcome: (not outcome.keeps_limits, outcome.cost))


def in_order(outcomes: Mapping[str, Outcome]) -> list[Outcome]:
    """Return curtailment alone, the `ranked` measures, all together, and those that build."""
    keys = [BARE, *(outcome.key for outcome in ranked(outcomes)), ALL, *BUILDING]
    return [outcomes[key] for key in keys if key in outcomes]


def are_comparable(outcomes: Mapping[str, Outcome]) -> bool:
    """Return whether savings can be counted."""
    return BARE in outcomes and all(outcome.is_complete for outcome in outcomes.values())


def remedy_answer(
    outcomes: Mapping[str, Outcome], errors: Mapping[str, str], tap_pos: pd.Series, built: Built
) -> Answer:
    """Return the answer from the runs that finished, and the errors of the others, both by measure."""
    ordered = in_order(outcomes)
    details = [sentence for outcome in ordered for sentence in troubles(outcome)]
    if not are_comparable(outcomes):
        return Answer(NOT_COMPARABLE, "", outcome_table(ordered), details=details, failures=failures_of(errors))
    bare = outcomes[BARE]
    details += tap_positions(tap_pos) + _local_curves(outcomes) + payback.details(outcomes, built)
    details += [remark for key, remark in REMARKS.items() if key in outcomes and outcomes[key].beats(bare)]
    return Answer(
        headline=f"{_headline(outcomes)} {payback.verdict(outcomes, built)}".strip(),
        obstacle=in_the_way([bare]),
        table=_table(outcomes, built),
        terms=explained([bare, *ranked(outcomes)[:1]]),
        details=details,
        failures=failures_of(errors),
    )


def tap_positions(tap_pos: pd.Series) -> list[str]:
    """Return a sentence on the positions of the fixed tap, which are by trafo; none if there is no such measure."""
    if tap_pos.empty:
        return []
    elements = [label if isinstance(label, tuple) else ("trafo", label) for label in tap_pos.index]
    places = (f"position {at} for {table} {label}" for (table, label), at in zip(elements, tap_pos, strict=True))
    return [f"The fixed tap is at {listed(places)}."]


def _local_curves(outcomes: Mapping[str, Outcome]) -> list[str]:
    """Return what central control adds to the curves."""
    local = outcomes.get(LOCAL_CURVES)
    central = outcomes.get("reactive-power", outcomes[BARE])
    if local is None or not (local.keeps_limits and central.keeps_limits and outcomes[BARE].curtails):
        return []
    sentences = ["Local curves keep the limits without communication. They are fitted on this very period."]
    if central.beats(local):
        sentences.append(f"Central control of the same plants {central.gain_over(local)} on top.")
    if local.results.settings["loop_gain"] >= 1:
        sentences.append("These curves need damping in the inverters.")
    return [" ".join(sentences)]


def not_tried(left_out: Mapping[str, str], reword: Callable[[str], str] = str) -> list[str]:
    """Return a sentence for each measure that is left out. `reword` is for the reasons."""
    return [f"{name_of(key).title} is left out: {reword(why)}" for key, why in left_out.items()]


def _table(outcomes: Mapping[str, Outcome], built: Built) -> pd.DataFrame:
    ordered = in_order(outcomes)
    bare = outcomes[BARE]
    break_even = payback.break_even(outcomes, built)
    yearly = f"{built.costs.currency} a year".strip()
    rows = []
    for outcome in ordered:
        row = {("Saving", bare.currency): words.money(bare.cost - outcome.cost)}
        if built.upgrades:
            row["Upgrades", yearly] = words.money(built.annual(outcome.key)) if outcome.key in BUILDING else NO_VALUE
        if break_even:
            row["Break-even", yearly] = words.money(break_even[outcome.key]) if outcome.key in break_even else NO_VALUE
        rows.append(row | grid_figures(outcome.summary))
    return text_table(rows, [outcome.name.title for outcome in ordered])


def _headline(outcomes: Mapping[str, Outcome]) -> str:
    bare = outcomes[BARE]
    singles = ranked(outcomes)
    measure = "kind of control" if outcomes.keys() & BUILDING else "measure"
    best = next((outcome for outcome in singles if outcome.keeps_limits), None)
    if not bare.keeps_limits:
        if best is None:
            failure = f"No single {measure} keeps the limits, and nor does curtailment alone."
            return f"{failure} {_together(outcomes)}".strip()
        cost = words.costs(best.cost, best.currency)
        return (
            "Curtailment alone cannot keep the limits. "
            f"The cheapest single {measure} that keeps them is {best.name.subject}, with which the net {cost}."
        )

    if best is not None and not best.beats(bare):
        best = None
    if not bare.curtails:
        calm = f"No remedy is needed: the net {KEEPS_ALL}, and curtails next to nothing."
        return calm if best is None else f"{calm} All the same, {best.name.subject} {best.gain_over(bare)}."

    if best is not None:
        saving = words.saves(best.cost, bare.cost, bare.currency)
        finding = (
            f"{words.capitalised(best.name.subject)} is the best single {measure}: it {saving} compared with "
            f"curtailment alone, and {KEEPS_ALL}."
        )
    elif any(outcome.beats(bare) for outcome in singles):
        finding = f"Each single {measure} that pays breaks a limit."
    else:
        finding = f"No single {measure} pays."
    if measures.curtailed_by_cause(bare.results).get(Cause("price"), 0.0) > bare.summary.curtailed_mwh / 2:
        return f"Most energy is curtailed because of the price, and not for the grid. {finding}"
    return f"{finding} {_simplest(outcomes, best) or _together(outcomes)}".strip()


def _simplest(outcomes: Mapping[str, Outcome], best: Outcome | None) -> str:
    """Return a sentence on the fixed tap, if that pays too and keeps all limits."""
    bare = outcomes[BARE]
    tap = outcomes.get(FIXED_TAP)
    if best is None or tap is None or tap is best or not (tap.keeps_limits and tap.beats(bare)):
        return ""
    share = (bare.cost - tap.cost) / (bare.cost - best.cost)
    how_much = "about" if round(share, 2) == 1 else words.percent(share)
    return f"A fixed tap is simpler, {KEEPS_ALL} too, and saves {how_much} as much."


def _together(outcomes: Mapping[str, Outcome]) -> str:
    if ALL not in outcomes:
        return ""
    bare = outcomes[BARE]
    together = outcomes[ALL]
    if together.is_same_as(bare) and not together.keeps_limits:
        return f"{words.capitalised(together.name.subject)} gains nothing, and {limits_kept(together.summary)}."
    gain = "gains nothing" if together.is_same_as(bare) else words.saves(together.cost, bare.cost, bare.currency)
    return f"{words.capitalised(together.name.subject)} {gain}, {together.and_limits()}."
