"""The flags that answer what a file leaves open, for all files or for one."""

import contextlib
import re
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pp_eem.choices import FILE_CHOICES

if TYPE_CHECKING:
    from pp_eem.data.files.form import FileFormat


class Flag(NamedTuple):
    """The help of one flag. Its choices, if it has any, follow the `meaning`."""

    metavar: str
    meaning: str


FLAGS = {
    "column": Flag("NAME", "the column to take: its header, a part of it, or its place such as #3"),
    "element": Flag("NAME", "the name or index of its element, or all; repeat it for several"),
    "ignore": Flag("NAME", "a column to leave out"),
    "unit": Flag("UNIT", "such as MW, kW, W, kWh (per step), EUR/MWh, ct/kWh or degF"),
    "shape": Flag("VALUE", "scale by each element's stored power, for which this value stands: 1, 1000, peak, ..."),
    "negative": Flag("ACTION", "for a plant's or a load's power that is negative throughout: "),
    "stamps": Flag("EDGE", "which edge of its step a time marks: "),
    "timezone": Flag("ZONE", "such as Europe/Berlin or UTC+01:00"),
    "date_order": Flag("ORDER", "how dates are written: "),
    "decimal": Flag("MARK", "the decimal mark: "),
    "encoding": Flag("NAME", "such as cp1250"),
    "match": Flag("KIND", "what the headers are: "),
    "sheet": Flag("NAME", "the sheet to take from a workbook with several tables"),
    "missing": Flag("ACTION", "take missing values for 0, or codes such as -9999 for true values: "),
    "rows": Flag("WORD", "keep only the rows that hold this word, or COLUMN=WORD"),
    "running_total": Flag("ACTION", "for a meter's readings: "),
}
"""By the name of their field in `FileFormat`."""


def add_flags(parser: ArgumentParser) -> None:
    """Add each of `FLAGS`."""
    group = parser.add_argument_group(
        "what a file leaves open",
        "A message asks when one is needed. Put FILE= before a value to give it for one file: --unit meter.csv=kWh",
    )
    for name, flag in FLAGS.items():
        optional: dict[str, Any] = {"nargs": "?", "const": "1"} if name == "shape" else {}
        meaning = flag.meaning + " or ".join(FILE_CHOICES.get(name, ()))
        word = f"--{name.replace('_', '-')}"
        group.add_argument(word, action="append", metavar=flag.metavar, help=meaning, **optional)


def form_from(arguments: Namespace) -> "FileFormat":
    """Return the answers that these flags give."""
    from pp_eem.data.files.form import LISTS, FileFormat

    by_file: dict[str, dict[str, Any]] = defaultdict(dict)
    for name in FLAGS:
        for text in getattr(arguments, name) or ():
            file, value = _split(text, arguments)
            given = by_file[file]
            given[name] = [*given.get(name, ()), value] if name in LISTS else value
            if name == "shape":
                with contextlib.suppress(ValueError):
                    given[name] = float(value)
    for_all = by_file.pop("", {})
    return FileFormat(**for_all, files={file: FileFormat(**given) for file, given in by_file.items()})


def _split(text: str, arguments: Namespace) -> tuple[str, str]:
    """Return the file, if any, and the value. Both may hold an equals sign."""
    sources = [*(arguments.profiles or ()), arguments.prices or "", str(arguments.ambient_c or "")]
    for sign in re.finditer("=", text):
        file = text[: sign.start()]
        is_source = any(Path(source.split("=", 1)[-1]).name == Path(file).name for source in sources if source)
        if file and (is_source or re.search(r"\.[A-Za-z]{2,7}$", file)):
            return file, text[sign.end() :]
    return "", text
