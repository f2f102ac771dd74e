"""What a command prints when it is done, and its exit code."""

import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from pp_eem.errors import named
from pp_eem.report.answer import Answer

FAILED_SLOTS = ["slots_fallback", "slots_bad_input", "slots_diverged"]
LINE_WIDTH = 100


def print_table(figures: pd.DataFrame) -> None:
    """Print an `Answer.table`, with the units below the headings."""
    if not figures.empty:
        print(f"\n{figures.to_string(sparsify=False)}")


def print_answer(answer: Answer, remarks: Iterable[str] = ()) -> None:
    """Print the table, then the answer and what is in the way, and then the details and these remarks as a list."""
    print_table(answer.table)
    print(f"\n{textwrap.fill(answer.headline, LINE_WIDTH)}")
    if answer.obstacle:
        print(f"\n{textwrap.fill(f'In the way: {answer.obstacle}', LINE_WIDTH)}")
    terms = [f"{term}: {meaning}" for term, meaning in answer.terms.items()]
    sentences = [*answer.details, *remarks, *terms]
    if sentences:
        print()
    for sentence in sentences:
        print(textwrap.fill(sentence, LINE_WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False))


def print_written(path: Path) -> None:
    """Print the file to open first."""
    print(f"\nWrote {path}, and the results beside it.")


def exit_code(table: pd.DataFrame) -> int:
    """Return 1 if a run in this table of summaries failed, or if all its slots did. The second case is printed."""
    counts = table.reindex(columns=["slots", *FAILED_SLOTS]).astype(float)
    unsolved = table.index[counts[FAILED_SLOTS].sum(axis=1) >= counts.slots]
    if len(unsolved):
        print(
            f"pp-eem: error: every time step of {named('run', unsolved)} failed. The warnings above say why; "
            "check the net and the units of the profiles with pp-eem check.",
            file=sys.stderr,
        )
        return 1
    a_run_failed = "error" in table and (table.error != "").any()
    return 1 if a_run_failed else 0
