"""Profiles and prices from files."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.archive import PathLike
from pp_eem.data.files.elements import by_element, folded
from pp_eem.data.files.series import Series, held_over, on_one_clock, read_series
from pp_eem.data.files.table import EXCEL, PARQUET, FileFormat, sheet_names
from pp_eem.engines.timeline import ProfileTables
from pp_eem.errors import DataError, listed
from pp_eem.grid.inputs import INPUT_COLUMNS
from pp_eem.settings import Prices

KEYS = {
    **{f"{table}_{name}": (table, name) for table, names in INPUT_COLUMNS.items() for name in names},
    "ext_grid_vm_pu": ("ext_grid", "vm_pu"),
    "trafo_tap_pos": ("trafo", "tap_pos"),
    "shunt_step": ("shunt", "step"),
}
"""The names of files and sheets that hold profiles."""
_NAMING = "Name a file or sheet after its table and column, such as sgen_p_mw.csv, or give it as sgen.p_mw=FILE."


def read_profiles(net: pandapowerNet, *sources: PathLike, form: FileFormat = FileFormat()) -> ProfileTables:
    """Profiles for `simulate`, all at the finest spacing that any file has.

    Args:
        net: Its element names and indices head the columns.
        *sources: CSV, Excel or Parquet files named like `sgen_p_mw.csv`, workbooks with sheets named so, folders
            of such files, or `"sgen.p_mw=FILE"` for a file of any name.
        form: Needed only when a message asks for it.
    """
    found = read_profile_series(net, sources, form)
    series = dict(zip(found, on_one_clock(list(found.values()), form.timezone), strict=True))
    steps, slot = finest(list(series.values()))
    return {key: held_over(one, steps, slot) for key, one in series.items()}


def read_prices(path: PathLike, steps: pd.Index, form: FileFormat = FileFormat()) -> Prices:
    """Prices for these time steps, from the columns `grid` and `feed_in`. Hourly prices serve shorter slots."""
    run = Series("the run", "", pd.DataFrame(index=steps), pd.RangeIndex(len(steps)), False)
    zone = form.timezone or getattr(steps, "tz", None)
    run, prices = on_one_clock([run, read_price_series(Path(path), form)], zone)
    return Prices(**held_over(prices, run.values.index, run.spacing).set_axis(steps))


def finest(series: list[Series]) -> tuple[pd.Index, pd.Timedelta | None]:
    """The steps of the longest of the most finely spaced series, and that spacing."""
    chosen = min(series, key=lambda one: (one.spacing or pd.Timedelta.max, -len(one.values)))
    return chosen.values.index, chosen.spacing


def read_profile_series(
    net: pandapowerNet, sources: Iterable[PathLike], form: FileFormat
) -> dict[tuple[str, str], Series]:
    found: dict[tuple[str, str], Series] = {}
    for source in sources:
        for key, path, sheet in _locate(str(source)):
            if key in found:
                raise DataError("{} and {} both hold {}.{}. Keep one.".format(found[key].where, path, *key))
            found[key] = by_element(net, *key, read_series(path, sheet, form), form)
    if not found:
        raise DataError(f"no profiles were given. {_NAMING}")
    return found


def read_price_series(path: Path, form: FileFormat) -> Series:
    sheet = next((name for name in sheet_names(path) if folded(name) == "prices"), None)
    series = read_series(path, sheet, form)
    values = series.values.copy()
    names = []
    for position, header in enumerate(values.columns):
        word, _, unit = (part.strip(" ])") for part in re.sub(r"[\[(]", "[", folded(header)).partition("["))
        names.append(re.sub(r"[ _-]?price$", "", word).replace("-", "_").replace(" ", "_") or "grid")
        if names[-1] not in ("grid", "feed_in") or names.count(names[-1]) > 1:
            raise DataError(
                f"{series.where}: the header's column {header!r} is unknown or double. Use grid and feed_in."
            )
        if unit and "mwh" not in unit:
            raise DataError(f"{series.where}: the column {header!r} is not in money per MWh. Convert it.")
        if names[-1] == "feed_in" and (negative := values.iloc[:, position] < 0).any():
            raise DataError(
                f"{series.where}, row {series.rows[negative.argmax()]}: the feed_in price is negative. Give 0 or more."
            )
    return series._replace(values=values.set_axis(names, axis=1))


def _key(name: str) -> tuple[str, str] | None:
    return KEYS.get(re.sub(r"[\s.-]+", "_", folded(name)))


def _locate(source: str) -> Iterator[tuple[tuple[str, str], Path, str | None]]:
    prefix, equals, rest = source.partition("=")
    if equals and not Path(source).exists():
        if not (key := _key(prefix)):
            raise DataError(f"{prefix!r} is no column that can have a profile. Choose from {listed(KEYS, 6)}.")
        yield key, Path(rest), next((name for name in sheet_names(Path(rest)) if _key(name) == key), None)
        return
    path = Path(source)
    tables = (".csv", ".tsv", ".txt", *EXCEL, *PARQUET)
    files = (
        sorted(f for f in path.iterdir() if f.suffix.lower() in tables and f.name[0] not in "~.")
        if path.is_dir()
        else [path]
    )
    count = 0
    for file in files:
        sheets = [(key, file, name) for name in sheet_names(file) if (key := _key(name))]
        if not sheets and (key := _key(file.stem)):
            yield key, file, None
        elif not sheets and re.match(r"(load|sgen|storage)[\W_]", folded(file.name)):
            raise DataError(f"{file} looks like a profile, but its name does not say of what. {_NAMING}")
        yield from sheets
        count += bool(sheets or _key(file.stem))
    if not count:
        raise DataError(f"{path} holds no profile. {_NAMING}")
