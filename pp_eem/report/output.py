"""The files that a study leaves in its folder."""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import archive
from pp_eem.report import remedy_page
from pp_eem.report.page import render
from pp_eem.results import Results, measures


def write_comparison(
    net: pandapowerNet, runs: Mapping[str, Results], table: pd.DataFrame, out: Path, title: str
) -> None:
    write_csv(table, out / "summary.csv")
    shares = {f"curtailed_share_{name}": measures.curtailed_share(results) for name, results in runs.items()}
    write_csv(next(iter(runs.values())).sgens.assign(**shares), out / "plants.csv")
    with archive.replacing(out / "report.html") as file:
        file.write(render(net, runs, table, title).encode())


def write_remedies(
    net: pandapowerNet,
    runs: Mapping[str, Results],
    table: pd.DataFrame,
    left_out: Mapping[str, str],
    tap_pos: pd.Series,
    out: Path,
    title: str,
) -> None:
    write_csv(table, out / "remedies.csv")
    with archive.replacing(out / "report.html") as file:
        file.write(remedy_page.render(net, runs, table, left_out, tap_pos, title).encode())


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """With a byte-order mark where it takes one for a spreadsheet to read the names."""
    text = table.map(_kept_as_text).rename(index=_kept_as_text).to_csv(lineterminator="\n")
    with archive.replacing(path) as file:
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def write_picture(figure: Figure, path: Path) -> None:
    with archive.replacing(path) as file:
        figure.savefig(file, format="png", dpi=110, metadata={"Software": None})


def _kept_as_text(value: object) -> object:
    """A spreadsheet would run `=A1` as a formula, and turn `007` or `1-2` into a number or a date."""
    risky = isinstance(value, str) and re.fullmatch(r"(?s)\s*[=+@-].*|[\t\r].*|\d[\d\s.,:/%eE+-]*", value)
    return f"'{value}" if risky else value
