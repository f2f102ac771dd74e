"""The tables and lists that every report has."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import listed
from pp_eem.report import axes, blocks, conditions
from pp_eem.results import Results, measures
from pp_eem.results.tables import NotKeptError

MOST_ROWS = 25
FIGURES = {
    "cost": ("Cost (money; negative is income)", ",.2f"),
    "curtailed_mwh": ("Curtailed (MWh)", ",.3f"),
    "curtailed_share": ("Curtailed share of all plants' energy", ".2%"),
    "loss_mwh": ("Losses (MWh)", ",.3f"),
    "hard_limits_held": ("Hard limits held", ""),
    "average_limits_held": ("Average limits held", ""),
    "excursion_limits_held": ("Limit on excursions held", ""),
    "share_beyond_hard_limits": ("Share of the slots beyond a hard limit", ".2%"),
    "max_vm_pu": ("Highest voltage (pu)", ".4f"),
    "min_vm_pu": ("Lowest voltage (pu)", ".4f"),
    "max_mean_vm_pu": ("Highest mean voltage (pu)", ".4f"),
    "max_window_excess_pu": ("Worst window beyond the average band (pu)", ".4f"),
    "max_share_outside": ("Largest share of a period outside the band", ".2%"),
    "hours_outside": ("Time with a bus outside the average band (h)", ",.2f"),
    "hours_beyond_net": ("Time with a bus beyond the net's own limits (h)", ",.2f"),
    "longest_excursion_h": ("Longest excursion (h)", ".2f"),
    "max_loading_percent": ("Highest line or transformer loading (%)", ".1f"),
    "max_hot_spot_c": ("Highest hot spot (\u00b0C)", ".1f"),
    "mean_ageing": ("Highest mean rate of ageing", ".3f"),
    "switches_per_day": ("Most steps a day of a tap changer or shunt", ".1f"),
    "max_curtailed_share": ("Largest curtailed share of a plant", ".1%"),
    "curtailment_limit_held": ("Curtailment limit held", ""),
    "fairness_index": ("Fairness index (1 is even)", ".2f"),
    "fairness_cost": ("Cost of fairness (money)", ",.2f"),
}


def figures(net: pandapowerNet, runs: Mapping[str, Results], summaries: pd.DataFrame, currency: str) -> str:
    """A column for each run."""

    def shown(value: Any, form: str) -> str:
        return "\u2013" if pd.isna(value) else format(value, form) if form else "yes" if value else "no"

    shares = [measures.total_curtailed_share(results) for results in runs.values()]
    table, note = summaries.loc[list(runs)].assign(curtailed_share=shares), ""
    try:
        table = table.assign(
            hours_outside=[conditions.hours_outside_average_band(results) for results in runs.values()],
            hours_beyond_net=[conditions.hours_beyond_net_limits(net, results) for results in runs.values()],
        )
    except NotKeptError as error:
        note = blocks.left_out(error, "The time outside the bands is left out")
    if "relaxation_exact" in table and not table.relaxation_exact["hindsight"]:  # no real schedule is behind it
        label = "hindsight (bound)" if table.lower_bound["hindsight"] else "hindsight (no bound)"
        table = table.astype(object).rename(index={"hindsight": label})
        table.loc[label, table.columns != "cost"] = None
    rows = [
        [label.replace("(money", f"({currency or 'money'}"), *(shown(value, form) for value in table[key])]
        for key, (label, form) in FIGURES.items()
        if key in table and table[key].notna().any()
    ]
    return blocks.table(["", *table.index], rows) + note


def warnings(runs: Mapping[str, Results]) -> str:
    """Each one once, with the runs that gave it."""
    names: dict[str, list[str]] = defaultdict(list)
    for name, results in runs.items():
        for text in dict.fromkeys(results.settings.get("warnings", ())):
            names[text].append(name)
    return blocks.bullets(
        f"{text} (In {'all runs' if len(given) == len(runs) else listed(given)}.)" for text, given in names.items()
    )


def appendix(runs: Mapping[str, Results], focus: Results) -> dict[str, str]:
    return {
        "Slots that were not optimal": _troubles(runs),
        "How the files were read": "".join(map(blocks.small, focus.settings.get("files", ()))),
        "Settings and versions": _settings(focus),
    }


def _troubles(runs: Mapping[str, Results]) -> str:
    parts = []
    for name, results in runs.items():
        if len(slots := results.slots[results.slots.status != "optimal"]):
            shown = slots.head(MOST_ROWS)
            parts.append(f"<p>{name}: {len(slots):,} slots. The first {len(shown)}:</p>")
            parts.append(
                blocks.table(["Step", "Status", "Why"], list(zip(shown.index, shown.status, shown.reason, strict=True)))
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
    return blocks.table(["Setting", "Value"], [*rows, *settings["versions"].items()])
