"""A run with larger or smaller plants."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.devices.asymmetric_sgen.device import AsymmetricSgens
from pp_eem.errors import SettingsError, named
from pp_eem.grid.sgen_limits import has_curve
from pp_eem.study.runs import Run

SIZES = {
    "sgen": ("p_mw", "q_mvar", "sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"),
    "asymmetric_sgen": (*AsymmetricSgens.sets, *AsymmetricSgens.reads),
}
"""By table, the columns that grow with a plant."""


def scaled(run: Run, factor: float) -> Run:
    """Return a `checked_run` whose controlled plants, with their profiles, are `factor` times as large."""
    net: pandapowerNet = copy.copy(run.net)
    plants = {"sgen": pd.Index([] if run.options["sgens"] is None else run.options["sgens"])}
    if run.options.get("unbalanced"):
        plants["asymmetric_sgen"] = net.asymmetric_sgen.index
    if not any(map(len, plants.values())):
        raise SettingsError("the net has no sgens to scale. Add the plants with pandapower.create_sgen.")
    _require_no_curves(net, plants["sgen"])
    profiles = dict(run.profiles or {})
    for table, controlled in plants.items():
        factors = pd.Series(np.where(net[table].index.isin(controlled), factor, 1.0), net[table].index)
        names = net[table].columns.intersection(SIZES[table])
        net[table] = net[table].assign(**{name: net[table][name].astype(float) * factors for name in names})
        for name in SIZES[table]:
            for key in profiles.keys() & {(table, name), f"{table}.{name}"}:
                profiles[key] = profiles[key] * factors[profiles[key].columns].to_numpy()
    return replace(run, net=net, profiles=profiles)


def _require_no_curves(net: pandapowerNet, sgens: pd.Index) -> None:
    with_curve = sgens.intersection(net.sgen.index[has_curve(net.sgen)])
    if len(with_curve):
        raise SettingsError(
            f"the reactive capability curve of {named('sgen', with_curve)} is for one size. "
            "Set reactive_capability_curve to False, and give min_q_mvar and max_q_mvar."
        )
