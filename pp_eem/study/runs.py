"""One run of a study: what it is made of, how it is carried out, and how it is recognised again."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import archive
from pp_eem.data.simbench_grids import YEAR, simbench_net, simbench_profiles
from pp_eem.engines.simulate import simulate
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps, working_copy
from pp_eem.results import Results, with_settings
from pp_eem.settings import Limits, Prices
from pp_eem.study.hindsight import hindsight
from pp_eem.study.volt_var import add_volt_var
from pp_eem.version import __version__


@dataclass(frozen=True, eq=False)
class Run:
    """The arguments of one `simulate`.

    Attributes:
        net: A net, or a SimBench code, which the worker loads with its profiles.
        profiles: None for a SimBench code.
        time_steps: Default: all.
        options: Keywords of `simulate`. The scheme may also be "volt-var" or "hindsight".
    """

    net: pandapowerNet | str
    profiles: Profiles | None = None
    time_steps: TimeSteps = None
    options: Mapping[str, Any] = field(default_factory=dict)


def carry_out(run: Run, progress: bool = False) -> Results:
    net, profiles, steps, options = run.net, run.profiles or {}, run.time_steps, dict(run.options)
    if isinstance(net, str):
        net = simbench_net(net)
        steps = pd.RangeIndex(len(YEAR)) if steps is None else Timeline(net, {}, steps).steps
        profiles = {**simbench_profiles(net, range(steps.min(), steps.max() + 1)), **profiles}
    scheme = options.get("scheme")
    if scheme == "hindsight":
        return hindsight(
            net, profiles, steps, **{k: options[k] for k in ("sgens", "limits", "prices", "slot") if k in options}
        )
    if scheme == "volt-var":
        net = working_copy(net)
        options = {**add_volt_var(net, Timeline(net, profiles, steps), options), "engine": "pandapower"}
    results = simulate(net, profiles, steps, progress=progress, **options)
    return with_settings(results, scheme=scheme) if scheme == "volt-var" else results


def digest(run: Run) -> str:
    """Equal for two runs only if they have the same inputs, so that a stored result is never stale."""
    options = {
        key: value._values() if isinstance(value, Limits | Prices) else value for key, value in run.options.items()
    }
    if options.get("sgens") is not None:
        options["sgens"] = pd.Series(options["sgens"]).tolist()
    steps = run.time_steps if run.time_steps is None or isinstance(run.time_steps, tuple) else pd.Index(run.time_steps)
    content = io.BytesIO()
    archive.write(content, {"options": dict(sorted(options.items())), "steps": steps, "version": __version__})
    total = hashlib.sha256(content.getvalue())
    total.update((run.net if isinstance(run.net, str) else pp.to_json(working_copy(run.net))).encode())
    for key, frame in sorted((run.profiles or {}).items(), key=lambda item: str(item[0])):
        total.update(repr((key, frame.columns.tolist())).encode())
        if frame.shape[1]:
            total.update(pd.util.hash_pandas_object(frame).to_numpy().tobytes())
    return total.hexdigest()
