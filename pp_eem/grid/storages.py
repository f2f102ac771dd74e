"""What `net.storage` says about the batteries that are controlled."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray

SELF_DISCHARGE = "self-discharge_percent_per_day"
SPLIT = "For a SimBench grid, first call pp_eem.profiles.split_storages(net)"


class Batteries(NamedTuple):
    """Power counts as it is fed in, so against pandapower's sign for a storage."""

    elements: pd.Index
    rows: IntArray
    bus: IntArray
    """Row of `net.bus`."""
    live: BoolArray
    rating: FloatArray
    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    min_e_mwh: FloatArray
    max_e_mwh: FloatArray
    soc_percent: FloatArray
    """As the net had it when it was read."""
    efficiency: FloatArray
    """One way."""
    kept_per_day: FloatArray


NO_BATTERIES = Batteries._make([pd.Index([], dtype=int), *np.empty((2, 0), int), np.empty(0, bool), *np.empty((10, 0))])


def survey(net: pandapowerNet) -> pd.DataFrame:
    """For every storage the numbers of `Batteries`, and a `fault` with its remedy if it cannot be controlled."""
    names = "sn_mva min_p_mw max_p_mw min_q_mvar max_q_mvar min_e_mwh max_e_mwh soc_percent efficiency_percent"
    given = net.storage.reindex(columns=[*names.split(), SELF_DISCHARGE]).apply(pd.to_numeric, errors="coerce")
    given = given.astype(float)
    rated = given.sn_mva.where((given.sn_mva > 0) & (given.sn_mva < np.inf))
    # Without a rating it has the reactive power that the net states, and no more.
    q_min, q_max = (-given.max_q_mvar).fillna(-rated).fillna(0.0), (-given.min_q_mvar).fillna(rated).fillna(0.0)
    p_min, p_max = (-given.max_p_mw).fillna(-rated), (-given.min_p_mw).fillna(rated)
    efficiency, loss = given.efficiency_percent.fillna(1.0), given[SELF_DISCHARGE].fillna(0.0)
    frame = pd.DataFrame(
        {
            "rating": rated.fillna(np.hypot(np.maximum(-p_min, p_max), np.maximum(q_min.abs(), q_max.abs()))),
            **{"p_min": p_min, "p_max": p_max, "q_min": q_min, "q_max": q_max},
            "min_e_mwh": given.min_e_mwh.fillna(0.0),
            "max_e_mwh": given.max_e_mwh,
            "soc_percent": given.soc_percent,
            "efficiency": efficiency.where(efficiency <= 1, efficiency / 100),
            "kept_per_day": 1 - loss / 100,
        }
    )
    faults = {
        "it has no capacity. Give it a finite max_e_mwh above its min_e_mwh": ~(
            (frame.min_e_mwh >= 0) & (frame.min_e_mwh < frame.max_e_mwh) & (frame.max_e_mwh < np.inf)
        ),
        "its power is not known. Give it an sn_mva, or a min_p_mw and a max_p_mw": ~np.isfinite(frame.rating),
        f"its max_p_mw forbids charging, for which power is positive. Raise it. {SPLIT}": p_min >= 0,
        "its min_p_mw forbids discharging, for which power is negative. Lower it": p_max <= 0,
        "its min_q_mvar and max_q_mvar leave no reactive power within its sn_mva. Correct them": q_min > q_max,
        "its efficiency_percent is impossible. Give 95 or 0.95, for example": ~frame.efficiency.between(0.01, 1),
        f"its {SELF_DISCHARGE} is impossible. Give 0 or more, and less than 100": (loss < 0) | (loss >= 100),
    }
    return frame.assign(fault=np.select(list(faults.values()), list(faults), "").astype(object))


def batteries_from(surveyed: pd.DataFrame, elements: pd.Index, bus: IntArray, live: BoolArray) -> Batteries:
    """`bus` and `live` are of every storage."""
    rows = surveyed.index.get_indexer(elements)
    numbers = {name: surveyed[name].to_numpy(float)[rows] for name in Batteries._fields if name in surveyed}
    return Batteries(elements, rows, bus[rows], live[rows], **numbers)
