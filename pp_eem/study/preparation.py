"""What a study settles once, before its runs."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.fast import static_fleet
from pp_eem.engines.simulate import ENGINES
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps, table_and_column
from pp_eem.errors import EEMError
from pp_eem.grid.ignored import IGNORED_OPTIONS
from pp_eem.grid.site import Site
from pp_eem.operation.manager import Manager
from pp_eem.plugin.ownership import claims_in
from pp_eem.settings import Settings
from pp_eem.study.runs import Run

SLOTS_WORTH_PROCESSES = 1000


def checked_run(net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps, options: Mapping[str, Any]) -> Run:
    """Return the run with its steps, slot, sgens and engine spelt out, or raise what is wrong for the whole study.

    Without an engine, it takes the fast one if the net allows that.
    """
    validation.pandapower_net(net)
    timeline = Timeline(net, profiles, time_steps)
    options = {**options, "slot": timeline.slot(options.get("slot"))}
    sgens = controlled_site(Run(net, profiles, options=options)).inverters.groups["sgen"].elements
    options["sgens"] = sgens if len(sgens) else None
    if options.get("engine") is None:
        options["engine"] = "fast" if _is_static(net, timeline, Settings.from_options(options)) else "pandapower"
    validation.one_of("engine", options["engine"], ENGINES)
    return Run(net, profiles, timeline.steps, options)


def controlled_site(run: Run) -> Site:
    """Return the site of a run, or raise if its net cannot be controlled with its options."""
    manager = Manager(Settings.from_options(run.options))
    manager.is_silent = True
    manager.adopt(manager.read(run.net, claims_in(run.net, profiled=profiled(run))))
    return manager.fleet.site


def profiled(run: Run) -> dict[tuple[str, str], pd.Index]:
    """Return the elements that have a profile, by table and column."""
    return {table_and_column(key): frame.columns for key, frame in (run.profiles or {}).items()}


def _is_static(net: pandapowerNet, timeline: Timeline, settings: Settings) -> bool:
    manager = Manager(settings)
    manager.is_silent = True
    try:
        fleet = static_fleet(net, timeline, manager, "", "")
    except EEMError:
        return False
    # The fast engine's check would fail on an option of the power flow that the model ignores.
    return not fleet.site.power_flow_fault and not fleet.ignored.keys() & IGNORED_OPTIONS


def workers_for(run: Run, workers: int | None) -> int | None:
    """Return the number of workers. Short runs get one, since they are done before a process has started."""
    return 1 if workers is None and len(pd.Index(run.time_steps)) < SLOTS_WORTH_PROCESSES else workers


@contextlib.contextmanager
def folder_for(out: PathLike | None) -> Iterator[Path]:
    """Yield the user's folder, or else one that is removed afterwards."""
    with contextlib.nullcontext(out) if out is not None else tempfile.TemporaryDirectory() as folder:
        yield Path(folder)
