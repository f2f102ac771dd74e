"""Figures derived from the tables of a run. Every limit is judged on the true power flow.

A caller that has the state of a rule of the tally may pass it, and so saves folding the run again.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from pp_eem.common.arrays import IntArray
from pp_eem.common.arrays import largest as largest
from pp_eem.common.arrays import smallest as smallest
from pp_eem.common.clock import window_numbers
from pp_eem.common.sums import State, padded
from pp_eem.devices.asymmetric_sgen.device import ASYMMETRIC_INVERTER
from pp_eem.devices.sgen.limits import INVERTER
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.results import tally
from pp_eem.results.cause import Cause
from pp_eem.results.history import by_slot
from pp_eem.results.tables import Tables, columns_of
from pp_eem.results.tally import state_of
from pp_eem.results.windows import closed, window_slots, windows, windows_per_period

SHARE_ROUNDING = 1e-12
"""A share that is this little above the allowed one equals it."""


def slot_length(results: Tables) -> pd.Timedelta:
    """Return the length of one slot."""
    return pd.Timedelta(results.settings["slot"])


def slot_hours(results: Tables) -> float:
    """Return the same in hours."""
    return slot_length(results) / pd.Timedelta("1h")


def prediction_error(results: Tables, extremes: State | None = None) -> float:
    """Return the largest error of a predicted voltage, in pu.

    The fast engine's sweep may be the prediction itself, so its sample of `runpp` counts too.
    """
    extremes = extremes or state_of(results, tally.extremes)
    sampled = results.settings.get("runpp_sample", {}).get("max_error_pu", np.nan)
    return float(np.fmax(extremes["error_pu"], sampled))


def _plant_labels(sgens: pd.Index, asymmetric: pd.Index) -> pd.Index:
    if asymmetric.empty:
        return sgens
    return pd.Index([*sgens, *(f"{label} (asymmetric)" for label in asymmetric)], name="sgen")


def plants(results: Tables) -> pd.DataFrame:
    """Return `sgens`, and after them the asymmetric ones with labels such as "3 (asymmetric)"."""
    if results.asymmetric_sgens.empty:
        return results.sgens
    labels = _plant_labels(results.sgens.index, results.asymmetric_sgens.index)
    return pd.concat([table for table in (results.sgens, results.asymmetric_sgens) if len(table)]).set_axis(labels)


def of_plants(results: Tables, name: str) -> pd.DataFrame:
    """Return a table by slot and sgen, for all `plants`."""
    own = getattr(results, name)
    if results.asymmetric_sgens.empty:
        return own
    asymmetric = getattr(results, f"asymmetric_{name}")
    return pd.DataFrame(np.hstack([own, asymmetric]), own.index, _plant_labels(own.columns, asymmetric.columns))


def inverter_loading(results: Tables) -> pd.DataFrame:
    """Return the apparent power in percent of the rating, by slot and plant."""
    rating = np.hstack([by_slot(results, INVERTER, "average"), by_slot(results, ASYMMETRIC_INVERTER, "hard")])
    apparent = np.hypot(of_plants(results, "p_mw"), of_plants(results, "q_mvar"))
    return 100 * apparent / np.where(rating > 0, rating, np.nan)


def curtailed_share(results: Tables, curtailment: State | None = None) -> pd.Series:
    """Return the share of its available energy that each plant lost; NaN for a plant that had none."""
    sums = curtailment or state_of(results, tally.curtailment)
    labels = _plant_labels(columns_of(results, "p_mw"), columns_of(results, "asymmetric_p_mw"))
    return pd.Series(sums["lost"] / np.where(sums["offered"] > 0, sums["offered"], np.nan), labels)


def offered_mw(results: Tables) -> pd.Series:
    """Return all plants' available power in each slot; NaN in one without a result."""
    offered = np.full(len(results.slots), np.nan)
    offered[results.slots.cost.notna()] = state_of(results, tally.curtailment)["offered by slot"]
    return pd.Series(offered, results.slots.index)


def total_curtailed_share(results: Tables) -> float:
    """Return the share of their available energy that all plants together lost; 0 if they had none."""
    offered = float(offered_mw(results).sum())
    return float(results.slots.curtailed_mw.sum()) / offered if offered > 0 else 0.0


def curtailed_by_cause(results: Tables) -> dict[Cause, float]:
    """Return the MWh that were curtailed for each cause, the largest first. A slot counts for each of its causes."""
    found = results.curtailed_for
    lost_mwh = results.slots.curtailed_mw.to_numpy()[found.slot] * slot_hours(results)
    totals: dict[Cause, float] = defaultdict(float)
    for kind, table, element, mwh in zip(found.cause, found.table, found.element, lost_mwh.tolist(), strict=True):
        totals[Cause(kind, table, element)] += mwh
    return dict(sorted(totals.items(), key=lambda item: -item[1]))


def window_by_slot(results: Tables, window: pd.Timedelta | None = None) -> IntArray:
    """Return the number of each slot's aligned window, from 0. Its length is as in `window_slots`."""
    return window_numbers(results.slots.index, slot_length(results), window_slots(results.settings, window))


def beyond_average_band(results: Tables) -> pd.DataFrame:
    """Return the pu by which each slot's voltage is outside the band; negative inside, and NaN at a slack."""
    return np.maximum(*(kind.sign * (results.vm_pu - by_slot(results, kind, "average")) for kind in VOLTAGES))


def window_rms(results: Tables, window: pd.Timedelta) -> pd.DataFrame:
    """Return the RMS voltage in pu, by aligned window and bus."""
    return np.sqrt((results.vm_pu**2).groupby(window_by_slot(results, window)).mean())


def windows_outside(results: Tables, by_window: State | None = None) -> pd.DataFrame:
    """Return how many windows are outside the average band, by period and bus."""
    state = closed(by_window or state_of(results, windows))
    periods = np.unique(window_by_slot(results) // state["per period"])
    counts = [padded(state["outside"].get(str(period)), len(state["buses"])) for period in periods]
    return pd.DataFrame(np.reshape(counts, (len(periods), len(state["buses"]))), periods, state["buses"])


def share_outside(results: Tables, by_window: State | None = None) -> pd.DataFrame:
    """Return `windows_outside` by period and bus, as a share of the windows in a whole period."""
    return windows_outside(results, by_window) / windows_per_period(results.settings)


def share_outside_so_far(results: Tables, by_window: State | None = None) -> pd.Series:
    """Return `windows_outside` by bus, as a share of the run's windows."""
    count = 1 + np.count_nonzero(np.diff(window_by_slot(results)))
    return windows_outside(results, by_window).sum() / count


def is_shorter_than_period(results: Tables) -> bool:
    """Return whether the run is shorter than one period of its limits."""
    return bool(len(results.slots) * slot_length(results) < pd.Timedelta(results.settings["limits"]["period"]))


def longest_excursions(results: Tables, excursions: State | None = None) -> pd.Series:
    """Return, for each bus, the hours of its longest stretch outside the average band."""
    excursions = excursions or state_of(results, tally.excursions)
    return pd.Series(excursions["longest"] * slot_hours(results), columns_of(results, "vm_pu"))
