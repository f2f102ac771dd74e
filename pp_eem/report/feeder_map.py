"""A map of the feeder."""

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap, Normalize
from pandapower.auxiliary import pandapowerNet
from pandapower.topology import create_nxgraph

from pp_eem.common.arrays import FloatArray, largest
from pp_eem.grid.geometry import schematic
from pp_eem.report import axes
from pp_eem.report.power_plots import LEAST_SHARE
from pp_eem.report.words import percent
from pp_eem.results import Results, measures
from pp_eem.results.tables import kept

LOADING_COLOURS = LinearSegmentedColormap.from_list("loading", ["#c4c4c4", "#5ab48c", "#3f007d"])
ABOVE = 0.17
"""The share of the height that stays free above the net, for names."""
BELOW = 0.30
"""The same below it, for the legend and the colour bars."""


class _Branch(NamedTuple):
    """A connection between two buses."""

    element: tuple[str, int]
    """Its table and its index."""
    ends: FloatArray
    """The coordinates of both buses."""


class _Callout(NamedTuple):
    """A name that stands above the net, with a line to its place."""

    text: str
    x: float
    y: float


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
    places = _coordinates(net)
    branches = _branches(net, places)
    loading = _highest_loading(results)
    voltage = _worst_voltage(results)

    lines = _draw_branches(ax, branches, loading)
    dots = _draw_buses(ax, results, net, places, voltage)
    _frame(ax, places)
    _add_colour_bar(ax, dots, "Worst voltage (pu)", left=0.03)
    if loading.notna().any():
        _add_colour_bar(ax, lines, "Highest loading (%)", left=0.55)
    ax.legend(fontsize="small", ncols=2, loc="lower center", bbox_to_anchor=(0.5, 0.17), frameon=False)
    _write_above(ax, _callouts(results, places, branches, voltage, loading))
    return ax


def _coordinates(net: pandapowerNet) -> pd.DataFrame:
    """Return `x` and `y` by bus: the net's own, if each bus has some."""
    try:
        shapes = [json.loads(geo) if isinstance(geo, str) else geo for geo in net.bus.geo]
        places = pd.DataFrame([shape["coordinates"][:2] for shape in shapes], net.bus.index, ["x", "y"], dtype=float)
    except (AttributeError, KeyError, TypeError, ValueError):
        return schematic(net)
    are_usable = places.notna().all(axis=None) and len(places.drop_duplicates()) > 1
    return places if are_usable else schematic(net)


def _branches(net: pandapowerNet, places: pd.DataFrame) -> list[_Branch]:
    graph = create_nxgraph(net, multi=True)
    place_of = dict(zip(places.index, places.to_numpy(), strict=True))
    return [_Branch(key, np.array([place_of[one], place_of[other]])) for one, other, key in graph.edges(keys=True)]


def _highest_loading(results: Results) -> pd.Series:
    """Return it in percent, by (table, index). The map can do without, so it is empty if its table was not kept."""
    return kept(results).get("loading_percent", pd.DataFrame()).max().dropna()


def _worst_voltage(results: Results) -> pd.Series:
    """Return each bus's highest or lowest voltage in pu, whichever is nearer to its limit."""
    highest = results.vm_pu.max()
    lowest = results.vm_pu.min()
    is_low = results.buses.min_avg_pu - lowest > highest - results.buses.max_avg_pu
    return highest.mask(is_low, lowest)


def _draw_branches(ax: Axes, branches: list[_Branch], loading: pd.Series) -> LineCollection:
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
    size = float(np.clip(2500 / len(places), 4, 70))
    if not results.sgens.empty:
        plants = places.reindex(results.sgens.bus.unique())
        label = "controlled plant"
        ax.scatter(plants.x, plants.y, 2.2 * size, "none", edgecolors=axes.ORANGE, linewidths=0.8, label=label)
    slacks = places.loc[net.ext_grid.bus]
    ax.scatter(slacks.x, slacks.y, 1.5 * size, "black", marker="s", label="external grid", zorder=3)
    colours: dict[str, Any] = {"c": voltage.reindex(places.index), "cmap": "RdBu_r", "norm": CenteredNorm(1.0)}
    return ax.scatter(places.x, places.y, size, edgecolors=axes.GREY, linewidths=0.3, zorder=2, **colours)


def _frame(ax: Axes, places: pd.DataFrame) -> None:
    """Set the view so that the net leaves the shares `ABOVE` and `BELOW` free."""
    middle = (places.min() + places.max()) / 2
    extent = (places.max() - places.min()).replace(0.0, 1.0)
    ax.set_xlim(middle.x - 0.53 * extent.x, middle.x + 0.53 * extent.x)
    height = extent.y / (1 - ABOVE - BELOW)
    ax.set_ylim(middle.y - extent.y / 2 - BELOW * height, middle.y + extent.y / 2 + ABOVE * height)


def _add_colour_bar(ax: Axes, colours: ScalarMappable, label: str, left: float) -> None:
    bar = ax.figure.colorbar(colours, cax=ax.inset_axes((left, 0.12, 0.42, 0.025)), orientation="horizontal")
    bar.set_label(label, fontsize="small")
    bar.ax.tick_params(labelsize="small")
    bar.ax.locator_params(nbins=4)


def _callouts(
    results: Results,
    places: pd.DataFrame,
    branches: list[_Branch],
    voltage: pd.Series,
    loading: pd.Series,
) -> list[_Callout]:
    callouts = []
    nearness = measures.beyond_average_band(results).max().dropna()
    if len(nearness):
        bus = nearness.idxmax()
        name = axes.element_name(results.buses, bus, gap="\n")
        text = f"Worst voltage: {voltage[bus]:.3f} pu\n{name}"
        callouts.append(_Callout(text, *places.loc[bus]))

    middles = {branch.element: branch.ends.mean(axis=0) for branch in branches}
    drawn = loading[[element in middles for element in loading.index]]
    if len(drawn) and drawn.max() >= 1:  # a net without ratings has next to no loading
        table, label = drawn.idxmax()
        callouts.append(_Callout(f"Highest loading: {drawn.max():.0f} %\n{table} {label}", *middles[table, label]))

    lost = measures.curtailed_share(results)
    if lost.max() > LEAST_SHARE:
        sgen = lost.idxmax()
        name = axes.element_name(results.sgens, sgen, gap="\n")
        text = f"Most curtailed: {percent(lost[sgen])}\n{name}"
        callouts.append(_Callout(text, *places.loc[results.sgens.bus[sgen]]))
    return callouts


def _write_above(ax: Axes, callouts: list[_Callout]) -> None:
    """Write them side by side, in the order of their places, so that their lines do not cross."""
    from_left = sorted(callouts, key=lambda callout: callout.x)
    for callout in callouts:
        middle = (from_left.index(callout) + 0.5) / len(callouts)
        line = {"arrowstyle": "-|>", "color": axes.BLUE, "lw": 0.5, "shrinkB": 4, "relpos": (0.5, 0)}
        ax.annotate(
            callout.text,
            (callout.x, callout.y),
            (middle, 0.99),
            textcoords="axes fraction",
            ha="center",
            va="top",
            fontsize="small",
            color=axes.BLUE,
            arrowprops=line,
        )
