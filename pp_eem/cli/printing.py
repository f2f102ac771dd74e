"""What a command prints when it is done, and its exit code."""

import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pp_eem.errors import named

ENERGY = ["cost", "curtailed_mwh", "loss_mwh"]
LIMITS = ["max_vm_pu", "max_mean_vm_pu", "hard_limits_held", "average_limits_held"]
HEADLINE = [*ENERGY, *LIMITS]
"""The columns of the summary that fit a terminal."""
FAILED_SLOTS = ["slots_fallback", "slots_bad_input", "slots_diverged"]
LINE_WIDTH = 100


def print_columns(table: pd.DataFrame, columns: list[str]) -> None:
    """Print these columns of a table of summaries. They are empty if every run failed."""
    print(table.reindex(columns=columns).to_string(float_format="{:.4f}".format))


def print_answer(sentences: Iterable[str], path: Path) -> None:
    """Print each sentence as a paragraph, and then the file to open first."""
    for sentence in sentences:
        print(f"\n{textwrap.fill(sentence, LINE_WIDTH)}")
    print(f"\nWrote {path}, and the results beside it.")


def exit_code(table: pd.DataFrame) -> int:
    """Return 1 if a run in this table of summaries failed, or if all its slots did. The second case is printed."""
    counts = table.reindex(columns=["slots", *FAILED_SLOTS]).astype(float)
    unsolved = table.index[counts[FAILED_SLOTS].sum(axis=1) >= counts.slots]
    if len(unsolved):
        print(
            f"pp-eem: error: every slot of {named('run', unsolved)} failed. The warnings above say why; "
            "check the net and the units of the profiles with pp-eem check.",
            file=sys.stderr,
        )
        return 1
    a_run_failed = "error" in table and (table.error != "").any()
    return 1 if a_run_failed else 0
