"""Plots of voltages."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pp_eem.common.clock import window_numbers
from pp_eem.report import axes
from pp_eem.results import Results, measures


def plot_voltages(results: Results, ax: Axes | None = None) -> Axes:
    """The range of true voltages over time, its predicted edges, and both bands."""
    ax, colour = axes.over_time(results, ax, "Voltage (pu)"), axes.colour_of(results)
    buses, band = axes.critical_buses(results)
    true, predicted = results.vm_pu[buses], results.vm_pred_pu[buses]
    (time, low), (_, high) = (axes.thinned(results, getattr(true, edge)(axis=1), edge) for edge in ("min", "max"))
    ax.fill_between(time, low, high, color=colour, alpha=0.45, lw=0, label="true")
    for edge in ("max", "min"):
        values = axes.thinned(results, getattr(predicted, edge)(axis=1), edge)
        ax.plot(*values, color="black", lw=0.7, ls=":", label="predicted" if edge == "max" else None)
    axes.draw_bands(ax, band, measures.smallest(low), measures.largest(high))
    return ax


def plot_prediction(results: Results, ax: Axes | None = None) -> Axes:
    """True against predicted voltage: each slot's highest, lowest and worst-predicted bus."""
    ax = axes.labelled(ax, "Predicted voltage (pu)", "True voltage (pu)")
    true, predicted = results.vm_pu.to_numpy(), results.vm_pred_pu.to_numpy()
    rows, error = np.arange(len(true)), np.abs(true - predicted)
    for score in (true, -true, error):
        column = np.nan_to_num(score, nan=-np.inf).argmax(axis=1)
        ax.plot(predicted[rows, column], true[rows, column], ".", ms=3, color=axes.colour_of(results))
    extent = [measures.smallest(true), measures.largest(true)]
    label = f"equal (largest error {measures.prediction_error(results):.1e} pu)"
    ax.plot(extent, extent, color=axes.GREY, lw=0.6, label=label)
    ax.legend(fontsize="small")
    return ax


def plot_duration_curve(results: Results, ax: Axes | None = None) -> Axes:
    """For what share of the time the highest and the lowest voltage exceed each value. Several runs may share `ax`."""
    first = ax is None or not ax.lines
    ax = axes.labelled(ax, "Share of the time above this voltage (%)", "Highest and lowest voltage (pu)")
    buses, band = axes.critical_buses(results)
    share, vm = np.linspace(0, 1, 401), results.vm_pu[buses]
    for edge, label in (("max", results.settings["scheme"]), ("min", None)):
        curve = getattr(vm, edge)(axis=1).quantile(1 - share)
        ax.plot(100 * share, curve, color=axes.colour_of(results), lw=1.6 if label else 0.8, label=label)
    low, high = measures.smallest(vm), measures.largest(vm)
    if first:
        axes.draw_bands(ax, band, low, high)
    axes.leave_room_for_legend(ax, [low, high], 0.45)
    ax.legend(fontsize="small", ncols=3, loc="lower center", frameon=False)
    return ax


def plot_excursions(results: Results, ax: Axes | None = None, most: int = 10) -> Axes:
    """The buses with the longest stretches outside the average band."""
    ax = axes.labelled(ax, "Longest stretch outside the average band (h)", "Bus")
    hours = measures.longest_excursions(results)
    hours = hours[hours > 0].nlargest(most)[::-1]
    names = [axes.element_name(results.buses, bus) for bus in hours.index]
    ax.barh(range(len(hours)), hours, color=axes.colour_of(results))
    ax.set_yticks(range(len(hours)), names, fontsize="small")
    return ax if len(hours) else axes.note(ax, "No bus left the average band")


def plot_windows(results: Results, ax: Axes | None = None) -> Axes:
    """The highest and the lowest RMS voltage of each window: the limits' own, or 10 minutes."""
    ax, slot = axes.over_time(results, ax, "RMS voltage of a window (pu)"), measures.slot_length(results)
    window = pd.Timedelta(results.settings["limits"]["window"] or "10min")
    buses, band = axes.critical_buses(results)
    rms = measures.window_rms(results, window)[buses]
    by_slot = rms.loc[window_numbers(results.vm_pu.index, slot, max(round(window / slot), 1))]
    for edge, label in (("max", "highest bus"), ("min", "lowest bus")):
        values = axes.thinned(results, getattr(by_slot, edge)(axis=1), edge)
        ax.step(*values, where="post", color=axes.colour_of(results), lw=1.4 if edge == "max" else 0.7, label=label)
    axes.draw_bands(ax, band, measures.smallest(rms), measures.largest(rms))
    return ax


def plot_share_outside(results: Results, ax: Axes | None = None) -> Axes:
    """For each period, the share of its windows that the worst bus spent outside the average band."""
    limits = results.settings["limits"]
    days = pd.Timedelta(limits["period"]) / pd.Timedelta("1D")
    ax = axes.labelled(ax, f"Period (of {days:g} days)", "Windows outside the band, worst bus (%)")
    shares = measures.share_outside(results).max(axis=1)
    ax.bar(shares.index + 1, 100 * shares, color=axes.colour_of(results))
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    if limits["share_outside"] is not None:
        ax.axhline(100 * limits["share_outside"], color=axes.RED, ls="--", lw=1, label="allowed")
        ax.legend(fontsize="small")
    return ax
