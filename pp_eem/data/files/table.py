"""Load the rows of a sheet, without what stands below the table."""

import datetime
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.data.files import cells, numbers
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.layout import refuse_second_table
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.roles import Column, Roles
from pp_eem.data.files.sheet import Sheet

_TOTAL = re.compile(r"(?i)\W*(?:tota|sum|gesamt|min|max|mean|average|avg|mittel|durchschnitt)\D*")


class Table(NamedTuple):
    """A sheet's rows of data, and what is known of them."""

    body: pd.DataFrame
    """By row number and position of the column."""
    decimal: str
    roles: Roles
    notes: Notes
    epoch: datetime.datetime
    left_out: list[str]
    """What is not used, in words."""

    def cells(self, column: Column, position: int) -> pd.Series:
        """Return the cells at this position, in the rows that belong to this column's element."""
        found = self.body[position] if position in self.body else pd.Series(np.nan, self.body.index)
        return found if column.rows is None else found.loc[column.rows.numbers]


def load_table(
    sheet: Sheet, roles: Roles, notes: Notes, texts: list[int], values: list[int], dialogue: Dialogue
) -> Table:
    """Return the table. `texts` are the positions of the columns that stay text, and `values` of those with numbers."""
    body, decimal = _load(sheet, texts, values, dialogue)
    body, totals = _without_footer(body, sheet.header.time_column)
    refuse_second_table(body[sheet.header.time_column], dialogue)
    _require_headers(sheet, roles, body, dialogue)
    left_out = [f"the totals from row {dialogue.row_name(min(totals))} on"] if totals else []
    return Table(body, decimal, roles, notes, sheet.epoch, left_out)


def _load(sheet: Sheet, texts: list[int], values: list[int], dialogue: Dialogue) -> tuple[pd.DataFrame, str]:
    """Return the rows and their decimal mark. Once that is known, pandas parses the numbers, which is far faster."""
    mark = dialogue.form.decimal if dialogue.insists("decimal") else None
    mark = mark or numbers.proven_mark(row[k] for row in sheet.sample for k in values if k < len(row))
    if mark:
        return sheet.load(texts, mark), mark
    if sheet.delimiter:  # the first rows may be a night of zeros
        mark = numbers.usual_mark(sheet.delimiter)
        body = sheet.load(texts, mark)
        if numbers.bears_out_mark(body.reindex(columns=values)):
            return body, mark
    body = sheet.load([*texts, *values], ".")
    return body, numbers.decide_mark(body.reindex(columns=values), sheet.delimiter, dialogue)


def _without_footer(body: pd.DataFrame, time_column: int) -> tuple[pd.DataFrame, list[int]]:
    """Return the table without comments, the legend and the totals below it; and the rows of these totals."""
    times = body[time_column]
    if times.dtype.kind == "O":
        is_comment = times.astype(str).str.startswith("#")
        if is_comment.any():
            body = body[~is_comment]
    end = len(body)
    totals = []
    while end > 1:
        row = body.iloc[end - 1].dropna()
        time = cells.text_of(row.get(time_column))
        if time[:1].isdigit() or any(map(cells.is_date, row)):
            break
        if any(map(cells.is_number, row)):
            if time and not any(_TOTAL.fullmatch(str(cell)) for cell in row):
                break
            totals.append(row.name)
        end -= 1
    return body.iloc[:end], totals


def _require_headers(sheet: Sheet, roles: Roles, body: pd.DataFrame, dialogue: Dialogue) -> None:
    """Refuse numbers beyond the header. They show that a row's values may have slipped."""
    named = [k for k, name in enumerate(sheet.header.names) if name]
    if not named:
        return
    known = {sheet.header.time_column}
    if sheet.delimiter != ",":
        known |= {column.position for column in roles.columns}
    for k in body.columns[max(named) + 1 :].difference(known):
        is_number = body[k].dropna().map(cells.is_number).astype(bool)
        if is_number.any():
            dialogue.questions.clear()
            raise dialogue.error(
                f"column {k + 1} has a value but no header. Name it, or delete what stands above the true header. "
                "If commas mark both decimals and columns, save the file with semicolons.",
                is_number.idxmax(),
            )
