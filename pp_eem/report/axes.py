"""What the plots share: colours, labels, the time axis, the legend and the two voltage bands."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pp_eem.errors import named
from pp_eem.report import clock
from pp_eem.report.conditions import BANDS
from pp_eem.results import Results, measures

MOST_POINTS = 800
"""Of a curve over time."""
LONGEST_NAME = 24
LEGEND_ROW = 0.13
"""The share of the data's range that is kept free for each row of a legend."""

BLUE = "#0072b2"
ORANGE = "#e69f00"
GREEN = "#009e73"
DARK_GREEN = "#00694d"
"""For text."""
RED = "#c0392b"
GREY = "#777777"
SCHEME_COLOURS = {
    "none": GREY,
    "volt-var": ORANGE,
    "deterministic": GREEN,
    "hard-band": "#56b4e9",
    "ergodic": BLUE,
    "hindsight": "#cc79a7",
    "idle": "#332288",
    "self-consumption": "#999933",
    "local-curves": "#44aa99",
    "dimming": "#aa4499",
    "true-model": "#117733",
    "foresight": "#882255",
}


def labelled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    """Return the axes, or new ones, with these labels and our style."""
    if ax is None:
        from matplotlib import pyplot  # only here, because it picks a backend

        _, ax = pyplot.subplots(layout="constrained")
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def over_time(results: Results, ax: Axes | None, ylabel: str) -> Axes:
    """As `labelled`, with the run's time on the x axis."""
    is_dated = clock.local_times(results) is not None
    ax = labelled(ax, "Local time" if is_dated else "Time from the start (h)", ylabel)
    ax.margins(x=0)
    if is_dated:
        locator: Any = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        formatter = dates.ConciseDateFormatter(locator, show_offset=False)  # type: ignore[no-untyped-call]
        formatter.formats[2] = "%d %b"  # a bare day of the month reads like an hour
        formatter.zero_formats[2:4] = ["%d %b", "%d %b"]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(formatter)
    return ax


def colour_of(results: Results) -> str:
    """Return the colour of the run's scheme."""
    return SCHEME_COLOURS.get(results.settings["scheme"], BLUE)


def note(ax: Axes, text: str) -> Axes:
    """Write why there is nothing to see, and return the axes."""
    ax.text(0.5, 0.6, text, transform=ax.transAxes, ha="center", color=GREY)
    return ax


def legend(ax: Axes, columns: int = 4) -> None:
    """Put the legend above all that is drawn. It fixes no limits, so the axes may share them with others."""
    _, labels = ax.get_legend_handles_labels()
    low, high = ax.dataLim.intervaly
    if np.isfinite([low, high]).all():
        rows = max(math.ceil(len(labels) / columns), 1)
        include(ax, high + LEGEND_ROW * rows * (high - low))
    if labels:
        spacing: dict[str, Any] = {"columnspacing": 0.9, "handlelength": 1.3, "handletextpad": 0.4, "borderaxespad": 0}
        ax.legend(fontsize="small", ncols=columns, loc="upper center", edgecolor="none", **spacing)


def include(ax: Axes, *values: float) -> None:
    """Widen the y axis so that it shows these values."""
    ax.update_datalim([(0, value) for value in values if np.isfinite(value)], updatex=False)
    ax.autoscale_view()


def thinned(results: Results, values: pd.Series, keep: str = "max") -> tuple[pd.Index, Any]:
    """Return at most `MOST_POINTS` times and values. Each has the "max", "min" or "last" of the slots it stands for."""
    stride = max(math.ceil(len(values) / MOST_POINTS), 1)
    groups = values.groupby(np.arange(len(values)) // stride)
    return clock.times(results)[::stride], groups.agg(keep).to_numpy(float)


def critical_buses(results: Results) -> tuple[pd.Index, pd.Series]:
    """Return the buses that share their bands with the one that comes nearest to its own, and those `BANDS`."""
    nearness = measures.beyond_average_band(results).max()
    buses = results.buses
    if nearness.isna().all():
        return buses.index, buses[BANDS].iloc[0]
    band = buses.loc[nearness.idxmax(), BANDS].astype(float)
    return buses.index[(buses[BANDS] == band).all(axis=1)], band


def draw_bands(ax: Axes, band: pd.Series) -> None:
    """Draw both bands, without changing the view."""
    _draw_across(ax, [band.min_avg_pu, band.max_avg_pu], "--", "average band")
    _draw_across(ax, [band.min_hard_pu, band.max_hard_pu], "-", "hard band")


def include_near_bands(ax: Axes, band: pd.Series) -> None:
    """Widen the view to the nearer side of the bands, and to the other if that is near the voltages drawn too."""
    low, high = ax.dataLim.intervaly
    near = max(0.5 * (high - low), 0.02)
    gap_below = low - band.min_avg_pu
    gap_above = band.max_avg_pu - high
    if gap_below < near or gap_below < gap_above:
        include(ax, band.min_avg_pu, band.min_hard_pu)
    if gap_above < near or gap_above <= gap_below:
        include(ax, band.max_avg_pu, band.max_hard_pu)


def _draw_across(ax: Axes, heights: list[float], style: str, label: str) -> None:
    segments = [[(0, y), (1, y)] for y in heights if np.isfinite(y)]
    lines = LineCollection(segments, colors=RED, linestyles=style, lw=1, transform=ax.get_yaxis_transform())
    lines.set_label(label)
    ax.add_collection(lines, autolim=False)


def element_name(table: pd.DataFrame, label: object, gap: str = " ") -> str:
    """Return the index of a row of `Results.buses` or `Results.sgens`, and after `gap` its name if it has one."""
    name = str(table.name[label])
    element = named(table.index.names[0], [label])
    if not name or name == str(label):
        return element
    if len(name) > LONGEST_NAME:
        name = f"{name[: LONGEST_NAME - 1]}\u2026"
    return literal(f"{element}{gap}({name})")


def literal(text: str) -> str:
    """Return a text that matplotlib shows as it is. It would take a part between dollar signs for a formula."""
    return text.replace("$", r"\$")


def ranked_bars(ax: Axes, values: pd.Series, table: pd.DataFrame, colour: str) -> None:
    """Draw a named bar for each of these elements of `table`, the first at the top."""
    least_rows = 5  # a lone bar would fill the picture
    rows = range(len(values))
    ax.barh(rows, values, color=colour)
    ax.set_yticks(rows, [element_name(table, label) for label in values.index], fontsize="small")
    ax.set_ylim(max(len(values), least_rows) - 0.4, -0.6)
    ax.grid(axis="y", visible=False)
