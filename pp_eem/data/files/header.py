"""Find the table among a file's first rows: where its data begin, and which rows above are its header."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from pp_eem.data.files.cells import is_blank, is_date, is_number, spelled_out, text_of
from pp_eem.data.files.units import whole_unit

Row = Sequence[Any]
TIME_WORD = re.compile(
    r"\b(?:date|time|step|hour|period|mtu|unix|epoch|utc|dato|tid|fecha|hora|heure)|datum|zeit|stunde|tijd|time\b|stamp"
)
_STEP_HEADERS = re.compile(r"(?:time ?)?step|(?:\w+ )?(?:date|time|datetime|timestamp)(?: utc)?|unix \w+|epoch")
_STEP_LIKE = re.compile(r"\d[\w\s.,:/+-]*")
_EDGE = 30
"""Times and the first values stand within this many columns of a row's ends."""


class Header(NamedTuple):
    names: list[str]
    """Empty for a table without a header."""
    below: list[str]
    """What further rows of the header add to each name, such as a unit."""
    time_column: int
    first_row: int = 0
    """The position of the first row of data."""
    top_row: int = 0
    """The position of the header's first row."""
    evidence: tuple[int, int] = (0, 0)
    """How many rows look like data, and how many of them hold numbers."""


def _edges(row: Row) -> list[int]:
    return [*range(min(len(row), _EDGE)), *range(max(len(row) - _EDGE, _EDGE), len(row))]


def _cell(row: Row, column: int) -> Any:
    return row[column] if column < len(row) else None


def _has_number(row: Row, beside: int) -> bool:
    return any(is_number(row[k]) for k in _edges(row) if k != beside)


def _date_column(row: Row) -> int | None:
    return next((k for k in _edges(row) if is_date(row[k])), None)


def time_column(names: Row, row: Row) -> int | None:
    """The first column that holds a date, or else one that is named for times or steps."""
    if (dated := _date_column(row)) is not None:
        return dated
    return next((k for k in _edges(names) if _STEP_HEADERS.fullmatch(spelled_out(text_of(names[k])))), None)


def find_header(rows: Sequence[Row]) -> Header | None:
    filled = {k: row for k, row in enumerate(rows) if not all(map(is_blank, row))}
    plain = {k: row for k, row in filled.items() if not _is_comment(row)}
    starts = [start for start in (_start_of_dates(plain), _start_of_steps(plain)) if start]
    if not starts:
        return None
    first, times, count = max(starts, key=lambda start: start[2])
    above = [k for k in plain if k < first] or [k for k in filled if k < first]
    below: list[Row] = []
    while len(above) > 1 and _continues(rows[above[-1]], rows[above[-2]], times):
        below.insert(0, rows[above.pop()])
    names = list(map(text_of, rows[above[-1]])) if above else []
    below += [rows[k] for k in above[:-1] if _has_units_for(rows[k], names, times)][-1:]
    added = [" ".join(filter(None, (text_of(_cell(row, k)) for row in below))) for k in range(len(names))]
    with_numbers = sum(_has_number(row, times) for k, row in plain.items() if k >= first)
    return Header(names, added, times, first, above[-1] if above else 0, (count, with_numbers))


def _is_comment(row: Row) -> bool:
    """A lone `#` heads a column of row numbers."""
    return bool(re.match(r"#.", text_of(row[0])))


def _start_of_dates(rows: dict[int, Row]) -> tuple[int, int, int] | None:
    """The first row of data, the column of dates, and how many rows have one there."""
    dated = {k: column for k, row in rows.items() if len(row) > 1 and (column := _date_column(row)) is not None}
    complete = [k for k, column in dated.items() if _has_number(rows[k], column)]
    if not dated:
        return None
    times = Counter(dated[k] for k in complete or dated).most_common(1)[0][0]
    order, data = list(rows), [k for k in dated if is_date(_cell(rows[k], times))]
    first = next((k for k in complete if dated[k] == times), data[0])
    # A title may hold a date and a number too. Then the true header comes soon after it.
    for k in [k for k in order if k > first][:5]:
        is_header = TIME_WORD.search(spelled_out(text_of(_cell(rows[k], times)))) and k not in dated
        is_repeated = any(row < first and list(rows[row]) == list(rows[k]) for row in order)
        if is_header and not is_repeated and k < data[-1] and sum(first <= row < k for row in data) == 1:
            first = next(row for row in data if row > k)
    position = order.index(first)
    while position and order[position - 1] in data:  # rows whose values are missing are data too
        position -= 1
    position -= _rows_without_time([rows[k] for k in order[:position]], times)
    return order[position], times, sum(k >= order[position] for k in data)


def _rows_without_time(above: list[Row], times: int) -> int:
    """How many rows of numbers stand between a plain header and the first date. None of them is the header."""
    for count, row in enumerate(reversed(above)):
        if _STEP_HEADERS.fullmatch(word := spelled_out(text_of(_cell(row, times)))) or word in ("datum", "zeit"):
            return count if len(row) >= len(above[-1]) and _date_column(row) is None else 0
        if not _has_number(row, times):
            break
    return 0


def _start_of_steps(rows: dict[int, Row]) -> tuple[int, int, int] | None:
    """The same for times that are plain numbers. The count leaves out rows with dates."""
    order = list(rows.values())
    for position, (k, row) in enumerate(rows.items()):
        start = next(column for column, cell in enumerate(row) if not is_blank(cell))
        times = time_column(order[position - 1], []) if position else None
        times = start if times is None or times >= len(row) else times
        # A header of element indices under an empty corner cell looks like data, but the next row starts before it.
        following = order[position + 1] if position + 1 < len(order) else []
        if not _STEP_LIKE.fullmatch(text_of(row[times])) or not all(map(is_blank, following[:start])):
            continue
        steps = [text_of(_cell(later, times)) for later in order[position : position + 3]]
        counts_on = len(steps) > 1 and all(map(str.isdecimal, steps))
        counts_on = counts_on and len({int(b) - int(a) for a, b in itertools.pairwise(steps)} - {0}) == 1
        counts_on = counts_on and steps[0] != steps[1]
        has_values = _has_number(row, times)
        if (position and has_values) or (counts_on and (has_values or _has_number(following, times))):
            data = [r for r in order[position:] if _STEP_LIKE.fullmatch(text_of(_cell(r, times)))]
            return k, times, sum(_date_column(r) is None for r in data)
    return None


def _continues(row: Row, above: Row, times: int) -> bool:
    """Whether a row adds units or remarks to the row above, which then holds the names."""
    cells = {k: text for k, cell in enumerate(row) if k != times and (text := text_of(cell))}
    names = {k for k, cell in enumerate(above) if k != times and not is_blank(cell)}
    if not names or not names >= cells.keys() or any(map(is_number, cells.values())):
        return False
    if _date_column(above) is not None:
        return False
    if all(whole_unit(text) or not text.strip("[]()-") for text in cells.values()):
        return True
    says_time, said_time = (TIME_WORD.search(spelled_out(text_of(_cell(r, times)))) for r in (row, above))
    return bool(said_time and not says_time and not any(map(str.isdigit, text_of(_cell(row, times))[:1])))


def _has_units_for(row: Row, names: list[str], times: int) -> bool:
    """Whether a row above the header has a unit over each name."""
    cells = [text_of(_cell(row, k)) for k, name in enumerate(names) if name and k != times]
    return len(cells) > 1 and all(map(whole_unit, cells))


def notes_around(header: Header, head: Sequence[Row], tail: Sequence[Row]) -> list[str]:
    """Titles, comments and a legend below the table, as lines with tabs between their cells."""

    def is_data(row: Row) -> bool:
        return _date_column(row) is not None or is_number(_cell(row, header.time_column))

    footer = list(itertools.takewhile(lambda row: not is_data(row), reversed(tail or head[header.first_row :])))
    comments = [row for row in head[header.top_row + 1 :] if row and _is_comment(row)]
    lines = ("\t".join(filter(None, map(text_of, row))) for row in [*head[: header.top_row], *comments, *footer[::-1]])
    return list(dict.fromkeys(filter(None, lines)))
