"""The folder of `--out`, which holds the files of one command at a time."""

from collections.abc import Collection, Iterable
from pathlib import Path

from pp_eem.errors import listed
from pp_eem.study.compare import REPORT_FILES
from pp_eem.study.runner import EARLIER, results_path, set_aside

OUR_FILES = (*REPORT_FILES, "run.png", "demo.png", "validation.csv", "remedies.csv", "hosting_capacity.csv")


def results_of(runs: Iterable[str]) -> list[str]:
    return [results_path("", name).name for name in runs]


def keep_only(out: Path, written: Collection[str]) -> None:
    """Results and reports of other commands would seem to belong to the new ones."""
    others = sorted(p for p in out.iterdir() if (p.suffix == ".eem" or p.name in OUR_FILES) and p.name not in written)
    for path in others:
        set_aside(path)
    if others:
        print(f"Moved the earlier {listed((path.name for path in others), 4)} to {out / EARLIER}.")
