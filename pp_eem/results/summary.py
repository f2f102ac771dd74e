"""A run's cost and energy, beside the limits that it really kept."""

from typing import Any

import numpy as np
import pandas as pd

from pp_eem.limits.voltage import VM_HIGH, VM_TOLERANCE_PU
from pp_eem.results import measures
from pp_eem.results.measures import largest, smallest
from pp_eem.results.tables import Tables
from pp_eem.results.verdicts import causes, share_beyond_hard_limits
from pp_eem.settings import Prices

STATUSES = ("optimal", "limits_unreachable", "fallback", "bad_input", "diverged")


def summarise(results: Tables) -> pd.Series:
    slots, held = results.slots, {verdict: not cause for verdict, cause in causes(results).items()}
    hours = measures.slot_length(results) / pd.Timedelta("1h")
    mean_vm = measures.means(results, VM_HIGH, measures.whole_run(results))[0]

    def energy(power: pd.Series) -> float:
        return float(power.sum(min_count=1)) * hours

    counts = slots.status.value_counts()
    figures: dict[str, Any] = {
        "cost": float(slots.cost.sum(min_count=1)),
        "curtailed_mwh": energy(slots.curtailed_mw),
        "loss_mwh": energy(slots.loss_mw),
        "net_export_mwh": -energy(slots.p_grid_mw),
        **{verdict: held[verdict] for verdict in ("hard_limits_held", "average_limits_held", "excursion_limits_held")},
        "max_vm_pu": largest(results.vm_pu),
        "min_vm_pu": smallest(results.vm_pu),
        "max_mean_vm_pu": largest(mean_vm),
        "min_mean_vm_pu": smallest(mean_vm),
        "max_hard_excess_pu": largest(slots.vm_excess_pu),
        "max_loading_excess_percent": largest(slots.loading_excess_percent),
        "share_beyond_hard_limits": 0.0 if held["hard_limits_held"] else share_beyond_hard_limits(results),
        "max_average_excess_pu": largest(
            measures.beyond_average_band(results, measures.whole_run(results)).clip(lower=0)
        ),
        **_window_figures(results),
        **_device_figures(results),
        "longest_excursion_h": largest(measures.longest_excursions(results).hours) if len(slots) else np.nan,
        "max_loading_percent": largest(slots.max_loading_percent),
        "max_inverter_percent": largest(measures.inverter_loading(results)),
        "max_prediction_error_pu": measures.prediction_error(results),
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
    return pd.Series(figures | _fairness_figures(results, held), dtype=object, name=results.settings["scheme"])


def _device_figures(results: Tables) -> dict[str, float]:
    """For the element that has the highest, but for all batteries together."""
    figures: dict[str, float] = {}
    if results.hot_spot_c.shape[1]:
        figures |= {"max_hot_spot_c": largest(results.hot_spot_c), "mean_ageing": largest(results.ageing.mean())}
    if (moves := pd.concat([results.tap_moves, results.shunt_moves], axis=1)).shape[1]:
        figures["switches_per_day"] = largest(moves.mean()) * (pd.Timedelta("1D") / measures.slot_length(results))
    if len(batteries := results.storages) and len(results.slots):
        hours, prices = measures.slot_length(results) / pd.Timedelta("1h"), results.settings["prices"]
        discharged = -results.storage_p_mw.clip(upper=0).sum() * hours / batteries.efficiency
        gained = (results.soc_percent.ffill().iloc[-1] - batteries.first_soc_percent) / 100 * batteries.max_e_mwh
        figures["storage_cycles"] = float(discharged.sum() / batteries.max_e_mwh.sum())
        closing_price = Prices(**prices).closing(results.slots.index)
        figures["stored_value"] = float((gained * batteries.efficiency).sum()) * closing_price
    return figures


def _window_figures(results: Tables) -> dict[str, float]:
    """With windows or a share in place of the long-run mean."""
    limits, figures = results.settings["limits"], {}
    if limits["window"] is not None or limits["share_outside"] is not None:
        figures["max_window_excess_pu"] = largest(measures.window_excess(results).clip(lower=0))
    if limits["share_outside"] is not None:
        figures["max_share_outside"] = largest(measures.share_outside(results))
    return figures


def _fairness_figures(results: Tables, held: dict[str, bool]) -> dict[str, Any]:
    shares, limit = measures.curtailed_share(results), results.settings["limits"]["max_curtailed_share"]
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
