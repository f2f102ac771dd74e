"""Find the table in a CSV, Excel or Parquet file: a header, a column of times, and numbers."""

import codecs
import csv
import io
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pp_eem.common import validation
from pp_eem.data.files.header import find_header, time_column, words
from pp_eem.errors import DataError, SettingsError

MOST_BYTES, MOST_VALUES = 4 * 2**30, 500_000_000
"""A year at 30 s has 1,051,200 rows, so either allows some 450 columns of it."""
HEAD_BYTES, HEAD_ROWS = 2**22, 200
EXCEL, PARQUET = (".xlsx", ".xlsm"), (".parquet", ".pq")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class FileFormat:
    """Answers for what a file leaves open. Each is needed only when a message asks for it.

    Attributes:
        encoding: Of text that has no byte-order mark and is not UTF-8. Default: Windows-1252.
        decimal: "." or ",".
        date_order: "day-first" or "month-first".
        timezone: Of times that carry no offset, such as "Europe/Berlin".
        unit: "MW", "kW" or "W", for powers whose header names none.
        match: "index" or "name", where the headers could be either.
    """

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    unit: str | None = None
    match: str | None = None

    def __post_init__(self) -> None:
        choices = {
            "decimal": (".", ","),
            "date_order": ("day-first", "month-first"),
            "unit": ("MW", "kW", "W"),
            "match": ("index", "name"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) is not None:
                validation.one_of(name, getattr(self, name), allowed)
        try:
            codecs.lookup(self.encoding or "utf-8")
            pd.Timestamp("2020-01-01", tz=self.timezone)
        except (LookupError, ValueError) as error:
            raise SettingsError(f"unknown encoding or time zone ({error}). Examples: cp1250, Europe/Berlin.") from None


class Table(NamedTuple):
    where: str
    """The file, and the sheet, for messages."""
    header: list[str]
    body: pd.DataFrame
    """Indexed by the row number that an editor shows. Columns are positions in `header`."""
    time_column: int
    decimal: str | None
    """The mark with which its numeric columns were parsed from text; None if the file stores numbers."""
    delimiter: str = ""


def require_file(path: Path) -> None:
    if not path.is_file():
        raise DataError(f"{path} is no file. Check the path.")
    if path.stat().st_size > MOST_BYTES:
        raise _too_large(path)


def sheet_names(path: Path) -> list[str]:
    """Of a workbook's visible sheets; empty for any other file."""
    require_file(path)
    if path.suffix.lower() not in EXCEL:
        return []
    book = _workbook(path)
    names = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    book.close()
    return names


def read_table(path: Path, sheet: str | None, form: FileFormat, decimal: str = ".") -> Table:
    require_file(path)
    if path.suffix.lower() in PARQUET:
        return _read_parquet(path)
    if path.suffix.lower() in EXCEL:
        return _read_excel(path, sheet)
    return _read_text(path, form, decimal)


def _too_large(path: Path) -> DataError:
    return DataError(
        f"{path} is over the limit of {MOST_BYTES >> 30} GiB or {MOST_VALUES:,} values. Split it into shorter periods."
    )


def _no_table(where: str) -> DataError:
    return DataError(
        f"{where} holds no table that can be read. It needs a header row, and then rows that begin with a time or "
        "a step number and go on with numbers. Save it as CSV, .xlsx or Parquet."
    )


def _encoding(head: bytes, form: FileFormat) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return form.encoding or "cp1252"
    return "utf-8"


def _read_text(path: Path, form: FileFormat, decimal: str) -> Table:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    encoding = _encoding(head, form)
    lines = io.StringIO(head.decode(encoding, "replace").replace("\0", ""), newline=None).readlines()
    rows_expected = len(lines) * path.stat().st_size / max(len(head), 1)
    for delimiter in ";\t|,":
        try:
            rows = list(csv.reader(lines[:HEAD_ROWS], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            continue
        if found := find_header(rows):
            break
    else:
        raise _no_table(str(path))
    header, first, times = found
    width = max(len(header), *map(len, rows[first:]))
    if rows_expected * width > MOST_VALUES:
        raise _too_large(path)
    try:
        with path.open(encoding=encoding, errors="replace") as text:
            body = pd.read_csv(
                text,
                sep=delimiter,
                names=range(width),
                skiprows=first,
                skip_blank_lines=False,
                skipinitialspace=True,
                decimal=decimal,
                dtype={times: str},
                keep_default_na=False,
                na_values=[""],
                float_precision="round_trip",
                low_memory=rows_expected * width > 1e7,
            )
    except pd.errors.ParserError as error:
        cause = str(error).split("error: ")[-1].strip()
        raise DataError(f"{path}: {cause}. Give every row the same columns, and close every quote.") from None
    body.index = body.index + first + 1
    return Table(str(path), header, body, times, decimal, delimiter)


def _workbook(path: Path) -> Any:
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(path) as packed:
            if sum(member.file_size for member in packed.infolist()) > MOST_BYTES:
                raise _too_large(path)
        return openpyxl.load_workbook(path, read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError) as error:
        raise DataError(f"{path} is no Excel workbook ({error}). Save it as .xlsx again.") from None


def _read_excel(path: Path, sheet: str | None) -> Table:
    """Without a sheet's name, the only sheet that holds a table."""
    book, tables = _workbook(path), []
    for cells in [book[sheet]] if sheet else [cells for cells in book.worksheets if cells.sheet_state == "visible"]:
        cells.reset_dimensions()  # many programs store wrong ones
        rows = list(cells.iter_rows(min_row=1, min_col=1, values_only=True))
        if found := find_header(rows[:HEAD_ROWS]):
            header, first, times = found
            body = pd.DataFrame(rows[first:], range(first + 1, len(rows) + 1))
            tables.append(Table(f"{path}, sheet {cells.title}", header, body, times, None))
    book.close()
    if len(tables) > 1:
        raise DataError(f"{path} has several sheets with tables. Name each after what it holds, such as sgen_p_mw.")
    if not tables:
        raise _no_table(f"{path}, sheet {sheet}" if sheet else str(path))
    return tables[0]


def _read_parquet(path: Path) -> Table:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise DataError(f"reading {path} needs pyarrow. Install it: pip install pyarrow") from None
    try:
        metadata = parquet.read_metadata(path)
        if metadata.num_rows * metadata.num_columns > MOST_VALUES:
            raise _too_large(path)
        frame = pd.read_parquet(path)
    except (ArrowException, OSError) as error:
        raise DataError(f"{path} is no Parquet file ({error}). Save it again.") from None
    if frame.empty:
        raise _no_table(str(path))
    if time_column(words(frame.columns), frame.iloc[0].tolist()) is None:
        frame = frame.reset_index()
    header = words(frame.columns)
    body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Table(str(path), header, body, time_column(header, frame.iloc[0].tolist()) or 0, None)
