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

HEAD_BYTES, TAIL_BYTES = 2**22, 2**13
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def open_text(dialogue: Dialogue) -> Sheet:
    path, size = dialogue.path, dialogue.path.stat().st_size
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        file.seek(max(size - TAIL_BYTES, 0) // 4 * 4)  # at the start of a character in UTF-16 and UTF-32
        tail = file.read()
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise dialogue.error("this is Excel's old format, or has a password. Save it as .xlsx or CSV, without one.")
    encoding = _encoding(head, dialogue.form.encoding)
    lines, last_lines = _lines(head, encoding), _lines(tail, encoding)[1:][-TAIL_ROWS:]
    rows_expected = len(lines) * size / max(len(head), 1)
    require_size(path, 0, max((line.count(mark) + 1 for line in lines[:HEAD_ROWS] for mark in ";\t|,"), default=0))
    lines = lines[: min(HEAD_ROWS, len(lines) - (size > len(head)))]
    # A spreadsheet that did not know the delimiter saves each line as one quoted cell.
    is_wrapped = bool(lines) and lines[-1].startswith('"') and all(len(row) < 2 for row in _rows(lines, ","))
    is_wrapped = is_wrapped and not any(f'"{mark}' in lines[-1].replace('""', "") for mark in ";\t|")
    if is_wrapped:
        lines, last_lines = _unwrapped(lines), _unwrapped(last_lines)

    tables = [(header, rows, mark) for mark in ";\t|," if (header := find_header(rows := _rows(lines, mark)))]
    if not tables:
        raise no_table(path)
    header, rows, delimiter = max(tables, key=lambda table: table[0].evidence)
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
    """A row for each line. A quoted cell that runs over several lines leaves empty rows before its own."""
    reader, rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), list[list[str]]()
    try:
        for row in reader:
            rows += [*[[]] * (reader.line_num - len(rows) - 1), row]
    except csv.Error:
        return []
    return rows


def _unwrapped(lines: Iterable[str]) -> list[str]:
    return [line.strip()[1:-1].replace('""', '"') + "\n" if line.startswith('"') else line for line in lines]
