"""Which files and sheets hold which profiles."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pp_eem.data.files.cells import folded
from pp_eem.data.files.structured import PARQUET
from pp_eem.data.files.workbook import EXCEL, sheet_names
from pp_eem.errors import DataError, listed
from pp_eem.grid.inputs import INPUT_COLUMNS

KEYS = {
    **{f"{table}_{name}": (table, name) for table, names in INPUT_COLUMNS.items() for name in names},
    "ext_grid_vm_pu": ("ext_grid", "vm_pu"),
    "trafo_tap_pos": ("trafo", "tap_pos"),
    "shunt_step": ("shunt", "step"),
}
"""The names of files and sheets that hold profiles."""
NAMING = "Give a file as sgen.p_mw=FILE or load.p_mw=FILE, or name it or its sheet so, such as sgen_p_mw.csv."
_TABLES = (".csv", ".tsv", ".txt", *EXCEL, *PARQUET)
_PRICES = re.compile(r"price|preis|pris|prix|prijs|precio|prezz|tarif|day.?ahead|spot")


class Place(NamedTuple):
    """A file or a sheet, and the table and column of the net (`key`) that its profile is for."""

    key: tuple[str, str]
    path: Path
    sheet: str | None = None

    @property
    def is_result(self) -> bool:
        """Whether an OutputWriter logged it from a table of results."""
        return self.path.parent.name.startswith("res_") and _logged_key(self.path) == self.key


def _key(name: str) -> tuple[str, str] | None:
    return KEYS.get(re.sub(r"[\s.-]+", "_", folded(name)))


def _logged_key(file: Path) -> tuple[str, str] | None:
    """Return the key of a file that is named as by an OutputWriter: res_sgen/p_mw.csv."""
    return _key(f"{file.parent.name.removeprefix('res_')}_{file.stem}")


def _key_of(file: Path) -> tuple[str, str] | None:
    return _key(file.stem) or _logged_key(file)


def _files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    return sorted(f for f in folder.iterdir() if f.is_file() and f.suffix.lower() in suffixes and f.name[0] not in "~.")


def locate(source: str) -> list[Place]:
    """Return the profiles in one word of `--profiles`: a file, a folder, or `table.column=FILE`."""
    prefix, equals, rest = source.partition("=")
    if equals and not Path(source).exists():
        key = _key(prefix)
        if not key:
            raise DataError(f"{prefix!r} is no column that can have a profile. Choose from {listed(KEYS, 6)}.")
        sheet = next((name for name in sheet_names(Path(rest)) if _key(name) == key), None)
        return [Place(key, Path(rest), sheet)]
    path = Path(source)
    if is_simbench_folder(path):
        raise DataError(f"{path} holds a SimBench grid with its profiles. Give the folder as the net.")
    places = list(_in_folder(path) if path.is_dir() else _in_file(path))
    if not places and path.is_dir() and any(path.glob("res_*/*.p")):
        raise DataError(f'{path} holds pickles, which can run code. Give the OutputWriter output_file_type=".csv".')
    if not places:
        raise DataError(f"{path} holds no profile that its name shows. {NAMING}")
    return places


def _in_folder(folder: Path) -> Iterator[Place]:
    for file in _files(folder, (*_TABLES, ".json")):
        if file.suffix.lower() != ".json" or _key_of(file):
            yield from _in_file(file)
    tables = dict.fromkeys(table for table, _ in KEYS.values())
    # An OutputWriter may log a column both as an input and as a result. The input comes last, and stays.
    logs = [folder / f"{prefix}{table}" for prefix in ("res_", "") for table in tables]
    files = [file for log in logs if log.is_dir() for file in _files(log, (*_TABLES, ".json"))]
    yield from {key: Place(key, file) for file in files if (key := _key_of(file))}.values()


def _in_file(file: Path) -> list[Place]:
    sheets = [Place(key, file, name) for name in sheet_names(file) if (key := _key(name))]
    if sheets:
        return sheets
    if key := _key_of(file):
        return [Place(key, file)]
    if re.match(r"(load|sgen|storage)[\W_]", folded(file.name)):
        raise DataError(f"{file} looks like a profile, but its name does not say of what. {NAMING}")
    return []


def is_simbench_folder(path: Path) -> bool:
    """Return whether this is a grid in SimBench's CSV format."""
    return (path / "Node.csv").is_file()


def unused_prices(sources: list[str], places: list[Place]) -> list[Path]:
    """Return the files beside the profiles, and the workbooks among them, that are named for prices."""
    folders = dict.fromkeys([*(Path(s) for s in sources if Path(s).is_dir()), *(place.path.parent for place in places)])
    read = dict.fromkeys(place.path for place in places)
    files = [f for folder in folders for f in _files(folder, (*_TABLES, ".json")) if f not in read]
    books = [path for path in read if "prices" in map(folded, sheet_names(path))]
    return [*(file for file in files if _PRICES.search(folded(file.stem))), *books]
