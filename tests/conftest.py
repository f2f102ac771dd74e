import os

import matplotlib

from pp_eem.plugin import compiling

matplotlib.use("Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the subprocesses, which share the cores with xdist
compiling.become_worker()  # no test may depend on being the first that compiles
