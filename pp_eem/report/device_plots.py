"""Plots of tap changers, shunts, batteries and transformers' heat."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pp_eem.report import axes
from pp_eem.results import Results, measures

MOST_LINES = 6
NO_THERMAL = "The run has no thermal limits"


def plot_positions(results: Results, ax: Axes | None = None) -> Axes:
    """The positions of the tap changers and shunts that move most."""
    ax = axes.over_time(results, ax, "Position (step)")
    tables = {"trafo": (results.tap_pos, results.tap_moves), "shunt": (results.shunt_step, results.shunt_moves)}
    lines = [(moves[k].sum(), f"{name} {k}", at[k]) for name, (at, moves) in tables.items() for k in at]
    for number, (moved, name, positions) in enumerate(sorted(lines, key=lambda line: -line[0])[:MOST_LINES]):
        style = "--" if number % 2 else "-"  # parallel transformers lie on one another
        ax.step(*axes.thinned(results, positions, "last"), style, where="post", label=f"{name}: {moved:.0f} steps")
    if not lines:
        return axes.note(ax, "No tap changer or shunt is controlled")
    ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]
    ax.legend(fontsize="small")
    return ax


def plot_batteries(results: Results, ax: Axes | None = None) -> Axes:
    """The charge and the power of all batteries together, beside the grid price."""
    ax, capacity = axes.over_time(results, ax, "Charge and power (%)"), results.storages.get("max_e_mwh")
    if capacity is None:
        return axes.note(ax, "No battery is controlled")
    charge, power = results.soc_percent @ capacity / capacity.sum(), results.storage_p_mw.sum(axis=1, min_count=1)
    peak = float(np.nan_to_num(power.abs().max()))
    ax.fill_between(*axes.thinned(results, charge), color=axes.GREEN, alpha=0.3, lw=0, label="charge")
    label = f"charging, of {peak:.3g} MW"
    ax.plot(*axes.thinned(results, 100 * power / (peak or 1.0), "last"), color=axes.BLUE, lw=1, label=label)
    price = pd.Series(results.settings["prices"]["grid"], results.slots.index.unique()).loc[results.slots.index]
    right = ax.twinx()
    right.plot(*axes.thinned(results, price), color=axes.ORANGE, lw=1)
    right.set_ylabel("Grid price per MWh", color=axes.ORANGE)
    ax.set_ylim(-140, 105)
    ax.set_yticks(range(-100, 101, 50))
    ax.legend(fontsize="small", ncols=2, loc="lower center")
    return ax


def plot_temperatures(results: Results, ax: Axes | None = None) -> Axes:
    """The highest hot spot and top oil of all transformers, with their limits."""
    ax, thermal = axes.over_time(results, ax, "Temperature (\u00b0C)"), results.settings["limits"]["thermal"]
    if thermal is None:
        return axes.note(ax, NO_THERMAL)
    for name, colour in (("hot_spot", axes.RED), ("top_oil", axes.ORANGE)):
        label = name.replace("_", " ")
        ax.plot(*axes.thinned(results, getattr(results, f"{name}_c").max(axis=1)), color=colour, lw=1, label=label)
        ax.axhline(thermal[f"max_{name}_c"], color=colour, ls="--", lw=1, label=f"limit of the {label}")
    ax.legend(fontsize="small", ncols=2, loc="lower center")
    return ax


def plot_life_used(results: Results, ax: Axes | None = None) -> Axes:
    """The life that the fastest-ageing transformers have used, beside their allowance."""
    ax, thermal = axes.over_time(results, ax, "Life used (days at rate 1)"), results.settings["limits"]["thermal"]
    if thermal is None:
        return axes.note(ax, NO_THERMAL)
    days = measures.slot_length(results).total_seconds() / 86400
    used = results.ageing.cumsum() * days
    for trafo in used.max().nlargest(MOST_LINES).index:
        ax.plot(*axes.thinned(results, used[trafo]), lw=1.2, label=f"trafo {trafo}")
    if np.isfinite(thermal["max_ageing"]):
        allowed = results.slots.cost.notna().cumsum() * days * thermal["max_ageing"]
        ax.plot(*axes.thinned(results, allowed), color=axes.GREY, ls="--", lw=1, label="allowance")
    ax.legend(fontsize="small", loc="upper left")
    return ax
