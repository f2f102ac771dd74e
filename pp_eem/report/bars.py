"""The picture on a report's first screen: a bar for each run, with the limits that it kept."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pp_eem.report import axes, pictures, words
from pp_eem.report.outcome import Outcome

ROW_INCHES = 0.41
FRAME_INCHES = 0.85
"""For the title and the x axis."""


class Bar(NamedTuple):
    """One row of the picture."""

    label: str
    value: float
    remark: str = ""
    is_broken: bool = False


def bar_figure(title: str, bars: Sequence[Bar], xlabel: str) -> Figure:
    """Return the bars from the top down. Each has its words above it, so that it can take a phone's whole width."""
    return pictures.drawn(title, lambda ax: _draw(ax, bars, xlabel), FRAME_INCHES + ROW_INCHES * (_rows(bars)[-1] + 1))


def savings_figure(outcomes: Sequence[Outcome], reference: Outcome, prices: Mapping[str, str] = {}) -> Figure:
    """Return a bar for each run's saving against the reference. `prices` say what some of them cost, by key."""
    bars = []
    for outcome in outcomes:
        saving = reference.cost - outcome.cost
        label = outcome.name.title
        if outcome is not reference:
            label += f": {words.money(saving, outcome.currency)}"
        remark = "keeps all limits" if outcome.keeps_limits else "breaks a limit"
        if outcome.key in prices:
            label += f"\n({prices[outcome.key]})"
        bars.append(Bar(label, saving, remark, is_broken=not outcome.keeps_limits))
    unit = f" ({reference.currency})" if reference.currency else ""
    return bar_figure(f"Saving compared with {reference.name.subject}", bars, f"Saving in this period{unit}")


def _rows(bars: Sequence[Bar]) -> list[float]:
    """Return the place of each. A label of two lines needs more room above its bar."""
    further_lines = accumulate(bar.label.count("\n") for bar in bars)
    return [row + 0.42 * lines for row, lines in enumerate(further_lines)]


def _draw(ax: Axes, bars: Sequence[Bar], xlabel: str) -> None:
    axes.labelled(ax, axes.literal(xlabel), "")
    paper = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    above: dict[str, Any] = {"transform": ax.get_yaxis_transform(), "va": "bottom", "bbox": paper}
    for row, bar in zip(_rows(bars), bars, strict=True):
        if bar.is_broken:
            ax.barh(row, bar.value, 0.36, color=axes.RED, hatch="////", edgecolor="white", lw=0)
        else:
            ax.barh(row, bar.value, 0.36, color=axes.BLUE)
        ax.plot([0, 0], [row - 0.2, row + 0.2], color="black", lw=1)
        ax.text(0, row - 0.23, axes.literal(bar.label), **above)
        ax.text(1, row - 0.23, bar.remark, ha="right", color=axes.RED if bar.is_broken else axes.DARK_GREEN, **above)
    ax.set_ylim(_rows(bars)[-1] + 0.35, -0.75)
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.grid(visible=False)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.xaxis.set_major_formatter("{x:,.6g}" if max(abs(bar.value) for bar in bars) < 1e5 else "{x:,.0f}")
