"""Plots of voltages."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pp_eem.common.arrays import largest, smallest
from pp_eem.grid.phase_data import PHASES
from pp_eem.report import axes
from pp_eem.report.names import name_of
from pp_eem.report.words import span
from pp_eem.results import Results, measures


def plot_voltages(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the range of the true voltages over time, its predicted edges, and both bands, in pu.

    Where the bands differ by bus, it shows the buses that share those of the worst bus.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_voltages(results)
    """
    ax = axes.over_time(results, ax, "Voltage (pu)")
    buses, band = axes.critical_buses(results)
    true = results.vm_pu[buses]
    predicted = results.vm_pred_pu[buses]
    time, low = axes.thinned(results, true.min(axis=1), "min")
    _, high = axes.thinned(results, true.max(axis=1), "max")
    ax.fill_between(time, low, high, color=axes.colour_of(results), alpha=0.45, lw=0.8, label="true")
    ax.plot(*axes.thinned(results, predicted.max(axis=1), "max"), "k:", lw=0.8, label="predicted")
    ax.plot(*axes.thinned(results, predicted.min(axis=1), "min"), "k:", lw=0.8)
    axes.draw_bands(ax, band)
    axes.include_near_bands(ax, band)
    axes.legend(ax)
    return ax


def plot_phases(results: Results, ax: Axes | None = None) -> Axes:
    """Draw each phase's highest and lowest true voltage over time, and both bands, in pu.

    Example:
        >>> import pandapower.networks, pandas, pp_eem
        >>> net = pandapower.networks.ieee_european_lv_asymmetric()
        >>> profiles = {("asymmetric_load", "scaling"): pandas.DataFrame({0: [1.0, 5.0]})}
        >>> ax = plot_phases(pp_eem.simulate(net, profiles, scheme="none", unbalanced=True, engine="fast"))
    """
    ax = axes.over_time(results, ax, "Voltage (pu)")
    if not results.settings["unbalanced"]:
        return axes.note(ax, "The run is balanced")
    points, band = axes.critical_buses(results)
    for phase, colour in zip(PHASES, (axes.BLUE, axes.ORANGE, axes.GREEN), strict=True):
        vm_pu = results.vm_pu[points].xs(phase, axis=1, level="phase")
        ax.plot(*axes.thinned(results, vm_pu.max(axis=1), "max"), color=colour, lw=1.3, label=f"phase {phase}")
        ax.plot(*axes.thinned(results, vm_pu.min(axis=1), "min"), color=colour, lw=0.6)
    axes.draw_bands(ax, band)
    axes.include_near_bands(ax, band)
    axes.legend(ax, columns=3)
    return ax


def plot_unbalance(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the highest voltage unbalance over time, and its limit, in percent."""
    ax = axes.over_time(results, ax, "Unbalance (%)")
    highest = results.unbalance_percent.max(axis=1)
    ax.plot(*axes.thinned(results, highest), color=axes.colour_of(results), lw=1.2, label="worst bus")
    if (limit := results.settings["limits"]["max_unbalance_percent"]) < np.inf:
        ax.axhline(limit, color=axes.RED, lw=1, label="limit")
        axes.include(ax, 0, limit)
    axes.legend(ax)
    return ax


def plot_prediction(results: Results, ax: Axes | None = None) -> Axes:
    """Draw true against predicted voltage in pu, for each time step's highest, lowest and worst-predicted bus.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_prediction(results)
    """
    ax = axes.labelled(ax, "Predicted voltage (pu)", "True voltage (pu)")
    true = results.vm_pu.to_numpy()
    predicted = results.vm_pred_pu.to_numpy()
    slots = np.arange(len(true))
    for score in (true, -true, np.abs(true - predicted)):
        bus = np.nan_to_num(score, nan=-np.inf).argmax(axis=1)
        ax.plot(predicted[slots, bus], true[slots, bus], ".", ms=3, color=axes.colour_of(results))
    extent = [smallest(true), largest(true)]
    label = f"no error (the largest is {measures.prediction_error(results):.1e} pu)"
    ax.plot(extent, extent, color=axes.GREY, lw=0.6, label=label)
    axes.legend(ax)
    return ax


def plot_duration_curve(results: Results, ax: Axes | None = None) -> Axes:
    """Draw for what share of the time the highest and the lowest voltage are above each value.

    Several runs may share `ax`. The bands are those of the first.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_duration_curve(results)
    """
    is_first = ax is None or not ax.lines
    ax = axes.labelled(ax, "Share of the time above this voltage (%)", "Highest and lowest voltage (pu)")
    buses, band = axes.critical_buses(results)
    vm = results.vm_pu[buses]
    share = np.linspace(0, 1, 401)
    colour = axes.colour_of(results)
    title = name_of(results.settings["scheme"]).title
    ax.plot(100 * share, vm.max(axis=1).quantile(1 - share), color=colour, lw=1.6, label=title)
    ax.plot(100 * share, vm.min(axis=1).quantile(1 - share), color=colour, lw=0.8)
    if is_first:
        axes.draw_bands(ax, band)
    ax.relim()  # without the room for the last legend
    axes.include_near_bands(ax, band)
    axes.legend(ax, columns=2)
    return ax


def plot_excursions(results: Results, ax: Axes | None = None, most: int = 10) -> Axes:
    """Draw the hours of the longest stretch outside the average band, for the `most` buses where that is longest.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_excursions(results)
    """
    ax = axes.labelled(ax, "Longest time outside the average band (h)", "")
    hours = measures.longest_excursions(results)
    hours = hours[hours > 0].nlargest(most)
    axes.ranked_bars(ax, hours, results.buses, axes.colour_of(results))
    if hours.empty:
        ax.set_xlim(0, 1)
        axes.note(ax, "No bus leaves the average band")
    return ax


def plot_windows(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the highest and the lowest RMS voltage of each window, in pu. That is `Limits.window`, or 10 minutes.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_windows(results)
    """
    ax = axes.over_time(results, ax, "RMS voltage of a window (pu)")
    window = pd.Timedelta(results.settings["limits"]["window"] or "10min")
    buses, band = axes.critical_buses(results)
    rms = measures.window_rms(results, window)[buses]
    by_slot = rms.loc[measures.window_by_slot(results, window)]
    colour = axes.colour_of(results)
    ax.step(*axes.thinned(results, by_slot.max(axis=1), "max"), where="post", color=colour, lw=1.4, label="highest")
    ax.step(*axes.thinned(results, by_slot.min(axis=1), "min"), where="post", color=colour, lw=0.7, label="lowest")
    axes.draw_bands(ax, band)
    axes.include_near_bands(ax, band)
    axes.legend(ax)
    return ax


def plot_share_outside(results: Results, ax: Axes | None = None) -> Axes:
    """Draw, for each `Limits.period`, the share of its windows that the worst bus spent outside the average band.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_share_outside(results)
    """
    limits = results.settings["limits"]
    ax = axes.labelled(ax, f"Period (of {span(limits['period'])})", "Time outside the average band (%)")
    shares = measures.share_outside(results).max(axis=1)
    ax.bar(shares.index + 1, 100 * shares, color=axes.colour_of(results), label="worst bus")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if limits["share_outside"] is not None:
        ax.axhline(100 * limits["share_outside"], color=axes.RED, ls="--", lw=1, label="limit")
    axes.legend(ax)
    return ax
