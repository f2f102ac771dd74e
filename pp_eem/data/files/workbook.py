"""Excel workbooks."""

import contextlib
import itertools
import warnings
import zipfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pp_eem.data.files.cells import folded
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.header import find_header, notes_around
from pp_eem.data.files.sheet import HEAD_ROWS, MOST_BYTES, Sheet, no_table, require_file, require_size, too_large
from pp_eem.errors import DataError, listed

EXCEL = (".xlsx", ".xlsm")
MOST_EXPANSION = 100
"""A sheet of numbers unpacks to about ten times its size."""
HARMLESS_BYTES = 2**23
_LAST_ROW = 2**20


def require_workbook(path: Path) -> None:
    """Refuse a workbook that is damaged or too large, by the zip's directory and without unpacking it."""
    try:
        with zipfile.ZipFile(path) as packed:
            members = packed.infolist()
    except zipfile.BadZipFile as error:
        raise DataError(f"{path} is no Excel workbook, or is damaged ({error}). Save it as .xlsx again.") from None
    if sum(member.file_size for member in members) > MOST_BYTES:
        raise too_large(path)
    expanded = sum(m.file_size for m in members if m.file_size > MOST_EXPANSION * m.compress_size)
    if expanded > HARMLESS_BYTES:
        raise DataError(
            f"{path} expands to {expanded >> 20:,} MiB, which is over the limit of {MOST_EXPANSION} times its packed "
            "size. Save the table as CSV."
        )


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[dict[str, Any]]:
    """Yield the visible sheets, by name."""
    import openpyxl  # slow to import

    require_workbook(path)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which we do not read
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            yield {sheet.title: sheet for sheet in book.worksheets if sheet.sheet_state == "visible"}
        except DataError:
            raise
        except Exception as error:  # openpyxl raises whatever its parsers do
            raise DataError(
                f"{path} is damaged, or no Excel workbook ({type(error).__name__}: {error}). "
                "Download it again, or open it and save it as .xlsx."
            ) from None


def sheet_names(path: Path) -> list[str]:
    """Return the names of the visible sheets; none for a file that is no workbook."""
    require_file(path)
    if path.suffix.lower() not in EXCEL:
        return []
    with _opened(path) as sheets:
        return list(sheets)


def open_workbook(dialogue: Dialogue, name: str | None) -> Sheet:
    """Return the table on the sheet of this name, or of `--sheet`, or on the only sheet that has one."""
    path = dialogue.path
    with _opened(path) as sheets:
        if not name and dialogue.form.sheet:
            name = next((title for title in sheets if folded(title) == folded(dialogue.form.sheet)), None)
            if not name and dialogue.insists("sheet"):
                raise dialogue.error(f"no sheet is named {dialogue.form.sheet!r}. It has {listed(map(repr, sheets))}.")
        titles = [name] if name else list(sheets)
        heads = {title: _head(sheets[title]) for title in titles}
        epochs = {title: sheets[title].parent.epoch for title in titles}
    headers = {title: header for title, rows in heads.items() if (header := find_header(rows))}
    if not headers:
        raise no_table(f"{path}, sheet {name}" if name else path)
    if len(headers) > 1:
        raise dialogue.error(
            f"several sheets hold tables: {listed(map(repr, headers))}. "
            f"Choose one with {dialogue.flag('sheet', 'NAME')}."
        )
    ((title, header),) = headers.items()
    head = heads[title]
    width = max(map(len, head)) + 1  # one more, to notice values that have no header

    def load(as_text: Collection[int], decimal: str) -> pd.DataFrame:
        filled = {}
        empty = None  # openpyxl yields one and the same tuple for all rows that the file skips
        with _opened(path) as sheets:
            sheets[title].reset_dimensions()
            # With a width, a formatted cell far to the right costs nothing.
            rows = sheets[title].iter_rows(header.first_row + 1, _LAST_ROW, 1, width, values_only=True)
            for number, row in enumerate(rows, header.first_row + 1):
                if row is empty or row.count(None) == width:
                    empty = row
                else:
                    filled[number] = row
                    require_size(path, len(filled), width)
        return pd.DataFrame(list(filled.values()), list(filled))

    notes = notes_around(header, head, [])
    return Sheet(f"{path}, sheet {title}", header, head[header.first_row :], notes, load, epoch=epochs[title])


def _head(sheet: Any) -> list[list[Any]]:
    sheet.reset_dimensions()  # many programs store wrong ones
    rows = [list(row) for row in itertools.islice(sheet.iter_rows(min_row=1, min_col=1, values_only=True), HEAD_ROWS)]
    for row in rows:
        while row and row[-1] is None:
            row.pop()
    return rows
