"""Plots as images in a page."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from pp_eem.report.outcome import Outcome
from pp_eem.results import Results

WIDTH_INCHES = 4.8
"""Its letters can still be read at the width of a phone."""
HEIGHT_INCHES = 3.1
DPI = 130

Plot = Callable[[Results, Axes], object]


def drawn(title: str, draw: Callable[[Axes], object], height: float = HEIGHT_INCHES) -> Figure:
    """Return a figure of one plot, with this height in inches."""
    figure = Figure(figsize=(WIDTH_INCHES, height), dpi=DPI)
    ax = figure.add_subplot()
    draw(ax)
    ax.set_title(title, fontsize="medium", fontweight="bold")
    return figure


def side_by_side(plot: Plot, outcomes: Iterable[Outcome]) -> list[Figure]:
    """Return the same plot of each run, all on one scale."""
    figures = []
    for outcome in outcomes:
        figures.append(drawn(outcome.name.title, lambda ax, one=outcome: plot(one.results, ax)))  # type: ignore[misc]
    for alike in zip(*(figure.axes for figure in figures), strict=False):  # a plot may have a second y axis
        _share_scale(alike)
    return figures


def _share_scale(alike: Sequence[Axes]) -> None:
    x_limits = _widest([ax.get_xlim() for ax in alike])
    y_limits = _widest([ax.get_ylim() for ax in alike])
    for ax in alike:
        ax.set(xlim=x_limits, ylim=y_limits)


def _widest(limits: Sequence[tuple[float, float]]) -> tuple[float, float]:
    low = float(np.min(limits))
    high = float(np.max(limits))
    start, end = limits[0]
    return (low, high) if start < end else (high, low)


def gallery(figures: Sequence[Figure]) -> str:
    """Return the figures as separate images, so that a narrow page can put one below the other."""
    if not figures:
        return ""
    return f'<div class="pictures">{"".join(map(image, figures))}</div>'


def image(figure: Figure) -> str:
    """Return an image that holds its own data."""
    canvas = FigureCanvasAgg(figure)
    # A figure with a layout engine of its own is measured twice and drawn twice, which doubles a report's time.
    TightLayoutEngine(pad=0.4).execute(figure)
    png = io.BytesIO()
    canvas.print_png(png, metadata={"Software": None})  # type: ignore[no-untyped-call]
    ax = figure.axes[0]
    described = ": ".join(filter(None, [ax.get_title(), ax.get_ylabel() or ax.get_xlabel()]))
    return f'<img alt="{escape(described)}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
