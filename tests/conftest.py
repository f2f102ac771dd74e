import gc
import os

import matplotlib
import pytest
from matplotlib import pyplot

from pp_eem.plugin import compiling

matplotlib.use("Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the subprocesses, which share the cores with xdist
compiling.become_worker()  # no test may depend on being the first that compiles


@pytest.fixture(autouse=True)
def _without_open_figures():
    """No test may see those of an earlier one."""
    yield
    pyplot.close("all")


def pytest_collection_finish():
    """What is imported by now lives to the end, and to search it for garbage again and again slows every test."""
    gc.freeze()
    gc.set_threshold(20_000)
