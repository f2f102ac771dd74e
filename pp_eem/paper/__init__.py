"""The experiments of Wang, Kekatos, Conejo and Giannakis (2016), through the real controller."""

from concurrent.futures import Executor
from pathlib import Path

import pandas as pd

from pp_eem.errors import EEMError
from pp_eem.paper.experiments import experiments
from pp_eem.paper.figures import draw_figures
from pp_eem.paper.table import tabulate
from pp_eem.report.output import as_csv, as_png
from pp_eem.study.folder import PAPER_RUNS, REPORTS_BESIDE, held
from pp_eem.study.runner import run_in
from pp_eem.study.workers import Workers


def reproduce(
    out: Path, data: Path | None, workers: int | None, executor: Executor | None, quick: bool = False
) -> pd.DataFrame:
    """Write figures 2 to 8 and `table.csv` into `out`, and return that table.

    Args:
        out, workers, executor: As for `run_study`. The results go to `out/runs`.
        data: The folder of the measured Smart* files. None takes synthetic profiles.
        quick: Cut every experiment down to one seed and a few slots.
    """
    runs = experiments(data, quick)
    with Workers(workers, executor, progress=True) as pool, held(out, results_in=PAPER_RUNS) as folder:
        folder.require_writable(REPORTS_BESIDE[PAPER_RUNS])
        record = run_in(folder, runs, pool)
        record.warn()
        if record.errors:
            name = next(name for name in runs if name in record.errors)
            raise EEMError(f"the run {name} failed: {record.errors[name]}")
        source = "measured Smart* data" if data else "synthetic profiles, not the paper's measured data"
        figures = draw_figures(record.results(folder), source)
        table = tabulate(record.table(), "measured" if data else "synthetic")
        pictures = {f"figure{number}.png": as_png(figure) for number, figure in figures.items()}
        folder.write_reports({**pictures, "table.csv": as_csv(table)})
    return table
