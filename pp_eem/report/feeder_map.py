"""A map of the feeder."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap, Normalize
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import largest
from pp_eem.report import axes, maps
from pp_eem.report.maps import Branch, Callout
from pp_eem.report.power_plots import LEAST_SHARE
from pp_eem.report.words import percent
from pp_eem.results import Results, measures
from pp_eem.results.tables import kept

LOADING_COLOURS = LinearSegmentedColormap.from_list("loading", ["#c4c4c4", "#5ab48c", "#3f007d"])


def plot_feeder(results: Results, net: pandapowerNet, ax: Axes | None = None) -> Axes:
    """Draw a map, with each bus in the colour of its worst voltage and each line in that of its highest loading.

    The worst bus, the most loaded line or transformer and the plant that loses most are named above it. A net without
    coordinates gets a schematic.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_feeder(results, net)
    """
    ax = axes.labelled(ax, "", "")
    ax.set_axis_off()
    places = maps.coordinates(net)
    branches = maps.branches(net, places)
    loading = _highest_loading(results)
    voltage = _worst_voltage(results)

    lines = _draw_branches(ax, branches, loading)
    dots = _draw_buses(ax, results, net, places, voltage)
    maps.frame(ax, places)
    maps.add_colour_bar(ax, dots, "Worst voltage (pu)", left=0.03)
    if loading.notna().any():
        maps.add_colour_bar(ax, lines, "Highest loading (%)", left=0.55)
    maps.add_legend(ax)
    maps.write_above(ax, _callouts(results, places, branches, voltage, loading))
    return ax


def _highest_loading(results: Results) -> pd.Series:
    """Return it in percent, by (table, index). The map can do without, so it is empty if its table was not kept."""
    return kept(results).get("loading_percent", pd.DataFrame()).max().dropna()


def _worst_voltage(results: Results) -> pd.Series:
    """Return each bus's highest or lowest voltage in pu, whichever is nearer to its limit."""
    highest = results.vm_pu.max().groupby(level=0).max()  # over the phases, if it has any
    lowest = results.vm_pu.min().groupby(level=0).min()
    buses = results.buses.groupby(level=0).first()
    is_low = buses.min_avg_pu - lowest > highest - buses.max_avg_pu
    return highest.mask(is_low, lowest)


def _draw_branches(ax: Axes, branches: list[Branch], loading: pd.Series) -> LineCollection:
    loading_of = loading.to_dict()
    percents = np.array([loading_of.get(branch.element, np.nan) for branch in branches], dtype=float)
    top = largest([100.0, *percents])
    lines = LineCollection(
        [branch.ends for branch in branches],
        array=percents,
        cmap=LOADING_COLOURS.with_extremes(bad=axes.GREY),
        norm=Normalize(0.0, top),
        linewidths=0.9 + 2.6 * np.nan_to_num(percents) / top,
        zorder=1,
    )
    ax.add_collection(lines)
    return lines


def _draw_buses(
    ax: Axes, results: Results, net: pandapowerNet, places: pd.DataFrame, voltage: pd.Series
) -> ScalarMappable:
    size = maps.dot_size(places)
    if not measures.plants(results).empty:
        plants = places.reindex(measures.plants(results).bus.unique())
        label = "controlled plant"
        ax.scatter(plants.x, plants.y, 2.2 * size, "none", edgecolors=axes.ORANGE, linewidths=0.8, label=label)
    maps.draw_slacks(ax, net, places)
    colours: dict[str, Any] = {"c": voltage.reindex(places.index), "cmap": "RdBu_r", "norm": CenteredNorm(1.0)}
    return ax.scatter(places.x, places.y, size, edgecolors=axes.GREY, linewidths=0.3, zorder=2, **colours)


def _callouts(
    results: Results,
    places: pd.DataFrame,
    branches: list[Branch],
    voltage: pd.Series,
    loading: pd.Series,
) -> list[Callout]:
    callouts = []
    nearness = measures.beyond_average_band(results).max().dropna()
    if len(nearness):
        name = axes.element_name(results.buses, nearness.idxmax(), gap="\n")
        bus = nearness.groupby(level=0).max().idxmax()
        text = f"Worst voltage: {voltage[bus]:.3f} pu\n{name}"
        callouts.append(Callout(text, *places.loc[bus]))

    middles = {branch.element: branch.ends.mean(axis=0) for branch in branches}
    drawn = loading[[element in middles for element in loading.index]]
    if len(drawn) and drawn.max() >= 1:  # a net without ratings has next to no loading
        table, label = drawn.idxmax()
        callouts.append(Callout(f"Highest loading: {drawn.max():.0f} %\n{table} {label}", *middles[table, label]))

    lost = measures.curtailed_share(results)
    if lost.max() > LEAST_SHARE:
        sgen = lost.idxmax()
        name = axes.element_name(measures.plants(results), sgen, gap="\n")
        text = f"Most curtailed: {percent(lost[sgen])}\n{name}"
        callouts.append(Callout(text, *places.loc[measures.plants(results).bus[sgen]]))
    return callouts
