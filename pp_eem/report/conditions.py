"""What an answer depends on, in words and numbers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import listed
from pp_eem.limits.loading import LOADINGS
from pp_eem.limits.voltage import NO_LIMIT_PU, VM_TOLERANCE_PU
from pp_eem.report import axes, clock, wording
from pp_eem.results import Results, measures
from pp_eem.results.tables import NotKeptError
from pp_eem.settings import Prices

MOST_BANDS = 3
FORESIGHT = {
    "perfect": "Assumed: the controller knows each slot's loads and generation before it acts. "
    "Real control must leave a margin, and gains less.",
    "persistence": "Not assumed: the controller takes each slot to be like the last one.",
    "robust": "Not assumed: the controller decides from past slots alone, with margins.",
}


def conditions(net: pandapowerNet, results: Results, name: str) -> dict[str, str]:
    """`name` is what the report calls the run, for the findings that hold for it alone."""
    settings = results.settings
    return {
        "Prices": _prices(settings["prices"], settings.get("currency", "")),
        "Voltage limits": _bands(results),
        "Other limits": other_limits(results),
        "Foresight": FORESIGHT[settings["forecast"]],
        "Time outside": f"{name}: {_time_beyond(net, results)}",
        "Worst-hit plant": f"{name}: {_worst_hit(results)}",
        "Checked on": _judge(results),
    }


def hours_beyond_net_limits(net: pandapowerNet, results: Results) -> float:
    """With a bus outside its `min_vm_pu` and `max_vm_pu`, whatever limits the run had. NaN if the net has none."""
    buses = results.buses.index[results.buses.max_avg_pu.notna()]
    own = net.bus.reindex(index=buses, columns=["min_vm_pu", "max_vm_pu"]).astype(float)
    low, high = own.min_vm_pu.where(own.min_vm_pu > 0), own.max_vm_pu.where(own.max_vm_pu < NO_LIMIT_PU)
    if low.isna().all() and high.isna().all():
        return np.nan
    vm = results.vm_pu[buses]
    return _hours(results, vm.lt(low - VM_TOLERANCE_PU) | vm.gt(high + VM_TOLERANCE_PU))


def hours_outside_average_band(results: Results) -> float:
    return _hours(results, measures.beyond_average_band(results) > VM_TOLERANCE_PU)


def _hours(results: Results, by_bus: pd.DataFrame) -> float:
    return float(by_bus.any(axis=1).sum() * (measures.slot_length(results) / pd.Timedelta("1h")))


def period(results: Results) -> str:
    time, slot = clock.times(results), measures.slot_length(results)
    dated = isinstance(time, pd.DatetimeIndex)
    dates = f", from {time[0]:%Y-%m-%d %H:%M} to {time[-1] + slot:%Y-%m-%d %H:%M}" if dated else ""
    caveat = " Figures are for this period, not for a year." if len(time) * slot < pd.Timedelta("360D") else ""
    return f"{wording.span(len(time) * slot)} in {len(time):,} slots of {wording.span(slot)}{dates}.{caveat}"


def _extent(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(f"{value:g}" for value in (values.min(), values.max())))


def _prices(prices: Mapping[str, Any], currency: str) -> str:
    def shown(name: str) -> str:
        price, unit = prices[name], f"{currency} per MWh".strip()
        if isinstance(price, pd.Series):
            return f"{_extent(price)} {unit}"
        return f"{price:g} {unit}{' (the default)' if price == getattr(Prices, name) else ''}"

    wear = f" Wear of batteries: {shown('wear')}." if prices.get("wear") else ""
    unnamed = "" if currency else " No currency was given: all money is in that of these prices."
    return f"Energy from or to the grid: {shown('grid')}. Paid for feed-in: {shown('feed_in')}.{wear}{unnamed}"


def _bands(results: Results) -> str:
    limits, counts = results.settings["limits"], results.buses.groupby(axes.BANDS).size().sort_values(ascending=False)
    held = f"in each mean over {wording.span(limits['window'])}" if limits["window"] else "on average"
    if limits["share_outside"] is not None:
        held = f"for {100 - 100 * limits['share_outside']:g} % of each period of {wording.span(limits['period'])}"
    sentences = [
        f"At {count} bus{'es' * (count > 1)}: {low:g} to {high:g} pu {held} (the average band), "
        f"and {lowest:g} to {highest:g} pu at all times (the hard band)."
        for (low, high, lowest, highest), count in counts.head(MOST_BANDS).items()
    ]
    if len(counts) > MOST_BANDS:
        sentences.append(f"{counts.iloc[MOST_BANDS:].sum()} more buses have other bands; see the settings below.")
    if not limits["window"] and limits["share_outside"] is None:  # these rules take the place of that one
        longest = wording.span(limits["max_excursion"])
        sentences.append(f"A bus may sit at the hard band for {longest} before it must make up for it.")
    return " ".join(sentences)


def other_limits(results: Results) -> str:
    limits, parts = results.settings["limits"], []
    for kind in LOADINGS:
        if len(percent := results.limits.hard[results.limits.limit == kind.name].dropna()):
            parts.append(f"{kind.table} loading up to {_extent(percent)} %")
    if thermal := limits["thermal"]:
        parts.append(
            f"a hot spot of {thermal['max_hot_spot_c']:g} \u00b0C, and ageing at rate {thermal['max_ageing']:g}"
        )
    if limits["q_max"] is not None:
        share = f"reactive power up to {100 * limits['q_max']:g} % of the rating"
        parts.append(share if limits["q_max"] else "no reactive power")
    elif limits["min_power_factor"] is None:
        parts.append("reactive power up to the inverters' full rating")
    if limits["min_power_factor"] is not None:
        parts.append(f"a power factor of at least {limits['min_power_factor']:g}")
    if limits["max_curtailed_share"] is not None:
        parts.append(f"at most {100 * limits['max_curtailed_share']:g} % of each plant's energy curtailed")
    for way in ("export", "import"):
        if (mw := limits.get(f"max_{way}_mw")) is not None:
            parts.append(f"{way} up to {listed(f'{value:g}' for value in np.atleast_1d(mw))} MW")
    return f"{wording.capitalised('; '.join(parts))}." if parts else ""


def _time_beyond(net: pandapowerNet, results: Results) -> str:
    try:
        hours, limit = hours_beyond_net_limits(net, results), "the net's own voltage limits"
        if np.isnan(hours):
            hours, limit = hours_outside_average_band(results), "the average band (the net has no limits of its own)"
    except NotKeptError as error:
        return f"not known, because {error}"
    if not hours:
        return f"no bus is ever outside {limit}."
    share = hours / (len(results.slots) * measures.slot_length(results) / pd.Timedelta("1h"))
    return f"some bus is outside {limit} for {round(hours, 2):,g} h, or {wording.percent(share)} of the time."


def _worst_hit(results: Results) -> str:
    shares = measures.curtailed_share(results)
    if not shares.max() > wording.NEGLIGIBLE:
        return "no plant is curtailed."
    label = shares.idxmax()
    name = f" ({name})" if (name := results.sgens.name[label]) else ""
    return (
        f"sgen {label}{name} loses {wording.percent(shares[label])} of its energy. "
        f"All plants together lose {wording.percent(measures.total_curtailed_share(results))}."
    )


def _judge(results: Results) -> str:
    judge = "pandapower's AC power flow"
    if sample := results.settings.get("runpp_sample"):
        judge = (
            f"The fast engine's AC power flow, which is within {sample['max_error_pu']:.1e} pu of pandapower's "
            f"in a sample of {sample['slots']} slots"
        )
    return f"{judge}; {len(results.buses)} buses and {len(results.sgens)} controlled plants."
