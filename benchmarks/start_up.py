"""Time the command's first answer and the README's comparison, beside `import pandapower`.

    python benchmarks/start_up.py [OTHER_CLONE]

Each takes a fresh process. They take turns for several rounds, and each keeps its best, so compiling the solver does
not count. With a clone of another version, its comparison is timed too.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
COMPARE = ["compare", "timeseries/net.json", "--profiles", "timeseries", "--prices", "timeseries/prices.csv"]
CONTENDERS = {
    "import pandapower": (["-c", "import pandapower"], 0),
    "pp-eem --help": (["-m", "pp_eem", "--help"], 0),
    "a wrong flag": (["-m", "pp_eem", "run", "sce56", "--qmax", "1"], 2),
    "a wrong flag beside --start": (["-m", "pp_eem", "run", "sce56", "--start", "2016-07-25", "--qmax", "1"], 2),
    "from pp_eem import simulate": (["-c", "from pp_eem import simulate"], 0),
    "the README's compare": (["-m", "pp_eem", *COMPARE, "--out", "{out}"], 0),
}
ROUNDS = 3


def seconds(words, exit_code, clone=ROOT):
    """Of the processor, which other work on the machine changes less than it does the clock's."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as out:  # a new one, since finished runs are not repeated
        command = [sys.executable, *(word.format(out=out) for word in words)]
        environment = {**os.environ, "PYTHONPATH": str(clone)}
        done = subprocess.run(command, cwd=clone, env=environment, capture_output=True, text=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode != exit_code:
        sys.exit(done.stderr)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    if len(sys.argv) > 1:
        CONTENDERS["the same in the other clone"] = (*CONTENDERS["the README's compare"], Path(sys.argv[1]).resolve())
    rounds = [{name: seconds(*contender) for name, contender in CONTENDERS.items()} for _ in range(ROUNDS)]
    best = {name: min(times[name] for times in rounds) for name in CONTENDERS}
    for name, time in best.items():
        print(f"{name:30}{time:6.2f} s{time / best['import pandapower']:7.3f}")
