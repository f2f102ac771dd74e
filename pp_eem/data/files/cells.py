"""What a single cell looks like."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.data.files.zones import OFFSET

MONTH = r"(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]{0,6}"
CLOCK = r"\d\d?[AB]?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AP]M)?"
DASH = r"(?: - | ?\u2013 ?| TO | BIS )"
"""Between the start and the end of an interval."""
DATE = r"(?:\d{4}[-./] ?\d\d?[-./] ?\d\d?|\d\d?[-./] ?\d\d?[-./] ?(?:\d{4}|\d\d))"

_DATED = re.compile(
    # Fri 21.06.2024 12:00
    rf"(?:[A-Z]{{2,10}}\.?,? )?{DATE}\.?(?:(?:T|,? | - |_)\d\d?[AB]?[:.]\d\d[^;,\t|]*(?:,\d{{3}})?|{DASH}{DATE}| ?Z)?"
    # 20240621T1200
    r"|(?:19|20)\d{6}[T: _-]\d\d:?\d\d[^;,\t|]*"
    # 21 Jun 2024 12:00, or Jun 21 2024
    rf"|(?=.*\d\d)(?:[A-Z]{{3,9}},? )?(?:\d{{1,4}}[A-Z]{{0,2}}[ ./-]*{MONTH}|{MONTH}\.? \d\d?[A-Z]{{0,2}})"
    r"[ .,/-]+\d\d[^;,\t|]*(?:, \d\d?:[^;,\t|]*)?"
)
_CLOCK = re.compile(rf"{CLOCK}(?: ?(?:{OFFSET}))?(?:(?:{DASH}|-){CLOCK})?|\d\d?{DASH}\d\d?")
_NUMBER = re.compile(
    r"(?!.*\.\d\d?\.)[-+\u2212\u20ac$\u00a3 ]*[.,]?\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?[\u20ac$\u00a3 ]*"
)
_MISSING = re.compile(r"(?i)#?n/?an?|#nv|n/e|n\.a\.?|null|none|[-\u2013]*")
_EXCEL_MIDNIGHTS = (datetime.datetime(1900, 1, 1), datetime.datetime(1904, 1, 2))
"""How a workbook's 24:00 arrives, in its two systems of dates."""


def is_blank(cell: Any) -> bool:
    """Return whether a cell is empty. A workbook or a DataFrame holds None or NaN for that."""
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or str(cell).strip() in ("", "nan", "NaT", "<NA>")


def is_missing(cell: Any) -> bool:
    """Return whether a cell is empty, or holds a mark for no value, such as `n/a` or `-`."""
    return is_blank(cell) or bool(_MISSING.fullmatch(str(cell).strip()))


def text_of(cell: Any) -> str:
    """Return a cell as text, with single spaces. A duration is a time of day."""
    if is_blank(cell):
        return ""
    if isinstance(cell, datetime.datetime) and cell in _EXCEL_MIDNIGHTS:
        return "24:00:00"
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(cell).split())


def is_number(cell: Any) -> bool:
    """Return whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(text_of(cell)))


def is_date(cell: Any) -> bool:
    """Return whether a cell holds a date, with or without a time of day."""
    if isinstance(cell, str):
        return len(cell) < 100 and bool(_DATED.fullmatch(text_of(cell).upper()))
    return isinstance(cell, datetime.date) and not is_blank(cell) and cell not in _EXCEL_MIDNIGHTS


def is_clock(cell: Any) -> bool:
    """Return whether a cell holds a time of day, or two of them as an interval."""
    return isinstance(cell, datetime.time | datetime.timedelta) or bool(_CLOCK.fullmatch(text_of(cell).upper()))


def folded(text: object) -> str:
    """Return a name in a form for comparing, without differences of case, spacing and Unicode form."""
    plain = unicodedata.normalize("NFKC", str(text)).translate({0x2019: "'", 0x2013: "-", 0x200B: None})
    return " ".join(plain.casefold().split())


def spelled_out(header: str) -> str:
    """Return a header as words: `HourUTC` as `hour utc`, and `DATE_TO` as `date to`."""
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))))


def as_text(cells: pd.Series) -> pd.Series:
    """Return a column as text, with whole numbers as such."""
    codes, distinct = pd.factorize(cells)
    texts = [text_of(cell).removesuffix(".0") if isinstance(cell, float) else text_of(cell) for cell in distinct]
    return pd.Series(np.array([*texts, ""], object)[codes], cells.index)
