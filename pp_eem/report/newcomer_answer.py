"""The answers about a new plant or load: how much fits at each bus, and may this one connect?"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.planning.capacity import Capacity
from pp_eem.report import words
from pp_eem.report.answer import Answer, grid_figures, text_table
from pp_eem.report.obstacles import broken_limits, moment, named_element
from pp_eem.report.outcome import Outcome
from pp_eem.report.upgrade_answer import price_in_words, upgrade_sentences
from pp_eem.results import Results, measures
from pp_eem.results.cause import in_words
from pp_eem.settings import Costs

MOST_ROWS = 10
"""Of the table in an answer. The report and the CSV file have all buses."""
NOT_EXAMINED = {
    "Not examined": "Short-circuit power, flicker, harmonics, protection and outages. The net is taken as balanced, "
    "so this answer is not safe for a single-phase customer.",
    "One at a time": "The capacities of different buses do not add up. Each is for one newcomer alone.",
}


class NewcomerFacts(NamedTuple):
    """What a report tells of the newcomer."""

    is_load: bool
    shape_source: str
    peak: float
    """Its most MW for each MW of its size."""
    most_mvar_per_mw: float
    allowed_share: float
    """Of its energy, which a flexible connection may lose."""

    @property
    def kind(self) -> str:
        """What a sentence calls it."""
        return "load" if self.is_load else "plant"

    @property
    def terms(self) -> dict[str, str]:
        """The meaning of the two capacities, and what the newcomer is assumed to do."""
        reactive = "It has no reactive power."
        if self.most_mvar_per_mw:
            reactive = (
                f"In each step it has the reactive power that fits best, up to {self.most_mvar_per_mw:.2f} Mvar per MW."
            )
        return {
            "Firm capacity": f"The largest new {self.kind} that keeps all limits in every step.",
            "Flexible capacity": f"The largest that loses at most {words.percent(self.allowed_share)} of its energy in "
            "this period, when it alone gives way.",
            f"The new {self.kind}": f"Its power follows {self.shape_source}. At its peak in this period, it is at "
            f"{words.percent(self.peak)} of its size. {reactive}",
        }


class ConnectionFacts(NamedTuple):
    """What a report tells of one request."""

    newcomer: NewcomerFacts
    bus: int
    p_mw: float
    verdict: str
    capacity: Capacity
    wished_mw: pd.Series
    limit_mw: pd.Series
    needs_reactive_power: bool
    """Whether that limit counts on some."""
    before: Results
    """Without the newcomer."""
    upgrades: pd.DataFrame
    """For a firm connection."""
    are_enough: bool
    needed_anyway: float
    """The investment with which the net would keep its limits without the newcomer."""
    costs: Costs

    @property
    def lost_mw(self) -> pd.Series:
        """What a flexible connection gives up, by time step."""
        return (self.wished_mw - self.limit_mw).clip(lower=0.0)

    @property
    def lost_share(self) -> float:
        """The same, as a share of its energy."""
        return float(self.lost_mw.sum() / self.wished_mw.sum())


def size(mw: float) -> str:
    """Return a capacity with its unit. It is rounded down, so that what is printed fits too."""
    if math.isnan(mw):
        return "-"
    if mw == math.inf:
        return "no limit"
    if mw < 1e-6:
        return "0 MW"
    last_digit = min(10.0 ** (math.floor(math.log10(mw)) - 2), 1.0)
    return f"{words.three_digits(math.floor(mw / last_digit + 1e-9) * last_digit)} MW"


def binding_in_words(capacity: Capacity, results: Results) -> str:
    """Return the limit that sets a firm capacity."""
    if capacity.slot is None:
        return "nothing in this net, since the bus is a slack"
    cause = capacity.cause
    if cause is None:
        return "the power flow has no solution" + (" already" if capacity.is_over else " for more")
    limit = in_words([cause._replace(element=named_element(results, cause.table, cause.element))])
    return f"the {limit}, which is broken already" if capacity.is_over else f"the {limit}"


def already_over(results: Results, kind: str) -> str:
    """Return sentences if the run without a newcomer breaks a limit."""
    broken = broken_limits(Outcome("none", results))
    if not broken:
        return ""
    return f"The grid is already over its limits: {broken[0]}. A new {kind} has no room where it makes that worse."


def bus_capacity_answer(table: pd.DataFrame, facts: NewcomerFacts, results: Results) -> Answer:
    """Return the answer from `BusCapacity.summary()`, and the run without a newcomer."""
    limited = table[np.isfinite(table.firm_mw)]
    details = []
    if limited.empty:
        headline = "No bus that was asked for has a capacity to find."
        obstacle = ""
        details = [f"Bus {bus}: {why}." for bus, why in table.binding.head(MOST_ROWS).items()]
    else:
        where = "Depending on its bus"
        if len(limited) == 1:
            where = f"At bus {named_element(results, 'bus', limited.index[0])}"
        headline = (
            f"{where}, a new {facts.kind} may have {_range(limited.firm_mw)} with a firm connection, "
            f"and {_range(limited.flexible_mw)} with a flexible one."
        )
        counts = limited.binding.value_counts().head(3)
        obstacle = "; ".join(f"{why}, at {words.counted(count, 'bus', 'buses')}" for why, count in counts.items()) + "."
    if len(table) > MOST_ROWS:
        details.append(f"The table has the {MOST_ROWS} buses with the least room, of {len(table):,}.")
    shown = table.sort_values(["firm_mw", "flexible_mw"]).head(MOST_ROWS) if len(table) > MOST_ROWS else table
    rows = [{("Firm", ""): size(row.firm_mw), ("Flexible", ""): size(row.flexible_mw)} for row in shown.itertuples()]
    return Answer(
        headline=f"{headline} {already_over(results, facts.kind)}".strip(),
        obstacle=obstacle,
        table=text_table(rows, [f"bus {named_element(results, 'bus', bus)}" for bus in shown.index]),
        terms=facts.terms,
        details=details,
    )


def _range(mw: pd.Series) -> str:
    least, most = size(mw.min()), size(mw.max())
    return least if least == most else f"{least.removesuffix(' MW')} to {most}"


def connection_answer(facts: ConnectionFacts, results: Results) -> Answer:
    """Return the answer. `results` are those with the newcomer as the verdict has it."""
    newcomer = facts.newcomer
    capacity = facts.capacity
    obstacle = ""
    if capacity.slot is not None:
        binding = binding_in_words(capacity, facts.before)
        obstacle = f"above {size(capacity.firm_mw)}, {binding}, at {moment(results, capacity.slot)}."
    details = [f"Today the bus has room for {size(capacity.firm_mw)} firm, and {size(capacity.flexible_mw)} flexible."]
    if capacity.slot is None:
        details = ["The bus is a slack, so nothing in this net limits it. The grid beyond it is not examined."]
    if facts.verdict != "firm":
        details += _alternatives(facts)
    if facts.verdict == "reinforce":
        details += upgrade_sentences(facts.upgrades, facts.costs)
    rows = {f"Without the new {newcomer.kind}": facts.before, "With it, as in this answer": results}
    figures = [grid_figures(one.summary()) for one in rows.values()]
    for cells in figures:
        cells.pop(("Curtailed", "MWh"), None)  # of the other plants
    return Answer(
        headline=f"{_verdict(facts, results)} {already_over(facts.before, newcomer.kind)}".strip(),
        obstacle=obstacle,
        table=text_table(figures, rows),
        terms=newcomer.terms,
        details=details,
    )


def _verdict(facts: ConnectionFacts, results: Results) -> str:
    who = f"a {facts.newcomer.kind} of {facts.p_mw:g} MW"
    where = f"at bus {named_element(results, 'bus', facts.bus)}"
    reactive = "has the reactive power that goes with its limit"
    if facts.verdict == "firm":
        condition = f", if it {reactive}" if facts.needs_reactive_power else " as it is"
        return f"Yes: {who} may connect {where}{condition}."
    if facts.verdict == "flexible":
        condition = f"gives way, and {reactive}" if facts.needs_reactive_power else "gives way"
        loss = _loss(facts, "It then loses")
        return f"Yes, with a flexible connection: {who} may connect {where} if it {condition}. {loss}"
    if facts.are_enough:
        return f"Only with upgrades: {who} may connect {where} after {price_in_words(facts.upgrades, facts.costs)}."
    return f"No: {who} does not fit {where}, and no upgrades were found with which the net keeps all limits."


def _loss(facts: ConnectionFacts, lead: str) -> str:
    hours = measures.slot_hours(facts.before)
    return (
        f"{lead} {words.energy(facts.lost_mw.sum() * hours)} ({words.percent(facts.lost_share)} of its energy), "
        f"in {(facts.lost_mw > 0).sum() * hours:,.4g} h."
    )


def _alternatives(facts: ConnectionFacts) -> list[str]:
    sentences = []
    if facts.verdict == "reinforce":
        sentences.append(_loss(facts, "With a flexible connection and no upgrade, it would lose"))
    elif facts.are_enough:
        sentences.append(f"A firm connection would need {price_in_words(facts.upgrades, facts.costs)}.")
    else:
        sentences.append("No upgrades were found that allow a firm connection.")
    if facts.needed_anyway and facts.are_enough:
        anyway = words.money(facts.needed_anyway, facts.costs.currency)
        sentences.append(f"Without the new {facts.newcomer.kind}, the net needs upgrades for {anyway}.")
    return sentences
