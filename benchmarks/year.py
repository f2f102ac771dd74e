"""A year on a SimBench grid: failed slots, peak memory, and on pandapower the last month's speed beside the first's.

python benchmarks/year.py [fast|pandapower] [--grid CODE] [--keep TABLE ...] [--days N]
"""

import argparse
import time
import timeit

import numpy as np
from step_time import LIMITS, peak_mb

from pp_eem.data.simbench_grids import YEAR, scaled_profiles, simbench_net
from pp_eem.engines.simulate import ENGINES
from pp_eem.engines.timeline import Timeline

DAY, MONTH = 96, 31


def yardstick():
    """Fixed work, timed after each day, because a shared machine's speed drifts by more than the effect we look for."""
    values = np.ones(100)
    for _ in range(2000):
        values = np.sqrt(values + 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("engine", nargs="?", choices=ENGINES, default="fast")
    parser.add_argument("--grid", default="1-MV-rural--2-sw", metavar="CODE")
    parser.add_argument("--keep", nargs="+", metavar="TABLE", help="default: all")
    parser.add_argument("--days", type=int, default=len(YEAR) // DAY, metavar="N")
    arguments = parser.parse_args()
    net = simbench_net(arguments.grid)
    timeline = Timeline(net, scaled_profiles(net, range(DAY * arguments.days)))
    engine = ENGINES[arguments.engine](net, timeline, {"limits": LIMITS, "keep": arguments.keep})
    print(f"{len(net.bus)} buses, peak {peak_mb():.0f} MB before the first slot", flush=True)
    clock, yardsticks, started = [], [], time.perf_counter()

    def after_steps(count):
        for _ in range(count):
            clock.append(time.perf_counter())
            if len(clock) % DAY == 0:
                yardsticks.append(timeit.timeit(yardstick, timer=time.process_time, number=1))

    engine.run(after_steps)
    summary = engine.results.summary()
    print(summary.filter(regex="slots|held|error").map(str).to_string())
    print(f"failed slots: {summary.slots_fallback + summary.slots_bad_input + summary.slots_diverged}")
    print(f"{time.perf_counter() - started - sum(yardsticks):.0f} s, peak {peak_mb():.0f} MB")
    if arguments.engine == "pandapower":  # the fast engine's speed follows the season
        month = max(min(MONTH, arguments.days // 2), 1)
        daily = np.median(np.diff(np.reshape(clock, (-1, DAY))), axis=1)
        for name, days in (("by the clock", daily), ("by the yardstick", daily / yardsticks)):
            ratio = np.median(days[-month:]) / np.median(days[:month])
            print(f"a step of the last {month} days over the first {month}, {name}: {ratio:.2f}")
