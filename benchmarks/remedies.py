"""Which measure matters on SimBench's grids over their year, and how large the plants may be with each.

    python benchmarks/remedies.py [--batteries] [--hosting] [--every N] [--workers N] [GRID ...]

A search takes about nine runs for each measure. `--every N` gives it every Nth day, and a whole year then checks the
size that it found for curtailment alone.
"""

import argparse
import logging
import time
import warnings

from pp_eem import Limits, hosting_capacity, remedies, simulate
from pp_eem.choices import TEN_GRIDS
from pp_eem.data.simbench_grids import YEAR, enable_taps, scaled_profiles, simbench_net, split_storages
from pp_eem.results.measures import total_curtailed_share

DAY, STEPS = 96, range(len(YEAR))
HELD = ["hard_limits_held", "average_limits_held", "excursion_limits_held"]


def savings(net, options):
    found = remedies(net, scaled_profiles(net, STEPS), **options)
    table = found.summary()
    table = table.assign(saving=table.cost["curtail-only"] - table.cost, held=table[HELD].all(axis=1))
    table = table.assign(not_optimal=table.slots - table.slots_optimal)
    return found, table[["cost", "saving", "curtailed_mwh", "held", "not_optimal", "max_mean_vm_pu", "error"]]


def sizes(net, options):
    found = hosting_capacity(net, scaled_profiles(net, STEPS), remedies=True, **options)
    net.sgen[["p_mw", "sn_mva"]] *= found.by_measure["curtail-only"].factor
    bare = {"scheme": "deterministic", "limits": Limits(q_max=0), "engine": "fast", "keep": []}
    year = simulate(net, scaled_profiles(net, STEPS), **bare)
    print(f"\nAt its size, curtail-only loses {total_curtailed_share(year):.2%} over the whole year.", year.causes())
    return found, found.summary()[["factor", "installed_mw", "curtailed_share", "binding"]]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=TEN_GRIDS)
    parser.add_argument("--batteries", action="store_true", help="split the storages into plants and batteries")
    parser.add_argument("--hosting", action="store_true", help="the hosting capacity of each measure")
    parser.add_argument("--every", type=int, default=1, metavar="N")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    steps = [step for step in STEPS if step // DAY % given.every == 0]
    for code in given.grids:
        net, started = simbench_net(code), time.perf_counter()
        enable_taps(net)
        if given.batteries:
            split_storages(net)
        found, table = (sizes if given.hosting else savings)(
            net, {"time_steps": steps, "workers": given.workers, "keep": []}
        )
        print(f"\n{code}, {time.perf_counter() - started:.0f} s, fixed taps: {found.tap_pos.to_dict()}")
        print(table.to_string(float_format="{:.4f}".format), flush=True)
