"""One picture of a run, or of several side by side."""

import warnings
from collections.abc import Mapping

from matplotlib.figure import Figure

from pp_eem.errors import EEMWarning
from pp_eem.report import axes
from pp_eem.report.power_plots import plot_curtailment, plot_multipliers
from pp_eem.report.voltage_plots import plot_voltages
from pp_eem.report.wording import TITLES, limits_kept
from pp_eem.results import Results
from pp_eem.results.tables import NotKeptError


def overview(runs: Mapping[str, Results], title: str) -> Figure:
    rows = [plot_voltages, plot_curtailment, plot_multipliers]
    figure = Figure(figsize=(max(4.2 * len(runs), 9), 1.4 + 2.2 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), len(runs), sharex=True, sharey="row", squeeze=False, height_ratios=[3, 2, 2])
    for column, (name, results) in zip(grid.T, runs.items(), strict=True):
        summary = results.summary()
        for ax, plot in zip(column, rows, strict=True):
            try:
                plot(results, ax)
            except NotKeptError as error:
                axes.note(ax, "Left out: its table was not kept").set_yticks([])
                warnings.warn(f"The picture leaves out a plot: {error}", EEMWarning, stacklevel=2)
            ax.label_outer()
        heading = f"{TITLES.get(name, name)}: {summary.curtailed_mwh:.3g} MWh curtailed\n{limits_kept(summary)}"
        column[0].set_title(heading, fontsize="medium")
    figure.suptitle(title, parse_math=False)
    return figure
