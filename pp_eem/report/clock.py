"""The times of a run's slots, as a reader sees them."""

import numpy as np
import pandas as pd

from pp_eem.results import Results, measures


def local_times(results: Results) -> pd.DatetimeIndex | None:
    """Return the time on the wall clock at the start of each slot; None if the run's steps are only numbers."""
    steps = results.slots.index
    if isinstance(steps, pd.DatetimeIndex):
        return steps.tz_localize(None)
    start = results.settings.get("start")
    if start is None:
        return None
    return (start + pd.to_timedelta(np.arange(len(steps)) * measures.slot_length(results))).tz_localize(None)


def times(results: Results) -> pd.Index:
    """Return the local time of each slot where it is known, else the hours from the start."""
    known = local_times(results)
    if known is not None:
        return known
    return pd.Index(np.arange(len(results.slots)) * measures.slot_hours(results))
