"""Numbers with decimal points or commas, and with or without marks between thousands."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.data.files.cells import is_missing, text_of
from pp_eem.data.files.form import Dialogue, Flaw

_NINES = [float("9" * digits + decimals) for digits in range(3, 10) for decimals in ("", ".9", ".99", ".999")]
_CODES = [*(-nines for nines in _NINES), *_NINES[1:], -9900, -7999, -6999, -(2**15), 2**15 - 1, 2**16 - 1, 2**32 - 1]
"""What loggers and weather files write for no value. 999 is too often a true one."""
_SMALL_CODES = [-99, -99.9, -99.99]
"""True prices and powers can be that too, so they count only among values that are small and hardly negative."""
_HARDLY_NEGATIVE = 0.05
"""Of the highest value, as a plant's standby draw is."""
_DECORATION = re.compile(r"[\s'\u2019\u20ac$\u00a3]")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:\{0}\d{{3}})+"
"""Thousands, separated by the mark that is filled in."""
_WITH_MARK = {
    mark: re.compile(rf"(?=.*\d)(?:{_GROUPED.format(other)}|[-+]?\d*)(?:\{mark}\d*)?(?:[eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}


def _bare(cell: str) -> str:
    return _DECORATION.sub("", cell).replace("\u2212", "-")


def proven_mark(cells: Iterable[Any]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            marks = [mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(_bare(cell))]
            if len(marks) == 1:
                return marks[0]
    return None


def usual_mark(delimiter: str) -> str:
    """Return the decimal mark that usually goes with this delimiter."""
    return "," if delimiter == ";" else "."


def bears_out_mark(parsed: pd.DataFrame) -> bool:
    """Return whether pandas parsed all cells, and to numbers that marks between thousands could not give."""
    kinds = {dtype.kind for dtype in parsed.dtypes}
    if not kinds <= set("fi"):
        return False
    return kinds == {"i"} or any(parsed[k].abs().between(0, 1, inclusive="neither").any() for k in parsed)


def decide_mark(cells: pd.DataFrame, delimiter: str, dialogue: Dialogue) -> str:
    """Return the decimal mark from all cells as text. Ask if they are all like 1,250, and leave it open."""
    texts = [cell for k in cells if cells[k].dtype.kind == "O" for cell in cells[k].unique() if isinstance(cell, str)]
    if mark := proven_mark(texts):
        return mark
    open_cells = [text for text in texts if re.fullmatch(r"[-+]?\d+[.,]\d{3}", _bare(text))]
    if dialogue.form.decimal or not open_cells:
        return dialogue.form.decimal or "."
    marks = {_bare(text)[-4] for text in open_cells}
    usual = usual_mark(delimiter)
    # Who writes 1.250 for a fraction also writes 980.000, so 980 beside it speaks for thousands.
    has_whole = any(re.fullmatch(r"[-+]?[1-9]\d{1,2}", _bare(text)) for text in texts)
    if marks != {usual} or has_whole or delimiter in ("\t", "|"):
        dialogue.ask(
            f"the mark in {open_cells[0].strip()} may stand before decimals or between thousands. "
            f"Give the decimal mark: {dialogue.either('decimal', ',', '.')}",
            cells.isin(open_cells[:1]).any(axis=1).idxmax(),
        )
    return usual


def parse_numbers(cells: pd.Series, name: str, decimal: str, dialogue: Dialogue) -> tuple[pd.Series, list[Flaw]]:
    """Return a column's numbers by row, and its flaws. A cell that is missing or flawed gives NaN."""
    if cells.dtype.kind in "fiub":
        values = cells.to_numpy(float, na_value=np.nan)
    else:
        positions, distinct = pd.factorize(cells)
        values = np.array([*(_number(cell, decimal) for cell in distinct), np.nan])[positions]

    def no_number(row: int) -> str:
        return f"{str(cells[row])[:40]!r} is no number with the decimal mark {decimal!r}. Correct it"

    def no_value(row: int) -> str:
        return (
            f"{text_of(cells[row])} is taken as a code for a missing value. Give {dialogue.flag('missing', 'keep')} if "
            f"it is a true value, or {dialogue.flag('missing', 'zero')} if it means 0. Otherwise fill the gap"
        )

    is_no_number = np.isinf(values)
    is_code = _is_code(values) & (dialogue.form.missing != "keep")
    flaws = [Flaw(cells.index[is_no_number].to_series(), no_number, name)]
    if dialogue.form.missing != "zero":
        flaws.append(Flaw(cells.index[is_code].to_series(), no_value, name))
    return pd.Series(np.where(is_no_number | is_code, np.nan, values), cells.index), flaws


def _number(cell: Any, decimal: str) -> float:
    """Return NaN for a cell that is missing, and infinity for one that is no number."""
    if isinstance(cell, str) and _WITH_MARK[decimal].fullmatch(text := _bare(cell)):
        return float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
    if not isinstance(cell, str) and hasattr(cell, "__float__"):
        return float(cell)
    return np.nan if is_missing(cell) else np.inf


def _is_code(values: FloatArray) -> BoolArray:
    """Return where a value is one of `_CODES`, and over twice as far from 0 as any other on its side of 0."""
    is_code = np.isin(values, _CODES)
    is_small_code = np.isin(values, _SMALL_CODES)
    if not (is_code | is_small_code).any():
        return is_code
    others = values[~is_code & ~is_small_code & np.isfinite(values)]
    is_far = (values < 2 * others.min(initial=0)) | (values > 2 * others.max(initial=0))
    is_far_from_all = -values > 2 * np.abs(others).max(initial=0)
    are_positive = -others.min(initial=0) < _HARDLY_NEGATIVE * others.max(initial=0)
    return (is_code & is_far) | (is_small_code & is_far_from_all & are_positive)
