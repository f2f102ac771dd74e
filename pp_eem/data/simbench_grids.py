"""SimBench grids with their profiles, for chosen days of their year."""

import copy
import functools
from pathlib import Path

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.create import create_sgens

from pp_eem.data.files.form import Dialogue, FileFormat
from pp_eem.data.files.stamps import parse_stamps
from pp_eem.data.files.times import time_axis
from pp_eem.engines.scaled_profile import ScaledProfile
from pp_eem.engines.timeline import ProfileTables
from pp_eem.errors import DataError, SettingsError

TIME_ZONE = "Europe/Berlin"
YEAR = pd.date_range("2016-01-01", periods=35136, freq="15min", tz=TIME_ZONE)
"""The local time of each SimBench step."""
CHARGERS = ("HLS_", "APLS_")
HEAT_PUMPS = ("Air_", "Soil_")
"""How the names of their profiles begin."""
_PLANTS = ("powerplants", "renewables")
_SOURCES = {"load": ("load",), "storage": ("storage",), "sgen": _PLANTS, "gen": _PLANTS}
"""The tables of `net.profiles` in which each kind of element finds its profile type."""
_PROFILED = (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("gen", "p_mw"), ("storage", "p_mw"))


def is_simbench_code(code: str) -> bool:
    """Return whether SimBench has a grid of this code, such as 1-MV-rural--2-sw."""
    import simbench  # slow to import, and most users of the controller never need it

    return code in simbench.collect_all_simbench_codes()


def simbench_net(code: str) -> pandapowerNet:
    """Return the SimBench grid of this code, with its year in `net.profiles`."""
    import simbench

    if not is_simbench_code(code):
        raise SettingsError(f"{code!r} is no SimBench code. Give one such as 1-MV-rural--2-sw.")
    return simbench.get_simbench_net(code)


_last_net = functools.lru_cache(maxsize=1)(simbench_net)


def reused_simbench_net(code: str) -> pandapowerNet:
    """Return a copy of the grid. Loading takes seconds, so the process keeps the last one."""
    return copy.deepcopy(_last_net(code))


def simbench_folder(folder: Path) -> pandapowerNet:
    """Return the grid in a folder of CSV files, as SimBench's site offers it, with its profiles."""
    import simbench

    try:
        return simbench.csv2pp(str(folder), fill_bus_geo_by_generic_data=False)
    except Exception as error:  # simbench raises whatever pandas does
        raise DataError(
            f"simbench cannot read the folder {folder} ({type(error).__name__}: {error}). Give all its CSV files."
        ) from None


def _tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """Return the tables of `net.profiles` that hold a profile."""
    tables = net.get("profiles") or {}
    return {name: table for name, table in tables.items() if len(table.columns.difference(["time"])) and len(table)}


def profile_times(net: pandapowerNet, name: str) -> pd.DatetimeIndex:
    """Return the time of each row that all tables of `net.profiles` have. They may be cut or thinned out."""
    columns = [table.get("time", pd.Series()).dropna() for table in _tables(net).values()]
    cells = min(columns, key=len, default=pd.Series())
    if cells.empty or any(column.iloc[: len(cells)].tolist() != cells.tolist() for column in columns):
        raise DataError(f"the tables in net.profiles of {name} differ in their column time. Cut them all alike.")
    if len(cells) == len(YEAR) and cells.iloc[0] == f"{YEAR[0]:%d.%m.%Y %H:%M}":
        return YEAR
    dialogue = Dialogue(Path(f"net.profiles of {name}"), FileFormat())
    with dialogue.settled():
        cells = cells.reset_index(drop=True)
        axis = time_axis(parse_stamps([cells], [], dialogue), cells, cells.isna(), None, dialogue)
    if axis.gaps or not axis.times.index.equals(cells.index) or axis.times.dtype.kind != "M":
        raise dialogue.error("the times have a gap, or are out of order. Keep one stretch of the year.")
    times = pd.DatetimeIndex(axis.times)
    local = times.tz_localize(TIME_ZONE, ambiguous="NaT", nonexistent="NaT") if times.tz is None else times
    return local if not local.hasnans and local.diff().nunique() < 2 else times


def simbench_profiles(net: pandapowerNet, steps: range) -> ProfileTables:
    """Return profiles in MW and Mvar for these steps alone; a year of a large grid takes gigabytes."""
    return {key: profile.to_frame() for key, profile in scaled_profiles(net, steps).items()}


def scaled_profiles(net: pandapowerNet, steps: range | None = None) -> dict[tuple[str, str], ScaledProfile]:
    """Return a SimBench net's profiles in MW and Mvar. A run expands them one step at a time.

    Args:
        net: Its `net.profiles` hold shares of the stored powers. An element without a profile type is left out.
        steps: Rows of `net.profiles` that follow one another. Default: all.

    Example:
        >>> import simbench
        >>> net = simbench.get_simbench_net("1-LV-rural1--2-sw")
        >>> scaled_profiles(net, range(96))["sgen", "p_mw"].to_frame().shape
        (96, 8)
    """
    if not _tables(net):
        raise DataError("the net has no profiles in net.profiles. Give one from simbench.get_simbench_net.")
    if steps is not None and not (isinstance(steps, range) and steps.step == 1):
        raise DataError(f"steps={steps!r} is wrong. Give a range of steps that follow one another, such as range(96).")
    shapes = _shapes(net, slice(None) if steps is None else slice(steps.start, steps.stop))
    profiles = {}
    for table, name in _PROFILED:
        shape_of = _shape_names(net, table, name)
        if shape_of.empty:
            continue
        missing = shape_of[~shape_of.isin(shapes[table].columns)]
        if len(missing):
            raise DataError(
                f"net.profiles has no column {missing.iloc[0]!r} for {table} {missing.index[0]}. Add it, or "
                f"change net.{table}.profile."
            )
        stored = net[table][name][shape_of.index]
        profiles[table, name] = ScaledProfile(shapes[table][shape_of.unique()], shape_of, stored)
    if not profiles:
        raise DataError("no element names a profile type in its column profile. Give profiles with --profiles.")
    return profiles


def _shapes(net: pandapowerNet, rows: slice) -> dict[str, pd.DataFrame]:
    """Return these rows of `net.profiles`, by the table of the elements that may name their columns."""
    sources = {name: table.iloc[rows].drop(columns="time") for name, table in _tables(net).items()}
    index = next(iter(sources.values())).index
    shapes = {}
    for table, names in _SOURCES.items():
        parts = [sources[name].set_axis(index) for name in names if name in sources]
        joined = pd.concat([pd.DataFrame(index=index), *parts], axis=1)
        shapes[table] = joined.loc[:, ~joined.columns.duplicated()]
    return shapes


def _shape_names(net: pandapowerNet, table: str, name: str) -> pd.Series:
    """Return the column of `net.profiles` for each element that has a profile type."""
    types = net[table].get("profile", pd.Series(dtype=object)).dropna()
    if table == "storage":  # one that stands idle may be controlled
        return types[net.storage.p_mw[types.index] != 0]
    if table == "load" and len(types):
        return types + {"p_mw": "_pload", "q_mvar": "_qload"}[name]
    return types


def split_storages(net: pandapowerNet) -> pd.Index:
    """Make each of SimBench's storages a PV plant and a battery that may charge. Return the new sgens.

    A SimBench storage is both in one, and its profile is their joint output. The new sgen gets its power, and the PV
    profile that it names. The battery's power becomes 0. Make the absolute profiles after this, and leave out those
    of the storages.

    Example:
        >>> import simbench
        >>> net = simbench.get_simbench_net("1-LV-rural1--2-sw")
        >>> split_storages(net).tolist()
        [8, 9, 10, 11, 12]
    """
    rows = net.storage.reindex(columns=["type", "profile"])
    joint = net.storage[rows.type.eq("PV_Storage") & rows.profile.notna()]
    if joint.empty:
        return pd.Index([], dtype=int)
    # At LV a name is like Storage_PV8_L1-A. Above it, a row stands for a whole grid, and shares that grid's name.
    profile = joint.profile.str.extract(r"^Storage_(PV\d+)_", expand=False).fillna(joint.profile)
    known = net.profiles["renewables"].columns if "profiles" in net else profile
    unknown = profile[~profile.isin(known)]
    if len(unknown):
        raise DataError(
            f"net.profiles['renewables'] has no column {unknown.iloc[0]!r} for the plant in storage "
            f"{unknown.index[0]}. Add it, or set that storage's type to None to keep it as it is."
        )
    same = {name: joint[name].to_numpy() for name in ("sn_mva", "scaling", "in_service")}
    names = (joint.name.astype(str) + " PV").to_numpy()
    sgens = pd.Index(create_sgens(net, joint.bus.to_numpy(), -joint.p_mw.to_numpy(), name=names, type="PV", **same))
    net.sgen.loc[sgens, "profile"] = profile.to_numpy()
    net.storage.loc[joint.index, "max_p_mw"] = joint.sn_mva
    net.storage.loc[joint.index, ["p_mw", "q_mvar"]] = 0.0
    net.storage.loc[joint.index, "type"] = "Battery"
    return sgens


def flexible_loads(net: pandapowerNet) -> list[int]:
    """Return SimBench's chargers and heat pumps, for `loads=`. It knows them by the names of their profiles.

    Example:
        >>> import simbench
        >>> net = simbench.get_simbench_net("1-LV-rural1--2-sw")
        >>> len(flexible_loads(net))
        15
    """
    profile = net.load.reindex(columns=["profile"]).profile.astype(str)
    return net.load.index[profile.str.startswith(CHARGERS + HEAT_PUMPS)].tolist()


def enable_taps(net: pandapowerNet) -> pd.Index:
    """Give the on-load changers the `tap_changer_type` without which a tap has no effect. Return those trafos."""
    trafos = net.trafo.reindex(columns=["autoTap", "tap_changer_type"])
    idle = trafos.index[trafos.autoTap.eq(1) & trafos.tap_changer_type.isna()]
    net.trafo["tap_changer_type"] = trafos.tap_changer_type.astype(object).mask(trafos.index.isin(idle), "Ratio")
    return idle
