"""Bring a table into the layout that the later steps assume: one header, and a row for each time.

A layout that cannot be brought into it is refused by its name, before any advice on its columns could mislead.
"""

import re
from collections.abc import Callable, Collection

import pandas as pd

from pp_eem.data.files.cells import as_text, is_clock, is_date, is_missing, is_number, spelled_out, text_of
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.header import TIME_WORD, Header, Row, cell_at, date_parts, time_column
from pp_eem.data.files.roles import TIME_OF_DAY
from pp_eem.data.files.sheet import HEAD_ROWS, Sheet

_DATE = ("year", "month", "day")


def refuse_dates_across(sheet: Sheet, dialogue: Dialogue) -> None:
    """Refuse a table with a column for each time or for each day."""
    for row in (sheet.header.names, sheet.sample[0]):
        dates = sum(map(is_date, row[:12]))
        if dates >= 10 or (dates >= 3 and not any(map(is_number, row))):
            raise dialogue.error(
                "the dates run across the columns, which is not read. Transpose the table, so that each time or each "
                "day has a row."
            )


def refuse_second_table(times: pd.Series, dialogue: Dialogue) -> None:
    """Refuse a header or a title among the times. The rows below it may have another unit or meaning."""
    if times.dtype.kind != "O":
        return
    for row, cell in times[times.notna() & ~times.astype(str).str[:1].str.isdigit()].items():
        if not is_date(cell) and TIME_WORD.search(spelled_out(text_of(cell))):
            raise dialogue.error(
                "another table begins here, and tables below one another are not read. Keep one table; if the rows "
                "go on with the same columns, delete the lines between them.",
                row,
            )


def with_date_joined(sheet: Sheet, dialogue: Dialogue) -> Sheet:
    """Join columns of year, month and day into one of dates, and columns of hour and minute into one of times."""
    header = sheet.header
    row = sheet.sample[0]
    parts = date_parts(header.names, row)
    own = time_column(header.names, row)
    lacks_dates = own is None or own == parts.get("day") or is_clock(cell_at(row, own))
    joins: dict[str, list[int]] = {}
    if lacks_dates and parts.keys() >= {"month", "day"}:
        if "year" not in parts:
            raise dialogue.error(
                "the dates have a month and a day but no year, as in a typical year. Add a column Year with the year "
                "of your run."
            )
        joins["date"] = [parts[name] for name in _DATE]
    elif lacks_dates and header.time_column == parts.get("year"):
        raise dialogue.error("a date in several columns needs one each for the year, the month and the day. Add them.")
    if parts.keys() >= {"hour", "minute"} and (joins or has_bare_dates(sheet)):
        joins["time"] = [parts["hour"], parts["minute"]]
    if not joins:
        return sheet

    # Each joined column takes the place of its first part, so that the others keep theirs.
    names = list(header.names)
    for name, positions in joins.items():
        for k in positions:
            names[k] = name if k == positions[0] else ""
    sources = [k for positions in joins.values() for k in positions]

    def joined(body: pd.DataFrame) -> pd.DataFrame:
        body = body.copy()
        for name, positions in joins.items():
            first, *others = (_two_digits(body[k]) for k in positions)
            if name == "date":
                first = first.str.replace(r"^(\d\d)$", r"20\1", regex=True)
            cells = first.str.cat(others, sep="-" if name == "date" else ":")
            body[positions[1:]] = None
            # A word such as Total stays as it is.
            body[positions[0]] = cells.where(first.str.isdecimal(), first).where(first != "")
        return body

    times = joins["date"][0] if "date" in joins else header.time_column
    return reshaped(sheet, header._replace(names=names, time_column=times), joined, lambda text: [*text, *sources])


def _two_digits(cells: pd.Series) -> pd.Series:
    """Return a column as text, in which 6 and 6.0 are 06."""
    return as_text(cells).str.removesuffix(".0").str.replace(r"^(\d)$", r"0\1", regex=True)


def has_bare_dates(sheet: Sheet) -> bool:
    """Return whether the first rows have dates, and no time of day."""
    dates = [cell_at(row, sheet.header.time_column) for row in sheet.sample]
    has_times = any(TIME_OF_DAY.search(text_of(date)) for date in dates) or any(map(is_clock, sheet.sample[0]))
    return not has_times and bool(is_date(dates[0]) or re.fullmatch(r"\d{8}", text_of(dates[0])))


def reshaped(
    sheet: Sheet,
    header: Header,
    convert: Callable[[pd.DataFrame], pd.DataFrame],
    sources: Callable[[Collection[int]], Collection[int]],
) -> Sheet:
    """Return the sheet as `convert` makes it. `sources` gives the old columns that some new ones are made of."""
    width = max(len(sheet.header.names), *map(len, sheet.sample))
    rows = [[cell_at(row, k) for k in range(width)] for row in sheet.sample]
    sample = pd.DataFrame(rows, pd.RangeIndex(len(rows)) + sheet.header.first_row + 1, dtype=object)

    def load(text_columns: Collection[int], decimal: str) -> pd.DataFrame:
        return convert(sheet.load(sources(text_columns), decimal))

    return sheet._replace(
        header=header, sample=convert(sample).head(10 * HEAD_ROWS).to_numpy(object).tolist(), load=load
    )


def with_upper_names(sheet: Sheet, is_name: Callable[[str], bool]) -> Sheet:
    """Add the rows above the header to its names, where they name elements or tell equal names apart."""
    header = sheet.header
    names = {k: name for k, name in enumerate(header.names) if name and _holds_values(sheet.sample[0], k, header)}
    if any(map(is_name, names.values())):
        return sheet
    for row in reversed(header.above):
        cells = {k: text_of(cell_at(row, k)) for k in names}
        names_elements = all(cells.values()) and any(map(is_name, cells.values()))
        # A merged cell has its text in its first column.
        filled = pd.Series(map(text_of, row), dtype=object).reindex(range(len(header.names))).replace("", None).dropna()
        spanning = filled.reindex(list(names), method="ffill").fillna("")
        longer = {k: f"{spanning[k]} - {name}".removeprefix(" - ") for k, name in names.items()}
        if names_elements or len(set(longer.values())) > len(set(names.values())):
            names = longer
    return sheet._replace(header=header._replace(names=[names.get(k, name) for k, name in enumerate(header.names)]))


def _holds_values(row: Row, column: int, header: Header) -> bool:
    cell = cell_at(row, column)
    return column != header.time_column and (is_number(cell) or is_missing(cell))
