"""Whether the tests notice when a rule is gone.

    python benchmarks/mutations.py [WORD ...]

Each change of `mutation_list.py` is made, alone, in a temporary copy, and the tests that it names must then fail. Words
choose the changes whose file or name contains one of them. It forks, so it does not run on Windows.

A changed file that a kernel can reach would have the whole solver compiled again, which takes a minute. So at first
only the kernels of that file are. If the change survives that, it is tried again with all of them.
"""

import compileall
import importlib
import os
import shutil
import signal
import sys
import tempfile
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

import pytest
from mutation_list import CHANGES

ROOT = Path(__file__).resolve().parents[1]
TIMEOUT_S = 900
BROKEN_CODE = ("NameError", "UnboundLocalError", "SyntaxError", "TypingError", "TypeError", "AttributeError")
"""Any test would notice these, so they say nothing about a rule."""


class Selection:
    """A pytest plugin that keeps the named tests."""

    def __init__(self, copy, tests):
        named = (test.partition(":") for test in tests.split())
        self.wanted = [(copy / "tests" / file, word) for file, _, word in named]

    def pytest_collection_modifyitems(self, items):
        kept = []
        for path, word in self.wanted:
            if not (found := [item for item in items if item.path == path and word in item.name]):
                raise pytest.UsageError(f"{path.name} has no test with {word!r} in its name. Correct mutation_list.py.")
            kept += found
        items[:] = dict.fromkeys(kept)


def run_tests(copy, tests, stamped_by):
    """Return pytest's exit code, from a fork that imports pp_eem anew. Its output goes to `log` in the copy.

    The kernels get the stamps of the package in the folder `stamped_by`.
    """
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    code = pytest.ExitCode.INTERNAL_ERROR
    try:
        signal.alarm(TIMEOUT_S)
        os.chdir(copy)
        log = os.open("log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log, stream.fileno())
        sys.path.insert(0, str(copy))
        os.environ["PYTHONPATH"] = str(copy)
        jit = importlib.import_module("pp_eem.common.jit")
        assert copy == jit.ROOT
        jit.ROOT = stamped_by
        selection = Selection(copy, tests)
        files = dict.fromkeys(str(path) for path, _ in selection.wanted)
        code = pytest.main(["-m", "", "-xq", "--tb=line", "-p", "no:cacheprovider", *files], [selection])
    except BaseException:
        traceback.print_exc()
    finally:
        sys.stdout.flush()
        os._exit(code)


@contextmanager
def changed(original, file, change):
    """Yield a copy with this change. It has the original's caches, and what it compiles is thrown away with it."""
    copy = original.with_name("changed")
    shutil.copytree(original, copy)
    path = copy / "pp_eem" / file
    path.write_text(path.read_text("utf-8").replace(change.old, change.new), "utf-8")
    yield copy
    shutil.rmtree(copy)


def outcome(original, file, change):
    """Return "killed", "SURVIVED", or "UNJUDGED" if the change only breaks the code or the tests do not end."""
    with changed(original, file, change) as copy:
        code = run_tests(copy, change.tests, stamped_by=original)
        if code == pytest.ExitCode.OK:
            code = run_tests(copy, change.tests, stamped_by=copy)
        log = (copy / "log").read_text()
    if code == pytest.ExitCode.OK:
        return "SURVIVED"
    if code == pytest.ExitCode.TESTS_FAILED and not any(error in log for error in BROKEN_CODE):
        return "killed"
    print(f"{log}\nexit code {code}")
    return "UNJUDGED"


def warm_up():
    """Do what every fork would otherwise import and compile for itself. pp_eem must stay out."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("cvxpy", "matplotlib.figure", "simbench", "pandapower.timeseries"):
        importlib.import_module(name)
    importlib.import_module("pandapower").runpp(importlib.import_module("pandapower.networks").example_simple())


def choose(words):
    """Return the changes that these words name, each after its file."""
    chosen = [
        (file, change)
        for file, changes in CHANGES.items()
        for change in changes
        if not words or any(word in f"{file}: {change.name}" for word in words)
    ]
    if not chosen:
        sys.exit(f"No change has any of {words} in its file or name.")
    for file, change in chosen:
        if (ROOT / "pp_eem" / file).read_text("utf-8").count(change.old) != 1:
            sys.exit(f"{file} does not have {change.old!r} exactly once. Correct mutation_list.py.")
    return chosen


def main(words):
    start = time.perf_counter()
    chosen = choose(words)
    warm_up()
    killed = 0
    with tempfile.TemporaryDirectory() as folder:
        original = Path(folder).resolve() / "original"
        for name in ("pp_eem", "tests", "benchmarks"):
            shutil.copytree(ROOT / name, original / name)
        shutil.copy(ROOT / "pyproject.toml", original)
        compileall.compile_dir(original / "pp_eem", quiet=1)
        all_tests = " ".join(change.tests for _, change in chosen)
        if run_tests(original, all_tests, stamped_by=original) != pytest.ExitCode.OK:
            sys.exit(f"{(original / 'log').read_text()}\nThe tests must pass without any change.")
        for file, change in chosen:
            started = time.perf_counter()
            result = outcome(original, file, change)
            killed += result == "killed"
            print(f"{result:8} {time.perf_counter() - started:4.0f} s  {file}: {change.name}", flush=True)
    print(f"{killed} of {len(chosen)} changes killed, in {time.perf_counter() - start:.0f} s")
    return int(killed < len(chosen))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
