"""Problem (5) over a whole run, with everything known in advance."""

import warnings
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from pandapower.auxiliary import pandapowerNet

from pp_eem import dispatch
from pp_eem.common import validation
from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.clock import window_numbers
from pp_eem.common.validation import Duration
from pp_eem.dispatch.ac import linearised_model
from pp_eem.dispatch.convex.horizon import solve_together
from pp_eem.dispatch.priorities import assess
from pp_eem.dispatch.problem import Coupling, Solution, SolverFailure, Stores
from pp_eem.dispatch.quantities import Terms
from pp_eem.engines.fast import static_site
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps
from pp_eem.errors import DataError, EEMWarning, SettingsError
from pp_eem.grid.inputs import read_inputs
from pp_eem.grid.measurement import measure_flow
from pp_eem.limits.curtailment import CURTAILMENT
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.operation.faults import describe_fault
from pp_eem.operation.manager import Manager
from pp_eem.operation.plan import Plan
from pp_eem.operation.situation import Situation
from pp_eem.results import Results, with_settings
from pp_eem.settings import Limits, Prices, Settings

MOST_NODE_SLOTS = 200_000
MODELS: dict[str, Callable[[], Any]] = {"socp": dispatch.MODELS["socp"], "ac": linearised_model}


class _Settings(Settings):
    DEVICES_OF_ANY_MODEL = ("storages",)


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
    keep: Collection[str] | None = None,
) -> Results:
    """The cheapest schedule that keeps the hard limits in each slot and the average limits over the run.

    With `model="socp"`, `summary().cost` is a lower bound on the cost of every such schedule. Where
    `summary().relaxation_exact` is false it is only a bound, and a warning says so. `model="ac"` then gives a
    schedule that really keeps the limits: a local optimum, and no bound. With a negative grid price neither model
    gives a bound, and `summary().lower_bound` is false.

    The other arguments are as for `simulate`. The tables hold the AC power flow of the schedule.
    """
    validation.pandapower_net(net)
    validation.one_of("model", model, MODELS)
    timeline = Timeline(net, profiles, time_steps)
    settings = _Settings(sgens, limits, prices, "ergodic", model, timeline.slot(slot), storages=storages, keep=keep)
    if limits.share_outside is not None:
        raise SettingsError("hindsight cannot hold share_outside, which is not a convex limit. Leave it out.")
    if limits.thermal is not None:
        raise SettingsError("hindsight cannot hold thermal limits. Leave them out, or give max_loading_percent.")
    site, steps = static_site(net, timeline, settings, "hindsight", ""), timeline.steps
    if site.feeder.size * len(steps) > MOST_NODE_SLOTS:
        raise SettingsError(
            f"hindsight over {len(steps)} slots of {site.feeder.size} buses would take too much memory. "
            f"Give at most {MOST_NODE_SLOTS // site.feeder.size} time steps."
        )
    manager = Manager(settings, name="hindsight")
    manager.adopt(site)

    planner, moments = manager.planner, []
    for position, step in enumerate(steps):
        column = timeline.columns(position)
        moments.append(manager.moment(step, inputs := read_inputs(site, column)))
        if fault := describe_fault(net, site, column, inputs, planner.missing(step)):
            raise DataError(f"Step {step}: {fault}.")
        planner.sgens.foresee(inputs)
    stores, burns = None, False
    if planner.battery is not None:
        planner.battery.rule, stores = "hindsight", planner.battery.stores(len(site.sgens), steps)
    available = np.array([moment.inputs.available for moment in moments])
    slots = [planner.situation(moment) for moment in moments]
    problems = [_pose(seen) for seen in slots]
    try:
        averages = _average_limits(slots[0], timeline, available)
        solutions = solve_together(MODELS[model](), problems, averages, stores)
        if stores is not None and (burns := _burns_energy(stores, solutions)):
            stores = stores._replace(discharging=_battery_power(stores, solutions) > 0)
            solutions = solve_together(MODELS[model](), problems, averages, stores)
    except SolverFailure as failure:
        raise DataError(
            f"hindsight found no schedule that keeps the average limits: {failure}. "
            'Run scheme="deterministic" to see which limits cannot be reached, and widen them.'
        ) from None

    decided = [assess(problem, *s) for problem, s in zip(problems, solutions, strict=True)]
    if limits.max_curtailed_share is not None and any(slot_decided.violations.any() for slot_decided in decided):
        raise DataError(
            "hindsight found no schedule that keeps both the grid's limits and max_curtailed_share. Raise it."
        )

    manager.silent = True  # one warning below says what its warnings would
    for moment, seen, problem, chosen in zip(moments, slots, problems, decided, strict=True):
        plan = Plan.foreseen(seen, moment, problem.terms, problem, chosen)
        manager.settle(plan, measure_flow(site, plan.true_flow(), plan.p, plan.q))
    results = manager.results
    if model == "socp":
        # At a negative price wasting energy pays, which the slot problem leaves out.
        results = with_settings(results, lower_bound=all(seen.tariff.grid >= 0 for seen in slots) and not burns)
    _warn_of_shortfall(results)
    return results


def _battery_power(stores: Stores, solutions: list[Solution]) -> FloatArray:
    return np.array([solution.p[-len(stores.first) :] for solution in solutions]).T


def _burns_energy(stores: Stores, solutions: list[Solution]) -> bool:
    """Whether a battery would run over unless it charged and discharged at once."""
    first, least, most, efficiency, kept = (part.ravel() for part in stores[1:6])
    stored = first
    for p in _battery_power(stores, solutions).T:
        stored = least + kept * (stored - least) - np.where(p > 0, p / efficiency, p * efficiency)
        if (stored > most * (1 + 1e-4)).any():
            return True
    return False


def _pose(seen: Situation) -> Any:
    """Without the nominal price on a surplus, which would weigh against the real prices of other slots."""
    return replace(seen.pose(Terms.within(seen.limits.hard)), feed_in_price=seen.tariff.feed_in)


def _average_limits(seen: Situation, timeline: Timeline, available: FloatArray) -> Coupling:
    """(5f) and (5g), the latter for each window if there are any, and each plant's share of curtailment."""
    table, settings = seen.limits, seen.settings
    windows = whole_run = np.zeros(len(timeline.steps), dtype=np.int64)
    limit = np.where((table.average < table.hard) & table.quantities.modelled, table.average, np.inf)
    if settings.window_slots:
        numbers = window_numbers(timeline.steps, settings.slot_length, settings.window_slots)
        windows = np.unique(numbers, return_inverse=True)[1]
    if settings.limits.max_curtailed_share is not None:
        least_output = (1 - settings.limits.max_curtailed_share) * available.clip(0) + available.clip(None, 0)
        limit[table.rows_of(CURTAILMENT)] = np.where(available.max(axis=0) > 0, -least_output.mean(axis=0), np.inf)
    limited = np.flatnonzero(limit < np.inf)
    is_voltage = table.is_of(VOLTAGES)[limited]
    parts = [
        _sums(table.size, limited[is_voltage], limit, windows),
        _sums(table.size, limited[~is_voltage], limit, whole_run),
    ]
    return Coupling(sp.vstack([part.matrix for part in parts]), np.concatenate([part.bound for part in parts]))


def _sums(size: int, quantities: IntArray, mean_limit: FloatArray, group: IntArray) -> Coupling:
    """For each of these quantities and each group of slots, its sum is at most its limit times their number."""
    by_group = sp.csr_matrix((np.ones(len(group)), (group, np.arange(len(group)))))
    matrix = sp.kron(sp.identity(size, format="csr")[quantities], by_group, format="csr")
    return Coupling(matrix, np.outer(mean_limit[quantities], np.bincount(group)).ravel())


def _warn_of_shortfall(results: Results) -> None:
    summary, unreachable = results.summary(), results.slots.reason[results.slots.status == "limits_unreachable"]
    if len(unreachable):
        warnings.warn(f"Hindsight, step {unreachable.index[0]}: {unreachable.iloc[0]}.", EEMWarning, stacklevel=3)
    elif not summary.get("lower_bound", True):
        warnings.warn(
            "Hindsight is no lower bound here: a schedule can gain by losing energy, as at a negative price, and "
            'hindsight does not seek that. model="ac" gives a schedule that keeps the limits.',
            EEMWarning,
            stacklevel=3,
        )
    elif not summary.get("relaxation_exact", True):
        warnings.warn(
            f"Hindsight is only a lower bound here ({summary.cost:.6g}), because the cone relaxation is not "
            'exact: no real schedule may come near it. model="ac" gives a schedule that keeps the limits.',
            EEMWarning,
            stacklevel=3,
        )
