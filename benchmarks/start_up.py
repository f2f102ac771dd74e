"""Time the command's first answer, beside `import pandapower`. The target is a quarter of it.

    python benchmarks/start_up.py

Each takes a fresh process. They take turns for several rounds, and each keeps its best.
"""

import resource
import subprocess
import sys

CONTENDERS = {
    "import pandapower": (["-c", "import pandapower"], 0),
    "pp-eem --help": (["-m", "pp_eem", "--help"], 0),
    "a wrong flag": (["-m", "pp_eem", "run", "sce56", "--qmax", "1"], 2),
    "a wrong flag beside --start": (["-m", "pp_eem", "run", "sce56", "--start", "2016-07-25", "--qmax", "1"], 2),
    "from pp_eem import simulate": (["-c", "from pp_eem import simulate"], 0),
}
ROUNDS = 3


def seconds(words, exit_code):
    """Of the processor, which other work on the machine changes less than it does the clock's."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run([sys.executable, *words], capture_output=True, text=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    if done.returncode != exit_code:
        sys.exit(done.stderr)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    rounds = [{name: seconds(*contender) for name, contender in CONTENDERS.items()} for _ in range(ROUNDS)]
    best = {name: min(times[name] for times in rounds) for name in CONTENDERS}
    for name, time in best.items():
        print(f"{name:30}{time:6.2f} s{time / best['import pandapower']:7.3f}")
