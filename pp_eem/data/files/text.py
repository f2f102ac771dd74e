"""CSV files: their encoding, their delimiter and their cells."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Collection, Iterable

import pandas as pd

from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.header import find_header, notes_around
from pp_eem.data.files.sheet import HEAD_ROWS, TAIL_ROWS, Sheet, no_table, require_size

HEAD_BYTES = 2**22
TAIL_BYTES = 2**13
"""So much of a file's two ends is read to find its form."""
_DELIMITERS = ";\t|,"
"""The first of them wins where several fit equally well."""
_AS_CSV = "Export it as CSV, with a row for each time or each day."
_WITH_PVLIB = "Read it with pvlib.iotools.{}, and save the column that you need as CSV, with the year of your run."
_OTHER_FORMATS = {
    r"LOCATION,.*\nDESIGN CONDITIONS": ("an EnergyPlus weather file (EPW)", _WITH_PVLIB.format("read_epw")),
    r" \d{5} .* [NS] +\d+ +\d+ [EW] .*\n \d{20}": ("a TMY2 weather file", _WITH_PVLIB.format("read_tmy2")),
    r"100,NEM1[23]\b|200,.*\n300,\d{8},": ("Australian meter data (NEM12 or NEM13)", _AS_CSV),
    r"UN[AB][:+]": ("an EDIFACT message such as MSCONS", _AS_CSV),
    r"(?i)\s*<(?:[?!]|html|table|feed)": ("XML or HTML", _AS_CSV),
    r"%PDF": ("a PDF", _AS_CSV),
    r"PK\x03\x04|\x1f.\x08": ("a packed file", "Unpack it; or, if it is a workbook, save it as .xlsx."),
}
"""By a pattern for their first two lines: formats that would otherwise get advice as broken tables."""
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def open_text(dialogue: Dialogue) -> Sheet:
    """Return the table of a CSV file, split at the delimiter that gives the most rows of data."""
    path = dialogue.path
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        file.seek(max(size - TAIL_BYTES, 0) // 4 * 4)  # at the start of a character in UTF-16 and UTF-32
        tail = file.read()
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise dialogue.error("this is Excel's old format, or has a password. Save it as .xlsx or CSV, without one.")
    encoding = _encoding(head, dialogue.form.encoding)
    lines = _lines(head, encoding)
    for beginning, (name, remedy) in _OTHER_FORMATS.items():
        if re.match(beginning, "".join(lines[:2])):
            raise dialogue.error(f"this is {name}, which is not read. {remedy}")
    last_lines = _lines(tail, encoding)[1:][-TAIL_ROWS:]
    rows_expected = len(lines) * size / max(len(head), 1)
    widest = max((line.count(mark) + 1 for line in lines[:HEAD_ROWS] for mark in _DELIMITERS), default=0)
    require_size(path, 0, widest)
    if size > len(head):
        lines = lines[:-1]  # it may be cut
    lines = lines[:HEAD_ROWS]
    is_wrapped = _is_wrapped(lines)
    if is_wrapped:
        lines = _unwrapped(lines)
        last_lines = _unwrapped(last_lines)

    headers = {mark: header for mark in _DELIMITERS if (header := find_header(_rows(lines, mark)))}
    if not headers:
        raise no_table(path)
    delimiter = max(headers, key=lambda mark: headers[mark].evidence)
    header = headers[delimiter]
    rows = _rows(lines, delimiter)
    last_rows = _rows(last_lines, delimiter)
    width = max(len(header.names), *map(len, rows[header.first_row :] + last_rows))
    require_size(path, rows_expected, width)

    def load(as_text: Collection[int], decimal: str) -> pd.DataFrame:
        try:
            with path.open(encoding=encoding, errors="replace") as file, warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                if file.read(1) != "\ufeff":
                    file.seek(0)
                for _ in range(header.first_row):
                    file.readline()
                body = pd.read_csv(
                    io.StringIO("".join(_unwrapped(file))) if is_wrapped else file,
                    sep=delimiter,
                    names=range(width),
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    decimal=decimal,
                    dtype=dict.fromkeys(as_text, object),
                    keep_default_na=False,
                    na_values=[""],
                    float_precision="round_trip",
                    low_memory=rows_expected * width > 1e7,
                )
        except pd.errors.ParserError as error:
            cause = str(error).split("error: ")[-1].strip()
            cause = re.sub(r"line (\d+)", lambda line: f"row {int(line[1]) + header.first_row}", cause)
            raise dialogue.error(
                f"{cause}. Keep to one table whose rows have the same columns, and close every quote."
            ) from None
        return body.set_axis(body.index + header.first_row + 1)

    notes = notes_around(header, rows, last_rows)
    return Sheet(str(path), header, rows[header.first_row :], notes, load, delimiter)


def _is_wrapped(lines: list[str]) -> bool:
    """Return whether each line is one quoted cell. A spreadsheet that did not know the delimiter saves them so."""
    if not lines or not lines[-1].startswith('"') or any(len(row) > 1 for row in _rows(lines, ",")):
        return False
    return not any(f'"{mark}' in lines[-1].replace('""', "") for mark in ";\t|")


def _encoding(head: bytes, given: str | None) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return given or "cp1252"
    return "utf-8"


def _lines(content: bytes, encoding: str) -> list[str]:
    text = content.decode(encoding, "replace").removeprefix("\ufeff").replace("\0", "")
    return io.StringIO(text, newline=None).readlines()


def _rows(lines: list[str], delimiter: str) -> list[list[str]]:
    """Return a row for each line. A quoted cell that runs over several lines leaves empty rows before its own."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows: list[list[str]] = []
    try:
        for row in reader:
            while len(rows) < reader.line_num - 1:
                rows.append([])
            rows.append(row)
    except csv.Error:
        return []
    return rows


def _unwrapped(lines: Iterable[str]) -> list[str]:
    return [line.strip()[1:-1].replace('""', '"') + "\n" if line.startswith('"') else line for line in lines]
