"""Control on a wrong model with few meters, in six windy days without reactive power.

    python benchmarks/wrong_model.py [GRID ...]

The true lines are longer or shorter than the known ones, by seeded factors. There is a meter at each feeder's end.
"""

import copy
import logging
import sys
import warnings

import numpy as np
import pandas as pd

from pp_eem import Limits, Meters, simulate
from pp_eem.data.simbench_grids import enable_taps, simbench_net, simbench_profiles
from pp_eem.grid.survey import read_site

STEPS = range(19488, 19488 + 6 * 96)
UPPER_LIMIT_PU = {"1-MV-rural--2-sw": 1.055, "1-MV-semiurb--2-sw": 1.045}
"""The first is the net's own. The second grid hardly reaches that one in these days."""


def feeder_ends(net):
    """The last bus of each branch of the grid's trees."""
    site = read_site(net)
    parent = site.feeder.parent
    has_bus = np.isin(np.arange(len(parent)), site.bus_node)
    beyond = site.feeder.over_subtree(has_bus.astype(float))
    ends = np.flatnonzero(has_bus & (beyond == 1))
    return site.buses[[site.bus_node.tolist().index(node) for node in ends]].tolist()


def with_lengths(known, least, most):
    net = copy.deepcopy(known)
    net.line["length_km"] *= np.random.default_rng(0).uniform(least, most, len(net.line))
    return net


def cases(known):
    longer = with_lengths(known, 0.9, 1.3)
    other_tap = copy.deepcopy(longer)
    other_tap.trafo["tap_pos"] -= 1
    ends = feeder_ends(known)
    at_ends = Meters(ends, lines=())
    return {
        "no meter": (longer, Meters((), (), ())),
        "a meter at every bus": (longer, Meters()),
        f"meters at {len(ends)} ends": (longer, at_ends),
        "lines 10 % shorter": (with_lengths(known, 0.9, 0.9), at_ends),
        "a wrong tap too": (other_tap, at_ends),
        "errors of 0.002 pu": (longer, Meters(ends, lines=(), vm_error_pu=0.002)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for code in sys.argv[1:] or UPPER_LIMIT_PU:
        known = simbench_net(code)
        enable_taps(known)
        profiles = simbench_profiles(known, STEPS)
        del known["profiles"]
        band = (0.965, UPPER_LIMIT_PU[code])
        options = {"scheme": "deterministic", "limits": Limits(band, band, q_max=0), "engine": "fast"}
        rows = {}
        for name, (net, meters) in cases(known).items():
            ideal = simulate(net, profiles, **options).summary()
            results = simulate(net, profiles, known_net=known, meters=meters, **options)
            summary = results.summary()
            rows[name] = {
                "true_model_mwh": ideal.curtailed_mwh,
                "curtailed": summary.curtailed_mwh / ideal.curtailed_mwh,
                "beyond_percent": 100 * summary.share_beyond_hard_limits,
                "true_model_beyond_percent": 100 * ideal.share_beyond_hard_limits,
                "worst_after_first_pu": results.slots.vm_excess_pu.iloc[1:].max(),
            }
        print(f"{code}\n{pd.DataFrame(rows).T.to_string(float_format='{:.4f}'.format)}", flush=True)
