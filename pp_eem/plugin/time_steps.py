"""What a net shows of the run's time steps. pandapower tells a controller only the present one."""

from collections.abc import Hashable, Iterable

import pandas as pd
from pandapower.auxiliary import pandapowerNet


def profile_rows(net: pandapowerNet) -> list[pd.Index]:
    """The steps that the net's controllers have data for."""
    frames = (getattr(getattr(controller, "data_source", None), "df", None) for controller in net.controller["object"])
    return [frame.index for frame in frames if isinstance(frame, pd.DataFrame | pd.Series)]


def run_steps(net: pandapowerNet) -> Iterable[Hashable] | None:
    """`run_timeseries` gives its steps to the net's OutputWriter. None in any other loop."""
    writers = net.get("output_writer")
    return getattr(writers.iat[0, 0], "time_steps", None) if writers is not None and len(writers) else None


def steps_around(steps: Iterable[Hashable] | None, step: Hashable, last: Hashable | None) -> list[Hashable]:
    """The run's steps if `step` is one of several, or else what is known of them."""
    known = list(steps) if steps is not None else []
    return known if len(known) > 1 and step in known else [step] if last is None else [last, step]
