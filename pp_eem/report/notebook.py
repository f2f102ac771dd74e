"""What a notebook shows of results, checks and the answers of studies."""

from typing import TYPE_CHECKING

from pp_eem.plugin.check import TABLE_FORM, Check, tables_of, verdict_of
from pp_eem.report import blocks
from pp_eem.report.answer import Answer, run_answer
from pp_eem.report.conditions import period
from pp_eem.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_OPEN_ROWS = 6
"""A longer table of a check is folded away."""


def results_html(results: Results) -> str:
    """Return the verdict and the main figures of a run."""
    if results.slots.empty:
        return _cell_output(blocks.paragraph("No time step has been run yet."))
    return answer_html(run_answer(results), period(results))


def results_figure(results: Results) -> "Figure":
    """Return the overview of a run, as a figure that `pyplot.show` knows of."""
    from pp_eem.report.overview import shown_overview  # matplotlib is slow to import

    return shown_overview(results)


def answer_html(answer: Answer, period: str) -> str:
    """Return an answer above its table. Its details are folded away."""
    details = blocks.bullets([*answer.details, *(f"{term}: {meaning}" for term, meaning in answer.terms.items())])
    return _cell_output(
        blocks.strong(answer.headline),
        blocks.led_by("In the way", answer.obstacle, "obstacle"),
        blocks.bullets(answer.failures),
        blocks.brief(answer.table),
        blocks.small(period),
        blocks.folded("Details", details) if details else "",
    )


def check_html(check: Check) -> str:
    """Return the verdict, the findings and the tables of a check."""
    parts = [blocks.strong(verdict_of(check))]
    parts += [blocks.led_by("Problem", problem, "problem") for problem in check.problems]
    parts += [blocks.led_by("Note", note, "note") for note in check.notes]
    for title, table in tables_of(check).items():
        html = blocks.scrolling(table.to_html(border=0, **TABLE_FORM))
        parts.append(blocks.folded(title, html, is_open=len(table) <= MOST_OPEN_ROWS))
    return _cell_output(*parts)


def _cell_output(*parts: str) -> str:
    """Jupyter would take text between two dollar signs for a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
