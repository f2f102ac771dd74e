"""Charging sessions as the wishes and the delays of loads."""

import warnings

import numpy as np
import pandas as pd

from pp_eem.errors import DataError, EEMWarning, listed, named

COLUMNS = ("load", "arrival", "departure", "energy_mwh", "p_mw")
HOUR = pd.Timedelta("1h")


def charging_sessions(sessions: pd.DataFrame, steps: pd.DatetimeIndex) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return each load's wish in MW and its `max_delay`, both by time step.

    A car wishes its full power from its arrival until it has its energy. That may wait for as many whole slots as
    still let it finish before it leaves. A warning names the sessions whose energy does not fit into their stay or
    into the steps; the rest of it is left out. Energy that has waited is served at up to the load's `max_p_mw`, so set
    that to the car's power and not to the charger's.

    Args:
        sessions: A row for each, with the index of its `load`, the times of `arrival` and `departure`, the
            `energy_mwh` to charge, and the charging power `p_mw`.
        steps: The times at which the slots begin, evenly spaced.

    Example:
        >>> stay = {"arrival": "2024-01-08 18:00", "departure": "2024-01-09 06:00"}
        >>> sessions = pd.DataFrame([{"load": 3, **stay, "energy_mwh": 0.015, "p_mw": 0.01}])
        >>> wish, delay = charging_sessions(sessions, pd.date_range("2024-01-08 18:00", periods=14, freq="h"))
        >>> wish[3].tolist()[:3], str(delay[3].iloc[0])
        ([0.01, 0.005, 0.0], '0 days 10:00:00')
    """
    if not (
        isinstance(steps, pd.DatetimeIndex) and len(steps) > 1 and steps.diff().nunique() == 1 and steps[1] > steps[0]
    ):
        raise DataError("steps must be evenly spaced times. Give pandas.date_range(...).")
    slot = steps[1] - steps[0]
    table = _checked(sessions, steps)
    arrival, departure = ((table[name] - steps[0]) / slot for name in ("arrival", "departure"))
    full_at = arrival + table.energy_mwh / table.p_mw * (HOUR / slot)
    end = np.minimum(full_at, departure)
    if len(cut := table.index[(full_at > np.minimum(departure, len(steps)) + 1e-6) | (arrival < 0)]):
        message = (
            f"Not all energy of {named('session', cut, 5)} fits into the stay and the steps. The rest is left out."
        )
        warnings.warn(message, EEMWarning, stacklevel=2)

    loads = pd.Index(table.load.unique(), name="load").sort_values()
    wish = np.zeros((len(steps), len(loads)))
    delay = np.full(wish.shape, np.inf)
    columns = loads.get_indexer(table.load)
    for column, start, stop, leaves, p_mw in zip(columns, arrival, end, departure, table.p_mw, strict=True):
        after_last = int(np.ceil(stop - 1e-9))
        slots = np.arange(max(int(np.floor(start)), 0), min(after_last, len(steps)))
        wish[slots, column] += p_mw * (np.minimum(slots + 1, stop) - np.maximum(slots, start))
        delay[slots, column] = np.minimum(delay[slots, column], max(np.floor(leaves + 1e-9) - after_last, 0))
    whole_slots = np.where(delay < np.inf, delay, 0).astype(np.int64)
    return pd.DataFrame(wish, steps, loads), pd.DataFrame(whole_slots * slot.to_timedelta64(), steps, loads)


def _checked(sessions: pd.DataFrame, steps: pd.DatetimeIndex) -> pd.DataFrame:
    if lacking := [name for name in COLUMNS if name not in getattr(sessions, "columns", ())]:
        raise DataError(f"the sessions have no column {listed(lacking)}. Give a DataFrame with {listed(COLUMNS)}.")
    table = sessions[list(COLUMNS)].copy()
    for name in ("load", "energy_mwh", "p_mw"):
        table[name] = pd.to_numeric(table[name], errors="coerce")
    for name in ("arrival", "departure"):
        try:
            table[name] = pd.to_datetime(table[name], format="ISO8601", errors="coerce", utc=False)
            _ = table[name] - steps[0]
        except (TypeError, ValueError) as error:
            raise DataError(f"{name} and the steps must both have a time zone, or neither ({error}).") from None
    faults = {
        "a value is missing or unreadable. Give numbers, and times as Timestamps or ISO text": table.isna().any(axis=1),
        "load is no index of net.load. Give an integer": table.load % 1 != 0,
        "the departure is before the arrival. Correct it": table.departure < table.arrival,
        "energy_mwh is negative, or p_mw is not positive. Correct it": (table.energy_mwh < 0) | (table.p_mw <= 0),
    }
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            raise DataError(f"in {named('session', table.index[is_wrong], 5)}, {fault}.")
    return table.astype({"load": np.int64})
