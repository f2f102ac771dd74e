"""One picture of a run."""

import textwrap
import warnings

import matplotlib
from matplotlib.figure import Figure

from pp_eem.errors import DataError, EEMWarning
from pp_eem.report import axes, device_plots, power_plots
from pp_eem.report.outcome import Outcome
from pp_eem.report.pictures import Plot
from pp_eem.report.voltage_plots import plot_phases, plot_unbalance, plot_voltages
from pp_eem.results import Results, measures
from pp_eem.results.tables import NotKeptError

WIDTH_INCHES = 7.5
ROW_INCHES = 2.0
TITLE_LETTERS = 90
"""In one line."""


class _ShownOnce(Figure):
    """A notebook shows the value of a cell's last line, and then each open figure. So it is closed when it is shown."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, str]:
        from matplotlib import pyplot

        if "inline" in matplotlib.get_backend():
            pyplot.close(self)
        return {}  # the notebook's own formats for a figure apply


def shown_overview(results: Results) -> Figure:
    """Return the `overview` as a figure that `pyplot.show` and notebooks know of."""
    if results.slots.empty:
        raise DataError("the results have no time step to plot. Run the time series first.")
    from matplotlib import pyplot  # only here, because it picks a backend

    return overview(results, figure=pyplot.figure(FigureClass=_ShownOnce))


def overview(results: Results, title: str = "", figure: Figure | None = None) -> Figure:
    """Return the run's verdict above each plot over time that applies to it. An empty `figure` may be given."""
    plots = _plots_for(results)
    figure = figure or Figure()
    figure.set_size_inches(WIDTH_INCHES, 0.9 + ROW_INCHES * len(plots))
    figure.set_layout_engine("constrained")
    column = figure.subplots(len(plots), sharex=True, squeeze=False)[:, 0]
    for ax, plot in zip(column, plots, strict=True):
        try:
            plot(results, ax)
        except NotKeptError as error:
            axes.note(ax, "Left out: its table was not kept").set_yticks([])
            warnings.warn(f"The picture leaves out a plot: {error}", EEMWarning, stacklevel=2)
        ax.label_outer()
    verdict = textwrap.fill(Outcome(results.settings["scheme"], results).verdict(), TITLE_LETTERS)
    figure.suptitle(f"{title}\n{verdict}".strip(), fontsize="medium", parse_math=False)
    return figure


def _plots_for(results: Results) -> list[Plot]:
    limits = results.settings["limits"]
    plots: list[Plot] = [plot_voltages, power_plots.plot_loading]
    if not measures.plants(results).empty:
        plots.append(power_plots.plot_curtailment)
        if limits["q_max"] != 0 or results.settings["scheme"] == "volt-var":
            plots.append(power_plots.plot_reactive_power)
    if results.settings["unbalanced"]:
        plots[0:1] = [plot_phases, plot_unbalance]
    if device_plots.controlled_changers(results):
        plots.append(device_plots.plot_positions)
    if not results.storages.empty:
        plots.append(device_plots.plot_batteries)
    if results.settings["loads"]:
        plots.append(device_plots.plot_loads)
    if limits["thermal"] is not None:
        plots.append(device_plots.plot_temperatures)
    return plots
