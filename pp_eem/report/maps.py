"""What the maps of a net share."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from pandapower.auxiliary import pandapowerNet
from pandapower.topology import create_nxgraph

from pp_eem.common.arrays import FloatArray
from pp_eem.grid.geometry import schematic
from pp_eem.report import axes

ABOVE = 0.17
"""The share of the height that stays free above the net, for names."""
BELOW = 0.30
"""The same below it, for the legend and the colour bars."""


class Branch(NamedTuple):
    """A connection between two buses."""

    element: tuple[str, int]
    """Its table and its index."""
    ends: FloatArray
    """The coordinates of both buses."""


class Callout(NamedTuple):
    """A name that stands above the net, with a line to its place."""

    text: str
    x: float
    y: float


def coordinates(net: pandapowerNet) -> pd.DataFrame:
    """Return `x` and `y` by bus: the net's own, if each bus has some."""
    try:
        shapes = [json.loads(geo) if isinstance(geo, str) else geo for geo in net.bus.geo]
        places = pd.DataFrame([shape["coordinates"][:2] for shape in shapes], net.bus.index, ["x", "y"], dtype=float)
    except (AttributeError, KeyError, TypeError, ValueError):
        return schematic(net)
    are_usable = places.notna().all(axis=None) and len(places.drop_duplicates()) > 1
    return places if are_usable else schematic(net)


def branches(net: pandapowerNet, places: pd.DataFrame) -> list[Branch]:
    """Return those that are in service and closed."""
    graph = create_nxgraph(net, multi=True)
    place_of = dict(zip(places.index, places.to_numpy(), strict=True))
    return [Branch(key, np.array([place_of[one], place_of[other]])) for one, other, key in graph.edges(keys=True)]


def frame(ax: Axes, places: pd.DataFrame) -> None:
    """Set the view so that the net leaves the shares `ABOVE` and `BELOW` free."""
    middle = (places.min() + places.max()) / 2
    extent = (places.max() - places.min()).replace(0.0, 1.0)
    ax.set_xlim(middle.x - 0.53 * extent.x, middle.x + 0.53 * extent.x)
    height = extent.y / (1 - ABOVE - BELOW)
    ax.set_ylim(middle.y - extent.y / 2 - BELOW * height, middle.y + extent.y / 2 + ABOVE * height)


def add_colour_bar(ax: Axes, colours: ScalarMappable, label: str, left: float, extend: str = "neither") -> None:
    """Add it below the net, from this share of the width on."""
    place = ax.inset_axes((left, 0.12, 0.42, 0.025))
    bar = ax.figure.colorbar(colours, cax=place, orientation="horizontal", extend=extend)
    bar.set_label(label, fontsize="small")
    bar.ax.tick_params(labelsize="small")
    bar.ax.locator_params(nbins=4)


def write_above(ax: Axes, callouts: list[Callout]) -> None:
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


def dot_size(places: pd.DataFrame) -> float:
    """Return the area of a bus, in square points."""
    return float(np.clip(2500 / len(places), 4, 70))


def draw_slacks(ax: Axes, net: pandapowerNet, places: pd.DataFrame) -> None:
    """Mark the external grids."""
    slacks = places.loc[net.ext_grid.bus]
    ax.scatter(slacks.x, slacks.y, 1.5 * dot_size(places), "black", marker="s", label="external grid", zorder=3)


def add_legend(ax: Axes, columns: int = 2) -> None:
    """Add it between the net and the colour bars."""
    ax.legend(fontsize="small", ncols=columns, loc="lower center", bbox_to_anchor=(0.5, 0.17), frameon=False)
