"""`report.html` of a comparison."""

from collections.abc import Mapping

from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_eem.report import blocks, pictures, sections
from pp_eem.report.bars import savings_figure
from pp_eem.report.conditions import beyond_own_limits, conditions, period
from pp_eem.report.outcome import Outcome
from pp_eem.report.page import Page
from pp_eem.report.scheme_answer import Question, scheme_answer
from pp_eem.report.voltage_plots import plot_voltages


def render(net: pandapowerNet, outcomes: Mapping[str, Outcome], errors: Mapping[str, str], title: str) -> str:
    """Return the page from the runs that finished, and the errors of the others, both by scheme."""
    answer = scheme_answer(outcomes, errors)
    question = Question.of(outcomes)
    focus = question.focus
    # Hindsight is a yardstick, which no controller can follow.
    shown = [outcome for key, outcome in outcomes.items() if key != "hindsight"] or [focus]

    def picture() -> Figure:
        if question.reference is not None and question.has_a_saving:
            return savings_figure([outcome for outcome in shown if outcome.is_complete], question.reference)
        return pictures.side_by_side(plot_voltages, [focus])[0]

    caveat = beyond_own_limits(net, [focus])
    page = Page(f"Control of generation in {title}", period(focus.results), answer, picture, caveat)
    page.add("Conditions", lambda: blocks.terms(conditions(net, [focus])))
    sections.add_findings(page, "Each scheme", answer, list(outcomes.values()))
    sections.add_charts(page, net, shown, focus)
    sections.add_appendix(page, net, list(outcomes.values()), focus)
    return page.html()
