"""The cheapest upgrades of lines and transformers, alone or beside control."""

import copy
import functools
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.file_io import to_json

from pp_eem.common import validation
from pp_eem.common.archive import PathLike
from pp_eem.engines.timeline import Profiles, TimeSteps
from pp_eem.errors import SettingsError
from pp_eem.planning.upgrades import as_table
from pp_eem.report.answer import Answer
from pp_eem.report.upgrade_answer import UpgradeFacts, no_upgrade_helps, reinforcement_answer
from pp_eem.results import Results, with_settings
from pp_eem.settings import Costs, Settings
from pp_eem.study.compare import dated
from pp_eem.study.own_band import AVERAGING_SCHEMES, with_one_band
from pp_eem.study.planner import REPORT_FILE, PlannerAnswer, Question, answered, uncontrolled
from pp_eem.study.preparation import checked_run
from pp_eem.study.runs import Run
from pp_eem.study.trials import Trials
from pp_eem.study.upgrade_search import Building, beside_control, fits, share_lost_to_grid, without_control

if TYPE_CHECKING:
    from matplotlib.axes import Axes

UPGRADES_FILE = "grid_upgrades.csv"
NET_FILE = "reinforced_net.json"


@dataclass(frozen=True, eq=False, kw_only=True)
class Reinforcement(PlannerAnswer):
    """What to build.

    Attributes:
        upgrades: A row for each `element` of a `table` that changes, with its type `before` and `after`, and the
            `investment`.
        annual_cost: The annuity of all investments.
        is_enough: False if a limit stays broken, or more is curtailed than allowed. A warning then says why.
        net: A copy of the net, with the upgrades.
        results: The run on that net.
    """

    upgrades: pd.DataFrame = field(repr=False)
    annual_cost: float
    is_enough: bool
    _facts: UpgradeFacts = field(repr=False)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw a map on which the upgrades stand out."""
        from pp_eem.report.planner_plots import plot_upgrades  # matplotlib is slow to import

        return plot_upgrades(self.net, self.upgrades, ax)

    @property
    def _dated_facts(self) -> UpgradeFacts:
        return self._facts._replace(before=dated(self._facts.before, self.results.settings.get("start")))

    def _answer(self) -> Answer:
        return reinforcement_answer(self._dated_facts, self.results)

    def _files(self, title: str) -> dict[str, bytes]:
        from pp_eem.report import output, planner_pages

        return {
            UPGRADES_FILE: output.as_csv(self.upgrades.set_index("table")),
            NET_FILE: to_json(self.net).encode(),
            REPORT_FILE: planner_pages.reinforcement_page(self.net, self._dated_facts, self.results, title).encode(),
        }


def reinforce(
    net: pandapowerNet,
    profiles: Profiles,
    *,
    costs: Costs = Costs(),
    curtailed_share: float = 0.0,
    out: PathLike | None = None,
    time_steps: TimeSteps = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    **options: Any,
) -> Reinforcement:
    """Find cheap upgrades with which the net keeps its limits: larger standard types, or more units in parallel.

    By default nothing is controlled. With a `curtailed_share`, or any option that asks for control, the controller
    runs, and only what it cannot replace is built. The net's `min_vm_pu` and `max_vm_pu` hold in every step, unless
    you give another band or a scheme that averages.

    Args:
        net, profiles, time_steps: As for `simulate`.
        costs: Of upgrades.
        curtailed_share: The share of all plants' energy that may be curtailed for the grid, from 0 to below 1.
        out: A folder for `report.html`, `grid_upgrades.csv` and `reinforced_net.json`. Work that it holds is not
            repeated. The files of another study are moved to `out/earlier`.
        workers, executor, progress: As for `compare`.
        **options: As for `simulate`. The scheme is "deterministic" unless you name one. Plants give reactive power
            only if the limits name a `q_max` or a `min_power_factor`.

    Example:
        >>> import pandapower as pp
        >>> net = pp.create_empty_network()
        >>> station, street = pp.create_buses(net, 2, [20, 0.4])
        >>> _ = pp.create_ext_grid(net, station), pp.create_transformer(net, station, street, "0.25 MVA 20/0.4 kV")
        >>> profiles = {("load", "p_mw"): pd.DataFrame({pp.create_load(net, street, 0.0): [0.1, 0.3]})}
        >>> reinforce(net, profiles).upgrades.after.tolist()
        ['0.4 MVA 20/0.4 kV']
    """
    run = reinforcement_run(net, profiles, time_steps, curtailed_share, options)
    return answered(reinforcement_question(run, costs, curtailed_share), run, out, workers, executor, progress)


def reinforcement_run(
    net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps, curtailed_share: float, options: Mapping[str, Any]
) -> Run:
    """Check the arguments, and return the run that the net must stand."""
    validation.lost_share(curtailed_share)
    settings = Settings.from_options({**options, "scheme": options.get("scheme") or "deterministic"})
    limits = settings.limits
    has_reactive_power = bool(limits.q_max) or limits.min_power_factor is not None
    names_means = has_reactive_power or limits.thermal or limits.max_curtailed_share or settings.sets_more_than_sgens
    is_controlled = curtailed_share > 0 or names_means or not (settings.has_foresight and settings.knows_true_grid)
    scheme = options.get("scheme") or ("deterministic" if is_controlled else "none")
    if scheme == "none" and is_controlled:
        raise SettingsError('scheme="none" controls nothing, and other arguments ask for control. Leave out one.')
    if not has_reactive_power:
        limits = replace(limits, q_max=0.0)
    run = checked_run(net, profiles, time_steps, {**options, "scheme": scheme, "limits": limits})
    return run if scheme in AVERAGING_SCHEMES else with_one_band(run)


def reinforcement_question(run: Run, costs: Costs, curtailed_share: float) -> Question[Reinforcement]:
    """Check the costs, and return the question."""
    require_costs(costs)
    return functools.partial(_reinforcement_of, run, costs, curtailed_share)


def require_costs(costs: object) -> None:
    """Raise unless they are `Costs`."""
    if not isinstance(costs, Costs):
        raise SettingsError(f"costs={costs!r} is wrong. Give pp_eem.Costs(...).")


def warn_of_rest(results: Results, building: Building, costs: Costs) -> Results:
    """Return the results with a further warning, if they break a limit that no upgrade mends."""
    if not (building.unmended and results.causes()):
        return results
    warning = no_upgrade_helps(building.run.net, building.unmended, costs)
    return with_settings(results, warnings=[*results.settings["warnings"], warning])


def _reinforcement_of(run: Run, costs: Costs, share: float, trials: Trials) -> Reinforcement:
    grid = uncontrolled(run)
    alone = without_control(run, costs, trials, "upgrades")
    is_controlled = run.options["scheme"] != "none"
    before = trials.finished("as it is", run)
    building = beside_control(run, before, costs, share, trials, "upgrades") if is_controlled else alone
    after = trials.finished("reinforced", building.run) if building.upgrades else before
    facts = UpgradeFacts(
        upgrades=as_table(grid.net, building.upgrades),
        costs=costs,
        before=before,
        allowed_share=share if is_controlled else None,
        lost_share=share_lost_to_grid(after) if is_controlled else 0.0,
        investment_alone=None if alone.unmended else sum(upgrade.investment for upgrade in alone.upgrades),
        is_enough=fits(after, share if is_controlled else 1.0),
    )
    after = warn_of_rest(after, building, costs)
    if not facts.is_enough and not building.unmended:
        warning = reinforcement_answer(facts, after).headline
        after = with_settings(after, warnings=[*after.settings["warnings"], warning])
    return Reinforcement(
        net=copy.deepcopy(building.run.net),
        results=after,
        upgrades=facts.upgrades,
        annual_cost=costs.annual(float(facts.upgrades.investment.sum())),
        is_enough=facts.is_enough,
        _facts=facts,
    )
