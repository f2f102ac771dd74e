"""Figures derived from the tables of a run. Every limit is judged on the true power flow."""

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.clock import window_numbers
from pp_eem.limits.inverter import INVERTER
from pp_eem.limits.kind import Kind
from pp_eem.limits.voltage import VM_TOLERANCE_PU, VOLTAGES
from pp_eem.results.history import by_slot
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
    rating = by_slot(results, INVERTER, "average")
    return 100 * INVERTER.measure(results) / np.where(rating > 0, rating, np.nan)


def curtailed_share(results: Tables) -> pd.Series:
    """Of each plant's available energy; NaN for a plant that had none."""
    offered = results.p_available_mw.clip(lower=0).sum()
    return (results.p_available_mw - results.p_mw).clip(lower=0).sum() / offered.where(offered > 0)


def total_curtailed_share(results: Tables) -> float:
    """Of all plants' available energy; 0 if they had none."""
    offered = float(results.p_available_mw.clip(lower=0).sum().sum())
    return float(results.slots.curtailed_mw.sum()) / offered if offered > 0 else 0.0


def means(results: Tables, kind: Kind, groups: IntArray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """For each group of slots, the mean of a kind's quantity and of its average limit, both in its unit."""
    y = kind.quantity(kind.measure(results))
    limit = pd.DataFrame(kind.quantity(by_slot(results, kind, "average")), y.index, y.columns)
    known = y.notna() & limit.notna()
    return kind.value(y.where(known).groupby(groups).mean()), kind.value(limit.where(known).groupby(groups).mean())


def whole_run(results: Tables) -> IntArray:
    return np.zeros(len(results.slots), dtype=np.int64)


def windows(results: Tables, window: pd.Timedelta | None = None) -> IntArray:
    """Each slot's aligned window, numbered from 0: of this length, or the limits' own, or else the slot itself."""
    slot = slot_length(results)
    length = pd.Timedelta(window or results.settings["limits"]["window"] or slot)
    return window_numbers(results.vm_pu.index, slot, max(round(length / slot), 1))


def beyond_average_band(results: Tables, groups: IntArray | None = None) -> pd.DataFrame:
    """How far each slot's voltage, or each group's RMS, is outside the band; negative inside, and NaN at a slack."""
    sides = []
    for kind in VOLTAGES:
        vm, limit = (
            (results.vm_pu, by_slot(results, kind, "average")) if groups is None else means(results, kind, groups)
        )
        sides.append(kind.sign * (vm - limit))
    return np.maximum(*sides)


def window_rms(results: Tables, window: pd.Timedelta) -> pd.DataFrame:
    """RMS voltage by bus of each aligned window."""
    return np.sqrt((results.vm_pu**2).groupby(windows(results, window)).mean())


def window_excess(results: Tables) -> pd.DataFrame:
    return beyond_average_band(results, windows(results))


def share_outside(results: Tables) -> pd.DataFrame:
    """By period and bus, as a share of the windows in a whole period."""
    limits, slot, excess = results.settings["limits"], slot_length(results), window_excess(results)
    per_period = max(pd.Timedelta(limits["period"]) // max(pd.Timedelta(limits["window"] or slot), slot), 1)
    return (excess > VM_TOLERANCE_PU).groupby(excess.index // per_period).sum() / per_period


def is_shorter_than_period(results: Tables) -> bool:
    return bool(len(results.slots) * slot_length(results) < pd.Timedelta(results.settings["limits"]["period"]))


def longest_excursions(results: Tables) -> pd.DataFrame:
    """For each bus, its longest stretch outside the average band: `hours`, and the row at which it `starts`."""
    outside: BoolArray = beyond_average_band(results).to_numpy() > VM_TOLERANCE_PU
    count = np.cumsum(outside, axis=0, dtype=np.int32)
    run = np.vstack([np.zeros(outside.shape[1], np.int32), count - np.maximum.accumulate(count * ~outside, axis=0)])
    hours = run.max(axis=0) * (slot_length(results) / pd.Timedelta("1h"))
    return pd.DataFrame({"hours": hours, "starts": run.argmax(axis=0) - run.max(axis=0)}, results.vm_pu.columns)
