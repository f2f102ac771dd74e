"""How large a new plant or load may be at each bus."""

import functools
import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.errors import SettingsError, named
from pp_eem.planning.capacity import Capacity, capacities
from pp_eem.planning.room import Newcomer
from pp_eem.report.answer import Answer
from pp_eem.report.newcomer_answer import NewcomerFacts, binding_in_words, bus_capacity_answer
from pp_eem.results.cause import Cause
from pp_eem.study.newcomer import Request, checked_request
from pp_eem.study.planner import REPORT_FILE, PlannerAnswer, Question, answered, uncontrolled
from pp_eem.study.runs import Run, Task
from pp_eem.study.tasks import done
from pp_eem.study.trials import Trials

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TABLE_FILE = "bus_capacity.csv"
BUSES_IN_A_TASK = 25


@dataclass(frozen=True, eq=False, kw_only=True)
class BusCapacity(PlannerAnswer):
    """How large a newcomer may be at each bus. The capacities of different buses do not add up.

    Attributes:
        shape: The newcomer's MW for each MW of its size, by time step.
        net: As it was given.
        results: The run of that net, without a newcomer and without control.
    """

    shape: pd.Series = field(repr=False)
    _table: pd.DataFrame = field(repr=False)
    _facts: NewcomerFacts = field(repr=False)

    def __repr__(self) -> str:
        return f"<BusCapacity: {self._answer().headline}>"

    def summary(self) -> pd.DataFrame:
        """Return `firm_mw`, `flexible_mw`, and the limit that is `binding` for the first with its `step`, by bus.

        A capacity is `inf` where nothing limits it, and NaN at a bus without supply.
        """
        return self._table.copy()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a map, with each bus in the colour of its firm capacity."""
        from pp_eem.report.planner_plots import plot_capacity  # matplotlib is slow to import

        return plot_capacity(self.net, self._table.firm_mw, "Firm capacity", ax)

    def _answer(self) -> Answer:
        return bus_capacity_answer(self._table, self._facts, self.results)

    def _files(self, title: str) -> dict[str, bytes]:
        from pp_eem.report import output, planner_pages

        page = planner_pages.bus_capacity_page(self.net, self._table, self._facts, self.results, title)
        return {TABLE_FILE: output.as_csv(self._table), REPORT_FILE: page.encode()}


def bus_capacity(
    net: pandapowerNet,
    profiles: Profiles,
    buses: Iterable[int] | int | None = None,
    *,
    shape: pd.Series | int | None = None,
    load: bool = False,
    curtailed_share: float = 0.03,
    out: PathLike | None = None,
    time_steps: TimeSteps = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> BusCapacity:
    """Find the largest new plant or load at each bus, while all else follows its profile.

    The firm capacity fits in every step. The flexible one loses at most `curtailed_share` of its own energy when it
    alone gives way. The net's `min_vm_pu` and `max_vm_pu` hold in every step, unless you give another band.

    Args:
        net, profiles, time_steps: As for `simulate`.
        buses: Indices of `net.bus`. Default: all.
        shape: The newcomer's MW for each MW of its size, as a Series by time step. Or the index of an sgen (with
            `load`, of a load) whose profile it follows. Default: that of the largest one.
        load: The newcomer draws power.
        curtailed_share: From 0 to below 1.
        out: A folder for `bus_capacity.csv` and `report.html`. Work that it holds is not repeated. The files of
            another study are moved to `out/earlier`.
        workers, executor, progress: As for `compare`.
        **options: `limits` and `slot`, as for `simulate`. The newcomer has reactive power only if the limits name a
            `min_power_factor` or a `q_max`.

    Example:
        >>> from pp_eem.networks import sce56
        >>> from pp_eem.profiles import gaussian_profiles
        >>> net = sce56(pv_mw=1)
        >>> found = bus_capacity(net, gaussian_profiles(net, slots=2), [19, 56], load=True)
        >>> found.summary().firm_mw.round(1).to_dict()
        {19: 0.7, 56: 0.1}
    """
    request = checked_request(net, profiles, time_steps, shape, load, curtailed_share, options)
    return answered(capacity_question(request, buses), request.run, out, workers, executor, progress)


def capacity_question(request: Request, buses: Iterable[int] | int | None) -> Question[BusCapacity]:
    """Check the buses, and return the question for them."""
    net: Any = request.run.net
    labels = net.bus.index if buses is None else known_buses(net, buses, "buses")
    return functools.partial(_capacity_of, request, labels.unique().rename("bus"))


def known_buses(net: pandapowerNet, buses: Any, argument: str) -> pd.Index:
    """Return these indices of `net.bus`, or raise."""
    labels = list(buses) if isinstance(buses, Iterable) and not isinstance(buses, str) else [buses]
    if not labels or not all(isinstance(label, int | np.integer) and not isinstance(label, bool) for label in labels):
        raise SettingsError(f"{argument}={buses!r} is wrong. Name a bus by its index in net.bus.")
    if unknown := [label for label in labels if label not in net.bus.index]:
        raise SettingsError(f"{argument}= names {named('bus', unknown)}, which net.bus does not have.")
    return pd.Index(labels)


def without_supply(net: pandapowerNet, bus: int) -> str:
    """Return why a bus that is not energised is not."""
    return "is not connected to a slack" if net.bus.in_service.at[bus] else "is out of service"


def facts_of(request: Request) -> NewcomerFacts:
    """Return what a report tells of the request."""
    newcomer = request.newcomer
    peak = float(newcomer.shape.max())
    most_q = max(newcomer.mvar_per_mw)
    return NewcomerFacts(newcomer.is_load, request.shape_source, peak, most_q, request.curtailed_share)


def _capacity_of(request: Request, buses: pd.Index, trials: Trials) -> BusCapacity:
    run = request.run
    grid = uncontrolled(run)
    rows = grid.site.buses.get_indexer(buses)
    energised = rows[grid.site.bus_node[rows] >= 0].tolist()
    groups = [energised[start : start + BUSES_IN_A_TASK] for start in range(0, len(energised), BUSES_IN_A_TASK)]
    tasks = {
        f"buses from {grid.site.buses[group[0]]}": Task.on(
            run, _capacities, request.newcomer, group, request.curtailed_share
        )
        for group in groups
    }
    found = [one for of_group in done(tasks, trials).values() for one in of_group]
    by_row = dict(zip(energised, found, strict=True))
    results = trials.finished("as it is", run)

    table = []
    for bus, row in zip(buses, rows, strict=True):
        if row not in by_row:
            table.append((math.nan, math.nan, f"the bus {without_supply(grid.net, bus)}", None))
            continue
        capacity = Capacity(*by_row[row])
        capacity = capacity._replace(cause=capacity.cause and Cause(*capacity.cause))
        step = None if capacity.slot is None else grid.steps[capacity.slot]
        table.append((capacity.firm_mw, capacity.flexible_mw, binding_in_words(capacity, results), step))
    summary = pd.DataFrame(table, buses, ["firm_mw", "flexible_mw", "binding", "step"], dtype=object)
    return BusCapacity(
        net=run.net,
        results=results,
        shape=pd.Series(request.newcomer.shape, grid.steps, name="shape"),
        _table=summary.astype({"firm_mw": float, "flexible_mw": float}),
        _facts=facts_of(request),
    )


def _capacities(run: Run, newcomer: Newcomer, buses: list[int], share: float) -> list[Capacity]:
    return capacities(uncontrolled(run), newcomer, buses, share)
