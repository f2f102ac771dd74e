"""The best schedule of a run, with everything known in advance."""

import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common import interrupts, validation
from pp_eem.common.validation import Duration
from pp_eem.engines.array_grid import ArrayGrid
from pp_eem.engines.fast import run_stretch, static_fleet
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps
from pp_eem.errors import DataError, EEMWarning, SettingsError
from pp_eem.operation.manager import Manager
from pp_eem.policies.schedule import MODELS, Schedule
from pp_eem.results import Results, changed, with_settings
from pp_eem.settings import Limits, Prices, Settings

MOST_NODE_SLOTS = 200_000


def hindsight(
    net: pandapowerNet,
    profiles: Profiles,
    time_steps: TimeSteps = None,
    *,
    sgens: Iterable[int] | None = None,
    limits: Limits = Limits(),
    prices: Prices = Prices(),
    slot: Duration | None = None,
    model: str = "socp",
    storages: Iterable[int] | str = (),
    loads: Iterable[int] | str = (),
    keep: Collection[str] | None = None,
) -> Results:
    """Return the cheapest schedule that keeps the hard limits in each slot and the average limits over the run.

    With `model="socp"`, `summary().cost` is a lower bound on the cost of every such schedule. Where
    `summary().relaxation_exact` is false it is only a bound, and a warning says so. `model="ac"` then gives a
    schedule that really keeps the limits: a local optimum, and no bound. With a negative grid price neither model
    gives a bound, and `summary().lower_bound` is false. With `loads`, the bound is on the cost with lost energy at
    `Prices.lost_load`, so a run that loses more may show a lower `cost`.

    The other arguments are as for `simulate`. The tables hold the AC power flow of the schedule.

    Example:
        >>> import pp_eem
        >>> net = pp_eem.networks.sce56()
        >>> profiles = pp_eem.profiles.synthetic_profiles(net, duration="5min")
        >>> best = pp_eem.hindsight(net, profiles, slot="30s", model="ac")
        >>> best.summary().average_limits_held
        True
    """
    results = best_schedule(
        net,
        profiles,
        time_steps,
        sgens=sgens,
        limits=limits,
        prices=prices,
        slot=slot,
        model=model,
        storages=storages,
        loads=loads,
        keep=keep,
    )
    warn_of_shortfall(results)
    return results


@interrupts.held()
def best_schedule(
    net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps, model: str = "socp", **options: Any
) -> Results:
    """Return the results of `hindsight`, without a warning on what they are worth."""
    validation.pandapower_net(net)
    validation.one_of("model", model, MODELS)
    timeline = Timeline(net, profiles, time_steps)
    settings = Settings(**{**options, "slot": timeline.slot(options.get("slot"))}, scheme="hindsight", model=model)
    schedule = Schedule(settings)
    manager = Manager(settings, schedule)
    fleet = static_fleet(net, timeline, manager, "hindsight", "")
    nodes = fleet.site.feeder.size
    steps = timeline.steps.tolist()
    if nodes * len(steps) > MOST_NODE_SLOTS:
        raise SettingsError(
            f"hindsight over {len(steps)} slots of {nodes} buses would take too much memory. "
            f"Give at most {MOST_NODE_SLOTS // nodes} time steps."
        )
    manager.adopt(fleet)
    run = manager.stretch(steps, timeline.columns(slice(None)))
    if faults := manager.faults(run):
        raise DataError(f"Step {steps[min(faults)]}: {faults[min(faults)]}.")

    schedule.solve(run)
    manager.is_silent = True  # one warning afterwards says what its warnings would
    run_stretch(manager, ArrayGrid(fleet.site), run, progress=lambda _: interrupts.release())
    manager.is_silent = False
    manager.finish()
    results = changed(manager.results, slots=manager.results.slots.assign(solve_s=np.nan))
    return with_settings(results, lower_bound=schedule.is_lower_bound) if fleet.model.is_relaxed else results


def warn_of_shortfall(results: Results, of_bound: bool = True) -> None:
    """Warn if a schedule breaks a limit, and, with `of_bound`, if its cost is no bound or only a bound."""
    summary = results.summary()
    unreachable = results.slots.reason[results.slots.status == "limits_unreachable"]
    if len(unreachable):
        message = f"Hindsight, step {unreachable.index[0]}: {unreachable.iloc[0]}."
    elif of_bound and not summary.get("lower_bound", True):
        message = (
            "Hindsight is no lower bound here: a schedule can gain by losing energy, as at a negative price, and "
            'hindsight does not seek that. model="ac" gives a schedule that keeps the limits.'
        )
    elif of_bound and not summary.get("relaxation_exact", True):
        message = (
            f"Hindsight is only a lower bound here ({summary.cost:.6g}), because the cone relaxation is not "
            'exact: no real schedule may come near it. model="ac" gives a schedule that keeps the limits.'
        )
    else:
        return
    warnings.warn(message, EEMWarning, stacklevel=3)
