"""The content of the tables, pages and pictures that a study leaves in its folder."""

import io
import re
from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from pandapower.auxiliary import pandapowerNet

from pp_eem.report import remedy_page, scheme_page
from pp_eem.report.outcome import Outcome
from pp_eem.report.payback import Built
from pp_eem.results import measures

MISREAD = re.compile(
    r"""
    \s*[=+@-].* | [\t\r].*    # as a formula
    | \d[\d\s.,:/%eE+-]*      # as a number or a date
    """,
    re.DOTALL | re.VERBOSE,
)
"""The texts that a spreadsheet does not take for text."""


def comparison_files(
    net: pandapowerNet, outcomes: Mapping[str, Outcome], table: pd.DataFrame, title: str
) -> dict[str, bytes]:
    """Return the content of `summary.csv`, `plants.csv` and `report.html`, by name."""
    shares = {f"curtailed_share_{key}": measures.curtailed_share(one.results) for key, one in outcomes.items()}
    any_run = next(iter(outcomes.values())).results
    page = scheme_page.render(net, outcomes, table.error.to_dict(), title)
    return {
        "summary.csv": as_csv(table),
        "plants.csv": as_csv(measures.plants(any_run).assign(**shares)),
        "report.html": page.encode(),
    }


def remedy_files(
    net: pandapowerNet,
    outcomes: Mapping[str, Outcome],
    table: pd.DataFrame,
    left_out: Mapping[str, str],
    tap_pos: pd.Series,
    built: Built,
    title: str,
) -> dict[str, bytes]:
    """Return the content of `remedies.csv` and `report.html`, by name."""
    page = remedy_page.render(net, outcomes, table.error.to_dict(), left_out, tap_pos, built, title)
    return {"remedies.csv": as_csv(table), "report.html": page.encode()}


def as_csv(table: pd.DataFrame) -> bytes:
    """Return the table as a CSV file, with a byte-order mark if a spreadsheet needs one to read the names."""
    text = table.map(_kept_as_text).rename(index=_kept_as_text).to_csv(lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def as_png(figure: Figure) -> bytes:
    """Return the figure as a PNG file."""
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=110, metadata={"Software": None})
    return file.getvalue()


def _kept_as_text(value: object) -> object:
    """A spreadsheet would run `=A1` as a formula, and turn `007` or `1-2` into a number or a date."""
    if isinstance(value, str) and MISREAD.fullmatch(value):
        return f"'{value}"
    return value
