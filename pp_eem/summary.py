"""The figures of a run. Every limit is judged on the true power flow."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_eem.arrays import BoolArray, FloatArray

if TYPE_CHECKING:
    from pp_eem.results import Results

VM_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PERCENT = 0.1
"""A limit counts as held within these. The second is for lines, transformers and inverters."""

STATUSES = ("optimal", "limits_unreachable", "fallback", "bad_input", "diverged")


def summarise(results: "Results") -> pd.Series:
    slots, buses, limits = results.slots, results.buses, results.settings["limits"]
    slot = pd.Timedelta(results.settings["slot"])
    hours = slot.total_seconds() / 3600
    complete = len(slots) > 0 and bool(slots.cost.notna().all())
    limited = buses.index[buses.min_avg_pu.notna()]
    vm = results.vm_pu[limited]
    mean_vm = np.sqrt((vm**2).mean())
    average_excess = largest(np.maximum(mean_vm - buses.max_avg_pu, buses.min_avg_pu - mean_vm).clip(lower=0))
    inverter = inverter_loading(results)
    mean_inverter = largest(np.sqrt((inverter**2).mean()))
    within_hard_limits = not (
        largest(slots.vm_excess_pu) > VM_TOLERANCE_PU
        or largest(slots.loading_excess_percent) > LOADING_TOLERANCE_PERCENT
        or largest(inverter) > 100 * limits["overload"] + LOADING_TOLERANCE_PERCENT
    )
    within_average_limits = not (average_excess > VM_TOLERANCE_PU or mean_inverter > 100 + LOADING_TOLERANCE_PERCENT)

    def energy(power: pd.Series) -> float:
        return float(power.sum(min_count=1)) * hours

    counts = slots.status.value_counts()
    figures = {
        "cost": float(slots.cost.sum(min_count=1)),
        "curtailed_mwh": energy(slots.curtailed_mw),
        "loss_mwh": energy(slots.loss_mw),
        "net_export_mwh": -energy(slots.p_grid_mw),
        "hard_limits_held": complete and within_hard_limits,
        "average_limits_held": complete and within_average_limits,
        "excursion_limits_held": complete and _debts_within_caps(results, inverter, slot),
        "max_vm_pu": largest(results.vm_pu),
        "min_vm_pu": -largest(-results.vm_pu),
        "max_mean_vm_pu": largest(mean_vm),
        "min_mean_vm_pu": -largest(-mean_vm),
        "max_hard_excess_pu": largest(slots.vm_excess_pu),
        "max_average_excess_pu": average_excess,
        "longest_excursion_h": largest(longest_runs(outside_average_band(results))) * hours if len(slots) else np.nan,
        "max_loading_percent": largest(slots.max_loading_percent),
        "max_inverter_percent": largest(inverter),
        "max_prediction_error_pu": largest((results.vm_pu - results.vm_pred_pu).abs()),
        "slots": len(slots),
        **{f"slots_{status}": int(counts.get(status, 0)) for status in STATUSES},
    }
    return pd.Series(figures, dtype=object, name=results.settings["scheme"])


def largest(values: pd.DataFrame | pd.Series | FloatArray) -> float:
    """The maximum of what is not NaN; NaN if nothing is."""
    return float(np.fmax.reduce(np.asarray(values, dtype=float), axis=None, initial=np.nan))


def inverter_loading(results: "Results") -> pd.DataFrame:
    """Apparent power in percent of each rating."""
    rating = results.sgens.rating_mva
    return 100 * np.hypot(results.p_mw, results.q_mvar) / rating.where(rating > 0)


def outside_average_band(results: "Results") -> BoolArray:
    vm, buses = results.vm_pu.to_numpy(), results.buses
    too_high = vm > buses.max_avg_pu.to_numpy() + VM_TOLERANCE_PU
    return too_high | (vm < buses.min_avg_pu.to_numpy() - VM_TOLERANCE_PU)


def longest_runs(flags: BoolArray) -> FloatArray:
    """The most slots in a row that each column is true."""
    count = np.cumsum(flags, axis=0, dtype=np.int32)
    at_last_false = np.maximum.accumulate(np.where(flags, 0, count), axis=0)
    return (count - at_last_false).max(axis=0, initial=0).astype(float)


def _debts_within_caps(results: "Results", inverter: pd.DataFrame, slot: pd.Timedelta) -> bool:
    """The guarantee: over any n slots, the mean of a squared quantity is at most its limit plus cap / n."""
    limits, buses, v = results.settings["limits"], results.buses**2, results.vm_pu.to_numpy() ** 2
    voltage_slots = pd.Timedelta(limits["max_excursion"]) / slot
    overload_cap = (limits["overload"] ** 2 - 1) * (pd.Timedelta(limits["max_overload_time"]) / slot)
    high, low = buses.max_avg_pu.to_numpy(), buses.min_avg_pu.to_numpy()
    high_cap = (buses.max_hard_pu - buses.max_avg_pu).to_numpy() * voltage_slots
    low_cap = (buses.min_avg_pu - buses.min_hard_pu).to_numpy() * voltage_slots
    squared_loading = (inverter.to_numpy() / 100) ** 2
    return not (
        (_largest_debt(v - high - 2 * VM_TOLERANCE_PU) > high_cap).any()
        or (_largest_debt(low - v - 2 * VM_TOLERANCE_PU) > low_cap).any()
        or (_largest_debt(squared_loading - 1 - LOADING_TOLERANCE_PERCENT / 50) > overload_cap).any()
    )


def _largest_debt(excess: FloatArray) -> FloatArray:
    """The largest sum over any stretch of rows."""
    total = np.nancumsum(np.maximum(excess, -1e3), axis=0)
    return (total - np.minimum.accumulate(np.minimum(total, 0.0), axis=0)).max(axis=0, initial=0.0)
