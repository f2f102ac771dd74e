import os

import matplotlib

matplotlib.use("Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the subprocesses, which share the cores with xdist
