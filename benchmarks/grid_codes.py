"""The limits across time: windows on the measured days, and a share and a curtailment limit over a year.

python benchmarks/grid_codes.py [SMART_DATA_FOLDER]
"""

import sys
from unittest import mock

import pandas as pd

from pp_eem import Limits, Prices, hindsight, simulate
from pp_eem.data.simbench_grids import YEAR, simbench_net, simbench_profiles
from pp_eem.networks import sce56
from pp_eem.policies.schemes import share
from pp_eem.profiles import smart_profiles


def windows(folder):
    net, options = sce56(), {"limits": Limits(window="10min"), "prices": Prices(300, 150), "slot": "30s"}
    for day in ("2011-08-12", "2011-07-30", "2011-08-13"):
        profiles = smart_profiles(net, folder, day)
        ours, best = simulate(net, profiles, **options).summary(), hindsight(net, profiles, **options).summary()
        deterministic = simulate(net, profiles, scheme="deterministic", **options).summary().cost
        print(
            f"{day}: deterministic {deterministic:.2f}, saved {deterministic - ours.cost:.3f} of hindsight's "
            f"{deterministic - best.cost:.3f}; worst window {ours.max_window_excess_pu:.1e} pu outside",
            flush=True,
        )


def year():
    net = simbench_net("1-MV-rural--2-sw")
    profiles = simbench_profiles(net, range(len(YEAR)))

    def run(scheme="ergodic", **limits):
        return simulate(net, profiles, engine="fast", scheme=scheme, limits=Limits(q_max=0, **limits)).summary()

    runs = {"deterministic": run("deterministic"), "5 % outside": run(share_outside=0.05)}
    with mock.patch.object(share, "PATIENCE", 0):
        runs["5 % outside, first come"] = run(share_outside=0.05)
    runs["ergodic"] = run()
    for scheme in ("deterministic", "ergodic"):
        runs |= {f"{scheme}, share {limit}": run(scheme, max_curtailed_share=limit) for limit in (0.25, 0.03)}
    shown = "cost|curtailed_mwh|limits?_held|max_share_outside|max_curtailed_share|fairness|slots_optimal"
    print(pd.DataFrame(runs.values(), runs).filter(regex=shown).to_string())


if __name__ == "__main__":
    if sys.argv[1:]:
        windows(sys.argv[1])
    year()
