"""From the ideal controller to those that can be built, on one case.

    python benchmarks/buildable.py

It is the MV grid of `local_curves.py`, with the wrong lines and the meters of `wrong_model.py`.
"""

import logging
import warnings

import pandas as pd
from local_curves import case, limits, periods
from wrong_model import feeder_ends, with_lengths

from pp_eem import Meters, fit_curves, simulate
from pp_eem.engines.fast import FastEngine
from pp_eem.engines.simulate import run_to_end
from pp_eem.engines.timeline import Timeline, working_copy
from pp_eem.policies.curves.policy import LocalCurves
from pp_eem.settings import Settings

CODE = "1-MV-rural--2-sw"

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    known, profiles = case(CODE)
    net = with_lengths(known, 0.9, 1.3)
    tests, rest = periods(CODE)

    def central(q_max=0.33, **options):
        return simulate(net, profiles, tests, limits=limits(q_max), scheme="deterministic", engine="fast", **options)

    def on_curves(fitted_on):
        curves = fit_curves(fitted_on, profiles, limits=limits(0.33), time_steps=rest, keep=[]).summary()
        options = {"limits": limits(0.33), "scheme": "volt-var"}
        policy = LocalCurves(Settings(**options), curves)
        engine = FastEngine(working_copy(net), Timeline(net, profiles, tests), options, policy)
        return run_to_end(engine, len(tests), "curves", progress=False)

    runs = {
        "curtailment alone": central(0.0),
        "foresight and the true model": central(),
        "no foresight": central(forecast="robust"),
        "a wrong model too": central(forecast="robust", known_net=known, meters=Meters(feeder_ends(known), lines=())),
        "curves from the true model": on_curves(net),
        "curves from the wrong model": on_curves(known),
    }
    table = pd.DataFrame({name: results.summary() for name, results in runs.items()}).T
    table["mwh"] = table.curtailed_mwh + table.loss_mwh
    table["saving_kept"] = (table.mwh.iloc[0] - table.mwh) / (table.mwh.iloc[0] - table.mwh.iloc[1])
    print(table[["mwh", "saving_kept", "share_beyond_hard_limits", "max_vm_pu"]].astype(float).round(4).to_string())
