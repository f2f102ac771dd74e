"""A run with larger or smaller plants."""

import copy
from dataclasses import replace

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import SettingsError, named
from pp_eem.grid.sgen_limits import has_curve
from pp_eem.study.runs import Run

SIZES = ("p_mw", "q_mvar", "sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
"""The columns of `net.sgen` that grow with a plant."""


def scaled(run: Run, factor: float) -> Run:
    """Return a `checked_run` whose controlled sgens, with their profiles, are `factor` times as large."""
    if run.options["sgens"] is None:
        raise SettingsError("the net has no sgens to scale. Add the plants with pandapower.create_sgen.")
    net: pandapowerNet = copy.copy(run.net)
    controlled = pd.Index(run.options["sgens"])
    _require_no_curves(net, controlled)
    factors = pd.Series(1.0, net.sgen.index)
    factors.loc[controlled] = factor
    columns = {name: net.sgen[name].astype(float) * factors for name in SIZES if name in net.sgen}
    net.sgen = net.sgen.assign(**columns)

    profiles = dict(run.profiles or {})
    for name in SIZES:
        for key in (("sgen", name), f"sgen.{name}"):
            if key in profiles:
                profiles[key] = profiles[key] * factors[profiles[key].columns].to_numpy()
    return replace(run, net=net, profiles=profiles)


def _require_no_curves(net: pandapowerNet, sgens: pd.Index) -> None:
    with_curve = sgens.intersection(net.sgen.index[has_curve(net.sgen)])
    if len(with_curve):
        raise SettingsError(
            f"the reactive capability curve of {named('sgen', with_curve)} is for one size. "
            "Set reactive_capability_curve to False, and give min_q_mvar and max_q_mvar."
        )
