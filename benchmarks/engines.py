"""Both engines over ten days, between an uncontrolled pandapower run and power-grid-model's batch power flow.

    pip install ".[benchmark]"
    python benchmarks/engines.py [CODE ...]

Contenders take turns for several rounds and each keeps its best. A large grid runs the first day only.
"""

import logging
import sys
import warnings

import numpy as np
import pandas as pd
from power_flow_floor import batch
from step_time import DAY, LARGE, ROUNDS, seconds, time_series

from pp_eem import EEMController, Limits, simulate
from pp_eem.data.simbench_grids import simbench_net, simbench_profiles

GRIDS = ("1-MV-rural--2-sw", "1-MVLV-rural-all-0-sw")
LIMITS = {"default limits": Limits(), "q_max=0.33": Limits(q_max=0.33), "q_max=0": Limits(q_max=0)}


def controlled(limits):
    return time_series(lambda net, _: EEMController(net, limits=limits))


def fast(**options):
    return lambda net, profiles, steps: lambda: simulate(net, profiles, steps, engine="fast", **options)


CONTENDERS = {
    "uncontrolled": time_series(lambda *_: None),
    **{f"run_timeseries, {name}": controlled(limits) for name, limits in LIMITS.items()},
    **{f"fast engine, {name}": fast(limits=limits) for name, limits in LIMITS.items()},
    "fast engine, no control": fast(scheme="none"),
    "power-grid-model": batch,
}


def measure(code):
    net = simbench_net(code)
    steps = range(DAY.start, DAY.start + 10 * len(DAY)) if len(net.bus) < LARGE else DAY
    profiles = simbench_profiles(net, steps)
    del net["profiles"]
    ours = simulate(net, profiles, engine="fast", scheme="none").vm_pu.to_numpy()
    print(
        f"\n{code}: power-grid-model's voltages differ by {np.abs(batch(net, profiles, steps)() - ours).max():.0e} pu"
    )
    rounds = [
        {name: seconds(prepare(net, profiles, steps)) for name, prepare in CONTENDERS.items()} for _ in range(ROUNDS)
    ]
    ms = 1e3 * pd.DataFrame(rounds).min() / len(steps)
    table = {"ms a step": ms, **{f"over {name}": ms / ms[name] for name in ("uncontrolled", "power-grid-model")}}
    print(pd.DataFrame(table).to_string(float_format="{:.3f}".format), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for code in sys.argv[1:] or GRIDS:
        measure(code)
