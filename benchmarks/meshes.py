"""Time a step on SimBench grids with every switch closed, beside an uncontrolled step and beside the open grid.

python benchmarks/meshes.py [CODE ...]
"""

import copy
import logging
import sys
import time
import warnings

import pandas as pd
from step_time import DAY, LARGE, eem, fast_engine, time_series

from pp_eem.data.simbench_grids import simbench_net, simbench_profiles
from pp_eem.grid.survey import read_site

GRIDS = ("1-MV-rural--2-sw", "1-MVLV-rural-all-0-sw", "1-HV-mixed--2-sw", "1-HV-urban--2-sw")
CONTENDERS = {"uncontrolled": time_series(lambda *_: None), "ac": eem("ac"), "fast engine": fast_engine}


def measure(code, net, profiles):
    nets = {"as it is": net}
    if "HV" not in code:
        nets["closed"] = copy.deepcopy(net)
        nets["closed"].switch.closed = True
    steps, best = DAY if len(net.bus) < LARGE else DAY[::2], {}
    for _ in range(3 if len(net.bus) < LARGE else 2):
        for form, its_net in nets.items():
            for name, prepare in CONTENDERS.items():
                run, started = prepare(its_net, profiles, steps), time.process_time()
                run()
                ms = 1e3 * (time.process_time() - started) / len(steps)
                best[form, name] = min(ms, best.get((form, name), ms))
    for form, its_net in nets.items():
        feeder = read_site(its_net).feeder
        ms = pd.Series({name: best[form, name] for name in CONTENDERS})
        times = ", ".join(f"{name} {ms[name]:.1f} ms ({ms[name] / ms.uncontrolled:.2f})" for name in ms.index)
        loops = len(feeder.mesh.copy) if feeder.mesh else 0
        print(f"{code} {form}, {len(net.bus)} buses, {loops} loops: {times}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for code in sys.argv[1:] or GRIDS:
        net = simbench_net(code)
        profiles = simbench_profiles(net, DAY)
        del net["profiles"]
        measure(code, net, profiles)
