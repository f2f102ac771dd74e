"""Both engines over ten days, between an uncontrolled pandapower run and power-grid-model's batch power flow.

    pip install ".[benchmark]"
    python benchmarks/engines.py [CODE ...]
    python benchmarks/engines.py year

A shared machine's speed drifts, so contenders take turns. In each round a time series goes on by a day, and the others
run all the days. A large grid runs its first day in every round. Each figure is the median of the rounds.
`year` times the whole year of the first grid, with its summary, on the fast engine alone.
"""

import logging
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from power_flow_floor import batch
from step_time import DAY, LARGE, seconds, time_series

from pp_eem import EEMController, Limits, simulate
from pp_eem.data.simbench_grids import YEAR, simbench_net, simbench_profiles

GRIDS = ("1-MV-rural--2-sw", "1-MVLV-rural-all-0-sw")
LIMITS = {"default limits": Limits(), "q_max=0.33": Limits(q_max=0.33), "q_max=0": Limits(q_max=0)}


def controlled(limits):
    return time_series(lambda net, _: EEMController(net, limits=limits))


def fast(**options):
    return lambda net, profiles, steps: lambda: simulate(net, profiles, steps, engine="fast", **options)


TIME_SERIES = {
    "uncontrolled": time_series(lambda *_: None),
    **{f"run_timeseries, {name}": controlled(limits) for name, limits in LIMITS.items()},
}
WHOLE_RUNS = {
    **{f"fast engine, {name}": fast(limits=limits) for name, limits in LIMITS.items()},
    "fast engine, no control": fast(scheme="none"),
    "power-grid-model": batch,
}


def measure(code):
    net = simbench_net(code)
    days = [range(DAY.start + k * len(DAY), DAY.stop + k * len(DAY)) for k in range(10)]
    days = days if len(net.bus) < LARGE else [DAY] * 5
    steps = range(days[0].start, days[-1].stop)
    profiles = simbench_profiles(net, steps)
    del net["profiles"]
    ours = simulate(net, profiles, engine="fast", scheme="none").vm_pu.to_numpy()
    print(
        f"\n{code}: power-grid-model's voltages differ by {np.abs(batch(net, profiles, steps)() - ours).max():.0e} pu"
    )
    for prepare in (TIME_SERIES | WHOLE_RUNS).values():  # compiles
        prepare(net, profiles, DAY[::12])()
    series, rounds = {name: prepare(net, profiles, steps) for name, prepare in TIME_SERIES.items()}, []
    for day in days:
        times = {name: seconds(partial(run, day)) / len(day) for name, run in series.items()}
        rounds.append(
            times | {name: seconds(make(net, profiles, steps)) / len(steps) for name, make in WHOLE_RUNS.items()}
        )
    ms = 1e3 * pd.DataFrame(rounds)
    ratios = {f"over {name}": ms.div(ms[name], axis=0).median() for name in ("uncontrolled", "power-grid-model")}
    table = {"ms a step": ms.median(), **ratios}
    print(pd.DataFrame(table).to_string(float_format="{:.3f}".format), flush=True)


def measure_year(code, rounds=3):
    net = simbench_net(code)
    steps = range(len(YEAR))
    profiles = simbench_profiles(net, steps)
    del net["profiles"]
    floor = batch(net, profiles, steps)
    for name, make in WHOLE_RUNS.items():
        if make is not batch:
            make(net, profiles, DAY)()  # compiles
            run = make(net, profiles, steps)
            times = np.array([(seconds(lambda run=run: run().summary()), seconds(floor)) for _ in range(rounds)])
            ratio = np.median(times[:, 0] / times[:, 1])
            print(f"{name}: {np.median(times[:, 0]):.1f} s, {ratio:.2f} times power-grid-model", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for word in sys.argv[1:] or GRIDS:
        if word == "year":
            measure_year(GRIDS[0])
        else:
            measure(word)
