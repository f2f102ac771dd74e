"""`report.html` of the capacity of each bus, of a connection, of a reinforcement, and of fitted curves."""

import pandas as pd
from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_eem.choices import LOCAL_CURVES
from pp_eem.report import blocks, pictures, sections
from pp_eem.report.conditions import conditions, period
from pp_eem.report.curve_answer import curve_answer
from pp_eem.report.newcomer_answer import (
    NOT_EXAMINED,
    ConnectionFacts,
    NewcomerFacts,
    bus_capacity_answer,
    connection_answer,
    size,
)
from pp_eem.report.obstacles import moment, named_element
from pp_eem.report.outcome import Outcome
from pp_eem.report.page import Page
from pp_eem.report.planner_plots import plot_capacity, plot_curves, plot_limit, plot_upgrades
from pp_eem.report.upgrade_answer import UpgradeFacts, cost_assumptions, reinforcement_answer
from pp_eem.results import Results

MAP_INCHES = 4.2
WITHOUT_CONTROL = ("Voltage limits", "Other limits", "Checked with")
"""The conditions that apply to a run without a central controller."""
ALL_ELSE = {"All else": "Every other load and plant follows its profile. Nothing is controlled."}


def bus_capacity_page(
    net: pandapowerNet, table: pd.DataFrame, facts: NewcomerFacts, results: Results, title: str
) -> str:
    """Return the page from `BusCapacity.summary()`, and the run without a newcomer."""

    def map_of(column: str, heading: str) -> Figure:
        return pictures.drawn(heading, lambda ax: plot_capacity(net, table[column], heading, ax), MAP_INCHES)

    def rows() -> str:
        slots = results.slots.index.unique() if results.slots.index.has_duplicates else results.slots.index
        cells = [
            (
                named_element(results, "bus", bus),
                size(row.firm_mw),
                size(row.flexible_mw),
                row.binding,
                "" if row.step is None else moment(results, slots.get_loc(row.step)),
            )
            for bus, row in table.iterrows()
        ]
        return blocks.table(["Bus", "Firm", "Flexible", "In the way of more firm capacity", "When"], cells)

    answer = bus_capacity_answer(table, facts, results)
    heading = f"Room for a new {facts.kind} in {title}"
    page = Page(heading, period(results), answer, lambda: map_of("firm_mw", "Firm capacity"), "")
    _add_conditions(page, net, results, ALL_ELSE | NOT_EXAMINED)
    page.add("With a flexible connection", lambda: pictures.gallery([map_of("flexible_mw", "Flexible capacity")]))
    page.add("Each bus", rows)
    sections.add_sources(page, results)
    return page.html()


def connection_page(net: pandapowerNet, facts: ConnectionFacts, results: Results, title: str) -> str:
    """Return the page of one request. `results` are those with the newcomer as the verdict has it."""

    def picture() -> Figure:
        return pictures.drawn("Its limit in today's net", lambda ax: plot_limit(facts, results, ax))

    answer = connection_answer(facts, results)
    page = Page(f"A new {facts.newcomer.kind} in {title}", period(results), answer, picture, "")
    page.add("Findings", lambda: blocks.brief(answer.table), lambda: blocks.bullets(answer.details))
    if facts.verdict == "reinforce" and len(facts.upgrades):
        page.add("Where to build", lambda: pictures.gallery([_upgrades_map(net, facts.upgrades)]))
    assumed = cost_assumptions(facts.costs) if facts.verdict != "firm" else {}
    _add_conditions(page, net, results, ALL_ELSE | assumed | NOT_EXAMINED)
    sections.add_sources(page, results)
    return page.html()


def reinforcement_page(net: pandapowerNet, facts: UpgradeFacts, results: Results, title: str) -> str:
    """Return the page. `net` and `results` are those with the upgrades."""
    answer = reinforcement_answer(facts, results)
    after = Outcome("Reinforced" if len(facts.upgrades) else "As it is", results)
    shown = [Outcome("As it is", facts.before), after] if len(facts.upgrades) else [after]
    page = Page(f"Reinforcement of {title}", period(results), answer, lambda: _upgrades_map(net, facts.upgrades), "")
    page.add("Findings", lambda: blocks.brief(answer.table), lambda: blocks.bullets(answer.details))
    not_examined = {"Not examined": NOT_EXAMINED["Not examined"].split(". ")[0] + "."}
    _add_conditions(page, net, results, cost_assumptions(facts.costs) | not_examined)
    sections.add_charts(page, net, shown, after)
    sections.add_appendix(page, net, shown, after)
    return page.html()


def curves_page(net: pandapowerNet, results: Results, title: str) -> str:
    """Return the page from the run under fitted curves."""

    def picture() -> Figure:
        return pictures.drawn("The common curve", lambda ax: plot_curves(results.settings["curves"], ax))

    answer = curve_answer(results)
    outcome = Outcome(results.settings["scheme"], results)
    page = Page(f"Local curves for {title}", period(results), answer, picture, "")
    page.add("Findings", lambda: blocks.brief(answer.table), lambda: blocks.bullets(answer.details))
    fitted_on = "known_net" if results.settings["known_net"] else "this net, which is assumed to be exact"
    _add_conditions(page, net, results, {"Model of the grid": f"The curves are fitted on {fitted_on}."})
    sections.add_charts(page, net, [outcome], outcome)
    sections.add_appendix(page, net, [outcome], outcome)
    return page.html()


def _upgrades_map(net: pandapowerNet, upgrades: pd.DataFrame) -> Figure:
    return pictures.drawn("The upgrades", lambda ax: plot_upgrades(net, upgrades, ax), MAP_INCHES)


def _add_conditions(page: Page, net: pandapowerNet, results: Results, further: dict[str, str]) -> None:
    outcome = Outcome(results.settings["scheme"], results)
    facts = conditions(net, [outcome])
    if outcome.key in ("none", LOCAL_CURVES):
        facts = {heading: facts[heading] for heading in WITHOUT_CONTROL}
    page.add("Warnings", lambda: blocks.bullets(results.settings["warnings"]))
    page.add("Conditions", lambda: blocks.terms(further | facts))
