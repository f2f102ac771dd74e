"""Time `pp-eem remedies` over a year of 1-MV-rural--2-sw, in uncontrolled pandapower years.

    python benchmarks/remedies_time.py NEW_FOLDER [FLAG ...]

The uncontrolled year is scaled up from five days before the command and five days after it.
"""

import logging
import subprocess
import sys
import time
import warnings

from step_time import DAY, seconds, time_series

from pp_eem.data.simbench_grids import YEAR, simbench_net, simbench_profiles

GRID, STEPS = "1-MV-rural--2-sw", range(DAY.start, DAY.start + 5 * len(DAY))

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    net = simbench_net(GRID)
    uncontrolled = time_series(lambda *_: None)(net, simbench_profiles(net, STEPS), STEPS)
    uncontrolled(STEPS[:2])  # compiles
    before, started = seconds(uncontrolled), time.perf_counter()
    command = ["remedies", GRID, "--start", "2016-01-01", "--days", "366", "--workers", "2", "--out", *sys.argv[1:]]
    subprocess.run([sys.executable, "-m", "pp_eem", *command], check=True)
    taken, year = time.perf_counter() - started, (before + seconds(uncontrolled)) / 2 * len(YEAR) / len(STEPS)
    print(f"{taken:.0f} s, which is {taken / year:.2f} uncontrolled years of {year:.0f} s")
