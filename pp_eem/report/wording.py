"""Results in plain sentences. A saving never stands without the limits that were really kept."""

import re
from collections.abc import Mapping

import pandas as pd

from pp_eem.choices import BATTERY_BASELINES
from pp_eem.common.validation import Duration
from pp_eem.results import Results, measures
from pp_eem.results.cause import Cause

TITLES = {
    "none": "No control",
    "volt-var": "Volt-var control",
    "deterministic": "Deterministic control",
    "hard-band": "Control at the hard band",
    "ergodic": "Ergodic control",
    "subgradient": "Table I of the paper",
    "idle": "Control with idle batteries",
    "self-consumption": "Control with batteries for self-consumption",
    "hindsight": "Hindsight",
    "foresight": "Ergodic control with foresight",
}
EXPLANATIONS = {
    "none": "The plants give all the power that they have, whatever the limits.",
    "volt-var": "Each inverter sets its reactive power from its own voltage, on the default curve of IEEE 1547.",
    "deterministic": "One controller sets all plants at the least cost, and keeps the average band at all times.",
    "hard-band": "The same with the wider hard band. Nothing keeps the mean voltage inside the average band.",
    "ergodic": "Voltages may use the hard band for a while, and must make up for it later to keep the average band.",
    "subgradient": "The paper's method: it puts a price on voltages outside the average band, with a fixed step.",
    "idle": "Ergodic control of the plants, while the batteries do nothing.",
    "self-consumption": "The same, but each battery stores its bus's surplus and covers its load.",
    "hindsight": "The cheapest schedule when the whole period is known in advance. No controller can follow it.",
    "foresight": "Ergodic control that knows each slot's loads and generation, where the others must forecast them.",
}
NEGLIGIBLE = 1e-4
"""A difference in cost below this share of it is no gain."""


def money(amount: float, currency: str = "") -> str:
    amount = round(amount, 2) + 0.0  # never "-0.00"
    return f"{amount:,.{0 if abs(amount) >= 100 else 2}f} {currency}".strip()


def energy(mwh: float) -> str:
    if abs(mwh) < 1e-3:
        return f"{1e3 * mwh:.2g} kWh" if abs(mwh) >= 1e-6 else "0 MWh"
    return f"{mwh:,.0f} MWh" if abs(mwh) >= 100 else f"{mwh:.3g} MWh"


def percent(share: float) -> str:
    value = 100 * share
    return (
        f"{value:,.0f} %"
        if abs(value) >= 10 or not value
        else f"{value:.2g} %"
        if abs(value) >= 0.01
        else "under 0.01 %"
    )


def span(duration: Duration) -> str:
    """In the largest unit of which it is at least two."""
    seconds = pd.Timedelta(duration).total_seconds()
    units = (("days", 86400), ("h", 3600), ("min", 60))
    unit, length = next(((unit, length) for unit, length in units if seconds >= 2 * length), ("s", 1))
    return f"{seconds / length:.4g} {unit}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def costs(amount: float, currency: str = "") -> str:
    return f"{'earns' if amount < 0 else 'costs'} {money(abs(amount), currency)}"


def saves(cost: float, reference: float, currency: str = "") -> str:
    """With its share of the reference, unless that is so near zero that a share would mislead."""
    saving = reference - cost
    words = f"saves {money(saving, currency)}" if saving >= 0 else f"costs {money(-saving, currency)} more"
    of = "income" if reference < 0 else "cost"
    return f"{words} ({percent(abs(saving / reference))} of the {of})" if abs(saving) < abs(reference) else words


def curtails(summary: pd.Series) -> str:
    share = summary.get("curtailed_share", 0.0)
    return f"curtails {energy(summary.curtailed_mwh)}" + f" ({percent(share)} of the energy)" * (share > NEGLIGIBLE)


def described(results: Results) -> pd.Series:
    """The summary, with what only sentences need."""
    summary = results.summary()
    held = summary.filter(like="_held").all()  # to look for causes takes as long as the summary
    summary["curtailed_share"] = measures.total_curtailed_share(results)
    for_the_price = measures.curtailed_by_cause(results).get(Cause("price"), 0.0)
    summary["for_the_price"] = for_the_price > summary.curtailed_mwh / 2
    summary["causes"] = "" if held else causes(results)
    return summary


def causes(results: Results) -> str:
    """Each broken limit by its element, with the time of each step where it is known."""
    found = results.causes()
    if "hard_limits_held" in found or "average_limits_held" in found:
        found.pop("excursion_limits_held", None)  # it would only say the same again
    steps, start = results.slots.index, results.settings.get("start")

    def dated(step: re.Match[str]) -> str:
        if start is None or not pd.api.types.is_integer_dtype(steps):
            return step[0]
        return (
            f"{step[0]} ({start + steps.tolist().index(int(step[1])) * measures.slot_length(results):%Y-%m-%d %H:%M})"
        )

    return re.sub(r"\bstep (\d+)", dated, "; ".join(dict.fromkeys("; ".join(found.values()).split("; "))))


def broken(summary: pd.Series) -> str:
    """A sentence to append, if there is anything to say."""
    return f" {capitalised(summary.causes)}." if summary.get("causes") else ""


def borrowed(summary: pd.Series) -> str:
    """Likewise, for a run of the ergodic scheme."""
    in_debt = (
        not summary.average_limits_held and summary.excursion_limits_held and "max_window_excess_pu" not in summary
    ) and not summary.slots_limits_unreachable
    return (
        " The run ends before its means are back within their limits, so part of its saving is borrowed from later."
        * bool(in_debt)
    )


def limits_kept(summary: pd.Series) -> str:
    if failed := summary.slots_bad_input + summary.slots_diverged:
        return f"{failed:.0f} slot{'s' * int(failed > 1)} without a result"
    if kinds := [kind for kind in ("hard", "average") if not summary[f"{kind}_limits_held"]]:
        return f"{' and '.join(kinds)} limits broken"
    others = {"excursions": summary.excursion_limits_held, "curtailment": summary.get("curtailment_limit_held", True)}
    kinds = [kind for kind, held in others.items() if not held]
    return f"only the limit on {' and '.join(kinds)} broken" if kinds else "all limits held"


def verdict(name: str, summary: pd.Series, currency: str = "") -> str:
    """One scheme's cost and limits."""
    title = TITLES.get(name, name)
    cost = costs(summary.cost, currency)
    if lacks := summary.get("lacks"):
        return f"{title} {cost}. It does not set the {lacks} as the other runs do, so it is no bound for them."
    if not summary.get("lower_bound", True):
        return f"{title} {cost}. Some prices are negative, so another schedule may cost less."
    if not summary.get("relaxation_exact", True):
        return f"No schedule does better than one that {cost}. That is only a bound, and may be far off."
    sentence = (
        f"{title} {cost} and {curtails(summary)}, with "
        f"{limits_kept(summary)}: voltages from {summary.min_vm_pu:.4f} to {summary.max_vm_pu:.4f} pu, a highest mean "
        f"of {summary.max_mean_vm_pu:.4f} pu, and loading up to {summary.max_loading_percent:.0f} %."
    ).replace(", and loading up to nan %", "") + broken(summary)
    if summary.slots_limits_unreachable:
        sentence += f" The limits could not be reached in {summary.slots_limits_unreachable:.0f} slots."
    if name not in ("none", "volt-var") and not summary.get("curtailment_limit_held", True):
        sentence += f" The limit on curtailment is not met: one plant loses {summary.max_curtailed_share:.1%}."
        if pd.notna(summary.fairness_cost):
            sentence += f" Trying cost {money(summary.fairness_cost, currency)}."
    return sentence


def answer(summaries: Mapping[str, pd.Series], currency: str = "") -> list[str]:
    """Is ergodic control worth it? The first sentence says, where it can be told."""
    sentences = [
        verdict(name, summary, currency) for name, summary in reversed(list(summaries.items())) if name != "hindsight"
    ]
    sentences += [verdict("hindsight", summaries["hindsight"], currency)] if "hindsight" in summaries else []
    if {"ergodic", "foresight"} <= summaries.keys():
        blind, seeing = summaries["ergodic"], summaries["foresight"]
        sentences.append(
            f"Knowing each slot in advance is worth {money(blind.cost - seeing.cost, currency)} to ergodic control. "
            f"Without that, {blind.share_beyond_hard_limits:.1%} of the slots pass a hard limit."
        )
    if "ergodic" in summaries:
        sentences += [
            f"Compared with {TITLES[name].lower()} ({limits_kept(summaries[name])}), planning the batteries "
            f"{saves(summaries['ergodic'].cost, summaries[name].cost, currency)}."
            for name in BATTERY_BASELINES
            if name in summaries
        ]
    if any("stored_value" in summary for summary in summaries.values()):
        sentences.append("Each cost counts the charge that the batteries have gained by the end, at the mean price.")
    if not {"ergodic", "deterministic"} <= summaries.keys():
        return sentences
    ergodic, deterministic = summaries["ergodic"], summaries["deterministic"]
    saving, freed = deterministic.cost - ergodic.cost, deterministic.curtailed_mwh - ergodic.curtailed_mwh
    complete = not any(s.slots_bad_input or s.slots_diverged for s in summaries.values())
    if any(s.slots_bad_input or s.slots_diverged for s in (ergodic, deterministic)):
        headline = "Some slots have no result, so the costs below are incomplete and cannot be compared."
    elif saving <= NEGLIGIBLE * abs(deterministic.cost):
        headline = (
            f"Ergodic control gains nothing here: it {costs(ergodic.cost, currency)}, with {limits_kept(ergodic)}, and "
            f"deterministic control {costs(deterministic.cost, currency)}, with {limits_kept(deterministic)}."
            f"{broken(ergodic)}"
        )
    else:
        headline = (
            f"Ergodic control {saves(ergodic.cost, deterministic.cost, currency)} compared with deterministic control, "
            f"and curtails {_less(freed)}, with {limits_kept(ergodic)}.{broken(ergodic)}"
        )
        headline += f"{borrowed(ergodic)} {_wider_band(summaries, currency)}"
    today = next((name for name in ("volt-var", "none") if name in summaries), None)
    if today and complete:
        other = summaries[today]
        freed = other.curtailed_mwh - ergodic.curtailed_mwh
        headline += (
            f" Compared with {TITLES[today].lower()} ({limits_kept(other)}), ergodic control "
            f"{saves(ergodic.cost, other.cost, currency)} and curtails {_less(freed)}."
        )
    return [headline, *sentences]


def _wider_band(summaries: Mapping[str, pd.Series], currency: str) -> str:
    """Ergodic control may use the hard band, and deterministic control may not. How much of the saving is that?"""
    wide = summaries.get("hard-band")
    if wide is None or wide.slots_bad_input or wide.slots_diverged:
        return "It may use the wider hard band; a run of the scheme hard-band shows what that alone gives."
    tight, price = summaries["deterministic"].cost, summaries["ergodic"].cost - wide.cost
    sentence = f"The wider band alone saves {money(tight - wide.cost, currency)}, with {limits_kept(wide)}"
    if abs(price) <= NEGLIGIBLE * abs(tight):
        return f"{sentence}, so all of the saving comes from that band."
    if price < 0:
        return f"{sentence}. Averaging saves a further {money(-price, currency)}."
    if wide.average_limits_held:
        return (
            f"{sentence}: its means stay inside the average band without averaging. Ergodic control pays "
            f"{money(price, currency)} more for a bound on how long a voltage stays outside."
        )
    verb = "Keeping" if summaries["ergodic"].average_limits_held else "Trying to keep"
    return f"{sentence}. {verb} the average costs {money(price, currency)} of that."


def _less(mwh: float) -> str:
    return f"{energy(abs(mwh))} {'less' if mwh > -1e-6 else 'more'}"
