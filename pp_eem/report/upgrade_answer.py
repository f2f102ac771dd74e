"""The answer of a reinforcement: what must be built, and what does that cost?"""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import listed
from pp_eem.planning.upgrades import MOST_ADDED, PRICES, price_of
from pp_eem.report import words
from pp_eem.report.answer import Answer, grid_figures, text_table
from pp_eem.report.obstacles import broken_limits, in_the_way
from pp_eem.report.outcome import KEEPS_ALL, Outcome
from pp_eem.results import Results
from pp_eem.results.cause import Cause, in_words
from pp_eem.settings import Costs

PRICE_WORDS = {
    "lv_line_per_km": "a km of LV line",
    "mv_line_per_km": "a km of MV line",
    "hv_line_per_km": "a km of HV line",
    "mv_lv_trafo": "an MV/LV transformer",
    "hv_mv_trafo": "an HV/MV transformer",
    "ehv_hv_trafo": "an EHV/HV transformer",
}


class UpgradeFacts(NamedTuple):
    """What a report tells of a reinforcement."""

    upgrades: pd.DataFrame
    costs: Costs
    before: Results
    """The same run without the upgrades."""
    allowed_share: float | None
    """Of the plants' energy, which may be curtailed for the grid; None without control."""
    lost_share: float
    investment_alone: float | None
    """What keeps the limits without control; None if nothing does."""
    is_enough: bool


def reinforcement_answer(facts: UpgradeFacts, results: Results) -> Answer:
    """Return the answer. `results` are those with the upgrades."""
    scheme = results.settings["scheme"]
    before = Outcome(scheme, facts.before)
    after = Outcome(scheme, results)
    rows = {"As it is": before, "Reinforced": after} if len(facts.upgrades) else {"As it is": before}
    return Answer(
        headline=f"{_what_to_build(facts, after)} {_beside_control(facts).strip()}".strip(),
        obstacle=in_the_way([before]),
        table=text_table([grid_figures(outcome.summary) for outcome in rows.values()], rows),
        details=[
            *upgrade_sentences(facts.upgrades, facts.costs),
            *(f"Also, {one}." for one in broken_limits(after)[1:]),
        ],
    )


def _what_to_build(facts: UpgradeFacts, after: Outcome) -> str:
    means = "" if facts.allowed_share is None else " under control"
    if facts.is_enough and facts.upgrades.empty:
        return f"Nothing needs to be built: the net {KEEPS_ALL}{means}."
    if facts.is_enough:
        return f"The net {KEEPS_ALL}{means} with {price_in_words(facts.upgrades, facts.costs)}."
    lack = f"the plants lose {words.percent(facts.lost_share)} of their energy"
    if not after.keeps_limits:
        lack = broken_limits(after)[0]
    if facts.upgrades.empty:
        return f"No upgrade helps: {lack}."
    return f"Upgrades are not enough. After {price_in_words(facts.upgrades, facts.costs)}, {lack}."


def _beside_control(facts: UpgradeFacts) -> str:
    if facts.allowed_share is None or not facts.is_enough:
        return ""
    lost = f"The plants then lose {words.percent(round(facts.lost_share, 6))} of their energy."
    if facts.before.sgens.empty:
        lost = ""
    if facts.investment_alone is None:
        return f"{lost} Without control, no upgrades were found that keep the limits."
    if not facts.investment_alone:
        return "It keeps them without control too."
    return (
        f"{lost} Without control, the upgrades would cost {words.money(facts.investment_alone, facts.costs.currency)}."
    )


def price_in_words(upgrades: pd.DataFrame, costs: Costs) -> str:
    """Return `upgrades of 2 lines and 1 transformer for 5 EUR (1 EUR a year)`."""
    counts = upgrades.table.replace("trafo", "transformer").value_counts(sort=False)
    what = listed(words.counted(count, table) for table, count in counts.items())
    investment = upgrades.investment.sum()
    yearly = words.money(costs.annual(investment), costs.currency)
    upgrade = "an upgrade" if len(upgrades) == 1 else "upgrades"
    return f"{upgrade} of {what} for {words.money(investment, costs.currency)} ({yearly} a year)"


def upgrade_sentences(upgrades: pd.DataFrame, costs: Costs) -> list[str]:
    """Return one for each upgrade."""
    return [
        f"{table.capitalize()} {element}: from {before} to {after}, for {words.money(investment, costs.currency)}."
        for table, element, before, after, investment in upgrades.itertuples(index=False)
    ]


def no_upgrade_helps(net: pandapowerNet, unmended: Sequence[Cause], costs: Costs) -> str:
    """Return sentences on the limits that stay broken, and on what was not tried."""
    text = (
        f"No upgrade was found that keeps the {in_words(unmended).replace('; ', ', or the ')}. "
        f"Larger standard types were tried, and up to {MOST_ADDED} more units in parallel."
    )
    prices = [price_of(net, costs, table, label) for table in PRICES for label in net[table].index]
    if without_price := sorted({f"{name}=" for name, price in prices if price is None}):
        text += f" What has no price is not built: give Costs({', '.join(without_price)})."
    if len(net.trafo3w):
        text += " Three-winding transformers are not upgraded."
    if any(cause.table == "bus" for cause in unmended):
        text += " A voltage may need another tap position, or another voltage at the slack."
    return text


def cost_assumptions(costs: Costs) -> dict[str, str]:
    """Return the conditions of an answer that builds something, by their headings."""
    prices = {what: getattr(costs, name) for name, what in PRICE_WORDS.items()}
    listing = listed(f"{words.money(price, costs.currency)} for {what}" for what, price in prices.items() if price)
    source = ""
    if costs in (Costs(currency=costs.currency), Costs.urban(currency=costs.currency)):
        source = " These are old German prices in EUR, from eDisGo and the dena-Verteilnetzstudie. Give your own."
    return {
        "Assumed costs": f"{listing}, whatever the size. An MV/LV transformer whose tap is controlled costs "
        f"{words.money(costs.on_load_changer, costs.currency)} more. An investment is repaid in {costs.years:g} years, "
        f"at {100 * costs.interest:g} % interest.{source}",
        "Upgrades": "A larger standard type, or more units in parallel, on the same route. A new transformer has the "
        "voltages and the taps of the old one. Cheaper upgrades may exist, such as a new route.",
    }
