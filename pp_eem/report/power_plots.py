"""Plots of curtailment, loading and multipliers."""

import pandas as pd
from matplotlib.axes import Axes

from pp_eem.report import axes
from pp_eem.results import Results, measures

LEAST_SHARE = 5e-4


def plot_curtailment(results: Results, ax: Axes | None = None) -> Axes:
    """Available and curtailed power of all controlled sgens over time."""
    ax = axes.over_time(results, ax, "Power (MW)")
    available = axes.thinned(results, results.p_available_mw.sum(axis=1, min_count=1))
    ax.plot(*available, color=axes.GREY, lw=1, label="available")
    ax.fill_between(*axes.thinned(results, results.slots.curtailed_mw), color=axes.RED, lw=0, label="curtailed")
    ax.legend(fontsize="small", loc="upper left")
    return ax


def plot_curtailment_by_plant(results: Results, ax: Axes | None = None, most: int = 12) -> Axes:
    """The plants that lose the largest share of their energy."""
    ax = axes.labelled(ax, "Curtailed share of the plant's energy (%)", "Plant")
    shares = measures.curtailed_share(results)
    shares = shares[shares > LEAST_SHARE].nlargest(most)[::-1]
    ax.barh(range(len(shares)), 100 * shares, color=axes.colour_of(results))
    ax.set_yticks(range(len(shares)), [axes.element_name(results.sgens, s) for s in shares.index], fontsize="small")
    ax.set_ylim(len(shares) - max(len(shares), 5) - 0.6, len(shares) - 0.4)  # a lone bar would fill the picture
    if (limit := results.settings["limits"]["max_curtailed_share"]) is not None:
        ax.axvline(100 * limit, color=axes.RED, ls="--", lw=1, label="limit")
        ax.legend(fontsize="small", loc="lower right")
    if not len(shares):
        ax.set_xlim(0, None if limit else 1)
        axes.note(ax, f"No plant loses more than {100 * LEAST_SHARE:g} % of its energy")
    return ax


def plot_loading(results: Results, ax: Axes | None = None) -> Axes:
    """The most loaded inverter, line and transformer over time."""
    ax, loading = axes.over_time(results, ax, "Highest loading (% of rating)"), results.loading_percent
    is_line = loading.columns.get_level_values("table") == "line"
    kinds = {
        "inverter": (measures.inverter_loading(results), axes.ORANGE),
        "line": (loading.loc[:, is_line], axes.BLUE),
        "transformer": (loading.loc[:, ~is_line], axes.GREEN),
    }
    for label, (table, colour) in kinds.items():
        if table.shape[1]:
            ax.plot(*axes.thinned(results, table.max(axis=1)), color=colour, lw=1, label=label)
    ax.axhline(100, color=axes.RED, lw=1)
    ax.update_datalim([(0, 0), (0, 115)], updatex=False)
    ax.autoscale_view()
    ax.legend(fontsize="small", ncols=3, loc="upper center", frameon=False)
    return ax


def plot_multipliers(results: Results, ax: Axes | None = None, most: int = 3) -> Axes:
    """The largest multipliers of the average voltage limits over time."""
    ax = axes.over_time(results, ax, "Multiplier (1000/h per pu\u00b2)")
    duals: pd.DataFrame = results.duals[["vm_high", "vm_low"]]
    peaks = duals.max()
    for limit, bus in peaks[peaks > 0].nlargest(most).index:
        side = "upper" if limit == "vm_high" else "lower"
        ax.plot(*axes.thinned(results, duals[limit, bus]), lw=1.2, label=f"bus {bus}, {side} limit")
    if not ax.lines:
        ax.plot(*axes.thinned(results, duals.max(axis=1)), color=axes.GREY, lw=1)
        return axes.note(ax, "All multipliers are zero")
    ax.legend(fontsize="small")
    return ax
