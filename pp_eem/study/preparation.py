"""What a study settles once, before its runs."""

import contextlib
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.fast import static_site
from pp_eem.engines.simulate import ENGINES
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps
from pp_eem.errors import EEMError
from pp_eem.grid.site import Site, read_site
from pp_eem.operation.planner import Planner
from pp_eem.plugin.controlled import with_devices
from pp_eem.plugin.ownership import choose_sgens, other_controllers
from pp_eem.settings import Settings
from pp_eem.study.runs import Run

SLOTS_WORTH_PROCESSES = 1000


def checked_run(net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps, options: Mapping[str, Any]) -> Run:
    """With its steps, slot, sgens and engine spelt out. What is wrong for every run of a study is raised here.

    Without an engine, it takes the fast one if the net allows that.
    """
    validation.pandapower_net(net)
    timeline = Timeline(net, profiles, time_steps)
    options = {**options, "slot": timeline.slot(options.get("slot"))}
    options["sgens"] = choose_sgens(net, Settings.from_options(options).sgens, other_controllers(net, 0))
    controlled_site(Run(net, profiles, options=options))
    if options.get("engine") is None:
        options["engine"] = "fast" if _is_static(net, timeline, Settings.from_options(options)) else "pandapower"
    validation.one_of("engine", options["engine"], ENGINES)
    return Run(net, profiles, timeline.steps, options)


def controlled_site(run: Run) -> Site:
    """Raises if the net cannot be controlled with the run's options."""
    settings = Settings.from_options(run.options)
    site = read_site(run.net, run.options["sgens"], settings.needs_trees)
    site = with_devices(run.net, site, settings, profiled=profiled(run, "storage", ("p_mw", "q_mvar")))
    Planner(settings).adopt(site)
    return site


def profiled(run: Run, table: str, columns: Iterable[str]) -> list[int]:
    """The elements that have a profile of one of these columns."""
    keys = {key for column in columns for key in ((table, column), f"{table}.{column}")}
    return [label for key, frame in (run.profiles or {}).items() if key in keys for label in frame.columns]


def _is_static(net: pandapowerNet, timeline: Timeline, settings: Settings) -> bool:
    try:
        site = static_site(net, timeline, settings, "", "")
    except EEMError:
        return False
    # The fast engine's check would fail on an option of the power flow that the model ignores.
    return not site.power_flow_fault and not any(key.startswith("option ") for key in site.ignored)


def workers_for(run: Run, workers: int | None) -> int | None:
    """Short runs are done before a process has started."""
    return 1 if workers is None and len(pd.Index(run.time_steps)) < SLOTS_WORTH_PROCESSES else workers


@contextlib.contextmanager
def folder_for(out: PathLike | None) -> Iterator[Path]:
    with contextlib.nullcontext(out) if out is not None else tempfile.TemporaryDirectory() as folder:
        yield Path(folder)
