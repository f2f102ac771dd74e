"""The demo's picture: a row for each scheme, with its voltage, its income and the limits that it kept."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure

from pp_eem.limits.voltage import VM_TOLERANCE_PU
from pp_eem.report import axes, clock, words
from pp_eem.report.outcome import KEEPS_ALL, limits_kept
from pp_eem.results import Results

HEADINGS = {
    "none": "No control",
    "deterministic": "The tight band at all times (deterministic)",
    "hard-band": "The hard band at all times (hard-band)",
    "ergodic": "The hard band at all times, and the tight band on average (ergodic)",
    "volt-var": "If the inverters may give reactive power: a local curve (volt-var)",
}
COLUMNS = ("Highest\nvoltage (pu)", "Highest\nmean (pu)", "Curtailed\n(MWh)", "Income")


def scoreboard(runs: Mapping[str, Results], title: str) -> Figure:
    """For dated runs in which the upper voltage limits are what matters."""
    figure = Figure(figsize=(10, 1.3 + 1.3 * len(runs)), layout="constrained")
    grid = figure.subplots(len(runs), 2, sharex="col", sharey="col", squeeze=False, width_ratios=[3, 2])
    for (plot, numbers), (name, results) in zip(grid, runs.items(), strict=True):
        band = _draw_voltage(results, plot)
        plot.set_title(HEADINGS[name], loc="left", fontsize="medium", fontweight="bold")
        plot.label_outer()
        plot.set_xlabel("")
        plot.xaxis.set_major_formatter(DateFormatter("%d %b"))  # type: ignore[no-untyped-call]
        _write_numbers(results.summary(), band, numbers)
    for k, heading in enumerate(COLUMNS):
        grid[0, 1].text(k, 0.95, heading, ha="center", va="bottom")
    figure.legend(*grid[-1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure


def _draw_voltage(results: Results, ax: Axes) -> pd.Series:
    """Returns the limits that it drew."""
    axes.over_time(results, ax, "Voltage (pu)")
    buses, band = axes.critical_buses(results)
    time, highest = clock.times(results), results.vm_pu[buses].max(axis=1)
    ax.plot(time, highest, color=axes.BLUE, lw=1, label="highest voltage in the grid")
    ax.fill_between(time, highest.clip(lower=band.max_avg_pu), band.max_avg_pu, color=axes.ORANGE, alpha=0.5, lw=0)
    ax.axhline(
        band.max_avg_pu, color="black", lw=0.8, ls="--", label=f"tight band: the mean up to {band.max_avg_pu:g} pu"
    )
    ax.axhline(band.max_hard_pu, color=axes.RED, lw=0.8, label=f"hard band: always up to {band.max_hard_pu:g} pu")
    return band


def _write_numbers(summary: pd.Series, band: pd.Series, ax: Axes) -> None:
    ax.set(xlim=(-0.5, len(COLUMNS) - 0.5), ylim=(0, 1))
    ax.set_axis_off()
    cells = [
        (f"{summary.max_vm_pu:.4f}", summary.max_vm_pu > band.max_hard_pu + VM_TOLERANCE_PU),
        (f"{summary.max_mean_vm_pu:.4f}", summary.max_mean_vm_pu > band.max_avg_pu + VM_TOLERANCE_PU),
        (f"{summary.curtailed_mwh:,.0f}", False),
        (words.money(-summary.cost), False),
    ]
    for k, (text, broken) in enumerate(cells):
        ax.text(
            k,
            0.6,
            text,
            ha="center",
            size="large",
            color=axes.RED if broken else "black",
            weight="bold" if broken else "normal",
        )
    kept = limits_kept(summary)
    colour = axes.GREEN if kept == KEEPS_ALL else axes.RED
    ax.text((len(COLUMNS) - 1) / 2, 0.25, words.capitalised(kept), ha="center", size="large", color=colour)
