"""May this plant or load connect: as it is, if it gives way at times, or only after upgrades?"""

import functools
import math
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.errors import NetError, SettingsError
from pp_eem.planning.capacity import capacity_from
from pp_eem.planning.room import Newcomer, Room, room_in_each_slot
from pp_eem.planning.upgrades import as_table, upgraded
from pp_eem.report import clock
from pp_eem.report.answer import Answer
from pp_eem.report.newcomer_answer import ConnectionFacts, binding_in_words, connection_answer
from pp_eem.results import with_settings
from pp_eem.settings import Costs
from pp_eem.study.bus_capacity import facts_of, known_buses, without_supply
from pp_eem.study.compare import dated
from pp_eem.study.newcomer import Request, checked_request, with_newcomer
from pp_eem.study.planner import REPORT_FILE, PlannerAnswer, Question, answered, uncontrolled
from pp_eem.study.reinforcement import UPGRADES_FILE, require_costs, warn_of_rest
from pp_eem.study.runs import Run, Task
from pp_eem.study.tasks import done
from pp_eem.study.trials import Trials
from pp_eem.study.upgrade_search import Building, without_control

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LIMIT_FILE = "connection_limit.csv"


@dataclass(frozen=True, eq=False, kw_only=True)
class Connection(PlannerAnswer):
    """The answer to one request.

    Attributes:
        verdict: "firm" if it fits as it is. "flexible" if it fits when it keeps to `limit_mw`, and then loses no more
            than the allowed share. Else "reinforce".
        firm_mw, flexible_mw: The capacities of its bus today, as in `bus_capacity`.
        binding: The limit that sets the firm capacity.
        curtailed_share: The share of its own energy that it loses under `limit_mw`, from 0 to 1.
        limit_mw: The most that it may feed in or draw in today's net, by time step.
        mvar_per_mw: The reactive power that this limit needs, with the signs of its table.
        upgrades: With the verdict "reinforce", those with which it fits in every step, as in `reinforce`.
        shape: Its MW for each MW of its size, by time step.
        net: As it was given.
        results: The run with the newcomer as the verdict has it, and with the upgrades.
    """

    verdict: str
    firm_mw: float
    flexible_mw: float
    binding: str
    curtailed_share: float
    limit_mw: pd.Series = field(repr=False)
    mvar_per_mw: pd.Series = field(repr=False)
    upgrades: pd.DataFrame = field(repr=False)
    shape: pd.Series = field(repr=False)
    _facts: ConnectionFacts = field(repr=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the newcomer's power and its limit, in the days around its tightest step."""
        from pp_eem.report.planner_plots import plot_limit  # matplotlib is slow to import

        return plot_limit(self._facts, self.results, ax)

    @property
    def _dated_facts(self) -> ConnectionFacts:
        return self._facts._replace(before=dated(self._facts.before, self.results.settings.get("start")))

    def _answer(self) -> Answer:
        return connection_answer(self._dated_facts, self.results)

    def _files(self, title: str) -> dict[str, bytes]:
        from pp_eem.report import output, planner_pages

        limit = pd.concat([self.limit_mw, self.mvar_per_mw, self._facts.wished_mw], axis=1).rename_axis("step")
        times = clock.local_times(self.results)
        if times is not None and not isinstance(limit.index, pd.DatetimeIndex):
            limit.insert(0, "local_time", times)
        page = planner_pages.connection_page(self.net, self._dated_facts, self.results, title)
        files = {LIMIT_FILE: output.as_csv(limit), REPORT_FILE: page.encode()}
        if len(self.upgrades):
            files[UPGRADES_FILE] = output.as_csv(self.upgrades.set_index("table"))
        return files


def connection(
    net: pandapowerNet,
    profiles: Profiles,
    bus: int,
    p_mw: float,
    *,
    shape: pd.Series | int | None = None,
    load: bool = False,
    curtailed_share: float = 0.03,
    costs: Costs = Costs(),
    out: PathLike | None = None,
    time_steps: TimeSteps = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Connection:
    """Answer the request to connect a plant or a load of this size at this bus. The net stays unchanged.

    Args:
        bus: An index of `net.bus`.
        p_mw: The newcomer's size.
        curtailed_share: The share of its energy that a flexible connection may lose, from 0 to below 1.
        costs: Of upgrades.
        out: A folder for `report.html` and `connection_limit.csv`, and with upgrades `grid_upgrades.csv`.
        net, profiles, shape, load, time_steps, workers, executor, progress: As for `bus_capacity`.
        **options: Likewise.

    Example:
        >>> from pp_eem.networks import sce56
        >>> from pp_eem.profiles import gaussian_profiles
        >>> net = sce56(pv_mw=1)
        >>> connection(net, gaussian_profiles(net, slots=2), bus=19, p_mw=0.5, load=True).verdict
        'firm'
    """
    request = checked_request(net, profiles, time_steps, shape, load, curtailed_share, options)
    return answered(connection_question(request, bus, p_mw, costs), request.run, out, workers, executor, progress)


def connection_question(request: Request, bus: int, p_mw: float, costs: Costs) -> Question[Connection]:
    """Check the other arguments, and return the question."""
    net: Any = request.run.net
    validation.number("p_mw", p_mw, 0, math.inf, "a positive size in MW, and load=True for a load", "neither")
    require_costs(costs)
    if not np.isscalar(bus):
        raise SettingsError(f"bus={bus!r} is wrong. Give one index of net.bus; bus_capacity takes several.")
    return functools.partial(_connection_of, request, int(known_buses(net, bus, "bus")[0]), float(p_mw), costs)


def _connection_of(request: Request, bus: int, p_mw: float, costs: Costs, trials: Trials) -> Connection:
    run = request.run
    newcomer = request.newcomer
    grid = uncontrolled(run)
    row = grid.site.buses.get_loc(bus)
    if grid.site.bus_node[row] < 0:
        raise NetError(f"bus {bus} {without_supply(grid.net, bus)}. Name another bus, or energise this one in the net.")
    room = _room_at(run, newcomer, row, trials)
    slots = np.arange(len(grid.steps))
    capacity = capacity_from(grid, newcomer, slots, room, request.curtailed_share)
    before = trials.finished("as it is", run)

    wished_mw = p_mw * newcomer.shape
    allowed_mw = np.minimum(wished_mw, room.mw)
    verdict = "firm" if p_mw <= capacity.firm_mw else "flexible" if p_mw <= capacity.flexible_mw else "reinforce"
    connected = with_newcomer(request, bus, allowed_mw, allowed_mw * room.mvar_per_mw)
    for_firm = needed_anyway = Building(connected, [])
    if verdict != "firm":
        in_full = with_newcomer(request, bus, wished_mw, np.zeros(len(wished_mw)))
        for_firm = without_control(in_full, costs, trials, "upgrades with the newcomer")
        needed_anyway = without_control(run, costs, trials, "upgrades")
        if not (for_firm.upgrades or for_firm.unmended):  # it is at a limit, to within the precision of its room
            verdict = "firm"
    are_enough = not for_firm.unmended
    if for_firm.upgrades and for_firm.unmended:  # it may fit beside a limit that is broken anyway
        room_after = _room_at(replace(run, net=upgraded(run.net, for_firm.upgrades)), newcomer, row, trials)
        are_enough = bool((wished_mw <= room_after.mw).all())
    results = trials.finished(f"{verdict} at bus {bus}", for_firm.run if verdict == "reinforce" else connected)
    results = with_settings(results, warnings=before.settings["warnings"])  # the others are about our own newcomer

    facts = ConnectionFacts(
        newcomer=facts_of(request),
        bus=bus,
        p_mw=p_mw,
        verdict=verdict,
        capacity=capacity,
        wished_mw=pd.Series(wished_mw, grid.steps, name="wished_mw"),
        limit_mw=pd.Series(room.mw, grid.steps, name="limit_mw"),
        needs_reactive_power=bool((room.mvar_per_mw * wished_mw).any()),
        before=before,
        upgrades=as_table(grid.net, for_firm.upgrades),
        are_enough=are_enough,
        needed_anyway=sum(upgrade.investment for upgrade in needed_anyway.upgrades),
        costs=costs,
    )
    if verdict == "reinforce":
        results = warn_of_rest(results, for_firm, costs)
    return Connection(
        net=run.net,
        results=results,
        verdict=verdict,
        firm_mw=capacity.firm_mw,
        flexible_mw=capacity.flexible_mw,
        binding=binding_in_words(capacity, before),
        curtailed_share=facts.lost_share,
        limit_mw=facts.limit_mw,
        mvar_per_mw=pd.Series(room.mvar_per_mw, grid.steps, name="mvar_per_mw"),
        upgrades=facts.upgrades if verdict == "reinforce" else facts.upgrades.iloc[:0],
        shape=pd.Series(newcomer.shape, grid.steps, name="shape"),
        _facts=facts,
    )


def _room_at(run: Run, newcomer: Newcomer, row: int, trials: Trials) -> Room:
    return Room(*done({"room": Task.on(run, _room, newcomer, row)}, trials)["room"])


def _room(run: Run, newcomer: Newcomer, bus: int) -> Room:
    return room_in_each_slot(uncontrolled(run), newcomer, bus)
