"""The user's `Limits`, completed from the net's own columns and the defaults."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import SettingsError, named
from pp_eem.grid.site import Site
from pp_eem.settings import Band, Limits

DEFAULT_BAND = (0.95, 1.05)
HARD_MARGIN = 0.01
DEFAULT_LOADING = 100.0


class Bounds(NamedTuple):
    average: FloatArray
    """(2, buses): low and high voltage magnitude; NaN at a slack."""
    hard: FloatArray
    loading: FloatArray
    """Percent, by `Site.rated`."""
    rating: FloatArray
    """By sgen; NaN where the net has none."""
    q_per_p: float


def resolve_bounds(site: Site, limits: Limits) -> Bounds:
    given_average, given_hard = given_band(site, limits, "vm_avg_pu"), given_band(site, limits, "vm_hard_pu")
    default = first_known(net_band(site), np.array(DEFAULT_BAND)[:, None])
    # A hard band that the user gave outranks an average band that they did not.
    average = first_known(given_average, np.fmin(np.fmax(default, given_hard[0]), given_hard[1]))
    hard = first_known(given_hard, np.maximum(average + np.array([[-HARD_MARGIN], [HARD_MARGIN]]), 0.0))
    if (wrong := (average[0] > average[1]) & site.limited).any():
        raise SettingsError(
            f"the lower voltage limit is above the upper one at {named('bus', site.buses[wrong])}. "
            "Correct min_vm_pu and max_vm_pu in net.bus, or give vm_avg_pu."
        )
    if (wrong := site.columns["sgen", "min_q_mvar"] > site.columns["sgen", "max_q_mvar"]).any():
        raise SettingsError(f"min_q_mvar is above max_q_mvar at {named('sgen', site.sgens[wrong])}. Swap them.")

    loading = first_known(net_loading(site), DEFAULT_LOADING)
    if limits.max_loading_percent is not None:
        loading[:] = limits.max_loading_percent
    sn_mva, power_factor = site.columns["sgen", "sn_mva"], limits.min_power_factor
    return Bounds(
        average=np.where(site.limited, average, np.nan),
        hard=np.where(site.limited, hard, np.nan),
        loading=loading,
        rating=np.where((sn_mva > 0) & (sn_mva < np.inf), sn_mva, np.nan),
        q_per_p=math.inf if power_factor is None else math.tan(math.acos(power_factor)),
    )


def first_known(values: FloatArray, fallback: FloatArray | float) -> FloatArray:
    return np.where(np.isnan(values), fallback, values)


def given_band(site: Site, limits: Limits, name: str) -> FloatArray:
    """NaN where the user gave nothing."""
    band: Band = getattr(limits, name) or (math.nan, math.nan)
    for side in band:
        if isinstance(side, pd.Series) and len(unknown := side.index.difference(site.buses)):
            raise SettingsError(f"{name} names {named('bus', unknown)}, which net.bus does not have.")
    return np.array([pd.Series(side, site.buses, dtype=float).to_numpy() for side in band])


def net_band(site: Site) -> FloatArray:
    """pandapower writes 0 and 2 for a bus without limits once another bus has some, so those count as none."""
    low, high = site.columns["bus", "min_vm_pu"], site.columns["bus", "max_vm_pu"]
    return np.array([np.where(low > 0, low, np.nan), np.where(high < 2, high, np.nan)])


def net_loading(site: Site) -> FloatArray:
    own = site.columns["rated", "max_loading_percent"]
    return np.where(own > 0, own, np.nan)
