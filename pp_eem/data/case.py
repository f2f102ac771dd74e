"""A net, its profiles and its prices, from what a command line names."""

import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem import networks
from pp_eem.data import simbench_grids
from pp_eem.data.files.reading import finest, read_price_series, read_profile_series
from pp_eem.data.files.series import Series, held_over, on_one_clock
from pp_eem.data.files.table import FileFormat, require_file
from pp_eem.data.synthetic import SLOT, synthetic_profiles
from pp_eem.engines.timeline import ProfileTables
from pp_eem.errors import DataError, EEMWarning, SettingsError, named

BUILT_IN: dict[str, Callable[[], pandapowerNet]] = {"sce56": networks.sce56, "ieee123": networks.ieee123}


class Request(NamedTuple):
    net: str
    profiles: Sequence[str] = ()
    prices: str | None = None
    start: pd.Timestamp | None = None
    days: float | None = None
    slot: pd.Timedelta | None = None
    seed: int = 0
    form: FileFormat = FileFormat()


class Case(NamedTuple):
    net: pandapowerNet
    profiles: ProfileTables
    prices: dict[str, pd.Series]
    slot: pd.Timedelta
    times: pd.DatetimeIndex | None
    """The time of each step, where it is known."""
    title: str


def load_net(name: str) -> pandapowerNet:
    """A built-in feeder, a pandapower JSON or Excel file, or a SimBench code."""
    path = Path(name)
    readers: dict[str, Callable[[], object]] = {
        ".json": lambda: pp.from_json_string(_decoded(path), convert=True),
        ".xlsx": lambda: pp.from_excel(name),
    }
    if name in BUILT_IN:
        return BUILT_IN[name]()
    if path.suffix.lower() not in readers:
        if not simbench_grids.is_simbench_code(name):
            raise SettingsError(
                f"{name!r} is no net. Give a SimBench code such as 1-MV-rural--2-sw, sce56, ieee123, "
                "or a pandapower .json or .xlsx file."
            )
        return simbench_grids.simbench_net(name)
    require_file(path)
    remedy = "Save the net with pandapower.to_json or pandapower.to_excel."
    try:
        net = readers[path.suffix.lower()]()
    except Exception as error:  # pandapower's readers raise whatever their parsers do
        raise DataError(f"pandapower cannot read {path} ({type(error).__name__}: {error}). {remedy}") from None
    if not isinstance(net, pandapowerNet) or net.bus.empty:
        raise DataError(f"{path} holds no pandapower net. {remedy}")
    return net


def _decoded(path: Path) -> str:
    content = path.read_bytes()
    return content.decode(json.detect_encoding(content))


def load_case(request: Request) -> Case:
    net = load_net(request.net)
    title = Path(request.net).name
    series = read_profile_series(net, request.profiles, request.form) if request.profiles else {}
    prices = [read_price_series(Path(request.prices), request.form)] if request.prices else []
    files, zone = [*series.values(), *prices], request.form.timezone

    if series:
        files = on_one_clock(files, zone)
        steps, spacing = finest(files[: len(series)])
        slot = _slot(request.slot, spacing)
        steps = _cut(steps, slot, request)
        own: ProfileTables = {}
        times = steps if isinstance(steps, pd.DatetimeIndex) else None
    else:
        own, times, slot = _own_profiles(net, request)
        steps = next(iter(own.values())).index
        title += " with synthetic profiles" if request.net in BUILT_IN else ""
        if files and isinstance(files[0].values.index, pd.DatetimeIndex):
            run = Series("the run", "", pd.DataFrame(index=times), steps, False)
            run, *files = on_one_clock([run, *files], zone or times.tz)
            times = run.values.index
    net.pop("profiles", None)

    def at_steps(one: Series) -> pd.DataFrame:
        clock = times if isinstance(one.values.index, pd.DatetimeIndex) else steps
        return held_over(one, clock, slot).set_axis(steps)

    profiles = own or {key: at_steps(one) for key, one in zip(series, files, strict=False)}
    if series:
        _warn_of_constant_powers(net, profiles)
    return Case(net, profiles, dict(at_steps(files[-1]).items()) if prices else {}, slot, times, title)


def _slot(given: pd.Timedelta | None, spacing: pd.Timedelta | None) -> pd.Timedelta:
    if given is None and spacing is None:
        raise SettingsError("the profiles do not say how long a step is. Give --slot, such as --slot 15min.")
    if given is not None and spacing is not None and given != spacing:
        raise SettingsError(f"the profiles have a step of {spacing.total_seconds():g} s. Leave out --slot.")
    return given or spacing


def _cut(steps: pd.Index, slot: pd.Timedelta, request: Request) -> pd.Index:
    """The steps from `start` for `days`, by the clock on the wall."""
    start, days = request.start, request.days
    if not isinstance(steps, pd.DatetimeIndex):
        if start is not None:
            raise SettingsError("the profiles have step numbers, so --start has no meaning. Leave it out.")
        wall, start = pd.Timestamp(0) + pd.to_timedelta(np.arange(len(steps)) * slot), None
    else:
        wall = steps.tz_localize(None)
        if start is not None and start.tz is not None:
            start = (start.tz_convert(steps.tz) if steps.tz else start).tz_localize(None)
    start, last = wall[0] if start is None else start, wall[-1] + slot
    end = last if days is None else start + pd.Timedelta(days=days)
    if not wall[0] <= start < end <= last:
        raise DataError(
            f"the profiles cover {steps[0]} to {steps[-1]}, which is less than was asked for. "
            "Choose --start and --days within that, or leave them out."
        )
    first, stop = (int((wall >= time).argmax()) if time <= wall[-1] else len(wall) for time in (start, end))
    return steps[first : max(stop, first + 1)]


def _own_profiles(net: pandapowerNet, request: Request) -> tuple[ProfileTables, pd.DatetimeIndex, pd.Timedelta]:
    """A built-in feeder gets synthetic ones, and a SimBench grid has a year of its own."""
    request = request._replace(days=request.days or 1)
    if request.net in BUILT_IN:
        start = request.start or pd.Timestamp("2016-06-21")
        profiles = synthetic_profiles(
            net, start - start.normalize(), pd.Timedelta(days=request.days), seed=request.seed
        )
        return (
            profiles,
            pd.date_range(start, periods=len(profiles["sgen", "p_mw"]), freq=SLOT),
            _slot(request.slot, SLOT),
        )
    if not net.get("profiles"):
        raise SettingsError(f"{request.net} has no profiles of its own. Give some with --profiles.")
    year = simbench_grids.YEAR
    slot = _slot(request.slot, year[1] - year[0])
    times = _cut(year, slot, request)
    first = year.get_loc(times[0])
    return simbench_grids.simbench_profiles(net, range(first, first + len(times))), times, slot


def _warn_of_constant_powers(net: pandapowerNet, profiles: ProfileTables) -> None:
    constant = []
    for table, name in (("sgen", "p_mw"), ("load", "p_mw"), ("load", "q_mvar")):
        stored = net[table][name][net[table].in_service.astype(bool)]
        given = profiles[table, name].columns if (table, name) in profiles else []
        if len(left := stored.index[stored != 0].difference(given)):
            constant.append(f"{name} of {named(table, left, 5)}")
    if constant:
        warnings.warn(f"Without a profile, these keep the net's stored value: {'; '.join(constant)}.", EEMWarning, 2)
