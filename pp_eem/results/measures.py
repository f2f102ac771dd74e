"""Figures derived from the tables of a run. Every limit is judged on the true power flow."""

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.common.clock import window_numbers
from pp_eem.limits.loading import LOADING_TOLERANCE_PERCENT
from pp_eem.limits.voltage import VM_TOLERANCE_PU
from pp_eem.results.tables import Tables


def largest(values: pd.DataFrame | pd.Series | FloatArray) -> float:
    """The maximum of what is not NaN; NaN if nothing is."""
    return float(np.fmax.reduce(np.asarray(values, dtype=float), axis=None, initial=np.nan))


def smallest(values: pd.DataFrame | pd.Series | FloatArray) -> float:
    return float(np.fmin.reduce(np.asarray(values, dtype=float), axis=None, initial=np.nan))


def slot_length(results: Tables) -> pd.Timedelta:
    return pd.Timedelta(results.settings["slot"])


def prediction_error(results: Tables) -> float:
    """The largest one. The fast engine's sweep may be the prediction itself, so its sample of `runpp` counts too."""
    sampled = results.settings.get("runpp_sample", {}).get("max_error_pu", np.nan)
    return float(np.fmax(largest((results.vm_pu - results.vm_pred_pu).abs()), sampled))


def inverter_loading(results: Tables) -> pd.DataFrame:
    """Apparent power in percent of each rating."""
    rating = results.sgens.rating_mva
    return 100 * np.hypot(results.p_mw, results.q_mvar) / rating.where(rating > 0)


def curtailed_share(results: Tables) -> pd.Series:
    """Of each plant's available energy; NaN for a plant that had none."""
    offered = results.p_available_mw.clip(lower=0).sum()
    return (results.p_available_mw - results.p_mw).clip(lower=0).sum() / offered.where(offered > 0)


def beyond_average_band(results: Tables, vm: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """How far voltages by bus are outside the band; negative inside, and NaN at a slack."""
    return np.maximum(vm - results.buses.max_avg_pu, results.buses.min_avg_pu - vm)


def window_rms(results: Tables, window: pd.Timedelta) -> pd.DataFrame:
    """RMS voltage by bus of each aligned window, numbered from 0. A slot longer than that is its own window."""
    slot = slot_length(results)
    numbers = window_numbers(results.vm_pu.index, slot, max(round(window / slot), 1))
    return np.sqrt((results.vm_pu**2).groupby(numbers).mean())


def window_excess(results: Tables) -> pd.DataFrame:
    """`beyond_average_band` for each of the limits' windows, or else for each slot."""
    window = results.settings["limits"]["window"] or slot_length(results)
    return beyond_average_band(results, window_rms(results, pd.Timedelta(window)))


def share_outside(results: Tables) -> pd.DataFrame:
    """By period and bus, as a share of the windows in a whole period."""
    limits, slot, excess = results.settings["limits"], slot_length(results), window_excess(results)
    per_period = max(pd.Timedelta(limits["period"]) // max(pd.Timedelta(limits["window"] or slot), slot), 1)
    return (excess > VM_TOLERANCE_PU).groupby(excess.index // per_period).sum() / per_period


def longest_excursions(results: Tables) -> pd.DataFrame:
    """For each bus, its longest stretch outside the average band: `hours`, and the row at which it `starts`."""
    outside: BoolArray = beyond_average_band(results, results.vm_pu).to_numpy() > VM_TOLERANCE_PU
    count = np.cumsum(outside, axis=0, dtype=np.int32)
    run = np.vstack([np.zeros(outside.shape[1], np.int32), count - np.maximum.accumulate(count * ~outside, axis=0)])
    hours = run.max(axis=0) * (slot_length(results) / pd.Timedelta("1h"))
    return pd.DataFrame({"hours": hours, "starts": run.argmax(axis=0) - run.max(axis=0)}, results.vm_pu.columns)


def debts_within_caps(results: Tables) -> bool:
    """The guarantee: over any n slots, the mean of a squared quantity is at most its limit plus cap / n."""
    limits, buses, v = results.settings["limits"], results.buses.filter(like="_pu") ** 2, results.vm_pu.to_numpy() ** 2
    excursion, overload = (
        pd.Timedelta(limits[k]) / slot_length(results) for k in ("max_excursion", "max_overload_time")
    )
    high_cap = (buses.max_hard_pu - buses.max_avg_pu).to_numpy() * excursion
    low_cap = (buses.min_avg_pu - buses.min_hard_pu).to_numpy() * excursion
    squared_loading = (inverter_loading(results).to_numpy() / 100) ** 2
    overload_cap = (limits["overload"] ** 2 - 1) * overload
    return not (
        (_largest_debt(v - buses.max_avg_pu.to_numpy() - 2 * VM_TOLERANCE_PU) > high_cap).any()
        or (_largest_debt(buses.min_avg_pu.to_numpy() - v - 2 * VM_TOLERANCE_PU) > low_cap).any()
        or (_largest_debt(squared_loading - 1 - 2 * LOADING_TOLERANCE_PERCENT / 100) > overload_cap).any()
    )


def _largest_debt(excess: FloatArray) -> FloatArray:
    """The largest sum over any stretch of rows."""
    total = np.nancumsum(np.maximum(excess, -1e3), axis=0)
    return (total - np.minimum.accumulate(np.minimum(total, 0.0), axis=0)).max(axis=0, initial=0.0)
