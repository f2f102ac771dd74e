"""The flags that answer what a file leaves open, for all files or for one."""

import contextlib
import re
from argparse import ArgumentParser, Namespace
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pp_eem.choices import FILE_CHOICES

if TYPE_CHECKING:
    from pp_eem.data.files.form import FileFormat

FLAGS = {
    "column": ("NAME", "the column to take: its header, a part of it, or its place such as #3"),
    "element": ("NAME", "the name or index of its element, or all; repeat it for several"),
    "ignore": ("NAME", "a column to leave out"),
    "unit": ("UNIT", "such as MW, kW, W, kWh (per step), EUR/MWh, ct/kWh or degF"),
    "shape": ("VALUE", "scale by each element's stored power, for which this value stands: 1, 1000, peak, ..."),
    "negative": ("ACTION", "for a plant's or a load's power that is negative throughout: "),
    "stamps": ("EDGE", "which edge of its step a time marks: "),
    "timezone": ("ZONE", "such as Europe/Berlin or UTC+01:00"),
    "date_order": ("ORDER", ""),
    "decimal": ("MARK", ""),
    "encoding": ("NAME", "such as cp1250"),
    "match": ("KIND", "what the headers are: "),
    "sheet": ("NAME", "of a workbook with several tables"),
}


def add_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "what a file leaves open",
        "A message asks when one is needed. Put FILE= before a value to give it for one file: --unit meter.csv=kWh",
    )
    for name, (metavar, meaning) in FLAGS.items():
        optional: dict[str, Any] = {"nargs": "?", "const": "1"} if name == "shape" else {}
        meaning += " or ".join(FILE_CHOICES.get(name, ()))
        group.add_argument(f"--{name.replace('_', '-')}", action="append", metavar=metavar, help=meaning, **optional)


def form_from(arguments: Namespace) -> "FileFormat":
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
    """The file, if any, and the value. Both may hold an equals sign."""
    sources = [*(arguments.profiles or ()), arguments.prices or "", str(arguments.ambient_c or "")]
    for sign in re.finditer("=", text):
        file = text[: sign.start()]
        is_source = any(Path(source.split("=", 1)[-1]).name == Path(file).name for source in sources if source)
        if file and (is_source or re.search(r"\.[A-Za-z]{2,7}$", file)):
            return file, text[sign.end() :]
    return "", text
