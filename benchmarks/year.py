"""A whole year on 1-MV-rural--2-sw: failed slots, peak memory, and the last month's speed beside the first's.

python benchmarks/year.py [fast|pandapower]
"""

import sys
import time

import numpy as np
from step_time import LIMITS, peak_mb, seconds

from pp_eem.data.simbench_grids import YEAR, simbench_net, simbench_profiles
from pp_eem.engines.simulate import ENGINES
from pp_eem.engines.timeline import Timeline

DAY, MONTH = 96, 31


def yardstick():
    """Fixed work, timed after each day, because a shared machine's speed drifts by more than the effect we look for."""
    values = np.ones(100)
    for _ in range(2000):
        values = np.sqrt(values + 1)


if __name__ == "__main__":
    net = simbench_net("1-MV-rural--2-sw")
    timeline = Timeline(net, simbench_profiles(net, range(len(YEAR))))
    engine = ENGINES[sys.argv[1] if sys.argv[1:] else "fast"](net, timeline, {"limits": LIMITS})
    clock, yardsticks, started = [], [], time.perf_counter()

    def after_step():
        clock.append(time.perf_counter())
        if len(clock) % DAY == 0:
            yardsticks.append(seconds(yardstick))

    engine.run(after_step)
    summary = engine.results.summary()
    print(summary.filter(regex="slots|held|error").to_string())
    print(f"{time.perf_counter() - started - sum(yardsticks):.0f} s, peak {peak_mb():.0f} MB")
    daily = np.median(np.diff(np.reshape(clock, (-1, DAY))), axis=1)
    for name, days in (("by the clock", daily), ("by the yardstick", daily / yardsticks)):
        print(
            f"a step of the last month over the first, {name}: {np.median(days[-MONTH:]) / np.median(days[:MONTH]):.2f}"
        )
