"""A run's cost and energy, beside the limits that it really kept."""

from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, largest, smallest
from pp_eem.common.sums import State
from pp_eem.devices import DEVICES
from pp_eem.limits.voltage import VM_HIGH, VM_LOW, VM_TOLERANCE_PU, VOLTAGES
from pp_eem.results import measures
from pp_eem.results.breaches import mean_of
from pp_eem.results.tables import Tables, by_step
from pp_eem.results.tally import Tally, summary_rules, tally_of
from pp_eem.results.verdicts import causes, finished
from pp_eem.results.windows import closed

STATUSES = ("optimal", "limits_unreachable", "fallback", "bad_input", "diverged")
FAIRNESS_FROM_SHARE = 1e-6
"""If no plant loses more than this share of its energy, all count as treated alike."""


def summarise(results: Tables) -> pd.Series:
    """Return the figures of `Results.summary`."""
    slots = results.slots
    tally = tally_of(results, summary_rules(results.settings))
    extremes = tally["extremes"]
    held = {verdict: not cause for verdict, cause in causes(results, tally).items()}
    mean_vm, mean_excess = _mean_voltages(tally["means"])
    excursions = measures.longest_excursions(results, tally["excursions"])
    solved = int(slots.cost.count())
    counts = slots.status.value_counts()

    def energy_mwh(power_mw: pd.Series) -> float:
        return float(power_mw.sum(min_count=1)) * measures.slot_hours(results)

    figures: dict[str, Any] = {
        "cost": float(slots.cost.sum(min_count=1)),
        "curtailed_mwh": energy_mwh(slots.curtailed_mw),
        "loss_mwh": energy_mwh(slots.loss_mw),
        "net_export_mwh": -energy_mwh(slots.p_grid_mw),
        **{verdict: held[verdict] for verdict in ("hard_limits_held", "average_limits_held", "excursion_limits_held")},
        "max_vm_pu": extremes["max_vm_pu"],
        "min_vm_pu": extremes["min_vm_pu"],
        "max_mean_vm_pu": largest(mean_vm),
        "min_mean_vm_pu": smallest(mean_vm),
        "max_hard_excess_pu": largest(slots.vm_excess_pu),
        "max_loading_excess_percent": largest(slots.loading_excess_percent),
        "share_beyond_hard_limits": tally["hard"]["slots beyond"] / solved if solved else np.nan,
        "max_average_excess_pu": largest(mean_excess.clip(0)),
        **_window_figures(results, tally),
        **_device_figures(results, tally),
        "longest_excursion_h": largest(excursions) if len(slots) else np.nan,
        "max_loading_percent": largest(slots.max_loading_percent),
        **({"max_unbalance_percent": extremes["unbalance_percent"]} if "unbalance_percent" in extremes else {}),
        "max_inverter_percent": extremes["inverter_percent"],
        "max_prediction_error_pu": measures.prediction_error(results, extremes),
        "slots": len(slots),
        **{f"slots_{status}": int(counts.get(status, 0)) for status in STATUSES},
    }
    figures |= _relaxation_figures(results, figures["max_prediction_error_pu"])
    if lacks := results.settings.get("lacks"):  # devices that the runs beside it have
        figures["lacks"] = lacks
    figures["cost"] -= figures.get("stored_value", 0.0)  # a run must not gain by ending with empty batteries
    figures["cost"] += figures.get("backlog_cost", 0.0)  # nor with loads that still wait
    if "deadlines_held" in held:
        figures["deadlines_held"] = held["deadlines_held"]
    figures |= _fairness_figures(results, tally, held)
    return pd.Series(figures, dtype=object, name=results.settings["scheme"])


def _mean_voltages(means: State) -> tuple[FloatArray, FloatArray]:
    """Return, by bus and in pu, the RMS voltage of the run, and how far that is outside the average band."""
    if any(kind.name not in means for kind in VOLTAGES):
        return np.empty(0), np.empty(0)
    rms, high = mean_of(VM_HIGH, means[VM_HIGH.name])
    low = mean_of(VM_LOW, means[VM_LOW.name]).limit
    return rms, np.maximum(rms - high, low - rms)


def _relaxation_figures(results: Tables, prediction_error_pu: float) -> dict[str, Any]:
    """Return the rows of a run whose schedule comes from a relaxation. Its cost is that of the relaxation."""
    is_lower_bound = results.settings.get("lower_bound")
    if is_lower_bound is None:
        return {}
    slots = results.slots
    has_real_losses = slots.relaxation_gap_mw.sum() <= 1e-3 * slots.loss_mw.sum() + 1e-9
    is_exact = is_lower_bound and has_real_losses and prediction_error_pu < VM_TOLERANCE_PU
    return {"cost": float(slots.cost_pred.sum()), "relaxation_exact": bool(is_exact), "lower_bound": is_lower_bound}


def _device_figures(results: Tables, tally: Tally) -> dict[str, float]:
    """Return the rows that the devices give."""
    figures: dict[str, float] = {}
    for device in DEVICES:
        if set(device.logs) <= set(by_step(results)):
            for name, value in device.figures(tally["devices"], finished(results, device)).items():
                figures[name] = largest([value, figures.get(name, np.nan)])
    return figures


def _window_figures(results: Tables, tally: Tally) -> dict[str, float]:
    """Return the rows of a run that has windows or a share in place of the long-run mean."""
    figures = {}
    if "windows" in tally:
        figures["max_window_excess_pu"] = float(np.maximum(closed(tally["windows"]).get("excess", np.nan), 0.0))
    if results.settings["limits"]["share_outside"] is not None:
        figures["max_share_outside"] = largest(measures.share_outside(results, tally["windows"]))
    return figures


def _fairness_figures(results: Tables, tally: Tally, held: dict[str, bool]) -> dict[str, Any]:
    """Return the rows on how the plants share the curtailment."""
    shares = measures.curtailed_share(results, tally["curtailment"])
    figures: dict[str, Any] = {"max_curtailed_share": largest(shares), "fairness_index": _jain_index(shares.dropna())}
    if results.settings["limits"]["max_curtailed_share"] is not None:
        figures["curtailment_limit_held"] = held["curtailment_limit_held"]
        figures["fairness_cost"] = float(results.slots.fairness_cost.sum(min_count=1))
        figures |= {f"curtailed_share_sgen_{label}": share for label, share in shares.items()}
    return figures


def _jain_index(shares: pd.Series) -> float:
    """Return 1 if all n plants lose the same share, down to 1 / n if one bears it all; NaN without plants."""
    if shares.empty:
        return np.nan
    if shares.max() <= FAIRNESS_FROM_SHARE:
        return 1.0
    return float(shares.mean() ** 2 / (shares**2).mean())
