"""What the plots share: a time axis, the buses to show, and colours."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from pp_eem.results import Results, measures

MOST_POINTS = 800
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#c0392b", "#777777"
SCHEME_COLOURS = {
    "none": GREY,
    "volt-var": ORANGE,
    "deterministic": GREEN,
    "hard-band": "#56b4e9",
    "ergodic": BLUE,
    "hindsight": "#cc79a7",
}
BANDS = ["min_avg_pu", "max_avg_pu", "min_hard_pu", "max_hard_pu"]


def labelled(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # only now, because it picks a backend

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colour_of(results: Results) -> str:
    return SCHEME_COLOURS.get(results.settings["scheme"], BLUE)


def note(ax: Axes, text: str) -> Axes:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", color=GREY)
    return ax


def times(results: Results) -> pd.Index:
    """Local time where it is known, else hours from the start."""
    steps, start = results.slots.index, results.settings.get("start")
    elapsed = pd.to_timedelta(np.arange(len(steps)) * measures.slot_length(results))
    if isinstance(steps, pd.DatetimeIndex):
        return steps.tz_localize(None)
    return elapsed / pd.Timedelta("1h") if start is None else (start + elapsed).tz_localize(None)


def over_time(results: Results, ax: Axes | None, ylabel: str) -> Axes:
    dated = isinstance(times(results), pd.DatetimeIndex)
    ax = labelled(ax, "Local time" if dated else "Time from the start (h)", ylabel)
    ax.margins(x=0)
    if dated:
        locator: Any = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    return ax


def thinned(results: Results, values: pd.Series, keep: str = "max") -> tuple[pd.Index, Any]:
    """Times and values, at most `MOST_POINTS`. Each point keeps the extreme of the slots that it stands for."""
    stride = max(-(-len(values) // MOST_POINTS), 1)
    return times(results)[::stride], values.groupby(np.arange(len(values)) // stride).agg(keep).to_numpy()


def critical_buses(results: Results) -> tuple[pd.Index, pd.Series]:
    """The buses that share their limits with the one that comes nearest to its own, and those limits."""
    nearness = measures.beyond_average_band(results).max()
    buses = results.buses
    if nearness.isna().all():
        return buses.index, buses[BANDS].iloc[0]
    band = buses.loc[nearness.idxmax(), BANDS].astype(float)
    return buses.index[(buses[BANDS] == band).all(axis=1)], band


def draw_bands(ax: Axes, band: pd.Series, low: float, high: float) -> None:
    """Both bands, and the legend. The view does not widen for a side that is far from the voltages shown."""
    reach = max(0.5 * (high - low), 0.02)
    sides = [side for side, gap in (("min", low - band.min_avg_pu), ("max", band.max_avg_pu - high)) if gap < reach]
    nearest = "min" if low - band.min_avg_pu < band.max_avg_pu - high else "max"
    for kind, style, label in (("avg", "--", "average limit"), ("hard", "-", "hard limit")):
        lines = [[(0, y), (1, y)] for y in band[[f"min_{kind}_pu", f"max_{kind}_pu"]] if np.isfinite(y)]
        across = LineCollection(lines, colors=RED, linestyles=style, lw=1, transform=ax.get_yaxis_transform())
        ax.add_collection(across, autolim=False).set_label(label)
    shown = [band[f"{side}_{kind}_pu"] for side in sides or [nearest] for kind in ("avg", "hard")]
    leave_room_for_legend(ax, [low, high, *shown], 0.2)
    ax.legend(fontsize="small", ncols=4, loc="lower center", frameon=False, columnspacing=0.8, handlelength=1.3)


def leave_room_for_legend(ax: Axes, values: list[float], share: float) -> None:
    """Show the values, and a share of their range below them, without fixing limits that other axes may share."""
    if known := [value for value in values if np.isfinite(value)]:
        ax.update_datalim([(0, min(known) - share * np.ptp(known)), (0, max(known))], updatex=False)
        ax.autoscale_view()


def element_name(table: pd.DataFrame, label: object) -> str:
    """Safe for matplotlib, which would take text between dollar signs for a formula."""
    name = str(table.name[label])
    name = name if len(name) <= 24 else f"{name[:23]}\u2026"
    return (f"{name} ({label})" if name and name != str(label) else f"{table.index.name} {label}").replace("$", r"\$")
