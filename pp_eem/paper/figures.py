"""Figures 2 to 8."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pp_eem.paper.experiments import STEP_SIZES, one_phase_of_ieee123
from pp_eem.report import axes
from pp_eem.report.feeder_map import plot_feeder
from pp_eem.results import Results

SLOTS_PER_HOUR, DAY_STARTS_H = 120, 9.5
STYLES = {
    "none": ("no control", axes.GREY),
    "deterministic-socp": ("deterministic, cone model", axes.GREEN),
    "subgradient-socp": ("Table I, cone model", axes.RED),
    "deterministic-ldf": ("deterministic, linear model", "#56b4e9"),
    "subgradient-ldf": ("Table I, linear model", axes.ORANGE),
    "ergodic": ("our ergodic scheme", axes.BLUE),
    **{
        f"mu={mu}": (f"Table I, \u03bc = {mu}", colour)
        for mu, colour in zip(STEP_SIZES, (axes.RED, axes.ORANGE, axes.BLUE), strict=True)
    },
}
CONE = ("deterministic-socp", "subgradient-socp")
LINEAR = ("deterministic-ldf", "subgradient-ldf")


def draw_figures(results: Mapping[str, Results], source: str) -> dict[int, Figure]:
    figures: dict[int, Figure] = {}

    def panels(number: int, title: str, profiles: str, rows: int = 1) -> list[Axes]:
        figures[number] = Figure(figsize=(8, 1.8 + 2.8 * rows), layout="constrained")
        figures[number].suptitle(f"Figure {number}. {title}\n({profiles})", fontsize="medium")
        return list(figures[number].subplots(rows, squeeze=False)[:, 0])

    def curves(
        ax: Axes,
        name: str,
        variants: tuple[str, ...],
        ylabel: str,
        curve: Callable[[Results], pd.Series],
        seed: str = "",
    ) -> Axes:
        by_day = name in ("day", "ieee123")
        axes.labelled(ax, "Time of day (h)" if by_day else "Control period (of 30 s)", ylabel)
        for variant in variants:
            runs = [run for key, run in results.items() if key.startswith(f"{name}_{variant}_") and key.endswith(seed)]
            values, (label, colour) = np.mean([curve(run) for run in runs], axis=0), STYLES[variant]
            if curve is _mean_cost:
                label += f"; worst mean {max(run.summary().max_mean_vm_pu for run in runs):.4f} pu"
            slot = np.arange(len(values))
            ax.plot(
                DAY_STARTS_H + slot / SLOTS_PER_HOUR if by_day else slot + 1, values, color=colour, lw=1.1, label=label
            )
        ax.legend(fontsize="small")
        return ax

    noise, cost = "synthetic Gaussian profiles", "Time-average cost ($/h)"
    (ax,) = panels(2, "One hour on the 56-bus feeder; the limit on the mean is 1.02 pu", noise)
    curves(ax, "first", (*CONE, "ergodic"), cost, _mean_cost, seed="_0")
    (ax,) = panels(3, "The step size, averaged over the seeds; the limit on the mean is 1.02 pu", noise)
    curves(ax, "steps", (CONE[0], *(f"mu={mu}" for mu in STEP_SIZES)), cost, _mean_cost)
    (ax,) = panels(4, "A day with both models; the limit on the mean is 1.02 pu", source)
    curves(ax, "day", (*CONE, *LINEAR, "ergodic"), cost, _mean_cost)

    top, bottom = panels(5, "Bus 45 and the multiplier of its upper limit", source, rows=2)
    curves(top, "day", (*CONE, "ergodic"), "Squared voltage (pu\u00b2)", lambda run: run.vm_pu[45] ** 2)
    for limit, style in ((1.02, "--"), (1.03, "-")):
        top.axhline(limit**2, color="black", ls=style, lw=0.6)
    curves(
        bottom, "day", (CONE[1], "ergodic"), "Multiplier (1000 $/h per pu\u00b2)", lambda run: run.duals["vm_high", 45]
    )

    top, bottom = panels(6, "Voltage and curtailment over the whole feeder", source, rows=2)
    curves(top, "day", ("none", *CONE), "Mean squared voltage (pu\u00b2)", lambda run: (run.vm_pu**2).mean(axis=1))
    curves(bottom, "day", CONE, "Curtailed power (MW)", lambda run: run.slots.curtailed_mw)

    (ax,) = panels(7, "The IEEE 123-node feeder with a plant at bus 114, under Table I", source)
    plot_feeder(results["ieee123_subgradient-ldf_0"], one_phase_of_ieee123(), ax)
    (ax,) = panels(8, "A day on the IEEE 123-node feeder; the limit on the mean is 1.01 pu", source)
    curves(ax, "ieee123", (*LINEAR, "ergodic"), cost, _mean_cost)
    return figures


def _mean_cost(results: Results) -> pd.Series:
    return SLOTS_PER_HOUR * results.slots.cost.expanding().mean()
