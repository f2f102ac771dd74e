"""Which measure matters on each of the ten SimBench grids, in the week around its day of greatest export.

python benchmarks/remedies.py [--year] [--hosting] [--workers N] [GRID ...]
"""

import argparse
import logging
import time
import warnings

import accuracy

from pp_eem import hosting_capacity, remedies
from pp_eem.choices import TEN_GRIDS
from pp_eem.data.simbench_grids import YEAR, enable_taps, simbench_net, simbench_profiles

DAY = 96
HELD = ["hard_limits_held", "average_limits_held", "excursion_limits_held"]


def peak_week(net):
    day = next(iter(accuracy.peak_day(net).values())).index[0]
    first = min(max(day - 3 * DAY, 0), len(YEAR) - 7 * DAY)
    return range(first, first + 7 * DAY)


def show(code, year, hosting, workers):
    net = simbench_net(code)
    enable_taps(net)
    steps = range(len(YEAR)) if year else peak_week(net)
    profiles, started = simbench_profiles(net, steps), time.process_time()
    if hosting:
        found = hosting_capacity(net, profiles, remedies=True, workers=workers)
        table = found.summary()[["factor", "installed_mw", "curtailed_share", "binding"]]
    else:
        found = remedies(net, profiles, workers=workers)
        table = found.summary()
        table = table.assign(saving=table.cost["curtail-only"] - table.cost, held=table[HELD].all(axis=1))
        table = table[["cost", "saving", "curtailed_mwh", "held", "max_mean_vm_pu", "error"]]
    print(f"\n{code} from {YEAR[steps[0]]:%Y-%m-%d %H:%M}, {time.process_time() - started:.0f} s in this process")
    print(table.to_string(float_format="{:.4f}".format), f"fixed taps: {found.tap_pos.to_dict()}", sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=TEN_GRIDS)
    parser.add_argument("--year", action="store_true", help="all of 2016")
    parser.add_argument("--hosting", action="store_true", help="the hosting capacity of each measure")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for grid in arguments.grids:
        show(grid, arguments.year, arguments.hosting, arguments.workers)
