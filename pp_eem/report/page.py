"""`report.html`: one file that needs no network."""

import base64
import html
import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_eem.report import axes, device_plots, power_plots, voltage_plots, wording
from pp_eem.report.feeder_map import plot_feeder
from pp_eem.results import Results, measures
from pp_eem.results.audit import audit

MOST_ROWS = 25
STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:62rem;margin:2rem auto;padding:0 1rem}
h2{margin-top:2.2rem;border-bottom:1px solid #ddd} img{width:100%;height:auto} .scroll{overflow-x:auto}
.answer{font-size:1.2rem;background:#eef5fa;padding:.8rem 1rem;border-left:4px solid #0072b2}
table{border-collapse:collapse;font-size:.88rem;margin:.6rem 0} th{background:#f5f5f5}
th,td{padding:.2rem .7rem;border-bottom:1px solid #e5e5e5;text-align:left;vertical-align:top}
.bad{color:#c0392b;font-weight:600} .small{color:#555;font-size:.88rem}
"""
FIGURES = {
    "cost": ("Cost (money; negative is income)", ",.2f"),
    "curtailed_mwh": ("Curtailed (MWh)", ",.3f"),
    "loss_mwh": ("Losses (MWh)", ",.3f"),
    "hard_limits_held": ("Hard limits held", ""),
    "average_limits_held": ("Average limits held", ""),
    "share_beyond_hard_limits": ("Share of the slots beyond a hard limit", ".2%"),
    "max_vm_pu": ("Highest voltage (pu)", ".4f"),
    "min_vm_pu": ("Lowest voltage (pu)", ".4f"),
    "max_mean_vm_pu": ("Highest mean voltage (pu)", ".4f"),
    "max_window_excess_pu": ("Worst window beyond the average band (pu)", ".4f"),
    "max_share_outside": ("Largest share of a period outside the band", ".2%"),
    "longest_excursion_h": ("Longest excursion (h)", ".2f"),
    "max_loading_percent": ("Highest line or transformer loading (%)", ".1f"),
    "max_hot_spot_c": ("Highest hot spot (\u00b0C)", ".1f"),
    "mean_ageing": ("Highest mean rate of ageing", ".3f"),
    "switches_per_day": ("Most steps a day of a tap changer or shunt", ".1f"),
    "max_curtailed_share": ("Largest curtailed share of a plant", ".1%"),
    "curtailment_limit_held": ("Curtailment limit held", ""),
    "fairness_index": ("Fairness index (1 is even)", ".2f"),
    "fairness_cost": ("Cost of fairness (money)", ",.2f"),
    "max_prediction_error_pu": ("Largest prediction error (pu)", ".1e"),
}
Panel = tuple[str, Callable[[Axes], object]]


def render(net: pandapowerNet, runs: Mapping[str, Results], table: pd.DataFrame, title: str) -> str:
    currency = next(iter(runs.values())).settings.get("currency", "")
    headline, *details = wording.answer({name: results.summary() for name, results in runs.items()}, currency)
    details += [f"The run {name} failed: {error}" for name, error in table.error.items() if error]
    figures = _figures(table.loc[list(runs)], currency)
    runs = {name: results for name, results in runs.items() if name != "hindsight"} or runs  # it is only a yardstick
    focus_name = "ergodic" if "ergodic" in runs else list(runs)[-1]
    focus, limits = runs[focus_name], runs[focus_name].settings["limits"]
    if "volt-var" in runs and (limits["q_max"] is not None or limits["min_power_factor"] is not None):
        details.append("Volt-var follows its own curve: the bound on reactive power holds for the other schemes only.")

    def each(plot: Callable[[Results, Axes], Axes], names: Sequence[str] = tuple(runs)) -> list[Panel]:
        return [(wording.TITLES[name], lambda ax, name=name: plot(runs[name], ax)) for name in names]  # type: ignore[misc]

    only, curtailing = [focus_name], [name for name in runs if name not in ("none", "volt-var")] or [focus_name]
    durations: Panel = ("All schemes", lambda ax: [voltage_plots.plot_duration_curve(run, ax) for run in runs.values()])
    feeder: Panel = (wording.TITLES[focus_name], lambda ax: plot_feeder(focus, net, ax))
    sections = {
        "Figures": figures,
        "Voltages against both bands": _picture(each(voltage_plots.plot_voltages), share_y=True) + _bands_note(focus),
        "True against predicted voltage": _picture(each(voltage_plots.plot_prediction, curtailing[-2:])),
        "Duration curves and the longest excursions": _picture([durations, *each(voltage_plots.plot_excursions, only)]),
        "Window means": limits["window"] and _picture(each(voltage_plots.plot_windows), share_y=True),
        "Share of each period outside the band": limits["share_outside"] is not None
        and _picture(each(voltage_plots.plot_share_outside), share_y=True),
        "Curtailment": _picture(each(power_plots.plot_curtailment, curtailing), share_y=True)
        + _picture(each(power_plots.plot_curtailment_by_plant, curtailing)),
        "Inverter, line and transformer loading": _picture(each(power_plots.plot_loading), share_y=True),
        "Tap changers and shunts": "switches_per_day" in table
        and _picture(each(device_plots.plot_positions, curtailing)),
        "Transformers' temperatures and life used": limits["thermal"]
        and _picture(each(device_plots.plot_temperatures, curtailing), share_y=True)
        + _picture(each(device_plots.plot_life_used, curtailing), share_y=True),
        "The feeder": _picture([feeder], height=6),
        "Audit: EN 50160 and ANSI C84.1": _compliance(runs),
        "Slots that were not optimal": _troubles(runs),
        "How the files were read": "".join(
            f'<p class="small">{html.escape(line)}</p>' for line in focus.settings.get("files", ())
        ),
        "Settings and versions": _settings(focus),
    }
    body = "".join(f"<h2>{heading}</h2>{content}\n" for heading, content in sections.items() if content)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>{html.escape(title)}</title>'
        f'<meta name="viewport" content="width=device-width,initial-scale=1"><style>{STYLE}</style></head><body>\n'
        f'<h1>Control of generation in {html.escape(title)}</h1><p class="small">{_extent(focus)}</p>'
        f'<p class="answer">{html.escape(headline)}</p>'
        f"<ul>{''.join(f'<li>{html.escape(sentence)}</li>' for sentence in details)}</ul>\n{body}</body></html>\n"
    )


def _extent(results: Results) -> str:
    time, minutes = axes.times(results), measures.slot_length(results).total_seconds() / 60
    dates = f" from {time[0]:%Y-%m-%d %H:%M} to {time[-1]:%Y-%m-%d %H:%M}" if isinstance(time, pd.DatetimeIndex) else ""
    currency = html.escape(results.settings.get("currency") or "the currency of the prices")
    judge = "pandapower's AC power flow"
    if sample := results.settings.get("runpp_sample"):
        judge = (
            f"the fast engine's AC power flow, which is within {sample['max_error_pu']:.1e} pu of pandapower's "
            f"in a sample of {sample['slots']} slots"
        )
    return (
        f"{len(time):,} slots of {minutes:g} min{dates}; {len(results.buses)} buses and {len(results.sgens)} "
        f"controlled plants. Limits are judged on {judge}. Money is in {currency}."
    )


def _picture(panels: list[Panel], share_y: bool = False, height: float = 3.2) -> str:
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure(figsize=(10.5, height * rows), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=share_y, squeeze=False).ravel()
    for ax, (title, draw) in zip(grid, panels, strict=False):
        draw(ax)
        ax.set_title(title, fontsize="medium")
        ax.tick_params(labelleft=True)
    for ax in grid[len(panels) :]:
        ax.remove()
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    described = html.escape(f"{grid[0].get_ylabel() or 'Map'}: {', '.join(title for title, _ in panels)}")
    return f'<img alt="{described}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'


def _table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        return f"<td{' class=bad' if value in ('no', 'fail') else ''}>{html.escape(str(value))}</td>"

    head = "".join(f"<th>{html.escape(str(word))}</th>" for word in header)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f'<div class="scroll"><table><tr>{head}</tr>{body}</table></div>'


def _figures(table: pd.DataFrame, currency: str) -> str:
    def shown(value: Any, form: str) -> str:
        return "\u2013" if pd.isna(value) else format(value, form) if form else "yes" if value else "no"

    if "relaxation_exact" in table and not table.relaxation_exact["hindsight"]:  # no real schedule is behind it
        label = "hindsight (bound)" if table.lower_bound["hindsight"] else "hindsight (no bound)"
        table = table.astype(object).rename(index={"hindsight": label})
        table.loc[label, table.columns != "cost"] = None
    rows = [[label, *(shown(v, form) for v in table[key])] for key, (label, form) in FIGURES.items() if key in table]
    rows = [[label.replace("(money", f"({currency or 'money'}"), *cells] for label, *cells in rows]
    return _table(["", *table.index], rows)


def _bands_note(results: Results) -> str:
    if len(results.buses[axes.BANDS].dropna().drop_duplicates()) < 2:
        return ""
    return '<p class="small">Limits differ by bus. Each plot shows the buses that share those of its worst bus.</p>'


def _compliance(runs: Mapping[str, Results]) -> str:
    audits = {name: audit(results) for name, results in runs.items()}
    rows = []
    for k, rule in next(iter(audits.values())).iterrows():
        findings = [table.loc[k] for table in audits.values()]
        rows.append([rule.standard, rule.rule, *(finding.verdict for finding in findings)])
        shares = [f"{f.share:.2%} at {f.worst}" if f.worst else "none" for f in findings]
        rows.append(["", "worst share", *shares])
    notes = dict.fromkeys(
        note for table in audits.values() for notes in table.note for note in notes.split("; ") if note
    )
    why = f"Where it cannot judge: {html.escape('; '.join(notes))}. " if notes else ""
    caveat = "The rules are taken from secondary sources, on a balanced model. This report is no certificate."
    return _table(["Standard", "Rule", *runs], rows) + f'<p class="small">{why}{caveat}</p>'


def _troubles(runs: Mapping[str, Results]) -> str:
    parts = []
    for name, results in runs.items():
        if len(slots := results.slots[results.slots.status != "optimal"]):
            shown = slots.head(MOST_ROWS)
            parts.append(f"<p>{wording.TITLES[name]}: {len(slots):,} slots. The first {len(shown)}:</p>")
            parts.append(
                _table(["Step", "Status", "Why"], list(zip(shown.index, shown.status, shown.reason, strict=True)))
            )
    return "".join(parts) or "<p>None.</p>"


def _settings(results: Results) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, pd.Series):
            return f"{len(value):,} values from {value.min():g} to {value.max():g}"
        if isinstance(value, dict):
            return ", ".join(f"{key} = {shown(item)}" for key, item in value.items() if item is not None)
        if isinstance(value, tuple):
            return ", ".join(map(shown, value[:12])) + (f" and {len(value) - 12} more" if len(value) > 12 else "")
        if isinstance(value, pd.Timedelta):
            return f"{value.total_seconds() / 60:g}min"
        return "not set" if value is None else str(value)

    settings = results.settings
    rows = [(key, shown(settings[key])) for key in ("model", "forecast", "slot", "step_size", "sgens")]
    rows += [(key, shown(value)) for key, value in settings["limits"].items()]
    rows += [(f"{key} price (per MWh)", shown(value)) for key, value in settings["prices"].items()]
    for band, count in results.buses.groupby(axes.BANDS).size().nlargest(MOST_ROWS).items():
        rows.append((f"limits of {count} buses (pu)", "{:g} to {:g} on average, {:g} to {:g} always".format(*band)))
    return _table(["Setting", "Value"], [*rows, *settings["versions"].items()])
