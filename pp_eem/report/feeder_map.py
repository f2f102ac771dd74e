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
from pp_eem.results import Results


def plot_feeder(results: Results, net: pandapowerNet, ax: Axes | None = None) -> Axes:
    """Each bus in the colour of its worst voltage. A net without coordinates is drawn as a schematic."""
    ax, places = axes.labelled(ax, "", ""), _coordinates(net)
    ax.set_axis_off()
    ax.margins(0.06)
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
    ax.figure.colorbar(dots, ax=ax, label="Worst voltage of the run (pu)", shrink=0.8)
    ax.legend(fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False)
    return ax


def _coordinates(net: pandapowerNet) -> pd.DataFrame:
    try:
        points = [(json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2] for geo in net.bus.geo]
        places = pd.DataFrame(points, net.bus.index, ["x", "y"], dtype=float)
    except (AttributeError, KeyError, TypeError, ValueError):
        return schematic(net)
    return places if places.notna().all(axis=None) and len(places.drop_duplicates()) > 1 else schematic(net)
