"""`report.html` of the remedies."""

from collections.abc import Callable, Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from pandapower.auxiliary import pandapowerNet

from pp_eem.report import axes, blocks, power_plots, remedy_wording, tables, voltage_plots, wording
from pp_eem.report.compliance import compliance
from pp_eem.report.conditions import conditions, other_limits, period
from pp_eem.report.feeder_map import plot_feeder
from pp_eem.report.remedy_wording import ALL, BARE, holds, ranked
from pp_eem.results import Results


def render(
    net: pandapowerNet,
    runs: Mapping[str, Results],
    table: pd.DataFrame,
    left_out: Mapping[str, str],
    tap_pos: pd.Series,
    title: str,
) -> str:
    summaries = {name: wording.described(results) for name, results in runs.items()}
    shown = [name for name in (BARE, *ranked(summaries)[:1]) if name in runs] or list(runs)
    widest = runs.get(ALL, runs[shown[-1]])  # it has the limits of every measure
    currency = widest.settings.get("currency", "")
    headline, *details = remedy_wording.answer(summaries, tap_pos, currency)
    failures = [f"The run {name} failed: {error}" for name, error in table.error.items() if error]

    def each(plot: Callable[[Results, Axes], Axes], share_y: bool = True) -> str:
        return blocks.pictures([(name, lambda ax, name=name: plot(runs[name], ax)) for name in shown], share_y)  # type: ignore[misc]

    ranking: blocks.Panel = (f"Saving compared with {BARE}", lambda ax: plot_ranking(summaries, currency, ax))
    sections = {
        "The measures, ranked": (
            blocks.large_picture(ranking, 1.1 + 0.42 * len(runs)) if remedy_wording.are_comparable(summaries) else ""
        ),
        "Conditions": blocks.terms(_conditions(net, runs, shown)),
        "Each measure": blocks.bullets([*details, *(f"{name} is left out: {why}" for name, why in left_out.items())]),
        "Warnings": tables.warnings(runs),
        "What the measures are": blocks.terms({name: remedy_wording.EXPLANATIONS[name] for name in runs}),
        "Figures": tables.figures(net, runs, table, currency),
        "Voltages against both bands": each(voltage_plots.plot_voltages),
        "Curtailment": each(power_plots.plot_curtailment) + each(power_plots.plot_curtailment_by_plant, share_y=False),
        "Inverter, line and transformer loading": each(power_plots.plot_loading),
        "The feeder": blocks.large_picture((shown[0], lambda ax: plot_feeder(runs[shown[0]], net, ax)), height=5),
        "Audit": compliance(runs),
        **tables.appendix(runs, widest),
    }
    return blocks.page(f"Remedies for {title}", period(widest), [headline, *failures], sections)


def _conditions(net: pandapowerNet, runs: Mapping[str, Results], shown: list[str]) -> dict[str, str]:
    """Where they differ between the runs that are shown, one after the other."""
    each = [conditions(net, runs[name], f"With {name}") for name in shown]
    facts = each[0] | {key: " ".join(one[key] for one in each) for key in ("Time outside", "Worst-hit plant")}
    limited = {name: words for name, words in ((BARE, BARE), (ALL, "all measures together")) if name in runs}
    facts["Other limits"] = " ".join(f"With {words}: {other_limits(runs[name])}" for name, words in limited.items())
    return facts | {"Not counted": "What a measure costs to buy, install and maintain."}


def plot_ranking(summaries: Mapping[str, pd.Series], currency: str, ax: Axes) -> Axes:
    """A bar for each measure. One that breaks a limit says so, and comes after those that do not."""
    ax, names = axes.labelled(ax, f"Saving in this period ({currency or 'money'})", ""), ranked(summaries)
    names += [ALL] * (ALL in summaries)
    savings = [summaries[BARE].cost - summaries[name].cost for name in names]
    for row, (name, saving) in enumerate(zip(names, savings, strict=True)):
        kept = holds(summaries[name])
        colour = axes.RED if not kept else axes.GREY if name == ALL else axes.BLUE
        ax.barh(row, saving, 0.65, color=colour, hatch=None if kept else "//", edgecolor="white")
        label = wording.money(saving) + ("" if kept else ", breaks a limit")
        ax.annotate(label, (max(saving, 0.0), row), (4, 0), textcoords="offset points", va="center")
    low, high = min([0.0, *savings]), max([0.0, *savings])
    room = 0.2 if all(holds(summaries[name]) for name in names) else 0.6
    ax.set_xlim(low, high + room * (high - low or 1.0))
    ax.set_yticks(range(len(names)), names)
    ax.invert_yaxis()
    ax.grid(axis="y", visible=False)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    return ax
