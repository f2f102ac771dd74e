"""A run with larger or smaller plants."""

import copy
from dataclasses import replace

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.errors import SettingsError, named
from pp_eem.study.runs import Run

SIZES = ("p_mw", "q_mvar", "sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
"""The columns of `net.sgen` that grow with a plant."""


def scaled(run: Run, factor: float) -> Run:
    """`run` is a `checked_run`. Only its controlled sgens change."""
    net: pandapowerNet = copy.copy(run.net)
    sgens = pd.Index(run.options["sgens"])
    curved = net.sgen.reindex(index=sgens, columns=["reactive_capability_curve"]).iloc[:, 0]
    if len(curved := sgens[curved.to_numpy(float, na_value=0.0) > 0]):
        raise SettingsError(
            f"the reactive capability curve of {named('sgen', curved)} is for one size. "
            "Set reactive_capability_curve to False, and give min_q_mvar and max_q_mvar."
        )
    factors = pd.Series(1.0, net.sgen.index).mask(net.sgen.index.isin(sgens), factor)
    net.sgen = net.sgen.assign(**{name: net.sgen[name].astype(float) * factors for name in SIZES if name in net.sgen})
    keys = {key for name in SIZES for key in (("sgen", name), f"sgen.{name}")}
    profiles = {
        key: frame * factors[frame.columns].to_numpy() if key in keys else frame
        for key, frame in (run.profiles or {}).items()
    }
    return replace(run, net=net, profiles=profiles)
