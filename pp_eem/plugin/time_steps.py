"""What a net shows of the run's time steps. pandapower tells a controller only the present one."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet


def profile_rows(net: pandapowerNet) -> list[pd.Index]:
    """Return the steps of each of the net's controllers that has its data in a table."""
    sources = (getattr(controller, "data_source", None) for controller in net.controller["object"])
    frames = (getattr(source, "df", None) for source in sources)
    return [frame.index for frame in frames if isinstance(frame, pd.DataFrame | pd.Series)]


def run_steps(net: pandapowerNet) -> Iterable[Hashable] | None:
    """Return the steps that `run_timeseries` has given to the net's OutputWriter; None in any other loop."""
    writers = net.get("output_writer")
    if writers is None or not len(writers):
        return None
    return getattr(writers.iat[0, 0], "time_steps", None)


def steps_around(steps: Iterable[Hashable] | None, step: Hashable, last: Hashable | None) -> list[Hashable]:
    """Return the run's `steps` if `step` is one of several. Else return it alone, or after the `last` one."""
    known = list(steps) if steps is not None else []
    if len(known) > 1 and step in known:
        return known
    return [step] if last is None else [last, step]


def is_last(net: pandapowerNet, step: Hashable) -> bool:
    """Return whether `run_timeseries` ends with this step."""
    steps: Any = run_steps(net)
    return isinstance(steps, list | range | pd.Index | np.ndarray) and len(steps) > 0 and bool(steps[-1] == step)
