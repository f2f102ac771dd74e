"""`report.html` of the remedies."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_eem.report import blocks, pictures, sections
from pp_eem.report.bars import savings_figure
from pp_eem.report.conditions import NOT_COUNTED, beyond_own_limits, conditions, period
from pp_eem.report.names import ALL, BARE
from pp_eem.report.outcome import Outcome
from pp_eem.report.page import Page
from pp_eem.report.payback import Built
from pp_eem.report.remedy_answer import are_comparable, in_order, not_tried, remedy_answer
from pp_eem.report.upgrade_answer import cost_assumptions
from pp_eem.report.voltage_plots import plot_voltages


def render(
    net: pandapowerNet,
    outcomes: Mapping[str, Outcome],
    errors: Mapping[str, str],
    left_out: Mapping[str, str],
    tap_pos: pd.Series,
    built: Built,
    title: str,
) -> str:
    """Return the page from the runs that finished, the errors of the others, and why some are `left_out`."""
    answer = remedy_answer(outcomes, errors, tap_pos, built)
    ordered = in_order(outcomes)
    shown = ordered[:2]  # curtailment alone, and the best measure
    widest = outcomes.get(ALL, shown[-1])  # it has the limits of every measure

    prices = {key: f"costs {built.money(built.annual(key))} a year" for key in built.upgrades}
    assumed = NOT_COUNTED | (cost_assumptions(built.costs) if built.upgrades else {})

    def picture() -> Figure:
        if are_comparable(outcomes):
            return savings_figure(ordered, outcomes[BARE], prices)
        return pictures.side_by_side(plot_voltages, shown[:1])[0]

    page = Page(f"Remedies for {title}", period(widest.results), answer, picture, beyond_own_limits(net, ordered))
    page.add("Conditions", lambda: blocks.terms(conditions(net, shown, ordered[2:]) | assumed))
    sections.add_findings(page, "Each measure", answer, ordered)
    page.fold("Measures that were left out", lambda: blocks.bullets(not_tried(left_out)))
    sections.add_charts(page, net, shown, shown[0])
    sections.add_appendix(page, net, ordered, widest)
    return page.html()
