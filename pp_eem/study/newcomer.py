"""The plant or the load that asks to be connected: the user's arguments, and the net with it."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.create import create_load, create_sgen

from pp_eem.common import validation
from pp_eem.common.arrays import FloatArray
from pp_eem.engines.scaled_profile import ScaledProfile
from pp_eem.engines.timeline import Profile, Profiles, Timeline, TimeSteps, table_and_column
from pp_eem.errors import DataError, SettingsError, listed, named
from pp_eem.grid.survey import names, numbers
from pp_eem.planning.room import Newcomer
from pp_eem.settings import Limits, Settings
from pp_eem.study.own_band import with_one_band
from pp_eem.study.preparation import checked_run
from pp_eem.study.runs import Run

NAME = "newcomer"
OPTIONS = ("limits", "prices", "slot", "engine", "keep")
"""The others are about control."""
SHARES_OF_RANGE = (0.0, -1.0, 1.0, -0.5, 0.5)
"""The reactive power that a newcomer may choose from."""
MOST_PER_MW = 2.0
"""A shape beyond this is in other units."""


class Request(NamedTuple):
    """The checked arguments that `bus_capacity` and `connection` share."""

    run: Run
    """Without control and without the newcomer."""
    newcomer: Newcomer
    shape_source: str
    """In words, what the newcomer's power follows."""
    curtailed_share: float


def checked_request(
    net: pandapowerNet,
    profiles: Profiles,
    time_steps: TimeSteps,
    shape: pd.Series | int | None,
    load: bool,
    curtailed_share: float,
    options: Mapping[str, Any],
) -> Request:
    """Check the arguments, and find the newcomer's shape."""
    validation.lost_share(curtailed_share)
    settings = Settings.from_options(options)
    about_control = [f"{key}=" for key in options if key not in OPTIONS and _is_given(settings, key)]
    if settings.limits.thermal:
        about_control.append("Limits.thermal")
    if about_control:
        raise SettingsError(
            f"a newcomer is judged while all else follows its profile. Leave out {listed(about_control)}. "
            "To see what control adds, create the newcomer in the net, and ask remedies or reinforce."
        )
    run = with_one_band(checked_run(net, profiles, time_steps, {**options, "scheme": "none"}))
    table = "load" if load else "sgen"
    timeline = Timeline(net, profiles, run.time_steps)
    if isinstance(shape, pd.Series):
        values, source = _given_shape(shape, timeline.steps), "your shape"
    else:
        values, source = _shape_from_net(net, timeline, table, shape)
    if not values.any():
        raise DataError(f"{source} has no power in these steps, so any size fits. Give another shape, or other steps.")
    return Request(run, Newcomer(bool(load), values, _reactive_choices(settings.limits)), source, curtailed_share)


def _is_given(settings: Settings, key: str) -> bool:
    return repr(getattr(settings, key, None)) != repr(getattr(Settings(), key, None))


def _given_shape(shape: pd.Series, steps: pd.Index) -> FloatArray:
    values = validation.numeric_series("shape", shape, "step").reindex(steps).to_numpy()
    faults = {
        "has no value": (np.isnan(values), "Give it one for each step of the run"),
        "is negative": (values < 0, "Give the power as 0 or more, and load=True for a load"),
        f"is above {MOST_PER_MW:g}": (values > MOST_PER_MW, "Give MW for each MW of size: divide it by the size"),
    }
    for fault, (is_wrong, remedy) in faults.items():
        if is_wrong.any():
            raise DataError(f"shape {fault} at {named('step', steps[is_wrong], 3)}. {remedy}.")
    return values


def _shape_from_net(net: pandapowerNet, timeline: Timeline, table: str, label: object) -> tuple[FloatArray, str]:
    """Return an element's profile over its peak, and in words whose it is. Without a label, the largest one's."""
    is_index = isinstance(label, int | np.integer) and validation.is_number(label)
    if label is not None and not (is_index and label in net[table].index):
        raise SettingsError(f"shape={label!r} is wrong. Give an index of net.{table}, or a Series by time step.")
    track = timeline.tracks.get((table, "p_mw"))
    if label is not None and (track is None or label not in track.elements):
        raise SettingsError(f"shape={label} names a {table} without a profile of p_mw. Name one that has one.")
    constant = np.ones(len(timeline.steps)), f"a constant, since no {table} in service has a profile of p_mw with power"
    if track is None:
        return constant
    is_running = net[table].in_service.to_numpy(bool) & (numbers(net[table], "scaling") > 0)
    peaks = np.nan_to_num(track.peaks()) * is_running[track.rows]
    if label is None and not peaks.max() > 0:
        return constant
    place = int(peaks.argmax()) if label is None else track.elements.get_loc(label)
    power = np.maximum(track.column(place), 0.0)
    if len(gaps := timeline.steps[np.isnan(power)]):
        raise DataError(f"p_mw of {table} {track.elements[place]} has a gap at {named('step', gaps, 3)}. Fill it.")
    name = names(net[table])[track.rows[place]]
    whose = f"{table} {track.elements[place]}" + (f" ({name})" if name else "")
    why = ", which is the largest" if label is None else ""
    return power / (power.max() or 1.0), f"the profile of {whose}{why}"


def _reactive_choices(limits: Limits) -> tuple[float, ...]:
    """Return them in Mvar for each MW. `q_max` counts as a share of the present power, which is on the safe side."""
    bounds = [] if limits.q_max is None else [limits.q_max]
    if limits.min_power_factor is not None:
        bounds.append(math.tan(math.acos(limits.min_power_factor)))
    return tuple(dict.fromkeys(share * min(bounds, default=0.0) + 0.0 for share in SHARES_OF_RANGE))


def with_newcomer(request: Request, bus: int, p_mw: FloatArray, q_mvar: FloatArray) -> Run:
    """Return the run with a new sgen or load at this bus, which has this power in each slot."""
    run = request.run
    table = "load" if request.newcomer.is_load else "sgen"
    net: pandapowerNet = copy.copy(run.net)
    net[table] = net[table].copy()
    create = create_load if request.newcomer.is_load else create_sgen
    label = int(create(net, bus, 0.0, name=NAME, sn_mva=float(np.hypot(p_mw, q_mvar).max())))
    profiles = {table_and_column(key): profile for key, profile in (run.profiles or {}).items()}
    steps = pd.Index(run.time_steps)
    for column, values in (("p_mw", p_mw), ("q_mvar", q_mvar)):
        series = pd.Series(values, steps, name=label)[~steps.duplicated()]
        profiles[table, column] = _joined(profiles.get((table, column)), series)
    return replace(run, net=net, profiles=profiles)


def _joined(profile: Profile | None, new: pd.Series) -> Profile:
    """Return the profile in the steps of the new column, and with it."""
    if profile is None or not len(profile.columns):
        return new.to_frame()
    if isinstance(profile, pd.DataFrame):
        return pd.concat([profile.loc[new.index], new], axis=1)
    return ScaledProfile(
        profile.shapes.loc[new.index].assign(**{NAME: new}),
        pd.concat([profile.shape_of, pd.Series({new.name: NAME})]),
        pd.concat([profile.factor, pd.Series({new.name: 1.0})]),
    )
