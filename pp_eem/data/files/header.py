"""Find the table among a file's first rows: where its data begin, and which rows above are its header."""

import itertools
import re
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from pp_eem.data.files.cells import is_blank, is_date, is_number, spelled_out, text_of
from pp_eem.data.files.units import whole_unit

Row = Sequence[Any]
TIME_WORD = re.compile(
    r"\b(?:date|time|step|hour|period|mtu|unix|epoch|utc|dato|tid|fecha|hora|heure)|datum|zeit|stunde|tijd|time\b|stamp"
)
HOUR_WORD = re.compile(r"hours?|hr|hh|stunde|hour ending|he|heure|hora|ora|uur")
_DATE_PARTS = {
    "year": re.compile(r"year|yr|yy|yyyy|jahr|jaar|ann\u00e9e|a\u00f1o|anno|ano"),
    "month": re.compile(r"month|mon?|mm|monat|maand|mois|mese?|m\u00eas"),
    "day": re.compile(r"day|date|dy|dd|tag|dag|jour|d[i\u00ed]a|giorno"),
    "hour": HOUR_WORD,
    "minute": re.compile(r"minut[eo]s?|min|mn|mi|mm"),
}
_STEP_HEADERS = re.compile(r"(?:time ?)?step|(?:\w+ )?(?:date|time|datetime|timestamp)(?: utc)?|unix \w+|epoch")
_STEP_LIKE = re.compile(r"\d[\w\s.,:/+-]*")
_EDGE = 30
"""Times and the first values stand within this many columns of a row's ends."""


class Header(NamedTuple):
    """The names of a table's columns, and where its parts lie. Positions count from 0."""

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
    above: Sequence[Row] = ()
    """The rows right above the names, which may belong to the header too."""


class _Start(NamedTuple):
    """Where a table's data may begin."""

    row: int
    time_column: int
    data_rows: int
    """How many rows have a time in that column."""


def _edges(row: Row) -> list[int]:
    return [*range(min(len(row), _EDGE)), *range(max(len(row) - _EDGE, _EDGE), len(row))]


def cell_at(row: Row, column: int) -> Any:
    """Return a row's cell, or None beyond its end."""
    return row[column] if column < len(row) else None


def _has_number(row: Row, beside: int) -> bool:
    return any(is_number(row[k]) for k in _edges(row) if k != beside)


def _date_column(row: Row) -> int | None:
    return next((k for k in _edges(row) if is_date(row[k])), None)


def time_column(names: Row, row: Row) -> int | None:
    """Return the first column that holds a date, or else one that is named for times or steps."""
    if (dated := _date_column(row)) is not None:
        return dated
    return next((k for k in _edges(names) if _STEP_HEADERS.fullmatch(spelled_out(text_of(names[k])))), None)


def date_parts(names: Row, row: Row) -> dict[str, int]:
    """Return the columns of the "year", "month", "day", "hour" and "minute" that a header and a row of data show."""
    parts: dict[str, int] = {}
    for k in _edges(names):
        words = spelled_out(text_of(names[k]).partition("(")[0])
        fitting = [part for part, pattern in _DATE_PARTS.items() if part not in parts and pattern.fullmatch(words)]
        # A column headed Day or Date may also hold weekdays or whole dates.
        if fitting and (fitting[0] != "day" or re.fullmatch(r"\d\d?(?:\.0)?", text_of(cell_at(row, k)))):
            parts[fitting[0]] = k
    return parts


def find_header(rows: Sequence[Row]) -> Header | None:
    """Return the header of the table in a file's first rows, or None if they hold no table."""
    filled = {k: row for k, row in enumerate(rows) if not all(map(is_blank, row))}
    plain = {k: row for k, row in filled.items() if not _is_comment(row)}
    starts = filter(None, [_start_of_dates(plain), _start_of_steps(plain)])
    start = _start_of_parts(plain) or max(starts, key=lambda one: one.data_rows, default=None)
    if start is None:
        return None
    times = start.time_column
    above = [k for k in plain if k < start.row] or [k for k in filled if k < start.row]
    below: list[Row] = []
    while len(above) > 1 and _continues(rows[above[-1]], rows[above[-2]], times):
        below.insert(0, rows[above.pop()])
    names = list(map(text_of, rows[above[-1]])) if above else []
    rows_of_units = [rows[k] for k in above[:-1] if _has_units_for(rows[k], names, times)]
    below += rows_of_units[-1:]
    added = [" ".join(filter(None, (text_of(cell_at(row, k)) for row in below))) for k in range(len(names))]
    with_numbers = sum(_has_number(row, times) for k, row in plain.items() if k >= start.row)
    return Header(
        names=names,
        below=added,
        time_column=times,
        first_row=start.row,
        top_row=above[-1] if above else 0,
        evidence=(start.data_rows, with_numbers),
        above=_rows_above(filled, above[-1]) if above else (),
    )


def _rows_above(filled: dict[int, Row], position: int) -> list[Row]:
    """Return the rows between the last empty one and this position."""
    first = position
    while first - 1 in filled:
        first -= 1
    return [filled[k] for k in range(first, position)]


def _words(row: Row, column: int) -> str:
    return spelled_out(text_of(cell_at(row, column)))


def _is_comment(row: Row) -> bool:
    """A lone `#` heads a column of row numbers."""
    return bool(re.match(r"#.", text_of(row[0])))


def _start_of_dates(rows: dict[int, Row]) -> _Start | None:
    """Find data whose times are dates. The rows are by their position in the file."""
    date_columns = {k: _date_column(row) for k, row in rows.items() if len(row) > 1}
    dated = {k: column for k, column in date_columns.items() if column is not None}
    if not dated:
        return None
    complete = [k for k, column in dated.items() if _has_number(rows[k], column)]
    times = statistics.mode(dated[k] for k in complete or dated)
    order = list(rows)
    data = [k for k in dated if is_date(cell_at(rows[k], times))]
    first = next((k for k in complete if dated[k] == times), data[0])
    # A title may hold a date and a number too. Then the true header comes soon after it.
    for k in [k for k in order if k > first][:5]:
        is_header = TIME_WORD.search(_words(rows[k], times)) and k not in dated
        is_repeated = any(row < first and list(rows[row]) == list(rows[k]) for row in order)
        follows_lone_date = sum(first <= row < k for row in data) == 1
        if is_header and not is_repeated and follows_lone_date and k < data[-1]:
            first = next(row for row in data if row > k)
    position = order.index(first)
    while position and order[position - 1] in data:  # rows whose values are missing are data too
        position -= 1
    position -= _rows_without_time([rows[k] for k in order[:position]], times)
    return _Start(order[position], times, sum(k >= order[position] for k in data))


def _rows_without_time(above: list[Row], times: int) -> int:
    """Count the rows of numbers between a plain header and the first date. None is the header."""
    for count, row in enumerate(reversed(above)):
        words = _words(row, times)
        if _STEP_HEADERS.fullmatch(words) or words in ("datum", "zeit"):
            return count if len(row) >= len(above[-1]) and _date_column(row) is None else 0
        if not _has_number(row, times):
            break
    return 0


def _start_of_parts(rows: dict[int, Row]) -> _Start | None:
    """Find data whose dates stand in several columns. A table of other numbers may come before them."""
    for header, first in itertools.pairwise(rows):
        parts = date_parts(rows[header], rows[first])
        if parts.keys() >= {"month", "day"} and time_column(rows[header], rows[first]) is None:
            data_rows = sum(k >= first for k in rows)
            return _Start(first, parts.get("year", parts["month"]), data_rows)
    return None


def _start_of_steps(rows: dict[int, Row]) -> _Start | None:
    """Find data whose times are plain numbers. Rows with dates do not count."""
    order = list(rows.values())
    for position, (k, row) in enumerate(rows.items()):
        first_filled = next(column for column, cell in enumerate(row) if not is_blank(cell))
        times = time_column(order[position - 1], []) if position else None
        if times is None or times >= len(row):
            times = first_filled
        # A header of element indices under an empty corner cell looks like data, but the next row starts before it.
        following = order[position + 1] if position + 1 < len(order) else []
        if not _STEP_LIKE.fullmatch(text_of(row[times])) or not all(map(is_blank, following[:first_filled])):
            continue
        has_values = _has_number(row, times)
        counts_on = _counts_on([text_of(cell_at(later, times)) for later in order[position : position + 3]])
        if (position and has_values) or (counts_on and (has_values or _has_number(following, times))):
            data = [later for later in order[position:] if _STEP_LIKE.fullmatch(text_of(cell_at(later, times)))]
            return _Start(k, times, sum(_date_column(later) is None for later in data))
    return None


def _counts_on(steps: list[str]) -> bool:
    """Return whether these are whole numbers at even distances. A later one may repeat, as in a long table."""
    if len(steps) < 2 or not all(map(str.isdecimal, steps)) or steps[0] == steps[1]:
        return False
    distances = {int(after) - int(before) for before, after in itertools.pairwise(steps)}
    return len(distances - {0}) == 1


def _continues(row: Row, above: Row, times: int) -> bool:
    """Return whether a row adds units or remarks to the row above, which then holds the names."""
    cells = {k: text for k, cell in enumerate(row) if k != times and (text := text_of(cell))}
    names = {k for k, cell in enumerate(above) if k != times and not is_blank(cell)}
    if not names or not names >= cells.keys() or any(map(is_number, cells.values())):
        return False
    if _date_column(above) is not None:
        return False
    if all(whole_unit(text) or not text.strip("[]()-") for text in cells.values()):
        return True
    only_above_names_time = TIME_WORD.search(_words(above, times)) and not TIME_WORD.search(_words(row, times))
    return bool(only_above_names_time) and not text_of(cell_at(row, times))[:1].isdigit()


def _has_units_for(row: Row, names: list[str], times: int) -> bool:
    """Return whether a row above the header has a unit over each name."""
    cells = [text_of(cell_at(row, k)) for k, name in enumerate(names) if name and k != times]
    return len(cells) > 1 and all(map(whole_unit, cells))


def notes_around(header: Header, head: Sequence[Row], tail: Sequence[Row]) -> list[str]:
    """Return titles, comments and a legend below the table, as lines with tabs between their cells."""

    def is_data(row: Row) -> bool:
        return _date_column(row) is not None or is_number(cell_at(row, header.time_column))

    footer = list(itertools.takewhile(lambda row: not is_data(row), reversed(tail or head[header.first_row :])))
    comments = [row for row in head[header.top_row + 1 :] if row and _is_comment(row)]
    lines = ("\t".join(filter(None, map(text_of, row))) for row in [*head[: header.top_row], *comments, *footer[::-1]])
    return list(dict.fromkeys(filter(None, lines)))
