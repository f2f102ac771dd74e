"""The planner's questions over SimBench's year: their time, and what reinforcement costs beside control.

    python benchmarks/planning.py speed
    python benchmarks/planning.py costs [GRID ...]

Times are of one process, in uncontrolled pandapower years. Those are scaled up from five days.
"""

import logging
import sys
import time
import warnings

import pandas as pd
from step_time import DAY, seconds, time_series

from pp_eem import Limits, bus_capacity, reinforce
from pp_eem.data.simbench_grids import YEAR, enable_taps, scaled_profiles, simbench_net, simbench_profiles

STEPS = range(DAY.start, DAY.start + 5 * len(DAY))
NEED_A_REMEDY = ("1-LV-rural1--2-sw", "1-MV-rural--2-sw", "1-MV-semiurb--2-sw")
BESIDE = {
    "alone": {},
    "3 % curtailed": {"curtailed_share": 0.03},
    "3 % curtailed, q_max=0.33": {"curtailed_share": 0.03, "limits": Limits(q_max=0.33)},
}


def timed(work):
    started = time.process_time()
    work()
    return time.process_time() - started


def in_years(code, question):
    net = simbench_net(code)
    uncontrolled = time_series(lambda *_: None)(net, simbench_profiles(net, STEPS), STEPS)
    uncontrolled(STEPS[:2])  # compiles
    profiles = scaled_profiles(net)
    question(net, profiles, time_steps=STEPS[:2], workers=1)
    before = seconds(uncontrolled)
    taken = timed(lambda: question(net, profiles, workers=1))
    year = (before + seconds(uncontrolled)) / 2 * len(YEAR) / len(STEPS)
    print(f"{question.__name__} on {code}: {taken:.1f} s, or {taken / year:.3f} years of {year:.0f} s", flush=True)


def growth():
    """A day's capacities of all buses, over the square of their number."""
    for code in ("1-LV-rural2--2-sw", "1-MV-urban--2-sw", "1-MVLV-rural-2.107-2-sw", "1-HVMV-urban-2.203-2-sw"):
        net = simbench_net(code)
        profiles = simbench_profiles(net, DAY)
        constant = pd.Series(1.0, DAY)
        taken = timed(lambda: bus_capacity(net, profiles, shape=constant, load=True, workers=1))  # noqa: B023
        print(
            f"{code}: {len(net.bus)} buses, {taken:.1f} s, {1e6 * taken / len(net.bus) ** 2:.0f} us a pair", flush=True
        )


def costs(code):
    net = simbench_net(code)
    enable_taps(net)
    for name, options in BESIDE.items():
        started = time.perf_counter()
        found = reinforce(net, scaled_profiles(net), keep=[], **options)
        summary = found.results.summary()
        print(
            f"{code}, {name}: {found.upgrades.table.value_counts().to_dict()}, {found.upgrades.investment.sum():,.0f}, "
            f"{found.annual_cost:,.0f} a year, cost {summary.cost:,.0f}, {summary.curtailed_mwh:,.1f} MWh curtailed, "
            f"enough: {found.is_enough}, {time.perf_counter() - started:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    part, *grids = sys.argv[1:]
    if part == "speed":
        in_years("1-LV-rural2--2-sw", bus_capacity)
        in_years("1-MV-rural--2-sw", reinforce)
        growth()
    else:
        for code in grids or NEED_A_REMEDY:
            costs(code)
