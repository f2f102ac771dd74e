"""The profiles of a run, checked against the net and cut to its time steps."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.clock import choose_slot
from pp_eem.common.validation import Duration
from pp_eem.engines.scaled_profile import ScaledProfile
from pp_eem.errors import DataError, listed, named
from pp_eem.grid.inputs import Columns

Profile: TypeAlias = pd.DataFrame | ScaledProfile
Profiles = Mapping[Any, Profile]
"""SimBench's form: {(table, column): DataFrame with a row per time step and a column per element}."""
ProfileTables = dict[tuple[str, str], pd.DataFrame]
TimeSteps = Iterable[Any] | None

_HOW_TO_GIVE = 'Give {("sgen", "p_mw"): DataFrame, ...}, with a row per time step and a column per element.'


class Scaling(NamedTuple):
    """How the elements of a `ScaledProfile` follow its shapes."""

    shape: IntArray
    """Each element's column in `Track.table`."""
    factor: FloatArray


class Track(NamedTuple):
    """One profile, as arrays. Its elements are in the order of the net."""

    elements: pd.Index
    rows: IntArray
    """Of those elements in their table."""
    table: Any
    """With a column for each element, or else for each shape. It may be the user's own array."""
    at_step: IntArray
    """The row of `table` for each step of the run."""
    scaling: Scaling | None = None

    def values(self, positions: int | slice | IntArray) -> Any:
        """Return its values at the steps in these positions of the run, by element. Do not write into them."""
        # numba would compile its kernels again for an array that is read-only, or in another order.
        values = np.require(self.table[self.at_step[positions]], requirements=["C", "W"])
        if self.scaling is None:
            return values
        return values.take(self.scaling.shape, axis=-1) * self.scaling.factor

    def column(self, place: int) -> FloatArray:
        """Return the values of the element in this place, at all steps of the run."""
        if self.scaling is None:
            return self.table[self.at_step, place].astype(float)
        return self.table[self.at_step, self.scaling.shape[place]] * self.scaling.factor[place]

    def peaks(self) -> FloatArray:
        """Return each element's highest value."""
        high = np.fmax.reduce(self.table, axis=0)
        if self.scaling is None:
            return high
        low = np.fmin.reduce(self.table, axis=0)
        shape, factor = self.scaling
        return np.where(factor < 0, low[shape], high[shape]) * factor


class Timeline:
    """The `steps` of a run, and its profiles as `tracks`, by table and column."""

    def __init__(self, net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps = None) -> None:
        if not isinstance(profiles, Mapping) or not all(isinstance(frame, Profile) for frame in profiles.values()):
            raise DataError(f"profiles is not a dict of DataFrames. {_HOW_TO_GIVE}")
        frames = {_key(net, key): frame for key, frame in profiles.items() if len(frame.columns)}
        self._net = net
        self._profile_rows = [frame.index for frame in frames.values()]
        self._stored: dict[tuple[str, str], FloatArray] = {}
        self.steps = _steps(time_steps, self._profile_rows)
        self.tracks = {key: _track(net, key, frame, self.steps) for key, frame in frames.items()}

    def slot(self, given: Duration | None) -> Duration:
        """Return the length of a slot. Steps that are times set it, and a `given` one must agree with them."""
        return choose_slot(given, self.steps, self._profile_rows)

    @property
    def profiled(self) -> dict[tuple[str, str], pd.Index]:
        """The elements that have a profile, by table and column."""
        return {key: track.elements for key, track in self.tracks.items()}

    def columns(self, positions: slice | IntArray) -> Columns:
        """Return the net's columns as they stand at the steps in these positions of the run."""
        slots = len(range(len(self.steps))[positions] if isinstance(positions, slice) else positions)

        def column(table: str, name: str) -> FloatArray:
            if (table, name) not in self._stored:
                self._stored[table, name] = self._net[table][name].to_numpy(float, na_value=np.nan, copy=True)
            stored = self._stored[table, name]
            track = self.tracks.get((table, name))
            if track is not None and len(track.rows) == len(stored):
                return track.values(positions).astype(float, copy=False)
            values = np.repeat(stored[None], slots, axis=0)
            if track is not None:
                values[:, track.rows] = track.values(positions)
            return values

        return column


def table_and_column(key: Any) -> Any:
    """Return a profile's key as a pair, also if it is written as "sgen.p_mw"."""
    return tuple(key.split(".")) if isinstance(key, str) else key


def _steps(time_steps: TimeSteps, profile_rows: list[pd.Index]) -> pd.Index:
    """Return the steps to run: those that are given, or else the rows of the longest profile."""
    if time_steps is None:
        if not profile_rows:
            raise DataError(f"profiles is empty, and no time_steps are given. {_HOW_TO_GIVE}")
        time_steps = max(profile_rows, key=len)
    elif isinstance(time_steps, tuple) and len(time_steps) == 2 and isinstance(time_steps[0], int | np.integer):
        first, last = time_steps  # as in run_timeseries
        time_steps = range(first, last + 1)
    elif not isinstance(time_steps, Iterable):
        raise DataError(f"time_steps={time_steps!r} is wrong. Give the steps themselves, such as range(96).")
    steps = pd.Index(time_steps if isinstance(time_steps, pd.Index) else list(time_steps))
    if steps.empty:
        raise DataError("there are no time steps to run. Give at least one.")
    return steps


def _key(net: pandapowerNet, key: Any) -> tuple[str, str]:
    """Return the table and the column that a profile's key names."""
    parts = table_and_column(key)
    if not isinstance(parts, tuple) or len(parts) != 2 or not isinstance(net.get(parts[0]), pd.DataFrame):
        raise DataError(f"the profile key {key!r} names no table of the net. {_HOW_TO_GIVE}")
    table, name = parts
    if name not in net[table]:
        raise DataError(f"the profile key {key!r} names no column of net.{table}. Did you mean p_mw or q_mvar?")
    return table, name


def _track(net: pandapowerNet, key: tuple[str, str], frame: Profile, steps: pd.Index) -> Track:
    """Return one profile as arrays, or raise if it does not fit the net or the steps."""
    table, name = key
    what = f"the profile of {table}.{name}"
    rows, at_step = _locate(net, table, frame, steps, what)
    is_switch = pd.api.types.is_bool_dtype(net[table][name])
    if is_switch and isinstance(frame, ScaledProfile):
        raise DataError(f"{what} is true or false, and cannot be scaled. Give a DataFrame.")
    source = frame.shapes if isinstance(frame, ScaledProfile) else frame
    if len(steps) < len(source):
        source = source.iloc[at_step]
        at_step = np.arange(len(steps))
    order = np.argsort(rows)  # as in the net, so that a profile of all elements is the column itself
    scaling = None
    try:
        values = source.to_numpy(float, na_value=np.nan)
        if isinstance(frame, ScaledProfile):
            shape = source.columns.get_indexer(frame.shape_of)
            scaling = Scaling(shape[order], frame.factor.to_numpy(float, na_value=np.nan)[order])
        elif (np.diff(rows) < 0).any():
            values = values.take(order, axis=1)
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must hold numbers ({error}). Convert it with pandas.to_numeric.") from error
    elements = frame.columns[order]
    if is_switch:
        if np.isnan(values).any():
            step, element = np.argwhere(np.isnan(values[at_step]))[0]
            raise DataError(f"{what} has a gap for {table} {elements[element]} at step {steps[step]}. Fill it.")
        values = values != 0
    return Track(elements, rows[order], values, at_step, scaling)


def _locate(net: pandapowerNet, table: str, frame: Profile, steps: pd.Index, what: str) -> tuple[IntArray, IntArray]:
    """Return the net's row for each column of a profile, and the profile's row for each step."""
    for labels, kind in ((frame.index, "step"), (frame.columns, table)):
        if labels.has_duplicates:
            twice = named(kind, labels[labels.duplicated()].unique(), most=3)
            raise DataError(f"{what} has {twice} twice. Give each its own label; integer steps survive clock changes.")
    rows = net[table].index.get_indexer(frame.columns)
    if (rows < 0).any():
        unknown = listed(map(repr, frame.columns[rows < 0].tolist()))
        raise DataError(f"{what} has the columns {unknown}, which are no indices of net.{table}. Rename or drop them.")
    at_step = frame.index.get_indexer(steps)
    if (at_step < 0).any():
        missing = named("step", steps[at_step < 0], most=3)
        raise DataError(f"{what} has no row for {missing}. Extend it, or give time_steps that it covers.")
    return rows, at_step


def working_copy(net: pandapowerNet) -> pandapowerNet:
    """Return a copy that a power flow or a controller may change. SimBench's year of profiles is left behind."""
    duplicate = copy.copy(net)
    for key in ("profiles", "output_writer"):
        duplicate.pop(key, None)
    for key, value in duplicate.items():
        if isinstance(value, pd.DataFrame):
            duplicate[key] = value.copy()
        elif isinstance(value, dict):
            duplicate[key] = dict(value)
    duplicate.controller["object"] = net.controller["object"].map(copy.deepcopy).astype(object)
    return duplicate
