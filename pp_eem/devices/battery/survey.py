"""What `net.storage` says about each battery."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray

SELF_DISCHARGE = "self-discharge_percent_per_day"
SPLIT = "For a SimBench grid, first call pp_eem.profiles.split_storages(net)"
_COLUMNS = (
    *("sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"),
    *("min_e_mwh", "max_e_mwh", "soc_percent", "efficiency_percent", SELF_DISCHARGE),
)


class Nameplate(NamedTuple):
    """By battery. Power is in MW, Mvar and MVA, and counts as it is fed in, so against pandapower's sign."""

    rating: FloatArray
    p_min: FloatArray
    """Within the rating, like `p_max`."""
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    min_e_mwh: FloatArray
    max_e_mwh: FloatArray
    efficiency: FloatArray
    """One way."""
    kept_per_day: FloatArray
    """The share of the charge above `min_e_mwh` that self-discharge leaves."""


def survey(net: pandapowerNet) -> pd.DataFrame:
    """Return for every storage its `Nameplate`, its `soc_percent`, and a `fault` if it cannot be controlled."""
    given = net.storage.reindex(columns=_COLUMNS).apply(pd.to_numeric, errors="coerce").astype(float)
    sn_mva = given.sn_mva.where((given.sn_mva > 0) & (given.sn_mva < np.inf))
    p_min = (-given.max_p_mw).fillna(-sn_mva)
    p_max = (-given.min_p_mw).fillna(sn_mva)
    # Without a rating it has the reactive power that the net states, and no more.
    q_min = (-given.max_q_mvar).fillna(-sn_mva).fillna(0.0)
    q_max = (-given.min_q_mvar).fillna(sn_mva).fillna(0.0)
    rating = sn_mva.fillna(np.hypot(np.maximum(-p_min, p_max), np.maximum(q_min.abs(), q_max.abs())))
    # Where the bounds are closed, any rating will do that is not zero.
    rating = rating.mask(rating == 0, given.max_e_mwh)
    efficiency = given.efficiency_percent.fillna(1.0)
    self_discharge = given[SELF_DISCHARGE].fillna(0.0)
    frame = pd.DataFrame(
        {
            "rating": rating,
            "p_min": np.maximum(p_min, -rating),
            "p_max": np.minimum(p_max, rating),
            "q_min": q_min,
            "q_max": q_max,
            "min_e_mwh": given.min_e_mwh.fillna(0.0),
            "max_e_mwh": given.max_e_mwh,
            "soc_percent": given.soc_percent,
            "efficiency": efficiency.where(efficiency <= 1, efficiency / 100),
            "kept_per_day": 1 - self_discharge / 100,
        }
    )
    has_capacity = (frame.min_e_mwh >= 0) & (frame.min_e_mwh < frame.max_e_mwh) & (frame.max_e_mwh < np.inf)
    is_joint = net.storage.reindex(columns=["type"]).type.eq("PV_Storage")
    faults = {
        "it has no capacity. Give it a finite max_e_mwh above its min_e_mwh": ~has_capacity,
        "its power is not known. Give it an sn_mva, or a min_p_mw and a max_p_mw": ~np.isfinite(rating),
        f"it is a plant and a battery in one, and its max_p_mw forbids charging. {SPLIT}": is_joint & (p_min >= 0),
        "its min_p_mw and max_p_mw leave no power within its sn_mva. Correct them": frame.p_min > frame.p_max,
        "its min_q_mvar and max_q_mvar leave no reactive power within its sn_mva. Correct them": q_min > q_max,
        "its efficiency_percent is impossible. Give 95 or 0.95, for example": ~frame.efficiency.between(0.01, 1),
        f"its {SELF_DISCHARGE} is impossible. Give 0 or more, and less than 100": ~self_discharge.between(
            0, 100, "left"
        ),
    }
    return frame.assign(fault=np.select(list(faults.values()), list(faults), "").astype(object))


def nameplate(surveyed: pd.DataFrame) -> Nameplate:
    """Return these rows of a survey as arrays."""
    return Nameplate(*(surveyed[name].to_numpy(float, copy=True) for name in Nameplate._fields))
