"""`report.html` of a comparison."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from pandapower.auxiliary import pandapowerNet

from pp_eem.report import axes, blocks, device_plots, power_plots, tables, voltage_plots, wording
from pp_eem.report.blocks import Panel, pictures
from pp_eem.report.compliance import compliance
from pp_eem.report.conditions import conditions, period
from pp_eem.report.feeder_map import plot_feeder
from pp_eem.results import Results, measures

EXACT_PU = 1e-6
"""A prediction that is this near the truth is not worth a picture."""


def render(net: pandapowerNet, everyone: Mapping[str, Results], table: pd.DataFrame, title: str) -> str:
    currency = next(iter(everyone.values())).settings.get("currency", "")
    headline, *details = wording.answer({name: wording.described(run) for name, run in everyone.items()}, currency)
    failures = [f"The run {name} failed: {error}" for name, error in table.error.items() if error]
    runs = {name: results for name, results in everyone.items() if name != "hindsight"} or everyone  # a yardstick
    focus_name = "ergodic" if "ergodic" in runs else list(runs)[-1]
    focus, limits = runs[focus_name], runs[focus_name].settings["limits"]
    if "volt-var" in runs and (limits["q_max"] is not None or limits["min_power_factor"] is not None):
        details.append("Volt-var follows its own curve: the bound on reactive power holds for the other schemes only.")

    def each(plot: Callable[[Results, Axes], Axes], names: Sequence[str] = tuple(runs)) -> list[Panel]:
        return [(wording.TITLES[name], lambda ax, name=name: plot(runs[name], ax)) for name in names]  # type: ignore[misc]

    only, curtailing = [focus_name], [name for name in runs if name not in ("none", "volt-var")] or [focus_name]
    errors = pd.Series({name: measures.prediction_error(runs[name]) for name in curtailing})
    durations: Panel = ("All schemes", lambda ax: [voltage_plots.plot_duration_curve(run, ax) for run in runs.values()])
    feeder: Panel = (wording.TITLES[focus_name], lambda ax: plot_feeder(focus, net, ax))
    sections = {
        "Conditions": blocks.terms(conditions(net, focus, wording.TITLES[focus_name])),
        "Each scheme": blocks.bullets(details),
        "Warnings": tables.warnings(everyone),
        "Figures": tables.figures(net, everyone, table, currency),
        "What the schemes do": blocks.terms({name: wording.EXPLANATIONS[name] for name in everyone}),
        "Voltages against both bands": pictures(each(voltage_plots.plot_voltages), share_y=True) + _bands_note(focus),
        "True against predicted voltage": pictures(each(voltage_plots.plot_prediction, errors.index[errors > EXACT_PU]))
        or (errors.notna().any() and blocks.small(f"They differ by at most {errors.max():.1e} pu.")),
        "Duration curves and the longest excursions": pictures([durations, *each(voltage_plots.plot_excursions, only)]),
        "Window means": limits["window"] and pictures(each(voltage_plots.plot_windows), share_y=True),
        "Share of each period outside the band": limits["share_outside"] is not None
        and pictures(each(voltage_plots.plot_share_outside), share_y=True),
        "Curtailment": pictures(each(power_plots.plot_curtailment, curtailing), share_y=True)
        + pictures(each(power_plots.plot_curtailment_by_plant, curtailing)),
        "Inverter, line and transformer loading": pictures(each(power_plots.plot_loading), share_y=True),
        "Tap changers and shunts": "switches_per_day" in table
        and pictures(each(device_plots.plot_positions, curtailing)),
        "Batteries": pictures(each(device_plots.plot_batteries, [name for name in runs if len(runs[name].storages)])),
        "Transformers' temperatures and life used": limits["thermal"]
        and pictures(each(device_plots.plot_temperatures, curtailing), share_y=True)
        + pictures(each(device_plots.plot_life_used, curtailing), share_y=True),
        "The feeder": blocks.large_picture(feeder, height=5),
        "Audit": compliance(runs),
        **tables.appendix(runs, focus),
    }
    return blocks.page(f"Control of generation in {title}", period(focus), [headline, *failures], sections)


def _bands_note(results: Results) -> str:
    if len(results.buses[axes.BANDS].dropna().drop_duplicates()) < 2:
        return ""
    return '<p class="small">Limits differ by bus. Each plot shows the buses that share those of its worst bus.</p>'
