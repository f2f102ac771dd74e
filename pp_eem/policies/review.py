"""The verdict on a slot that was solved: its status, why it curtailed, and what else the user should know."""

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, largest, some
from pp_eem.common.layout import label_at
from pp_eem.devices.changer.limits import SWITCHINGS
from pp_eem.errors import listed, named
from pp_eem.grid.measurement import Measurement
from pp_eem.limits.voltage import VM_TOLERANCE_PU
from pp_eem.policies.policy import Verdict, curtailed
from pp_eem.policies.solved_plan import SolvedPlan
from pp_eem.results.cause import Cause

LEAST_PRICE = 1e-3
"""Of the value of energy. A limit that adds less to the price of a MWh is no cause of curtailment."""
MINOR_SHARE = 0.05
"""Nor is one that adds less than this share of what the main one does."""
AT_BOUND = 1e-6
"""A quantity that is this many of its units from its bound is at it."""


def review(plan: SolvedPlan, true: Measurement, y: FloatArray) -> Verdict:
    """Return the verdict on the one slot of a plan. `y` has its quantities on the true power flow."""
    decided = plan.solved.dispatch
    available = plan.stretch.inputs.available[0]
    is_curtailed = curtailed(available, true.p[0], plan.site.inverters.is_plant)
    status = "optimal"
    findings = {}
    if decided.failure:
        status = "fallback"
        findings[status] = f"the solver failed: {decided.failure}"
    elif some(decided.violations) and (worst := _unreachable(plan, y)):
        status = "limits_unreachable"
        findings[status] = f"the limits cannot be reached: {worst}"
        if some(is_curtailed):
            given_up = (available - true.p[0])[is_curtailed].sum()
            findings[status] += f"; {given_up:.3g} MW of {_named(plan, is_curtailed, 5)} is curtailed"

    remarks = _remarks_on_plants(plan, is_curtailed)
    if plan.site.changers:
        allowed_moves = np.where(plan.limits.is_of(SWITCHINGS), plan.terms.bound, np.inf)
        if forced := plan.limits.describe_broken(y, allowed_moves):
            findings["switching"] = f"to hold a hard limit, {forced}"
        elif status == "limits_unreachable" and (y + 1 > allowed_moves).any():
            remarks.append("max_switches_per_day allows no further move")
    if status == "optimal":
        findings |= _broken_promise(plan, y)
    findings |= _wrong_prediction(plan, true.vm_pu[0])
    causes = _causes(plan, is_curtailed, true.p[0], true.q[0]) if some(is_curtailed) else []
    return Verdict(status, findings, "; ".join(remarks), causes)


def _named(plan: SolvedPlan, inverters: BoolArray, most: int = 12) -> str:
    return listed(named(table, labels, most) for table, labels in plan.site.inverters.picked(inverters).items())


def _has_forecast(plan: SolvedPlan) -> bool:
    return not np.isnan(plan.vm_pred_pu).all()


def _unreachable(plan: SolvedPlan, y: FloatArray) -> str:
    """Name the limits that no setpoint holds. A plan with margins is for a case that may not come."""
    bound = np.where(plan.expected.unreachable, plan.terms.bound, np.inf)
    settings = plan.seen.fleet.settings
    if settings.has_foresight and settings.knows_true_grid:
        return plan.limits.describe_broken(plan.expected.y, bound, share_of_tolerance=0)
    return plan.limits.describe_broken(y, bound) if _has_forecast(plan) else ""


def _remarks_on_plants(plan: SolvedPlan, is_curtailed: BoolArray) -> list[str]:
    decided = plan.solved.dispatch
    remarks = []
    if decided.last_resort:
        is_cut = decided.solution.p < plan.solved.problem.capability.p_min * (1 - 1e-4)
        is_cut &= plan.seen.moment.inputs.available > 0
        remarks.append(f"as a last resort, {_named(plan, is_cut)} curtailed without a surplus")
    if some(is_curtailed):
        s_max = plan.limits.quantities.s_max(plan.limits.hard, len(is_curtailed))
        if some(too_much := plan.stretch.inputs.available[0] > s_max * (1 + 1e-3)):
            remarks.append(f"the available power of {_named(plan, too_much, 3)} is more than sn_mva allows")
    return remarks


def _broken_promise(plan: SolvedPlan, y: FloatArray) -> dict[str, str]:
    """Name the limits that an approximate model or a forecast held, and the true power flow did not."""
    fleet = plan.seen.fleet
    limits = plan.limits
    if not fleet.settings.has_foresight:
        culprit = fleet.settings.forecast_name
        promised = limits.hard
    elif not fleet.settings.knows_true_grid:
        culprit = "meters"
        promised = limits.hard
    elif not fleet.model.is_exact:
        culprit = fleet.settings.model
        promised = np.minimum(np.maximum(plan.terms.bound, limits.average), limits.hard)
    else:
        return {}
    worst = limits.describe_broken(y, np.where(limits.quantities.modelled, promised, np.inf))
    if not worst:
        return {}
    why = "that the model held" if _has_forecast(plan) else "in the first slot, which has no forecast"
    return {culprit: f"the true power flow breaks a hard limit {why}: {worst}"}


def _wrong_prediction(plan: SolvedPlan, vm_pu: FloatArray) -> dict[str, str]:
    """Name an error of the prediction that neither the choice of the model nor a forecast explains."""
    fleet = plan.seen.fleet
    errors = np.abs(vm_pu - plan.vm_pred_pu[0])
    error = largest(errors)
    if loads := plan.site.voltage_dependent_loads:
        finding = (
            f"voltage-dependent loads ({named('load', loads)}) are modelled at constant power, "
            f"and the prediction is off by {error:.1e} pu"
        )
        return {"voltage_dependent": finding}
    knows_all = fleet.model.is_exact and fleet.settings.has_foresight and fleet.settings.knows_true_grid
    if knows_all and error > VM_TOLERANCE_PU:
        bus = named("bus", plan.site.points[[np.nanargmax(errors)]])
        return {"mismatch": f"the predicted voltage at {bus} is off by {error:.1e} pu"}
    return {}


def _causes(plan: SolvedPlan, is_curtailed: BoolArray, p: FloatArray, q: FloatArray) -> list[Cause]:
    """Return why these plants, whose true power is p and q, were curtailed."""
    if plan.solved.dispatch.failure:
        return [Cause("fallback")]
    seen = plan.seen
    inverters = plan.site.inverters
    p_max = seen.offer.p_max
    has_lower_maximum = curtailed(seen.moment.inputs.available, p_max, inverters.is_plant)
    at_own_limit = {
        "sn_mva": np.hypot(p, q) > seen.rating * (1 - 1e-4),
        "max_p_mw": has_lower_maximum & ~curtailed(p_max, p, inverters.is_plant),
    }
    causes = _grid_causes(plan)
    for column, at_limit in at_own_limit.items():
        for table, labels in inverters.picked(at_limit & is_curtailed).items():
            causes += [Cause(column, table, label) for label in labels.tolist()]
    if seen.moment.tariff.grid <= seen.moment.tariff.feed_in:
        causes.append(Cause("price"))
    return causes or [Cause("losses" if seen.fleet.settings.has_foresight else "forecast")]


def _grid_causes(plan: SolvedPlan) -> list[Cause]:
    """Return, of each kind, the limit that adds most to the price of a MWh."""
    limits = plan.seen.limits
    added = (plan.expected.shadow + plan.terms.price) * limits.sensitivity / plan.seen.moment.tariff.energy_value
    added = np.where(limits.quantities.weight > 0, added, 0.0)
    least = max(LEAST_PRICE, MINOR_SHARE * added.max())
    # A limit at its bound is a cause even where the solver has put all of the price on its twin.
    added += 2 * least * (plan.expected.y > plan.terms.bound - AT_BOUND * plan.solved.problem.units)
    causes = []
    for kind, rows in limits.parts.items():
        of_kind = added[limits.rows_of(kind)]
        if kind.weight and of_kind.max(initial=0.0) > least:
            causes.append(Cause(kind.name, kind.table, label_at(rows.elements, of_kind.argmax())))
    return causes
