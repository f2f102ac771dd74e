"""A whole year on 1-MV-rural--2-sw: failed slots, peak memory, and the last month's speed beside the first's.

python benchmarks/year.py [fast|pandapower]
"""

import sys
import time

import numpy as np
from step_time import LIMITS, peak_mb

from pp_eem.study.simbench_grids import YEAR, simbench_net, simbench_profiles
from pp_eem.study.simulate import ENGINES
from pp_eem.study.timeline import Timeline

MONTH = 31 * 96

if __name__ == "__main__":
    net = simbench_net("1-MV-rural--2-sw")
    timeline = Timeline(net, simbench_profiles(net, range(len(YEAR))))
    engine = ENGINES[sys.argv[1] if sys.argv[1:] else "fast"](net, timeline, {"limits": LIMITS})
    clock, started = [], time.perf_counter()
    engine.run(lambda: clock.append(time.perf_counter()))
    summary, steps = engine.results.summary(), np.diff(clock)
    print(summary.filter(regex="slots|held|error").to_string())
    print(f"{time.perf_counter() - started:.0f} s, peak {peak_mb():.0f} MB")
    print(f"last month over first, a step: {np.median(steps[-MONTH:]) / np.median(steps[:MONTH]):.2f} (medians)")
