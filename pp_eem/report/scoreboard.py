"""The demo's picture: a row for each scheme, with its highest voltage and loading, and what it has achieved."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, DayLocator
from matplotlib.figure import Figure

from pp_eem.limits.loading import DEFAULT_LOADING
from pp_eem.report import axes, clock, words
from pp_eem.report.outcome import Outcome, limits_kept
from pp_eem.results import Results

HEADINGS = {
    "none": "No control",
    "volt-var": "Volt-var: a local curve in each inverter",
    "deterministic": "pp_eem, deterministic control: the average band at all times",
    "hard-band": "pp_eem, control at the hard band",
    "ergodic": 'pp_eem, averaging (the default, "ergodic"): the mean in the average band',
}
ROW_INCHES = 1.35


def scoreboard(outcomes: Sequence[Outcome], title: str) -> Figure:
    """Return the picture of runs in which the upper voltage limit and a loading of 100 % are what matters."""
    figure = Figure(figsize=(10, 1.4 + ROW_INCHES * len(outcomes)), layout="constrained")
    grid = figure.subplots(len(outcomes), 3, sharex="col", sharey="col", squeeze=False, width_ratios=[5, 5, 4])
    for (voltage, loading, numbers), outcome in zip(grid, outcomes, strict=True):
        _draw_voltage(outcome.results, voltage)
        _draw_loading(outcome.results, loading)
        _write_numbers(outcome, numbers)
        heading = voltage.annotate(
            HEADINGS[outcome.key], (0, 1), (0, 5), xycoords="axes fraction", textcoords="offset points", weight="bold"
        )
        heading.set_in_layout(False)  # it may reach over the next column
        voltage.set_title(" ")
        for ax in (voltage, loading):
            ax.set_xlabel("")
            ax.xaxis.set_major_locator(DayLocator())  # type: ignore[no-untyped-call]
            ax.xaxis.set_major_formatter(DateFormatter("%d %b"))  # type: ignore[no-untyped-call]
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(title, fontsize="medium", parse_math=False)
    return figure


def _draw_voltage(results: Results, ax: Axes) -> None:
    axes.over_time(results, ax, "Highest\nvoltage (pu)")
    buses, band = axes.critical_buses(results)
    time = clock.times(results)
    highest = results.vm_pu[buses].max(axis=1)
    ax.plot(time, highest, color=axes.BLUE, lw=1.2, label="true")
    ax.plot(time, results.vm_pred_pu[buses].max(axis=1), "k:", lw=0.8, label="predicted")
    ax.axhline(band.max_avg_pu, color=axes.RED, lw=0.8, ls="--", label=f"average band: {band.max_avg_pu:g} pu")
    hard = f"hard band: {band.max_hard_pu:g} pu; loading limit: {DEFAULT_LOADING:g} %"
    ax.axhline(band.max_hard_pu, color=axes.RED, lw=0.8, label=hard)
    _mark_excess(ax, time, highest, band.max_hard_pu)


def _draw_loading(results: Results, ax: Axes) -> None:
    axes.over_time(results, ax, "Highest\nloading (%)")
    time = clock.times(results)
    highest = results.slots.max_loading_percent
    ax.plot(time, highest, color=axes.BLUE, lw=1.2)
    ax.axhline(DEFAULT_LOADING, color=axes.RED, lw=0.8)
    _mark_excess(ax, time, highest, DEFAULT_LOADING)


def _mark_excess(ax: Axes, time: pd.Index, values: pd.Series, limit: float) -> None:
    ax.fill_between(time, values.clip(lower=limit), limit, color=axes.RED, alpha=0.45, lw=0)


def _write_numbers(outcome: Outcome, ax: Axes) -> None:
    ax.set_axis_off()
    summary = outcome.summary
    lines = [
        f"Income: {words.money(-outcome.cost, outcome.currency)}",
        f"Curtailed: {words.energy(summary.curtailed_mwh)}",
        f"Highest mean voltage: {summary.max_mean_vm_pu:.4f} pu",
    ]
    colour = axes.DARK_GREEN if outcome.keeps_limits else axes.RED
    verdict = words.capitalised(limits_kept(summary))
    ax.text(0, 0.95, verdict, color=colour, weight="bold", va="top", transform=ax.transAxes)
    ax.text(0, 0.72, "\n".join(lines), va="top", linespacing=1.4, parse_math=False, transform=ax.transAxes)
