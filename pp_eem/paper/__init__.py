"""The experiments of Wang, Kekatos, Conejo and Giannakis (2016), through the real controller."""

from concurrent.futures import Executor
from pathlib import Path

import pandas as pd

from pp_eem.errors import EEMError
from pp_eem.paper.experiments import experiments
from pp_eem.paper.figures import draw_figures
from pp_eem.paper.table import tabulate
from pp_eem.report.output import write_csv, write_picture
from pp_eem.results import Results
from pp_eem.study.runner import results_path, run_study


def reproduce(
    out: Path, data: Path | None, workers: int | None, executor: Executor | None, quick: bool = False
) -> pd.DataFrame:
    """Write figures 2 to 8 and `table.csv`. `quick` cuts every experiment down to a few seeds and slots."""
    runs = experiments(data, quick)
    summaries = run_study(runs, out / "runs", workers=workers, executor=executor, progress=True)
    if len(errors := summaries.error[summaries.error != ""]):
        raise EEMError(f"the run {errors.index[0]} failed: {errors.iloc[0]}")
    results = {name: Results.load(results_path(out / "runs", name)) for name in runs}
    source = "measured Smart* data" if data else "synthetic profiles, not the paper's measured data"
    for number, figure in draw_figures(results, source).items():
        write_picture(figure, out / f"figure{number}.png")
    table = tabulate(summaries, "measured" if data else "synthetic")
    write_csv(table, out / "table.csv")
    return table
