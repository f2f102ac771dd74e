"""Figures 2 to 8 of the paper, drawn from our runs."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pp_eem.common.arrays import FloatArray
from pp_eem.paper.experiments import STEP_SIZES, RunName, one_phase_of_ieee123
from pp_eem.report import axes
from pp_eem.report.feeder_map import plot_feeder
from pp_eem.results import Results


class Style(NamedTuple):
    """How a variant is drawn."""

    label: str
    colour: str


SLOTS_PER_HOUR = 120
DAY_STARTS_H = 9.5
EXPERIMENTS_OF_A_DAY = ("day", "ieee123")
GAUSSIAN = "synthetic Gaussian profiles"
STYLES = {
    "none": Style("no control", axes.GREY),
    "deterministic-socp": Style("deterministic, cone model", axes.GREEN),
    "subgradient-socp": Style("Table I, cone model", axes.RED),
    "deterministic-ldf": Style("deterministic, linear model", "#56b4e9"),
    "subgradient-ldf": Style("Table I, linear model", axes.ORANGE),
    "ergodic": Style("our ergodic scheme", axes.BLUE),
    **{
        f"mu={mu}": Style(f"Table I, \u03bc = {mu}", colour)
        for mu, colour in zip(STEP_SIZES, (axes.RED, axes.ORANGE, axes.BLUE), strict=True)
    },
}
CONE = ("deterministic-socp", "subgradient-socp")
LINEAR = ("deterministic-ldf", "subgradient-ldf")

Runs = Mapping[RunName, Results]


def draw_figures(results: Mapping[str, Results], source: str) -> dict[int, Figure]:
    """Return the figures by number, from the results of `experiments`. `source` names the profiles of the days."""
    runs = {RunName.parse(name): run for name, run in results.items()}
    return {
        2: _first_hour(runs),
        3: _step_sizes(runs),
        4: _day(runs, source),
        5: _bus_45(runs, source),
        6: _whole_feeder(runs, source),
        7: _map_of_ieee123(runs, source),
        8: _day_on_ieee123(runs, source),
    }


def _first_hour(runs: Runs) -> Figure:
    figure = _figure(2, "One hour on the 56-bus feeder; the limit on the mean is 1.02 pu", GAUSSIAN)
    first_seed = {name: run for name, run in runs.items() if name.seed == 0}
    _plot_costs(figure.subplots(), first_seed, "first", (*CONE, "ergodic"))
    return figure


def _step_sizes(runs: Runs) -> Figure:
    figure = _figure(3, "The step size, averaged over the seeds; the limit on the mean is 1.02 pu", GAUSSIAN)
    variants = ["deterministic-socp", *(f"mu={mu}" for mu in STEP_SIZES)]
    _plot_costs(figure.subplots(), runs, "steps", variants)
    return figure


def _day(runs: Runs, source: str) -> Figure:
    figure = _figure(4, "A day with both models; the limit on the mean is 1.02 pu", source)
    _plot_costs(figure.subplots(), runs, "day", (*CONE, *LINEAR, "ergodic"))
    return figure


def _bus_45(runs: Runs, source: str) -> Figure:
    figure = _figure(5, "Bus 45 and the multiplier of its upper limit", source, panels=2)
    top, bottom = figure.subplots(2)
    _plot_day(top, runs, (*CONE, "ergodic"), "Squared voltage (pu\u00b2)", lambda run: run.vm_pu[45] ** 2)
    top.axhline(1.02**2, color="black", ls="--", lw=0.6)  # the average limit
    top.axhline(1.03**2, color="black", ls="-", lw=0.6)  # the hard limit
    multiplier = "Multiplier (1000 $/h per pu\u00b2)"
    _plot_day(bottom, runs, ("subgradient-socp", "ergodic"), multiplier, lambda run: run.duals["vm_high", 45])
    return figure


def _whole_feeder(runs: Runs, source: str) -> Figure:
    figure = _figure(6, "Voltage and curtailment over the whole feeder", source, panels=2)
    top, bottom = figure.subplots(2)
    _plot_day(top, runs, ("none", *CONE), "Mean squared voltage (pu\u00b2)", lambda run: (run.vm_pu**2).mean(axis=1))
    _plot_day(bottom, runs, CONE, "Curtailed power (MW)", lambda run: run.slots.curtailed_mw)
    return figure


def _map_of_ieee123(runs: Runs, source: str) -> Figure:
    figure = _figure(7, "The IEEE 123-node feeder with a plant at bus 114, under Table I", source)
    plot_feeder(runs[RunName("ieee123", "subgradient-ldf")], one_phase_of_ieee123(), figure.subplots())
    return figure


def _day_on_ieee123(runs: Runs, source: str) -> Figure:
    figure = _figure(8, "A day on the IEEE 123-node feeder; the limit on the mean is 1.01 pu", source)
    _plot_costs(figure.subplots(), runs, "ieee123", (*LINEAR, "ergodic"))
    return figure


def _figure(number: int, title: str, source: str, panels: int = 1) -> Figure:
    figure = Figure(figsize=(8, 1.8 + 2.8 * panels), layout="constrained")
    figure.suptitle(f"Figure {number}. {title}\n({source})", fontsize="medium")
    return figure


def _plot_costs(ax: Axes, runs: Runs, experiment: str, variants: Sequence[str]) -> None:
    """Each variant's cost per hour so far, as the mean over its seeds. The legend has its highest mean voltage."""
    _label(ax, experiment, "Time-average cost ($/h)")
    for variant in variants:
        seeds = [run for name, run in runs.items() if (name.experiment, name.variant) == (experiment, variant)]
        costs = [SLOTS_PER_HOUR * run.slots.cost.expanding().mean() for run in seeds]
        worst_pu = max(run.summary().max_mean_vm_pu for run in seeds)
        label = f"{STYLES[variant].label}; worst mean {worst_pu:.4f} pu"
        _plot_curve(ax, experiment, np.mean(costs, axis=0), STYLES[variant]._replace(label=label))
    ax.legend(fontsize="small")


def _plot_day(
    ax: Axes, runs: Runs, variants: Sequence[str], ylabel: str, curve: Callable[[Results], pd.Series]
) -> None:
    """One curve for each variant of the day on the 56-bus feeder."""
    _label(ax, "day", ylabel)
    for variant in variants:
        values = curve(runs[RunName("day", variant)])
        _plot_curve(ax, "day", values.to_numpy(), STYLES[variant])
    ax.legend(fontsize="small")


def _label(ax: Axes, experiment: str, ylabel: str) -> None:
    xlabel = "Time of day (h)" if experiment in EXPERIMENTS_OF_A_DAY else "Control period (of 30 s)"
    axes.labelled(ax, xlabel, ylabel)


def _plot_curve(ax: Axes, experiment: str, by_slot: FloatArray, style: Style) -> None:
    slot = np.arange(len(by_slot))
    x = DAY_STARTS_H + slot / SLOTS_PER_HOUR if experiment in EXPERIMENTS_OF_A_DAY else slot + 1
    ax.plot(x, by_slot, color=style.colour, lw=1.1, label=style.label)
