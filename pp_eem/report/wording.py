"""Results in plain sentences. A saving never stands without the limits that were really kept."""

from collections.abc import Mapping

import pandas as pd

TITLES = {
    "none": "No control",
    "volt-var": "Volt-var control",
    "deterministic": "Deterministic control",
    "hard-band": "Control at the hard band",
    "ergodic": "Ergodic control",
    "subgradient": "Table I of the paper",
    "hindsight": "Hindsight",
    "foresight": "Ergodic control with foresight",
}
NEGLIGIBLE = 1e-4
"""A difference in cost below this share of it is no gain."""


def money(amount: float, currency: str = "") -> str:
    return f"{amount:,.{0 if abs(amount) >= 100 else 2}f} {currency}".strip()


def energy(mwh: float) -> str:
    return f"{mwh:,.0f} MWh" if abs(mwh) >= 100 else f"{mwh:.3g} MWh" if abs(mwh) >= 1e-6 else "0 MWh"


def limits_kept(summary: pd.Series) -> str:
    if failed := summary.slots_bad_input + summary.slots_diverged:
        return f"{failed:.0f} slots without a result"
    broken = [kind for kind in ("hard", "average") if not summary[f"{kind}_limits_held"]]
    return f"{' and '.join(broken)} limits broken" if broken else "all limits held"


def verdict(name: str, summary: pd.Series, currency: str = "") -> str:
    """One scheme's cost and limits."""
    title = TITLES.get(name, name)
    cost = money(summary.cost, currency)
    if lacks := summary.get("lacks"):
        return f"{title} costs {cost}. It does not set the {lacks} as the other runs do, so it is no bound for them."
    if not summary.get("lower_bound", True):
        return f"{title} costs {cost}. Some prices are negative, so another schedule may cost less."
    if not summary.get("relaxation_exact", True):
        return f"No schedule can cost less than {cost}; that is only a bound, and may be far off."
    sentence = (
        f"{title} costs {cost} and curtails {energy(summary.curtailed_mwh)}, with "
        f"{limits_kept(summary)}: voltages from {summary.min_vm_pu:.4f} to {summary.max_vm_pu:.4f} pu, a highest mean "
        f"of {summary.max_mean_vm_pu:.4f} pu, and loading up to {summary.max_loading_percent:.0f} %."
    ).replace(", and loading up to nan %", "")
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
    if not {"ergodic", "deterministic"} <= summaries.keys():
        return sentences
    ergodic, deterministic = summaries["ergodic"], summaries["deterministic"]
    saving, freed = deterministic.cost - ergodic.cost, deterministic.curtailed_mwh - ergodic.curtailed_mwh
    complete = not any(s.slots_bad_input or s.slots_diverged for s in summaries.values())
    if any(s.slots_bad_input or s.slots_diverged for s in (ergodic, deterministic)):
        headline = "Some slots have no result, so the costs below are incomplete and cannot be compared."
    elif saving <= NEGLIGIBLE * abs(deterministic.cost):
        headline = (
            f"Ergodic control gains nothing here: it costs {money(ergodic.cost, currency)} beside "
            f"{money(deterministic.cost, currency)} for deterministic control, with {limits_kept(ergodic)}."
        )
    else:
        headline = (
            f"Ergodic control saves {money(saving, currency)} beside deterministic control, and curtails "
            f"{_less(freed)}, with {limits_kept(ergodic)}."
        )
        if not ergodic.average_limits_held and ergodic.excursion_limits_held and "max_window_excess_pu" not in ergodic:
            headline += " The run ends in debt, so part of that saving is borrowed from the time after it."
        headline += f" {_wider_band(summaries, currency)}"
    today = next((name for name in ("volt-var", "none") if name in summaries), None)
    if today and complete:
        other = summaries[today]
        saving, freed = other.cost - ergodic.cost, other.curtailed_mwh - ergodic.curtailed_mwh
        cost = f"saves {money(saving, currency)}" if saving >= 0 else f"costs {money(-saving, currency)} more"
        headline += f" Beside {TITLES[today].lower()} ({limits_kept(other)}) it {cost} and curtails {_less(freed)}."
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
