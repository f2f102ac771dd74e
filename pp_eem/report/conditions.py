"""What an answer depends on, in words and numbers."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import listed
from pp_eem.limits.loading import LOADINGS
from pp_eem.limits.voltage import NO_LIMIT_PU, VM_TOLERANCE_PU
from pp_eem.report import clock, words
from pp_eem.report.obstacles import named_element
from pp_eem.report.outcome import NEGLIGIBLE, Outcome, is_a_schedule
from pp_eem.results import Results, measures
from pp_eem.results.tables import NotKeptError
from pp_eem.settings import Prices

BANDS = ["min_avg_pu", "max_avg_pu", "min_hard_pu", "max_hard_pu"]
"""The columns of `Results.buses` that hold the two bands."""
MOST_BANDS = 3
A_YEAR = pd.Timedelta("360D")
FORESIGHT = {
    "perfect": "Assumed: the controller knows the loads and the generation of each time step before it acts. "
    "Real control must leave a margin, and gains less.",
    "persistence": "Not assumed: the controller takes each time step to be like the last one.",
    "robust": "Not assumed: the controller decides from past time steps alone, with margins.",
    "profiles": "Not assumed: the controller decides from your forecast, with margins.",
}
NOT_COUNTED = {"Not counted": "What control costs to buy, install and maintain."}
BRANCHES = {"line": "lines", "trafo": "transformers", "trafo3w": "three-winding transformers"}


def conditions(net: pandapowerNet, outcomes: Sequence[Outcome], others: Sequence[Outcome] = ()) -> dict[str, str]:
    """Return the conditions of these runs by their headings. Of the `others`, it tells only the reactive power."""

    def for_each(describe: Callable[[Results], str], runs: Sequence[Outcome] = outcomes) -> str:
        titles: dict[str, list[str]] = {}
        for outcome in runs:
            titles.setdefault(describe(outcome.results), []).append(outcome.name.title)
        if len(titles) == 1:
            return next(iter(titles))
        return " ".join(f"{', '.join(names)}: {text or 'None.'}" for text, names in titles.items())

    def by_name(describe: Callable[[Results], str]) -> str:
        texts = {outcome.name.title: describe(outcome.results) for outcome in outcomes}
        return " ".join(f"{title}: {text}" for title, text in texts.items() if text)

    first = outcomes[0].results
    return {
        "Prices": _prices(first.settings["prices"], words.currency_of(first)),
        "Voltage limits": for_each(voltage_limits) + _default_band(net, first),
        "Reactive power": for_each(_reactive_power, [*outcomes, *others]),
        "Other limits": for_each(_other_limits),
        "Foresight": FORESIGHT[first.settings["forecast"]],
        "Model of the grid": _knowledge(first.settings),
        "Time outside the band": by_name(lambda results: _time_outside(net, results)),
        "Plant that loses most": by_name(_worst_hit),
        "Checked with": _judge(first),
    }


def period(results: Results) -> str:
    """Return a sentence on the length and the dates of a run."""
    slot = measures.slot_length(results)
    length = len(results.slots) * slot
    text = f"{words.span(length)} in steps of {words.span(slot)}"
    times = clock.local_times(results)
    if times is not None:
        text += f", from {times[0]:%Y-%m-%d %H:%M}"
    if length < A_YEAR:
        return f"{text}. Figures are for this period, not for a year."
    return f"{text}."


def beyond_own_limits(net: pandapowerNet, outcomes: Sequence[Outcome]) -> str:
    """Return a sentence on the first of these runs that keeps its limits, and yet passes those of the net."""
    for outcome in outcomes:
        if not outcome.keeps_limits or not is_a_schedule(outcome.summary):
            continue
        try:
            hours = hours_beyond_net_limits(net, outcome.results)
        except NotKeptError:  # the conditions say so
            continue
        if hours > 0:
            means = words.capitalised(outcome.name.with_it)
            return (
                f"This study allows a wider voltage band than the net's own. {means}, "
                f"some bus is outside the net's band for {round(hours, 2):,g} h, and voltages are "
                f"{outcome.summary.min_vm_pu:.3f} to {outcome.summary.max_vm_pu:.3f} pu."
            )
    return ""


def hours_beyond_net_limits(net: pandapowerNet, results: Results) -> float:
    """Return the hours with a bus outside its `min_vm_pu` and `max_vm_pu`; NaN if the net has no such limits."""
    own = _own_band(net, results)
    if own.isna().all(axis=None):
        return np.nan
    vm = results.vm_pu[own.index]
    return _hours(results, vm.lt(own.min_vm_pu - VM_TOLERANCE_PU) | vm.gt(own.max_vm_pu + VM_TOLERANCE_PU))


def _own_band(net: pandapowerNet, results: Results) -> pd.DataFrame:
    """Return `min_vm_pu` and `max_vm_pu` of the buses that the run limits; NaN where the net has none."""
    buses = results.buses.index[results.buses.max_avg_pu.notna()]
    own = (
        net.bus.reindex(index=buses.get_level_values(0), columns=["min_vm_pu", "max_vm_pu"])
        .astype(float)
        .set_axis(buses)
    )
    return own.where((own > 0) & (own < NO_LIMIT_PU))


def hours_outside_average_band(results: Results) -> float:
    """Return the hours with a bus outside the average band."""
    return _hours(results, measures.beyond_average_band(results) > VM_TOLERANCE_PU)


def _hours(results: Results, is_outside: pd.DataFrame) -> float:
    return float(is_outside.any(axis=1).sum() * measures.slot_hours(results))


def _extent(values: pd.Series) -> str:
    if values.min() == values.max():
        return f"{values.min():g}"
    return f"{values.min():g} to {values.max():g}"


def _prices(prices: Mapping[str, Any], currency: str) -> str:
    unit = f"{currency} per MWh".strip()

    def shown(name: str) -> str:
        price = prices[name]
        if isinstance(price, pd.Series):
            return f"{_extent(price)} {unit}"
        is_default = price == getattr(Prices, name)
        return f"{price:g} {unit} (the default)" if is_default else f"{price:g} {unit}"

    sentences = [f"Energy from or to the grid: {shown('grid')}.", f"Paid to plants for feed-in: {shown('feed_in')}."]
    if prices.get("wear"):
        sentences.append(f"Wear of batteries: {shown('wear')}.")
    if not currency:
        sentences.append("Amounts are in the currency of these prices.")
    if np.any(prices["feed_in"]):
        sentences.append("Costs and income are those of whoever trades with the grid and pays the plants.")
    return " ".join(sentences)


def voltage_limits(results: Results) -> str:
    """Return sentences on the most common bands, and on what must stay in the average band."""
    limits = results.settings["limits"]
    if limits["share_outside"] is not None:
        held = f"for {100 - 100 * limits['share_outside']:g} % of each period of {words.span(limits['period'])}"
    elif limits["window"]:
        held = f"in each mean over {words.span(limits['window'])}"
    else:
        held = "on average"
    counts = results.buses.groupby(level=0).first().groupby(BANDS).size().sort_values(ascending=False)
    sentences = []
    for (low, high, lowest, highest), count in counts.head(MOST_BANDS).items():
        at = f"At {words.counted(count, 'bus', 'buses')}: "
        if (low, high) == (lowest, highest):
            sentences.append(f"{at}{low:g} to {high:g} pu at all times.")
        else:
            sentences.append(
                f"{at}{low:g} to {high:g} pu {held} (the average band), "
                f"and {lowest:g} to {highest:g} pu at all times (the hard band)."
            )
    if len(counts) > MOST_BANDS:
        sentences.append(f"{counts.iloc[MOST_BANDS:].sum()} more buses have other bands; see the settings below.")
    bands_differ = any((low, high) != (lowest, highest) for low, high, lowest, highest in counts.index)
    if bands_differ and not limits["window"] and limits["share_outside"] is None:  # those rules replace this one
        longest = words.span(limits["max_excursion"])
        sentences.append(f"A voltage may stay at the hard band for {longest}. Then it must return to the average band.")
    return " ".join(sentences)


def _default_band(net: pandapowerNet, results: Results) -> str:
    """Return a sentence if neither the net nor the user gave a voltage limit."""
    limits = results.settings["limits"]
    is_given = limits["vm_avg_pu"] is not None or limits["vm_hard_pu"] is not None
    if is_given or _own_band(net, results).notna().any(axis=None):
        return ""
    return " These are defaults, because the net has no voltage limits."


def _reactive_power(results: Results) -> str:
    limits = results.settings["limits"]
    if measures.plants(results).empty and results.storages.empty:
        return ""
    if limits["q_max"] == 0:
        return "None."
    bounds = []
    if limits["q_max"] is not None:
        bounds.append(f"up to {100 * limits['q_max']:g} % of an inverter's rating")
    if limits["min_power_factor"] is not None:
        bounds.append(f"at a power factor of at least {limits['min_power_factor']:g}")
    return f"{words.capitalised(', '.join(bounds))}." if bounds else "Up to an inverter's full rating."


def _other_limits(results: Results) -> str:
    limits = results.settings["limits"]
    parts = []
    for kind in LOADINGS:
        percents = results.limits.hard[results.limits.limit == kind.name].dropna()
        if len(percents):
            parts.append(f"loading of {BRANCHES.get(kind.table, kind.table)} up to {_extent(percents)} %")
    if results.settings["unbalanced"] and limits["max_unbalance_percent"] < np.inf:
        parts.append(f"voltage unbalance up to {limits['max_unbalance_percent']:g} %")
    thermal = limits["thermal"]
    if thermal:
        parts.append(f"a hot spot of up to {thermal['max_hot_spot_c']:g} \u00b0C")
        parts.append(f"ageing at up to {thermal['max_ageing']:g} times the normal rate, on average")
    if limits["max_curtailed_share"] is not None:
        parts.append(f"at most {100 * limits['max_curtailed_share']:g} % of each plant's energy curtailed")
    if results.settings["loads"]:
        delays = pd.to_timedelta(np.ravel(limits["max_delay"]))
        parts.append(f"loads wait for up to {words.span(delays.max())}")
    for way in ("export", "import"):
        most_mw = limits.get(f"max_{way}_mw")
        if most_mw is not None:
            parts.append(f"{way} up to {listed(f'{value:g}' for value in np.atleast_1d(most_mw))} MW")
    return f"{words.capitalised('; '.join(parts))}." if parts else ""


def _time_outside(net: pandapowerNet, results: Results) -> str:
    """Return nothing if no bus is ever outside."""
    try:
        hours = hours_beyond_net_limits(net, results)
        limit = "the net's own voltage limits"
        if np.isnan(hours):
            hours = hours_outside_average_band(results)
            limit = "the average band"
    except NotKeptError as error:
        return f"not known, because {error}"
    if not hours:
        return ""
    share = hours / (len(results.slots) * measures.slot_hours(results))
    return f"some bus is outside {limit} for {round(hours, 2):,g} h, or {words.percent(share)} of the time."


def _worst_hit(results: Results) -> str:
    """Return nothing if no plant is curtailed."""
    shares = measures.curtailed_share(results)
    if not shares.max() > NEGLIGIBLE:
        return ""
    sgen = shares.idxmax()
    return (
        f"sgen {named_element(results, 'sgen', sgen)} loses {words.percent(shares[sgen])} of its energy, "
        f"and all plants together {words.percent(measures.total_curtailed_share(results))}."
    )


def _knowledge(settings: Mapping[str, Any]) -> str:
    meters = settings["meters"]
    model = "The controller plans on your known_net." if settings["known_net"] else "Assumed to be exact."
    if meters is None:
        return f"{model} All voltages and loadings are measured." if settings["known_net"] else model
    buses = "every bus" if meters["buses"] == "all" else words.counted(len(meters["buses"]), "bus", "buses")
    error = f", with errors of {meters['vm_error_pu']:g} pu" if meters["vm_error_pu"] else ""
    return f"{model} The voltage is measured at {buses}{error}."


def _judge(results: Results) -> str:
    buses = words.counted(len(results.buses.index.unique(0)), "bus", "buses")
    plant = "plant" if results.settings["scheme"] == "none" else "controlled plant"
    size = f"{buses} and {words.counted(len(measures.plants(results)), plant)}"
    flow = "AC power flow by phase" if results.settings["unbalanced"] else "AC power flow"
    sample = results.settings.get("runpp_sample")
    if not sample:
        return f"pandapower's {flow}, on {size}."
    return (
        f"The fast engine's {flow}, on {size}. It is within {sample['max_error_pu']:.1e} pu of pandapower's "
        f"in a sample of {words.counted(sample['slots'], 'time step')}."
    )
