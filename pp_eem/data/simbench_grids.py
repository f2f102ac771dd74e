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
_PLANTS = ("powerplants", "renewables")
_SOURCES = {"load": ("load",), "storage": ("storage",), "sgen": _PLANTS, "gen": _PLANTS}
"""The tables of `net.profiles` in which each kind of element finds its profile type."""


def is_simbench_code(code: str) -> bool:
    import simbench  # slow to import, and most users of the controller never need it

    return code in simbench.collect_all_simbench_codes()


def simbench_net(code: str) -> pandapowerNet:
    import simbench

    if not is_simbench_code(code):
        raise SettingsError(f"{code!r} is no SimBench code. Give one such as 1-MV-rural--2-sw.")
    return simbench.get_simbench_net(code)


_last_net = functools.lru_cache(maxsize=1)(simbench_net)


def reused_simbench_net(code: str) -> pandapowerNet:
    """For runs that follow one another on a grid: loading takes seconds. The process keeps the last one."""
    return copy.deepcopy(_last_net(code))


def simbench_folder(folder: Path) -> pandapowerNet:
    """A grid with its profiles, as SimBench's site offers it."""
    import simbench

    try:
        return simbench.csv2pp(str(folder), fill_bus_geo_by_generic_data=False)
    except Exception as error:  # simbench raises whatever pandas does
        raise DataError(
            f"simbench cannot read the folder {folder} ({type(error).__name__}: {error}). Give all its CSV files."
        ) from None


def _tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    """Those of `net.profiles` that hold a profile."""
    tables = net.get("profiles") or {}
    return {name: table for name, table in tables.items() if len(table.columns.difference(["time"])) and len(table)}


def profile_times(net: pandapowerNet, name: str) -> pd.DatetimeIndex:
    """The time of each row that all tables of `net.profiles` have. A user may have cut them or thinned them out."""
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
    """Absolute profiles for these steps alone; a whole year of the largest grids would take gigabytes."""
    return {key: profile.to_frame() for key, profile in scaled_profiles(net, steps).items()}


def scaled_profiles(net: pandapowerNet, steps: range | None = None) -> dict[tuple[str, str], ScaledProfile]:
    """A SimBench net's profiles, for these rows of `net.profiles` or all. A run expands them one step at a time."""
    if not _tables(net):
        raise DataError("the net has no profiles in net.profiles. Give one from simbench.get_simbench_net.")
    if steps is not None and not (isinstance(steps, range) and steps.step == 1):
        raise DataError(f"steps={steps!r} is wrong. Give a range of steps that follow one another, such as range(96).")
    rows = slice(None) if steps is None else slice(steps.start, steps.stop)
    relative = {name: table.iloc[rows].drop(columns="time") for name, table in _tables(net).items()}
    index = next(iter(relative.values())).index
    shares = {
        table: pd.concat(
            [pd.DataFrame(index=index), *(relative[n].set_axis(index) for n in names if n in relative)], axis=1
        )
        for table, names in _SOURCES.items()
    }
    wanted = [("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"), ("gen", "p_mw"), ("storage", "p_mw")]
    profiles = {}
    for table, name in wanted:
        # An element without a profile type keeps its stored power.
        types = net[table].get("profile", pd.Series(index=net[table].index, dtype=object)).dropna()
        if table == "storage":  # one that stands idle may be controlled
            types = types[net.storage.p_mw[types.index] != 0]
        if len(types):
            columns = types + (f"_{name[0]}load" if table == "load" else "")
            if len(missing := columns[~columns.isin(shares[table].columns)]):
                raise DataError(
                    f"net.profiles has no column {missing.iloc[0]!r} for {table} {missing.index[0]}. Add it, or "
                    f"change net.{table}.profile."
                )
            known = shares[table].loc[:, ~shares[table].columns.duplicated()]
            profiles[table, name] = ScaledProfile(known[columns.unique()], columns, net[table][name][types.index])
    if not profiles:
        raise DataError("no element names a profile type in its column profile. Give profiles with --profiles.")
    return profiles


def split_storages(net: pandapowerNet) -> pd.Index:
    """Make each of SimBench's storages a PV plant and a battery that may charge. Returns the new sgens.

    A SimBench storage is both in one, and its profile is their joint output. The new sgen gets its power, and the PV
    profile that it names. The battery's power becomes 0. Make the absolute profiles after this, and leave out those
    of the storages.
    """
    rows = net.storage.reindex(columns=["type", "profile"])
    joint = net.storage[rows.type.eq("PV_Storage") & rows.profile.notna()]
    if joint.empty:
        return pd.Index([], dtype=int)
    # At LV a name is like Storage_PV8_L1-A. Above it, a row stands for a whole grid, and shares that grid's name.
    profile = joint.profile.str.extract(r"^Storage_(PV\d+)_", expand=False).fillna(joint.profile)
    if "profiles" in net and len(unknown := profile[~profile.isin(net.profiles["renewables"].columns)]):
        raise DataError(
            f"net.profiles['renewables'] has no column {unknown.iloc[0]!r} for the plant in storage "
            f"{unknown.index[0]}. Add it, or set that storage's type to None to keep it as it is."
        )
    same = {name: joint[name].to_numpy() for name in ("sn_mva", "scaling", "in_service")}
    names = (joint.name.astype(str) + " PV").to_numpy()
    sgens = pd.Index(create_sgens(net, joint.bus.to_numpy(), -joint.p_mw.to_numpy(), name=names, type="PV", **same))
    net.sgen.loc[sgens, "profile"] = profile.to_numpy()
    net.storage.loc[joint.index, "max_p_mw"] = joint.sn_mva
    net.storage.loc[joint.index, ["p_mw", "q_mvar", "type"]] = 0.0, 0.0, "Battery"
    return sgens


def enable_taps(net: pandapowerNet) -> pd.Index:
    """SimBench leaves `tap_changer_type` empty, so no tap has an effect. This sets it for the on-load changers."""
    trafos = net.trafo.reindex(columns=["autoTap", "tap_changer_type"])
    idle = trafos.index[trafos.autoTap.eq(1) & trafos.tap_changer_type.isna()]
    net.trafo["tap_changer_type"] = trafos.tap_changer_type.astype(object).mask(trafos.index.isin(idle), "Ratio")
    return idle
