"""A run's cost and energy, beside the limits that it really kept."""

from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.common.sums import State
from pp_eem.devices import DEVICES
from pp_eem.devices.device import Finished
from pp_eem.limits.voltage import VM_TOLERANCE_PU, VOLTAGES
from pp_eem.results import measures
from pp_eem.results.breaches import mean_of
from pp_eem.results.measures import largest, smallest
from pp_eem.results.tables import BY_ELEMENT, Tables, by_step
from pp_eem.results.tally import Tally, summary_rules, tally_of
from pp_eem.results.verdicts import causes
from pp_eem.results.windows import closed
from pp_eem.settings import Prices

STATUSES = ("optimal", "limits_unreachable", "fallback", "bad_input", "diverged")


def summarise(results: Tables) -> pd.Series:
    slots, tally = results.slots, tally_of(results, summary_rules(results.settings))
    held = {verdict: not cause for verdict, cause in causes(results, tally).items()}
    hours, extremes = measures.slot_length(results) / pd.Timedelta("1h"), tally["extremes"]
    mean_vm, mean_excess = _mean_voltages(tally["means"])
    excursions = measures.longest_excursions(results, tally["excursions"])
    solved = int(slots.cost.count())

    def energy(power: pd.Series) -> float:
        return float(power.sum(min_count=1)) * hours

    counts = slots.status.value_counts()
    figures: dict[str, Any] = {
        "cost": float(slots.cost.sum(min_count=1)),
        "curtailed_mwh": energy(slots.curtailed_mw),
        "loss_mwh": energy(slots.loss_mw),
        "net_export_mwh": -energy(slots.p_grid_mw),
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
        "max_inverter_percent": extremes["inverter_percent"],
        "max_prediction_error_pu": measures.prediction_error(results, extremes),
        "slots": len(slots),
        **{f"slots_{status}": int(counts.get(status, 0)) for status in STATUSES},
    }
    if (is_bound := results.settings.get("lower_bound")) is not None:  # the schedule is that of a relaxation
        real_losses = slots.relaxation_gap_mw.sum() <= 1e-3 * slots.loss_mw.sum() + 1e-9
        exact = is_bound and real_losses and figures["max_prediction_error_pu"] < VM_TOLERANCE_PU
        figures |= {"cost": float(slots.cost_pred.sum()), "relaxation_exact": bool(exact), "lower_bound": is_bound}
    if lacks := results.settings.get("lacks"):  # devices that the runs beside it have
        figures["lacks"] = lacks
    figures["cost"] -= figures.get("stored_value", 0.0)  # a run must not gain by ending with empty batteries
    figures |= _fairness_figures(results, tally, held)
    return pd.Series(figures, dtype=object, name=results.settings["scheme"])


def _mean_voltages(means: State) -> tuple[FloatArray, FloatArray]:
    """By bus: the RMS voltage of the run, and how far that is outside the average band."""
    if any(kind.name not in means for kind in VOLTAGES):
        return np.empty(0), np.empty(0)
    (rms, high), (_, low) = (mean_of(kind, means[kind.name]) for kind in VOLTAGES)
    return rms, np.maximum(rms - high, low - rms)


def _device_figures(results: Tables, tally: Tally) -> dict[str, float]:
    """Return the rows that the devices give."""
    elements = {name: getattr(results, name) for name in BY_ELEMENT}
    run = Finished(results.slots.index, measures.slot_length(results), Prices(**results.settings["prices"]), elements)
    figures: dict[str, float] = {}
    for device in DEVICES:
        if set(device.logs) <= set(by_step(results)):
            for name, value in device.figures(tally["devices"], run).items():
                figures[name] = largest([value, figures.get(name, np.nan)])
    return figures


def _window_figures(results: Tables, tally: Tally) -> dict[str, float]:
    """With windows or a share in place of the long-run mean."""
    figures = {}
    if "windows" in tally:
        figures["max_window_excess_pu"] = float(np.maximum(closed(tally["windows"]).get("excess", np.nan), 0.0))
    if results.settings["limits"]["share_outside"] is not None:
        figures["max_share_outside"] = largest(measures.share_outside(results, tally["windows"]))
    return figures


def _fairness_figures(results: Tables, tally: Tally, held: dict[str, bool]) -> dict[str, Any]:
    shares = measures.curtailed_share(results, tally["curtailment"])
    limit = results.settings["limits"]["max_curtailed_share"]
    known = shares.dropna()
    # Jain's index: 1 if all plants lose the same share, 1 / n if one bears it all.
    index = float(known.mean() ** 2 / (known**2).mean()) if largest(known) > 1e-6 else 1.0 if len(known) else np.nan
    figures = {"max_curtailed_share": largest(shares), "fairness_index": index}
    if limit is None:
        return figures
    return {
        **figures,
        "curtailment_limit_held": held["curtailment_limit_held"],
        "fairness_cost": float(results.slots.fairness_cost.sum(min_count=1)),
        **{f"curtailed_share_sgen_{label}": share for label, share in shares.items()},
    }
