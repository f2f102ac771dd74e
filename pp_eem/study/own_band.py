"""The voltage band of a study that approves something, and does not average.

By default the hard band lies a little outside the net's own limits, so that averaging has room. A scheme that does not
average never makes up for the time that it spends there, so it must not be given that room.
"""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.choices import BATTERY_BASELINES, DIMMING
from pp_eem.limits.voltage import bands, given_band, net_band
from pp_eem.settings import Settings
from pp_eem.study.preparation import controlled_site
from pp_eem.study.runs import Run

AVERAGING_SCHEMES = ("ergodic", "subgradient", *BATTERY_BASELINES, DIMMING)


def within_own_band(run: Run) -> Run:
    """Return a `checked_run` whose default hard band does not pass the net's own limits, unless the run averages.

    A hard band that the user gave stays. So does an average band, whose margin then ends at the net's limit.
    """
    settings = Settings.from_options(run.options)
    limits = settings.limits
    if settings.scheme in AVERAGING_SCHEMES or settings.holds_each_window:
        return run
    site = controlled_site(replace(run, net=_with_tightest_limits(run)))
    average, hard = bands(site, limits)
    hard_is_given = ~np.isnan(given_band(site, limits, "vm_hard_pu"))
    if hard_is_given.all():
        return run

    # An average band that was not given is the net's own, or stands in for it.
    average_is_given = ~np.isnan(given_band(site, limits, "vm_avg_pu"))
    own_low, own_high = np.where(average_is_given, net_band(site), average)
    average_low, average_high = average
    hard_low, hard_high = hard
    low = np.minimum(np.fmax(hard_low, own_low), average_low)
    high = np.maximum(np.fmin(hard_high, own_high), average_high)
    low, high = np.where(hard_is_given, hard, [low, high])
    band = (pd.Series(low, site.buses).dropna(), pd.Series(high, site.buses).dropna())
    return replace(run, options={**run.options, "limits": replace(limits, vm_hard_pu=band)})


def with_one_band(run: Run) -> Run:
    """Return a `checked_run` with one band for every slot: the average band or else the hard one that the user gave.

    Where they gave none, it is the net's own.
    """
    limits = Settings.from_options(run.options).limits
    site = controlled_site(run)
    average, _ = bands(site, limits)
    only_hard = np.where(
        np.isnan(given_band(site, limits, "vm_avg_pu")), given_band(site, limits, "vm_hard_pu"), np.nan
    )
    low, high = np.where(np.isnan(only_hard), average, only_hard)
    band = (pd.Series(low, site.buses).dropna(), pd.Series(high, site.buses).dropna())
    one_band = replace(limits, vm_avg_pu=band, vm_hard_pu=band, window=None, share_outside=None)
    return replace(run, options={**run.options, "limits": one_band})


def _with_tightest_limits(run: Run) -> pandapowerNet:
    """A hard band is the same in every step, so a bus whose limit has a profile counts with its tightest value."""
    net: pandapowerNet = copy.copy(run.net)
    net.bus = net.bus.copy()
    for column, tightest in {"min_vm_pu": "max", "max_vm_pu": "min"}.items():
        for key, profile in (run.profiles or {}).items():
            if key in (("bus", column), f"bus.{column}"):
                table = profile if isinstance(profile, pd.DataFrame) else profile.to_frame()
                net.bus.loc[table.columns, column] = table.loc[run.time_steps].agg(tightest)
    return net
