"""Seeded synthetic profiles. The net's stored powers are taken as peak load and installed generation."""

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from scipy.signal import lfilter
from scipy.special import expit, ndtri

from pp_eem.common import validation
from pp_eem.common.arrays import FloatArray
from pp_eem.common.clock import choose_slot
from pp_eem.common.validation import Duration
from pp_eem.engines.scaled_profile import ScaledProfile
from pp_eem.engines.timeline import Profiles, ProfileTables
from pp_eem.errors import DataError, SettingsError

SLOT = pd.Timedelta("30s")
CLOUD_TIME = pd.Timedelta("8min")
"""How long a cloud's shadow tends to last."""
HOUSEHOLD_TIME = pd.Timedelta("5min")
"""How long a change in demand tends to last."""
SUNRISE_H = 6
DAYLIGHT_H = 14
SHADE = 0.25
"""The share of clear-sky power that is left under a cloud."""
REFINED_CLOUD = 0.4
"""The share of the time that a plant is in shadow, in refined profiles."""
HOUSEHOLD_SPREAD = 0.2
"""The standard deviation of the logarithm of a household's demand."""
DAILY_DEMAND = {0: 0.4, 4: 0.3, 7: 0.6, 10: 0.5, 13: 0.55, 16: 0.55, 19: 0.85, 22: 0.6, 24: 0.4}
"""A made-up residential day: share of the peak, by hour."""


def from_shapes(net: pandapowerNet, load: FloatArray, sgen: FloatArray) -> ProfileTables:
    """Multiply the stored powers by shapes with a row per step and a column per element."""
    shapes = {("load", "p_mw"): load, ("load", "q_mvar"): load, ("sgen", "p_mw"): sgen}
    return {
        (table, name): pd.DataFrame(shape * net[table][name].to_numpy(), columns=net[table].index)
        for (table, name), shape in shapes.items()
    }


def gaussian_profiles(
    net: pandapowerNet,
    slots: int = 120,
    *,
    seed: int = 0,
    load_share: float = 0.4,
    sgen_share: float = 0.8,
    noise: float = 0.05,
) -> ProfileTables:
    """Return the profiles of the paper's first experiment, in MW and Mvar: constant powers with Gaussian noise.

    Args:
        net: Its stored powers are scaled.
        slots: The number of time steps.
        seed: The same seed gives the same profiles.
        load_share, sgen_share: The mean, as a share of the stored power.
        noise: The standard deviation, as a share of the mean. Steps and elements are independent.

    Example:
        >>> from pp_eem.networks import sce56
        >>> gaussian_profiles(sce56(), slots=10)["sgen", "p_mw"].shape
        (10, 2)
    """
    validation.number("slots", slots, 1, np.inf, "a positive number of slots")
    rng = np.random.default_rng(seed)
    load = 1 + noise * rng.standard_normal((slots, len(net.load)))
    sgen = 1 + noise * rng.standard_normal((slots, len(net.sgen)))
    return from_shapes(net, load_share * load, sgen_share * sgen)


def synthetic_profiles(
    net: pandapowerNet, start: Duration = "9h30min", duration: Duration = "5h", *, seed: int = 0, cloud: float = 0.5
) -> ProfileTables:
    """Return synthetic households and PV under passing clouds, in MW and Mvar at 30 s. Every sgen is taken for PV.

    Args:
        net: Its stored powers are the peaks.
        start: The time of day of step 0. The sun is up from 6:00 to 20:00.
        duration: It may span days.
        seed: The same seed gives the same profiles.
        cloud: The share of the time that a plant is in shadow.

    Example:
        >>> from pp_eem.networks import sce56
        >>> synthetic_profiles(sce56(), start="12h", duration="1h")["sgen", "p_mw"].shape
        (120, 2)
    """
    validation.number("cloud", cloud, 0, 1, "a share of the time from 0 to 1")
    first_hour = validation.duration("start", start, zero_allowed=True) / pd.Timedelta("1h")
    slots = max(round(validation.duration("duration", duration) / SLOT), 1)
    hour = (first_hour + np.arange(slots) * (SLOT / pd.Timedelta("1h")))[:, None] % 24
    rng = np.random.default_rng(seed)
    clear_sky = np.clip(np.sin(np.pi * (hour - SUNRISE_H) / DAYLIGHT_H), 0, None) ** 1.2
    demand = np.interp(hour, list(DAILY_DEMAND), list(DAILY_DEMAND.values()))
    load = np.minimum(demand * _households(rng, slots, len(net.load), SLOT), 1.0)
    return from_shapes(net, load, clear_sky * _clouds(rng, slots, len(net.sgen), SLOT, cloud))


def refine_profiles(
    net: pandapowerNet, profiles: Profiles, slot: Duration | None = None, finer: Duration = "30s", *, seed: int = 0
) -> ProfileTables:
    """Split each slot into finer ones with synthetic variation, keeping every slot's mean exactly.

    Loads get the household model, and sgens the cloud model up to their rating. An sgen whose `type` names wind,
    biomass or hydro power, and every other profile, is only repeated. Step `k` becomes the steps from
    `k * slot / finer` on; timestamps stay timestamps.

    Example:
        >>> from pp_eem.networks import sce56
        >>> coarse = {("sgen", "p_mw"): pd.DataFrame({0: [3.0]})}
        >>> fine = refine_profiles(sce56(), coarse, slot="15min", finer="1min")["sgen", "p_mw"]
        >>> len(fine), fine.mean().round(9).tolist()
        (15, [3.0])
    """
    frames = {key: one.to_frame() if isinstance(one, ScaledProfile) else one for key, one in profiles.items()}
    slot = choose_slot(slot, (), [frame.index for frame in frames.values()])
    coarse = validation.duration("slot", slot)
    fine = validation.duration("finer", finer)
    if coarse % fine:
        raise SettingsError(f"finer={finer!r} does not divide slot={slot!r}. Choose one that does.")
    parts = coarse // fine
    slots = parts * max(map(len, frames.values()), default=0)
    rng = np.random.default_rng(seed)
    households = _households(rng, slots, len(net.load), fine)
    clouds = _clouds(rng, slots, len(net.sgen), fine, REFINED_CLOUD)
    is_steady = net.sgen.type.astype(str).str.contains("wind|bio|hydro|^WP$", case=False).to_numpy()
    variation = {"load": households, "sgen": np.where(is_steady, 1.0, clouds)}

    refined = {}
    for (table, name), frame in frames.items():
        # The axes are the coarse slot, its part, and the element.
        means = frame.to_numpy(float)[:, None, :]
        shape = np.ones((len(frame), parts, frame.shape[1]))
        if table in variation and name in ("p_mw", "q_mvar"):
            rows = net[table].index.get_indexer(frame.columns)
            shape = variation[table][: len(frame) * parts, rows].reshape(shape.shape)
            shape = shape / shape.mean(axis=1, keepdims=True)
            if table == "sgen" and name == "p_mw":
                shape = _within(shape, means, net.sgen.sn_mva.to_numpy(float)[rows])
        values = (means * shape).reshape(len(frame) * parts, frame.shape[1])
        refined[table, name] = pd.DataFrame(values, _finer_index(frame.index, parts, fine), frame.columns)
    return refined


def _within(shape: FloatArray, means: FloatArray, rating: FloatArray) -> FloatArray:
    """Flatten a shape whose mean is one until its peak is within the rating."""
    rise = (shape.max(axis=1, keepdims=True) - 1) * means
    room = np.where(np.isnan(rating), np.inf, np.maximum(rating - means, 0.0))
    return 1 + (shape - 1) * np.divide(room, rise, out=np.ones_like(rise), where=rise > room)


def _finer_index(index: pd.Index, parts: int, fine: pd.Timedelta) -> pd.Index:
    offset = np.tile(np.arange(parts), len(index))
    if isinstance(index, pd.DatetimeIndex):
        return index.repeat(parts) + offset * fine
    if not pd.api.types.is_integer_dtype(index):
        raise DataError("only profiles with integer steps or timestamps can be refined. Relabel their rows.")
    return index.repeat(parts) * parts + offset


def _wandering(rng: np.random.Generator, slots: int, columns: int, memory: float) -> FloatArray:
    """Return standard normal values whose correlation fades over `memory` slots."""
    kept = np.exp(-1 / memory)
    shocks = rng.standard_normal((slots, columns))
    shocks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1.0], [1.0, -kept], shocks, axis=0)


def _households(rng: np.random.Generator, slots: int, loads: int, slot: pd.Timedelta) -> FloatArray:
    """Return factors on the demand, by slot and load. They are log-normal, with a mean of one."""
    return np.exp(HOUSEHOLD_SPREAD * _wandering(rng, slots, loads, HOUSEHOLD_TIME / slot) - HOUSEHOLD_SPREAD**2 / 2)


def _clouds(rng: np.random.Generator, slots: int, plants: int, slot: pd.Timedelta, cloud: float) -> FloatArray:
    """Return shares of the clear-sky power, by slot and plant. The plants see mostly the same sky."""
    shared = _wandering(rng, slots, 1, CLOUD_TIME / slot)
    own = _wandering(rng, slots, plants, CLOUD_TIME / slot)
    sky = np.sqrt(0.9) * shared + np.sqrt(0.1) * own
    in_sun = expit(4 * (sky - ndtri(cloud)))  # a shadow has soft edges
    return SHADE + (1 - SHADE) * in_sun
