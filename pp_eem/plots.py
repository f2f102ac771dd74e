"""Plots of `Results`. Each takes a matplotlib Axes, or makes one, and returns it."""

from pp_eem.report.device_plots import plot_batteries, plot_life_used, plot_loads, plot_positions, plot_temperatures
from pp_eem.report.feeder_map import plot_feeder
from pp_eem.report.power_plots import (
    plot_curtailment,
    plot_curtailment_by_plant,
    plot_loading,
    plot_multipliers,
    plot_reactive_power,
)
from pp_eem.report.voltage_plots import (
    plot_duration_curve,
    plot_excursions,
    plot_phases,
    plot_prediction,
    plot_share_outside,
    plot_voltages,
    plot_windows,
)

__all__ = [
    "plot_batteries",
    "plot_curtailment",
    "plot_curtailment_by_plant",
    "plot_duration_curve",
    "plot_excursions",
    "plot_feeder",
    "plot_life_used",
    "plot_loading",
    "plot_loads",
    "plot_multipliers",
    "plot_phases",
    "plot_positions",
    "plot_prediction",
    "plot_reactive_power",
    "plot_share_outside",
    "plot_temperatures",
    "plot_voltages",
    "plot_windows",
]
