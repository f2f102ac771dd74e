"""Plots of curtailment, reactive power, loading and multipliers."""

from matplotlib.axes import Axes

from pp_eem.errors import named
from pp_eem.limits.voltage import VM_HIGH, VM_LOW
from pp_eem.report import axes
from pp_eem.results import Results, measures

LEAST_SHARE = 5e-4
"""A plant that loses less of its energy gets no bar."""
NO_SGEN = "No sgen is controlled"


def plot_curtailment(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the available and the curtailed power of all controlled sgens over time, in MW.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_curtailment(results)
    """
    ax = axes.over_time(results, ax, "Power (MW)")
    if measures.plants(results).empty:
        return axes.note(ax, NO_SGEN)
    available = measures.of_plants(results, "p_available_mw").sum(axis=1, min_count=1)
    ax.plot(*axes.thinned(results, available), color=axes.GREY, lw=1, label="available")
    ax.fill_between(*axes.thinned(results, results.slots.curtailed_mw), color=axes.RED, lw=0, label="curtailed")
    axes.legend(ax)
    return ax


def plot_curtailment_by_plant(results: Results, ax: Axes | None = None, most: int = 12) -> Axes:
    """Draw the share of its energy that each plant loses, for the `most` plants that lose most.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_curtailment_by_plant(results)
    """
    ax = axes.labelled(ax, "Share of its energy curtailed (%)", "")
    shares = measures.curtailed_share(results)
    shares = shares[shares > LEAST_SHARE].nlargest(most)
    axes.ranked_bars(ax, 100 * shares, measures.plants(results), axes.colour_of(results))
    limit = results.settings["limits"]["max_curtailed_share"]
    if limit is not None:
        ax.axvline(100 * limit, color=axes.RED, ls="--", lw=1, label="limit")
        ax.set_ylim(bottom=1.15 * ax.get_ylim()[0])  # room for the legend
        ax.legend(fontsize="small", loc="lower left", edgecolor="none", borderaxespad=0.1)
    if shares.empty:
        ax.set_xlim(0, 110 * (limit or LEAST_SHARE))
        axes.note(ax, f"No plant loses more than {100 * LEAST_SHARE:g} %")
    return ax


def plot_reactive_power(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the reactive power that all controlled sgens give, and that they take, over time, in Mvar.

    Giving it raises the voltage, and is positive. Both can occur at once, at different plants.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_reactive_power(results)
    """
    ax = axes.over_time(results, ax, "Reactive power (Mvar)")
    if measures.plants(results).empty:
        return axes.note(ax, NO_SGEN)
    q_mvar = measures.of_plants(results, "q_mvar")
    given = q_mvar.clip(lower=0).sum(axis=1, min_count=1)
    taken = q_mvar.clip(upper=0).sum(axis=1, min_count=1)
    ax.fill_between(*axes.thinned(results, given, "max"), color=axes.ORANGE, lw=0.5, label="given (raises voltage)")
    ax.fill_between(*axes.thinned(results, taken, "min"), color=axes.BLUE, lw=0.5, label="taken (lowers voltage)")
    axes.legend(ax)
    return ax


def plot_loading(results: Results, ax: Axes | None = None) -> Axes:
    """Draw the loading of the most loaded inverter, line and transformer over time, in percent of its rating.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_loading(results)
    """
    ax = axes.over_time(results, ax, "Highest loading (%)")
    loading = results.loading_percent
    is_line = loading.columns.get_level_values("table") == "line"
    kinds = {
        "inverter": (measures.inverter_loading(results), axes.ORANGE),
        "line": (loading.loc[:, is_line], axes.BLUE),
        "transformer": (loading.loc[:, ~is_line], axes.GREEN),
    }
    for label, (table, colour) in kinds.items():
        if len(table.columns):
            ax.plot(*axes.thinned(results, table.max(axis=1)), color=colour, lw=1, label=label)
    ax.axhline(100, color=axes.RED, lw=1, label="rating")
    axes.include(ax, 0, 100)
    axes.legend(ax)
    return ax


def plot_multipliers(results: Results, ax: Axes | None = None, most: int = 3) -> Axes:
    """Draw the `most` largest multipliers of the average band over time, in the paper's unit.

    A multiplier is the price that the scheme puts on a bus's squared voltage.

    Example:
        >>> from pp_eem import networks, profiles, simulate
        >>> net = networks.sce56()
        >>> results = simulate(net, profiles.gaussian_profiles(net, slots=4), engine="fast")
        >>> ax = plot_multipliers(results)
    """
    ax = axes.over_time(results, ax, "Multiplier (1000/h per pu\u00b2)")
    sides = {VM_HIGH.name: "upper", VM_LOW.name: "lower"}
    duals = results.duals[list(sides)]
    peaks = duals.max()
    shown = peaks[peaks > 0].nlargest(most).index
    if shown.empty:
        ax.plot(*axes.thinned(results, duals.max(axis=1)), color=axes.GREY, lw=1)
        return axes.note(ax, "All multipliers are zero")
    for limit, bus in shown:
        ax.plot(
            *axes.thinned(results, duals.iloc[:, duals.columns.get_loc((limit, bus))]),
            lw=1.2,
            label=f"{named('bus', [bus])}, {sides[limit]}",
        )
    axes.legend(ax, columns=3)
    return ax
