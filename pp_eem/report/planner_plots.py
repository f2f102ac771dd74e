"""The pictures of a planner's answers: maps of capacities and of upgrades, a newcomer's limit, and curves."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from pandapower.auxiliary import pandapowerNet

from pp_eem.report import axes, clock, maps
from pp_eem.report.maps import Callout
from pp_eem.report.newcomer_answer import ConnectionFacts, size
from pp_eem.results import Results, measures

DAYS_SHOWN = 3
OUTLIER = 3.0
"""A capacity above this many times the median would take all the colours for itself."""
MOST_CALLOUTS = 3


def plot_capacity(net: pandapowerNet, capacity_mw: pd.Series, label: str, ax: Axes | None = None) -> Axes:
    """Draw a map with these buses in the colour of their capacity, and name the least and the most."""
    ax, places, _ = _bare_map(net, ax)
    known = capacity_mw[np.isfinite(capacity_mw)]
    if known.empty:
        return ax
    top = min(known.max(), OUTLIER * known.median()) or known.max() or 1.0
    at = places.loc[known.index]
    style: dict[str, Any] = {
        "cmap": "viridis",
        "norm": Normalize(min(known.min(), 0.9 * top), top),
        "edgecolors": "white",
        "linewidths": 0.3,
        "zorder": 2,
    }
    dots = ax.scatter(at.x, at.y, 1.6 * maps.dot_size(places), c=known, **style)
    maps.add_colour_bar(ax, dots, f"{label} (MW)", left=0.29, extend="max" if top < known.max() else "neither")
    extremes = {known.idxmax(): "Most", known.idxmin(): "Least" if len(known) > 1 else label}
    callouts = [Callout(f"{word}: {size(known[bus])}\nbus {bus}", *places.loc[bus]) for bus, word in extremes.items()]
    maps.write_above(ax, callouts)
    maps.add_legend(ax)
    return ax


def plot_upgrades(net: pandapowerNet, upgrades: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw a map on which these upgrades stand out, and name the dearest."""
    ax, places, branches = _bare_map(net, ax)
    ax.scatter(places.x, places.y, 0.3 * maps.dot_size(places), axes.GREY, lw=0)
    ends = {branch.element: branch.ends for branch in branches}
    by_cost = upgrades.sort_values("investment", ascending=False, kind="stable")
    built = [element for element in zip(by_cost.table, by_cost.element, strict=True) if element in ends]
    if lines := [ends[element] for element in built if element[0] == "line"]:
        ax.add_collection(LineCollection(lines, colors=axes.RED, lw=3, label="new line", zorder=2))
    if middles := [ends[element].mean(axis=0) for element in built if element[0] == "trafo"]:
        x, y = np.transpose(middles)
        ax.scatter(x, y, 160, "none", edgecolors=axes.RED, lw=2, label="new transformer", zorder=4)
    dearest = built[:MOST_CALLOUTS]
    maps.write_above(ax, [Callout(f"{table} {label}", *ends[table, label].mean(axis=0)) for table, label in dearest])
    maps.add_legend(ax, columns=3)
    return ax


def _bare_map(net: pandapowerNet, ax: Axes | None) -> tuple[Axes, pd.DataFrame, list[maps.Branch]]:
    ax = axes.labelled(ax, "", "")
    ax.set_axis_off()
    places = maps.coordinates(net)
    branches = maps.branches(net, places)
    ax.add_collection(LineCollection([branch.ends for branch in branches], colors=axes.GREY, lw=0.8, zorder=1))
    maps.draw_slacks(ax, net, places)
    maps.frame(ax, places)
    return ax, places, branches


def plot_limit(facts: ConnectionFacts, results: Results, ax: Axes | None = None) -> Axes:
    """Draw a newcomer's power and its limit, in the days around its tightest step."""
    ax = axes.over_time(results, ax, "Power (MW)")
    count = max(round(24 * DAYS_SHOWN / measures.slot_hours(results)), 2)
    start = int(np.clip((facts.capacity.slot or 0) - count // 2, 0, max(len(facts.limit_mw) - count, 0)))
    shown = slice(start, start + count)
    time = clock.times(results)[shown]
    wished = facts.wished_mw.to_numpy()[shown]
    limit = facts.limit_mw.to_numpy()[shown]
    style: dict[str, Any] = {"drawstyle": "steps-mid", "lw": 1.2, "marker": "o" if len(time) == 1 else ""}
    ax.plot(time, wished, color=axes.BLUE, label=f"the new {facts.newcomer.kind}", **style)
    if np.isfinite(limit).any():
        ax.plot(time, np.where(np.isfinite(limit), limit, np.nan), color=axes.RED, label="limit", **style)
    if (wished > limit).any():
        ax.fill_between(time, np.minimum(wished, limit), wished, step="mid", color=axes.ORANGE, lw=0, label="too much")
    axes.include(ax, 0.0)
    axes.legend(ax)
    return ax


def plot_curves(by_sgen: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the common curve, with the most reactive power that any plant gives."""
    ax = axes.labelled(ax, "Voltage at the plant (pu)", "Share of the rating (%)")
    first = by_sgen.iloc[0]
    edges_pu = [first.vm1_pu - 0.01, np.fmax(first.vm4_pu, first.watt_end_pu) + 0.01]
    vm_pu = [edges_pu[0], first.vm1_pu, first.vm2_pu, first.vm3_pu, first.vm4_pu, edges_pu[1]]
    q_percent = 100 * np.repeat([by_sgen.q1.max(), 0.0, by_sgen.q4.min()], 2)
    ax.plot(vm_pu, q_percent, color=axes.BLUE, label="reactive power fed in")
    if np.isfinite(first.watt_start_pu):
        vm_pu = [edges_pu[0], first.watt_start_pu, first.watt_end_pu, edges_pu[1]]
        ax.plot(vm_pu, [100, 100, 0, 0], color=axes.ORANGE, label="most active power")
    axes.legend(ax)
    return ax
