"""The paper's preprocessing of the UMass Smart* measurements (Barker et al., SustKDD 2012)."""

from pathlib import Path

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.common.arrays import FloatArray
from pp_eem.common.validation import Duration
from pp_eem.data.synthetic import SLOT, from_shapes
from pp_eem.engines.timeline import ProfileTables
from pp_eem.errors import DataError, listed

LOAD_FILE = "smart_load_groups_2011-04-02_1min_w.csv"
PV_FILE = "smart_pv_30s.csv"


def smart_profiles(
    net: pandapowerNet,
    folder: PathLike,
    day: str = "2011-08-12",
    start: Duration = "9h30min",
    duration: Duration = "5h",
) -> ProfileTables:
    """Return measured profiles in MW and Mvar at 30 s. Each one's daily peak is the element's stored power.

    The loads take the file's groups of homes in turn, and the sgens its panels.

    Args:
        net: Its stored powers are the peaks.
        folder: Holds the two files that the docs describe.
        day: The day of the PV measurements.
        start: The time of day of step 0.
        duration: The length of the run.

    Example:
        >>> from pp_eem.networks import sce56
        >>> profiles = smart_profiles(sce56(), "smart_data", duration="1h")  # doctest: +SKIP
    """
    first = validation.duration("start", start, zero_allowed=True)
    times = pd.timedelta_range(first, first + validation.duration("duration", duration), freq=SLOT, closed="left")
    load_path = Path(folder) / LOAD_FILE
    pv_path = Path(folder) / PV_FILE
    loads = _read(load_path)
    panels = _read(pv_path)
    loads.index = pd.to_timedelta(loads.index, unit="min")
    stamps = pd.to_datetime(panels.index)
    days = stamps.strftime("%Y-%m-%d")
    if day not in days:
        raise DataError(f"{pv_path} has no day {day}. Choose from {listed(days.unique())}.")
    panels = panels.set_axis(stamps - stamps.normalize())[days == day]
    load = _shapes(loads, times, len(net.load), load_path)
    sgen = _shapes(panels, times, len(net.sgen), pv_path)
    return from_shapes(net, load, sgen)


def _read(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise DataError(f"{path} is missing. Name the folder that holds {LOAD_FILE} and {PV_FILE}.")
    try:
        table = pd.read_csv(path, index_col=0).astype(float)
    except ValueError as error:
        raise DataError(f"{path} cannot be read ({error}). It needs a time column, then numbers.") from error
    if table.empty or table.isna().any(axis=None):
        raise DataError(f"{path} is empty or has a gap in the rows {listed(table.index[table.isna().any(axis=1)], 3)}.")
    return table


def _shapes(measured: pd.DataFrame, times: pd.TimedeltaIndex, count: int, path: Path) -> FloatArray:
    """Return shares of the peak at these times of day, for `count` elements that take the columns in turn."""
    known = measured.index
    if times[0] < known[0] or times[-1] > known[-1]:
        covered = " to ".join(str(time).split()[-1] for time in (known[0], known[-1]))
        raise DataError(f"{path} covers only {covered}. Choose a start and a duration within that.")
    shapes = [
        np.interp(times.total_seconds(), known.total_seconds(), values / values.max())
        for values in measured.to_numpy().T
    ]
    return np.array(shapes).T[:, np.arange(count) % len(shapes)]
