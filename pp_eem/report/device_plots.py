"""Plots of tap changers, shunts, batteries and transformers' heat."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pp_eem.report import axes
from pp_eem.report.words import currency_of
from pp_eem.results import Results, measures
from pp_eem.results.tables import by_step, columns_of

MOST_LINES = 6
NO_THERMAL = "The run has no thermal limits"


class _ChangerTables(NamedTuple):
    """The names of two tables of `Results`."""

    positions: str
    moves: str


CHANGERS = {
    "trafo": _ChangerTables("tap_pos", "tap_moves"),
    "trafo3w": _ChangerTables("tap3w_pos", "tap3w_moves"),
    "shunt": _ChangerTables("shunt_step", "shunt_moves"),
}
"""By the pandapower table of their elements."""


def controlled_changers(results: Results) -> dict[str, _ChangerTables]:
    """Return those of `CHANGERS` of which the run controls an element."""
    known = by_step(results)
    return {
        table: names
        for table, names in CHANGERS.items()
        if names.positions in known and len(columns_of(results, names.positions))
    }


def plot_positions(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the positions of the tap changers and shunts that move most, over time.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56(capacitors=True)
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast", shunts="all")
        >>> ax = plot_positions(results)
    """
    ax = axes.over_time(results, ax, "Position (step)")
    positions = {}
    moves = {}
    for table, names in controlled_changers(results).items():
        for label, position in getattr(results, names.positions).items():
            positions[f"{table} {label}"] = position
            moves[f"{table} {label}"] = getattr(results, names.moves)[label].sum()
    if not positions:
        return axes.note(ax, "No tap changer or shunt is controlled")
    for number, (name, moved) in enumerate(pd.Series(moves).nlargest(MOST_LINES).items()):
        style = "--" if number % 2 else "-"  # parallel transformers lie on one another
        label = f"{name}: {moved:.0f} steps"
        ax.step(*axes.thinned(results, positions[name], "last"), style, where="post", label=label)
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.legend(ax, columns=2)
    return ax


def plot_batteries(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the stored energy (MWh) and the charging power (MW) of all batteries together, beside the grid price.

    Example:
        >>> import pandapower
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> battery = pandapower.create_storage(net, 19, p_mw=0, max_e_mwh=2, sn_mva=1, soc_percent=50)
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast", storages="all")
        >>> ax = plot_batteries(results)
    """
    ax = axes.over_time(results, ax, "Energy (MWh), power (MW)")
    if results.storages.empty:
        return axes.note(ax, "No battery is controlled")
    stored_mwh = results.soc_percent @ results.storages.max_e_mwh / 100
    power_mw = results.storage_p_mw.sum(axis=1, min_count=1)
    ax.fill_between(*axes.thinned(results, stored_mwh), color=axes.GREEN, alpha=0.3, lw=0, label="stored energy")
    ax.plot(*axes.thinned(results, power_mw, "last"), color=axes.BLUE, lw=1, label="charging power")
    axes.legend(ax)

    _add_price(results, ax)
    return ax


def plot_loads(results: Results, ax: Axes | None = None) -> Axes:
    """Draw what the loads that may wait wish, draw and lose, all together and in MW, beside the grid price.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> net.load["max_p_mw"] = 1.0
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast", loads=[0, 1])
        >>> ax = plot_loads(results)
    """
    ax = axes.over_time(results, ax, "Loads that may wait (MW)")
    if not results.settings["loads"]:
        return axes.note(ax, "No load may wait")
    wish_mw, p_mw, lost_mw = (
        table.sum(axis=1, min_count=1) for table in (results.load_wish_mw, results.load_p_mw, results.lost_load_mw)
    )
    ax.fill_between(*axes.thinned(results, wish_mw), color=axes.GREY, alpha=0.3, lw=0, label="wished")
    ax.plot(*axes.thinned(results, p_mw), color=axes.BLUE, lw=1, label="served")
    if lost_mw.any():
        ax.plot(*axes.thinned(results, lost_mw), color=axes.RED, lw=1, label="lost")
    axes.legend(ax)
    _add_price(results, ax)
    return ax


def _add_price(results: Results, ax: Axes) -> None:
    steps = results.slots.index
    price = pd.Series(results.settings["prices"]["grid"], steps.unique()).loc[steps]
    right = ax.twinx()
    right.plot(*axes.thinned(results, price), color=axes.ORANGE, lw=1)
    right.margins(x=0)
    right.spines["top"].set_visible(False)
    unit = f"{currency_of(results)} per MWh".strip()
    right.set_ylabel(axes.literal(f"Grid price ({unit})"), color=axes.ORANGE)
    axes.legend(right)  # it has no entry, but leaves the room for the other one


def plot_temperatures(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the highest hot spot and top oil of all transformers over time, with their limits, in degrees Celsius.

    Example:
        >>> import pandapower.networks, pandas
        >>> from pp_eem import Limits, Thermal, simulate
        >>> net = pandapower.networks.simple_four_bus_system()
        >>> net.load["scaling"] = 0.3
        >>> sun = {("sgen", "p_mw"): pandas.DataFrame({0: [0.0, 0.01]})}
        >>> results = simulate(net, sun, engine="fast", limits=Limits(thermal=Thermal()))
        >>> ax = plot_temperatures(results)
    """
    ax = axes.over_time(results, ax, "Temperature (\u00b0C)")
    thermal = results.settings["limits"]["thermal"]
    if thermal is None:
        return axes.note(ax, NO_THERMAL)
    parts = {
        "hot spot": (results.hot_spot_c, thermal["max_hot_spot_c"], axes.RED),
        "top oil": (results.top_oil_c, thermal["max_top_oil_c"], axes.ORANGE),
    }
    for label, (celsius, limit, colour) in parts.items():
        ax.plot(*axes.thinned(results, celsius.max(axis=1)), color=colour, lw=1, label=label)
        ax.axhline(limit, color=colour, ls="--", lw=1, label="its limit")
        axes.include(ax, limit)
    axes.legend(ax)
    return ax


def plot_life_used(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the days of insulation life that the fastest-ageing transformers have used, beside what is allowed.

    Example:
        >>> import pandapower.networks, pandas
        >>> from pp_eem import Limits, Thermal, simulate
        >>> net = pandapower.networks.simple_four_bus_system()
        >>> net.load["scaling"] = 0.3
        >>> sun = {("sgen", "p_mw"): pandas.DataFrame({0: [0.0, 0.01]})}
        >>> results = simulate(net, sun, engine="fast", limits=Limits(thermal=Thermal()))
        >>> ax = plot_life_used(results)
    """
    ax = axes.over_time(results, ax, "Life used (days)")
    thermal = results.settings["limits"]["thermal"]
    if thermal is None:
        return axes.note(ax, NO_THERMAL)
    slot_days = measures.slot_hours(results) / 24
    used = results.ageing.cumsum() * slot_days
    for trafo in used.max().nlargest(MOST_LINES).index:
        ax.plot(*axes.thinned(results, used[trafo]), lw=1.2, label=f"trafo {trafo}")
    if np.isfinite(thermal["max_ageing"]):
        allowed = results.slots.cost.notna().cumsum() * slot_days * thermal["max_ageing"]
        ax.plot(*axes.thinned(results, allowed), color=axes.GREY, ls="--", lw=1, label="allowed")
    axes.legend(ax)
    return ax
