"""A net, its profiles and its prices, from what a command line names."""

import json
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem import networks
from pp_eem.data import simbench_grids
from pp_eem.data.files.form import FileFormat, Period, quoted
from pp_eem.data.files.locate import is_simbench_folder, locate, unused_prices
from pp_eem.data.files.reading import Files, cut, finest, joined, on_steps, read_files
from pp_eem.data.files.series import at_steps, on_one_clock
from pp_eem.data.files.sheet import require_file
from pp_eem.data.files.workbook import require_workbook
from pp_eem.data.synthetic import SLOT, synthetic_profiles
from pp_eem.engines.timeline import Profiles
from pp_eem.errors import DataError, EEMWarning, SettingsError, listed, named

BUILT_IN: dict[str, Callable[[], pandapowerNet]] = {"sce56": networks.sce56, "ieee123": networks.ieee123}


class Request(NamedTuple):
    """What a command line asks to load. Most fields are the flags of the same name."""

    net: str
    profiles: Sequence[str] = ()
    prices: str | None = None
    start: pd.Timestamp | None = None
    days: float | None = None
    slot: pd.Timedelta | None = None
    seed: int = 0
    form: FileFormat = FileFormat()
    ambient: Path | None = None
    taps: Sequence[int | str] = ()
    """The trafos whose taps are to be controlled, or the word "all"."""
    any_taps: bool = False
    """Whether on-load tap changers are to work where the net has any."""
    storages: Sequence[int | str] = ()
    loads: Sequence[int | str] = ()

    @property
    def price_path(self) -> Path | None:
        """The file of prices, if one is given."""
        return Path(self.prices) if self.prices else None


class Case(NamedTuple):
    """All that a run needs, as loaded for a `Request`. Prices are in money per MWh, by their name in `Prices`."""

    net: pandapowerNet
    profiles: Profiles
    prices: dict[str, pd.Series]
    slot: pd.Timedelta
    times: pd.DatetimeIndex | None
    """The time of each step, where it is known."""
    title: str
    files: tuple[str, ...] = ()
    """A line on how each file was read, and on prices that lie unused beside the profiles."""
    currency: str = ""
    ambient_c: pd.Series | None = None


def load_net(name: str) -> pandapowerNet:
    """Return a built-in feeder, or the net of a pandapower JSON or Excel file, a SimBench code or a CSV folder."""
    path = Path(name)
    readers: dict[str, Callable[[], object]] = {
        ".json": lambda: pp.from_json_string(_decoded(path), convert=True),
        ".xlsx": lambda: pp.from_excel(name),
    }
    if name in BUILT_IN:
        return BUILT_IN[name]()
    if is_simbench_folder(path):
        return simbench_grids.simbench_folder(path)
    if path.suffix.lower() not in readers:
        if not simbench_grids.is_simbench_code(name):
            raise SettingsError(
                f"{name!r} is no net. Give a SimBench code such as 1-MV-rural--2-sw, sce56, ieee123, "
                "a pandapower .json or .xlsx file, or a folder of SimBench's CSV files."
            )
        return simbench_grids.simbench_net(name)
    require_file(path)
    if path.suffix.lower() == ".xlsx":
        require_workbook(path)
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


def inspect(request: Request) -> tuple[pandapowerNet, tuple[str, ...]]:
    """Return the net, and a line on each of its files. Unlike a run, this needs no profiles."""
    net = load_net(request.net)
    if request.profiles or ((request.prices or request.ambient) and _has_own_profiles(net, request.net)):
        return net, _case_of(net, request).files
    changes = _prepare(net, request)
    if not (request.prices or request.ambient):
        return net, tuple(changes)
    files = read_files(net, [], request.price_path, request.form, None, request.ambient)
    return net, (*changes, *(f"Read {one.line}" for one in [*files.series, *files.ambient]))


def load_case(request: Request) -> Case:
    """Return the net with its profiles, prices and temperatures at the steps of the run."""
    return _case_of(load_net(request.net), request)


def _prepare(net: pandapowerNet, request: Request) -> list[str]:
    """Make a SimBench grid's devices work, and return a line on each change."""
    is_code = request.net not in BUILT_IN and not Path(request.net).is_file()
    if not (is_code or is_simbench_folder(Path(request.net))):
        return []
    lines = []
    if request.taps or request.any_taps:
        lines += _enable_taps(net, request)
    if request.storages and len(plants := simbench_grids.split_storages(net)):
        lines.append(f"Each SimBench storage is now a battery and a PV plant: {named('sgen', plants)}.")
    if "all" in request.loads and (loads := simbench_grids.flexible_loads(net)):
        net.load["controllable"] = net.load.index.isin(loads)
        lines.append(f"SimBench's chargers and heat pumps may wait: {named('load', loads)}.")
    return lines


def _enable_taps(net: pandapowerNet, request: Request) -> list[str]:
    enabled = simbench_grids.enable_taps(net)
    off_load = net.trafo.index[net.trafo.tap_changer_type.isna()]
    if request.taps and len(off_load) == len(net.trafo):
        raise SettingsError(f"{request.net} has no on-load tap changer (autoTap). Leave out --taps.")
    if refused := [label for label in request.taps if label in off_load]:
        raise SettingsError(
            f"{request.net} has no on-load tap changer (autoTap) at {named('trafo', refused)}. "
            "Give --taps all for those that have one."
        )
    line = f"SimBench's on-load tap changers (autoTap) now have an effect: {named('trafo', enabled)}."
    return [line] if len(enabled) else []


class _Inputs(NamedTuple):
    """The profiles and prices of a run, at its steps."""

    profiles: Profiles
    prices: list[pd.DataFrame]
    steps: pd.Index
    times: pd.DatetimeIndex | None
    slot: pd.Timedelta


def _case_of(net: pandapowerNet, request: Request) -> Case:
    lines = _prepare(net, request)
    places = [place for source in request.profiles for place in locate(source)]
    if not places and not _has_own_profiles(net, request.net):
        raise SettingsError(f"{request.net} has no profiles of its own. Give some with --profiles.")
    period = Period(request.start, request.days)
    files = read_files(net, places, request.price_path, request.form, request.slot, request.ambient, period)
    lines += [f"Read {one.line}" for one in files.series]
    if not request.prices and (unused := unused_prices(list(request.profiles), places)):
        lines.append(f"Not used: the prices in {listed(unused, 3)}. For them, give --prices {quoted(str(unused[0]))}")

    inputs = _inputs_from_files(net, files, request) if places else _inputs_from_net(net, files, request)
    net.pop("profiles", None)
    ambient_c = None
    for temperatures in files.ambient:
        clock = inputs.times if temperatures.has_times and inputs.times is not None else inputs.steps
        (frame,) = on_steps([temperatures], clock, request.form, inputs.slot)
        ambient_c = frame.iloc[:, 0].set_axis(inputs.steps)
        lines.append(f"Read {temperatures.line}")
    title = Path(request.net).resolve().name
    if request.net in BUILT_IN and not places:
        title += " with synthetic profiles"
    return Case(
        net=net,
        profiles=inputs.profiles,
        prices={name: price for frame in inputs.prices for name, price in frame.items()},
        slot=inputs.slot,
        times=inputs.times,
        title=title,
        files=tuple(lines),
        currency=next((one.currency for one in files.prices), ""),
        ambient_c=ambient_c,
    )


def _inputs_from_files(net: pandapowerNet, files: Files, request: Request) -> _Inputs:
    """Take the steps from the finest of the user's profiles."""
    count = len(files.profiles)
    series = on_one_clock(files.series, request.form.timezone)
    steps, spacing = finest(series[:count])
    slot = _slot(request.slot, spacing)
    steps = cut(steps, slot, request.start, request.days)
    frames = at_steps(series, steps, slot)
    profiles = joined(files.keys, series[:count], frames[:count])
    _warn_of_constant_powers(net, profiles)
    times = steps if isinstance(steps, pd.DatetimeIndex) else None
    return _Inputs(profiles, frames[count:], steps, times, slot)


def _inputs_from_net(net: pandapowerNet, files: Files, request: Request) -> _Inputs:
    """Take the steps from the net's own profiles. Prices may have times or step numbers."""
    profiles, times, slot = _own_profiles(net, request)
    steps = next(iter(profiles.values())).index
    prices = []
    if files.prices:
        clock = times if all(one.has_times for one in files.prices) else steps
        prices = [frame.set_axis(steps) for frame in on_steps(files.prices, clock, request.form, slot)]
    return _Inputs(profiles, prices, steps, times, slot)


def _has_own_profiles(net: pandapowerNet, name: str) -> bool:
    return name in BUILT_IN or any(len(table) for table in (net.get("profiles") or {}).values())


def short_name(name: str) -> str:
    """Return a net's name for use in names of files. A dot in a SimBench code or a folder begins no suffix."""
    path = Path(name)
    return path.stem if path.suffix.lower() in (".json", ".xlsx") else path.resolve().name


def _slot(given: pd.Timedelta | None, spacing: pd.Timedelta | None) -> pd.Timedelta:
    """Return the length of a slot, from `--slot` and the profiles' own spacing."""
    if given is None and spacing is None:
        raise SettingsError("the profiles do not say how long a step is. Give --slot, such as --slot 15min.")
    if given is not None and spacing is not None and given != spacing:
        raise SettingsError(f"the profiles have a step of {spacing.total_seconds():g} s. Leave out --slot.")
    return given or spacing


def _own_profiles(net: pandapowerNet, request: Request) -> tuple[Profiles, pd.DatetimeIndex, pd.Timedelta]:
    """Return the profiles, their times and the slot: synthetic for a built-in feeder, else SimBench's."""
    if request.net in BUILT_IN:
        start = request.start or pd.Timestamp("2016-06-21")
        duration = pd.Timedelta(days=request.days or 1)
        profiles = synthetic_profiles(net, start - start.normalize(), duration, seed=request.seed)
        times = pd.date_range(start, periods=len(profiles["sgen", "p_mw"]), freq=SLOT)
        return profiles, times, _slot(request.slot, SLOT)
    year = simbench_grids.profile_times(net, request.net)
    slot = _slot(request.slot, year[1] - year[0] if len(year) > 1 else None)
    rest = cut(year, slot, request.start, None)
    is_short = request.days is None and len(rest) * slot < pd.Timedelta(days=1)
    times = rest if is_short else cut(year, slot, request.start, request.days or 1)
    first = year.get_loc(times[0])
    return simbench_grids.scaled_profiles(net, range(first, first + len(times))), times, slot


def _warn_of_constant_powers(net: pandapowerNet, profiles: Profiles) -> None:
    constant = []
    for table, name in (("sgen", "p_mw"), ("load", "p_mw"), ("load", "q_mvar")):
        stored = net[table][name][net[table].in_service.astype(bool)]
        given = profiles[table, name].columns if (table, name) in profiles else []
        left = stored.index[stored != 0].difference(given)
        if len(left):
            constant.append(f"{name} of {named(table, left, 5)}")
    if constant:
        warnings.warn(f"Without a profile, these keep the net's stored value: {'; '.join(constant)}.", EEMWarning, 2)
