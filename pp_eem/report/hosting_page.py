"""`report.html` of a hosting capacity."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pp_eem.report import axes, blocks, pictures, sections, words
from pp_eem.report.bars import Bar, bar_figure
from pp_eem.report.conditions import NOT_COUNTED, beyond_own_limits, conditions, period
from pp_eem.report.hosting_answer import Capacity, Search, hosting_answer, megawatts, ranked
from pp_eem.report.names import ALL
from pp_eem.report.page import Page
from pp_eem.report.remedy_answer import not_tried

SIZE_LABEL = "Size of all plants (MW)"


def render(
    capacities: Mapping[str, Capacity], search: Search, left_out: Mapping[str, str], tap_pos: pd.Series, title: str
) -> str:
    """Return the page from the capacity of one scheme, or from that of each measure."""
    answer = hosting_answer(capacities, tap_pos)
    ordered = [capacity.outcome for capacity in ranked(capacities)]
    shown = ordered[:2]  # with measures: curtailment alone, and the best one
    widest = capacities[ALL].outcome if ALL in capacities else shown[0]
    facts = _rules(search) | conditions(search.net, shown, ordered[2:])
    if len(capacities) > 1:
        facts |= NOT_COUNTED

    def picture() -> Figure:
        if search.tried.empty:
            return _sizes_figure(capacities)
        (capacity,) = capacities.values()
        return pictures.drawn("The sizes that were tried", lambda ax: _draw_search(ax, capacity, search))

    caveat = beyond_own_limits(search.net, ordered)
    page = Page(f"Hosting capacity of {title}", period(widest.results), answer, picture, caveat)
    page.add("Conditions", lambda: blocks.terms(facts))
    sections.add_findings(page, "At the largest size", answer, ordered)
    page.fold("Measures that were left out", lambda: blocks.bullets(not_tried(left_out)))
    sections.add_charts(page, search.net, shown, shown[0])
    sections.add_appendix(page, search.net, ordered, widest)
    return page.html()


def _rules(search: Search) -> dict[str, str]:
    return {
        "A size fits": f"If it keeps all limits, and at most {words.percent(search.allowed_share)} of all plants' "
        "energy in this period is curtailed. In a sunny or windy period that is much stricter than over a year.",
        "How plants grow": "All controlled plants grow by one factor, where they stand. The factor is found to 1 %. "
        "The figures and plots below are for the largest size that fits.",
    }


def _sizes_figure(capacities: Mapping[str, Capacity]) -> Figure:
    bars = []
    for capacity in ranked(capacities):
        title = capacity.outcome.name.title
        if capacity.factor:
            label = f"{title}: {megawatts(capacity.installed_mw)}"
            bars.append(Bar(label, capacity.installed_mw, f"{capacity.factor:.2f} times today"))
        else:
            bars.append(Bar(title, 0.0, "no size fits", is_broken=True))
    return bar_figure("The largest size within all limits", bars, SIZE_LABEL)


def _draw_search(ax: Axes, capacity: Capacity, search: Search) -> None:
    axes.labelled(ax, SIZE_LABEL, "Energy curtailed (%)")
    tried = search.tried.sort_values("installed_mw")
    size = tried.installed_mw
    lost = 100 * tried.curtailed_share
    fits = tried.keeps_limits & ~tried.curtails_too_much
    ax.plot(size, lost, color=axes.GREY, lw=0.6)
    kinds = {
        "fits": (fits, "o", axes.BLUE),
        "curtails too much": (tried.keeps_limits & ~fits, "o", axes.ORANGE),
        "breaks a limit": (~tried.keeps_limits, "x", axes.RED),
    }
    for label, (are_so, marker, colour) in kinds.items():
        if are_so.any():
            ax.plot(size[are_so], lost[are_so], marker, ms=5, color=colour, label=label)
    ax.axhline(100 * search.allowed_share, color=axes.RED, ls="--", lw=1, label="allowed")
    if capacity.factor:
        ax.axvline(capacity.installed_mw, ymax=0.78, color=axes.BLUE, lw=1, label=megawatts(capacity.installed_mw))
    axes.include(ax, 0.0, 100 * search.allowed_share)
    axes.legend(ax, columns=3)
