"""Profiles, prices and temperatures from files, at the steps of a run."""

import contextlib
import datetime
import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.data.files.ambient import Ambient
from pp_eem.data.files.cells import folded
from pp_eem.data.files.elements import Profile
from pp_eem.data.files.form import Dialogue, FileFormat, Period, is_named
from pp_eem.data.files.locate import NAMING, Place, locate
from pp_eem.data.files.pipeline import read_file
from pp_eem.data.files.prices import PriceList
from pp_eem.data.files.series import Series, at_steps, of_run, on_one_clock
from pp_eem.data.files.workbook import sheet_names
from pp_eem.engines.timeline import ProfileTables
from pp_eem.errors import DataError, EEMWarning, SettingsError, listed, named
from pp_eem.settings import Prices

log = logging.getLogger("pp_eem.files")


class Files(NamedTuple):
    """All that was read for one run."""

    keys: list[tuple[str, str]]
    """The table and column of each profile."""
    series: list[Series]
    """The profiles, and after them the prices."""
    ambient: list[Series]

    @property
    def profiles(self) -> list[Series]:
        """The series that belong to `keys`."""
        return self.series[: len(self.keys)]

    @property
    def prices(self) -> list[Series]:
        """The series of the price file."""
        return self.series[len(self.keys) :]


def read_profiles(
    net: pandapowerNet,
    *sources: PathLike,
    form: FileFormat = FileFormat(),
    start: str | datetime.date | None = None,
    days: float | None = None,
) -> ProfileTables:
    """Return profiles in MW and Mvar for `simulate`, all at the finest spacing that any file has.

    The logger "pp_eem.files" tells at the level INFO how each file was read.

    Args:
        net: Its element names and indices head the columns.
        *sources: CSV, Excel, JSON or Parquet files named like `sgen_p_mw.csv`, workbooks with sheets named so, folders
            of such files, an OutputWriter's folder, or `"sgen.p_mw=FILE"` for a file of any name.
        form: Needed only when a message asks for it.
        start, days: A part of the files, in local time. Rows and values may be missing or flawed outside it.

    Example:
        >>> form = FileFormat(element="Farm", unit="kWh")
        >>> profiles = read_profiles(net, "load.p_mw=meter.csv", form=form, days=7)  # doctest: +SKIP
    """
    if days is not None:
        validation.number("days", days, 0, 100_000, "a positive number of days", "right")
    try:
        first = None if start is None else pd.Timestamp(start)
    except (TypeError, ValueError):
        raise SettingsError(f'start={start!r} is no date. Write it as "2024-07-25" or "2024-07-25T09:30".') from None
    if any(isinstance(source, list | tuple) for source in sources):
        raise DataError("give each file as an argument of its own, as in read_profiles(net, *files).")
    places = [place for source in sources for place in locate(str(source))]
    if not places:
        raise DataError(f"no profiles were given. {NAMING}")
    own = {name: given for name, given in form.files.items() if any(is_named(p.path, str(name)) for p in places)}
    form = replace(form, files=own or form.files)  # it may serve `read_prices` too
    files = read_files(net, places, None, form, period=Period(first, days))
    series = on_one_clock(files.series, form.timezone)
    steps, slot = finest(series)
    if start is not None or days is not None:
        steps = cut(steps, slot, first, days)
    return joined(files.keys, series, at_steps(series, steps, slot))


def read_prices(path: PathLike, steps: pd.Index, form: FileFormat = FileFormat()) -> Prices:
    """Return prices in money per MWh for these time steps. Hourly prices serve shorter slots; finer ones are averaged.

    The file has the columns `grid` and `feed_in`, or is a market's export, whose prices become those of the grid.
    If it names a currency, the prices have it too.

    Example:
        >>> steps = pd.date_range("2024-06-21", periods=96, freq="15min")
        >>> prices = read_prices("spot.csv", steps, FileFormat(column="DK2"))  # doctest: +SKIP
    """
    dialogue = Dialogue(Path(path), form, period=Period.of(pd.Index(steps)))
    series = _read_prices(dialogue)
    _require_use_of_unit([dialogue])
    return Prices(**pd.concat(on_steps(series, steps, form), axis=1), currency=series[0].currency)


def read_ambient(path: PathLike, steps: pd.Index, form: FileFormat = FileFormat()) -> pd.Series:
    """Return a file's air temperatures in degrees Celsius for these time steps, for `Thermal.ambient_c`.

    Example:
        >>> steps = pd.date_range("2024-06-21", periods=96, freq="15min")
        >>> ambient_c = read_ambient("weather.csv", steps)  # doctest: +SKIP
    """
    dialogue = Dialogue(Path(path), form, period=Period.of(pd.Index(steps)))
    series = read_file(dialogue, Ambient())
    _require_use_of_unit([dialogue])
    frame = on_steps(series, steps, form)[0]
    return frame.iloc[:, 0]


def on_steps(
    series: list[Series], steps: pd.Index, form: FileFormat, slot: pd.Timedelta | None = None
) -> list[pd.DataFrame]:
    """Return the series at steps that are already fixed. Local times are in the form's zone, else in the steps'."""
    steps = pd.Index(steps)
    zone = form.timezone or getattr(steps, "tz", None)
    local = [one for one in series if one.has_times and not one.zone_source]
    if local and not form.timezone and str(zone) == "UTC":
        warnings.warn(
            f"The times of {local[0].where} have no zone, and are taken to be in UTC like the steps. "
            "Give their --timezone to settle it.",
            EEMWarning,
            3,
        )
    run, *series = on_one_clock([of_run(steps), *series], zone)
    for one in series:
        log.info(one.line)
    return [frame.set_axis(steps) for frame in at_steps(series, run.values.index, slot or run.step)]


def read_files(
    net: pandapowerNet,
    places: Sequence[Place],
    prices: Path | None,
    form: FileFormat,
    slot: pd.Timedelta | None = None,
    ambient: Path | None = None,
    period: Period | None = None,
) -> Files:
    """Read all files of a run. One error has the questions of all of them."""
    paths = [*(place.path for place in places), *filter(None, [prices, ambient])]
    unknown = [name for name in form.files if not any(is_named(path, str(name)) for path in paths)]
    if unknown:
        raise SettingsError(f"{listed(unknown)} is not among the files that are read: {listed(paths)}. Check the name.")
    files = Files([], [], [])
    dialogues: list[Dialogue] = []
    errors = []

    @contextlib.contextmanager
    def reading(path: Path, answers: FileFormat) -> Iterator[Dialogue]:
        dialogues.append(Dialogue(path, answers, paths, period))
        try:
            yield dialogues[-1]
        except DataError as error:
            errors.append(str(error))

    for place in places:
        with reading(place.path, form) as dialogue:
            for one in read_file(dialogue, Profile(net, *place.key, place.is_result), place.sheet, slot):
                files.keys.append(place.key)
                files.series.append(one)
    # Beside profiles, these answers are about a meter or a plant, unless they name another file.
    for_others = replace(form, element=None, stamps=None, missing=None, running_total=None)
    if prices:
        with reading(prices, for_others if places else form) as dialogue:
            files.series.extend(_read_prices(dialogue))
    if ambient:
        with reading(ambient, replace(for_others, column=None) if dialogues else form) as dialogue:
            files.ambient.extend(read_file(dialogue, Ambient()))
    if errors:
        raise DataError("\n".join(errors))
    for answer in ("column", "element", "shape", "negative", "rows", "running_total"):
        if getattr(form, answer) is not None and not any(answer in dialogue.used for dialogue in dialogues):
            flag = f"--{answer.replace('_', '-')}"
            raise SettingsError(f"no file has a use for {flag}. Check it, or name its file: {flag} FILE=...")
    _require_use_of_unit(dialogues)
    for one in files.profiles:
        log.info(one.line)
    return files


def _require_use_of_unit(dialogues: list[Dialogue]) -> None:
    """Refuse a `--unit` for all files that serves none of them, and contradicts one."""
    if not any("unit" in dialogue.used and "unit" not in dialogue.own for dialogue in dialogues):
        for dialogue in dialogues:
            if dialogue.contradiction:
                raise dialogue.error(dialogue.contradiction)


def _read_prices(dialogue: Dialogue) -> list[Series]:
    sheet = next((name for name in sheet_names(dialogue.path) if folded(name) == "prices"), None)
    return read_file(dialogue, PriceList(), sheet)


def finest(series: list[Series]) -> tuple[pd.Index, pd.Timedelta | None]:
    """Return the steps of the longest of the most finely spaced series, and that spacing."""
    chosen = min(series, key=lambda one: (one.step or pd.Timedelta.max, -len(one.all_steps)))
    return chosen.all_steps, chosen.step


def joined(keys: list[tuple[str, str]], series: list[Series], frames: list[pd.DataFrame]) -> ProfileTables:
    """Return one table for each key. Each meter may have a file of its own, but no element may have two."""
    owners: dict[tuple[tuple[str, str], Any], Series] = {}
    parts: dict[tuple[str, str], list[pd.DataFrame]] = {}
    for key, one, frame in zip(keys, series, frames, strict=True):
        for label in frame.columns:
            other = owners.setdefault((key, label), one)
            if other is not one:
                raise DataError(
                    f"{other.where} and {one.where} both hold {key[1]} of {named(key[0], [label])}. Keep one."
                )
        parts.setdefault(key, []).append(frame)
    return {key: group[0] if len(group) == 1 else pd.concat(group, axis=1) for key, group in parts.items()}


def cut(steps: pd.Index, slot: pd.Timedelta | None, start: pd.Timestamp | None, days: float | None) -> pd.Index:
    """Return the steps from `start` for `days`, by the clock on the wall."""
    if slot is None or (start is not None and not isinstance(steps, pd.DatetimeIndex)):
        raise SettingsError("the profiles have no times by which to choose a part. Leave out --start.")
    if not isinstance(steps, pd.DatetimeIndex):
        wall = pd.Timestamp(0) + pd.to_timedelta(np.arange(len(steps)) * slot)
    else:
        wall = steps.tz_localize(None)
        if start is not None and start.tz is not None:
            start = (start.tz_convert(steps.tz) if steps.tz else start).tz_localize(None)
    if start is None:
        start = wall[0]
    last = wall[-1] + slot
    if isinstance(steps, pd.DatetimeIndex):
        last = max(last, (steps[-1] + slot).tz_localize(None))
    end = last if days is None else start + pd.Timedelta(days=days)
    if not wall[0] <= start < end <= last:
        raise DataError(
            f"the profiles cover {steps[0]} to {steps[-1]}, which is less than was asked for. "
            "Choose --start and --days within that, or leave them out."
        )
    first = _first_from(wall, start)
    stop = _first_from(wall, end)
    return steps[first : max(stop, first + 1)]


def _first_from(wall: pd.DatetimeIndex, time: pd.Timestamp) -> int:
    """Return the position of the first time that is not earlier. On the wall, times are not sorted in autumn."""
    return int((wall >= time).argmax()) if time <= wall[-1] else len(wall)
