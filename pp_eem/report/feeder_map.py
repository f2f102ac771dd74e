"""A map of the feeder."""

import json

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm
from pandapower.auxiliary import pandapowerNet
from pandapower.topology import create_nxgraph

from pp_eem.grid.geometry import schematic
from pp_eem.report import axes
from pp_eem.results import Results, measures

MOST_NAMES = 12
LETTER_WIDTH, LINE_HEIGHT = 0.015, 0.08
"""As shares of the map."""


def plot_feeder(results: Results, net: pandapowerNet, ax: Axes | None = None) -> Axes:
    """Each bus in the colour of its worst voltage, with the names of the worst. Without coordinates, a schematic."""
    ax, places = axes.labelled(ax, "", ""), _coordinates(net)
    ax.set_axis_off()
    ax.margins(0.06, 0.1)
    edges = [places.loc[[a, b]].to_numpy() for a, b in create_nxgraph(net, multi=False).edges]
    ax.add_collection(LineCollection(edges, colors=axes.GREY, linewidths=0.7, zorder=1))
    high, low, buses = results.vm_pu.max(), results.vm_pu.min(), results.buses
    worst = high.where(~(buses.min_avg_pu - low > high - buses.max_avg_pu), low).reindex(places.index)
    size = float(np.clip(5000 / len(places), 4, 70))
    plants = places.reindex(results.sgens.bus.unique())
    ax.scatter(plants.x, plants.y, 2.2 * size, "none", edgecolors=axes.ORANGE, linewidths=0.8, label="controlled sgen")
    dots = ax.scatter(
        places.x,
        places.y,
        size,
        worst,
        cmap="RdBu_r",
        norm=CenteredNorm(1.0),
        edgecolors=axes.GREY,
        linewidths=0.3,
        zorder=2,
    )
    slacks = places.loc[net.ext_grid.bus]
    ax.scatter(slacks.x, slacks.y, 1.5 * size, "black", marker="s", label="slack", zorder=3)
    nearness = measures.beyond_average_band(results).max().dropna().sort_values(ascending=False)
    lost = measures.curtailed_share(results)
    hit = results.sgens.bus[lost[lost > 0].nlargest(3).index]
    order = [*nearness.index[:1], *net.ext_grid.bus, *hit, *nearness.index]
    _name_buses(ax, results, places, list(dict.fromkeys(order)))
    ax.figure.colorbar(
        dots, ax=ax, label="Worst voltage of the run (pu)", shrink=0.7, location="bottom", pad=0.08, aspect=30
    )
    ax.legend(fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
    return ax


def _name_buses(ax: Axes, results: Results, places: pd.DataFrame, buses: list[int]) -> None:
    """In this order, leaving out a name that would cover another."""
    shares = (places - places.min()) / (places.max() - places.min()).replace(0.0, 1.0)
    taken: list[tuple[float, float, float]] = []
    for bus in places.index.intersection(buses).sort_values(key=lambda index: index.map(buses.index)):
        name, (x, y) = axes.element_name(results.buses, bus), shares.loc[bus]
        width = LETTER_WIDTH * (len(name) + 2)
        left = x - width * x  # names lean inwards, and so stay in the picture
        if len(taken) == MOST_NAMES:
            return
        if all(abs(y - row) > LINE_HEIGHT or left > end or left + width < start for start, end, row in taken):
            taken.append((left, left + width, y))
            shift = (0.5 - x) * len(name) * 4
            box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.75}
            line = {"arrowstyle": "-", "lw": 0.5, "shrinkA": 0, "relpos": (x, 0)}
            place = tuple(places.loc[bus])
            ax.annotate(
                name, place, (shift, 11), textcoords="offset points", ha="center", size=8, bbox=box, arrowprops=line
            )


def _coordinates(net: pandapowerNet) -> pd.DataFrame:
    try:
        points = [(json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2] for geo in net.bus.geo]
        places = pd.DataFrame(points, net.bus.index, ["x", "y"], dtype=float)
    except (AttributeError, KeyError, TypeError, ValueError):
        return schematic(net)
    return places if places.notna().all(axis=None) and len(places.drop_duplicates()) > 1 else schematic(net)
