"""A slot's status, and in words why it is not simply optimal."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, some
from pp_eem.errors import named
from pp_eem.grid.measurement import Measurement
from pp_eem.limits.inverter import INVERTER
from pp_eem.limits.switching import SWITCHINGS
from pp_eem.limits.table import LimitTable
from pp_eem.limits.voltage import VM_TOLERANCE_PU
from pp_eem.operation.binding import binding
from pp_eem.operation.plan import Plan
from pp_eem.operation.situation import curtailed
from pp_eem.results.measures import largest

ADVICE = {
    "limits_unreachable": "The slot takes the least violation, and the run goes on.",
    "fallback": "The slot takes a safe setpoint, and the run goes on.",
    "bad_input": "The slot has no result, and the run goes on.",
    "diverged": "The slot has no result. Look for loads or generation that the feeder cannot carry.",
    "socp": 'The cone relaxation invents losses where it should curtail. Use model="ac".',
    "ldf": 'The linear model is only approximate. Use model="ac".',
    "persistence": 'A forecast holds the hard limits only as far as it is right. forecast="robust" adds margins.',
    **dict.fromkeys(("robust", "profiles"), "The margins allow that in the share Limits.risk of the slots."),
    "mismatch": "Something in the net or the power flow is not in the model, so limits hold only within that error.",
    "voltage_dependent": "Limits hold only within that error. Set their const_z and const_i shares to 0 to remove it.",
    "gap": "Each step counts as one slot, and no time passes between them. Resample the profiles, or call reset().",
    "switching": "Raise max_switches_per_day, or widen the hard limits.",
    "repeated": "The results now hold it twice, and debts carry over. Call reset() to start afresh.",
}


class Verdict(NamedTuple):
    status: str
    findings: dict[str, str]
    """What happened, by its key in `ADVICE`."""
    remark: str = ""
    """Worth recording, but not a warning."""
    binding: str = ""

    @property
    def reason(self) -> str:
        return "; ".join(filter(None, [*self.findings.values(), self.remark]))


def judge(plan: Plan, limits: LimitTable, true: Measurement, y: FloatArray, vm_pred_pu: FloatArray) -> Verdict:
    """`y` has the limited quantities on the true power flow."""
    site, settings, decided = plan.seen.site, plan.seen.settings, plan.dispatch
    available = plan.inputs.available
    curtailed_by = binding(plan, available, true.p_mw, true.q_mvar)
    if settings.scheme == "none":
        return Verdict("optimal", {}, limits.broken(y, limits.hard), curtailed_by)

    status, findings, remarks, bound = "optimal", {}, [], plan.terms.bound
    if decided.failure:
        status = "fallback"
        findings[status] = f"the solver failed: {decided.failure}"
    elif some(decided.violations) and (worst := _unreachable(plan, limits, y)):
        status = "limits_unreachable"
        findings[status] = f"the limits cannot be reached: {worst}"
        if curtailed_by:
            given_up = np.maximum(available - true.p_mw, 0.0).sum()
            findings[status] += (
                f"; {given_up:.3g} MW of {named('sgen', site.sgens[curtailed(available, true.p_mw)], 5)} is curtailed"
            )
    if decided.last_resort:
        cut = (decided.solution.p < plan.problem.capability.p_min * (1 - 1e-4))[: len(available)]
        cut &= plan.seen.inputs.available > 0
        remarks.append(f"as a last resort, {named('sgen', site.sgens[cut])} curtailed without a surplus")
    if curtailed_by and (too_much := available > limits.parts[INVERTER].hard * (1 + 1e-3)).any():
        remarks.append(f"the available power of {named('sgen', site.sgens[too_much], 3)} is more than sn_mva allows")

    if site.changers:
        switching = np.where(limits.is_of(SWITCHINGS), bound, np.inf)
        if forced := limits.broken(y, switching):
            findings["switching"] = f"to hold a hard limit, {forced}"
        elif status == "limits_unreachable" and (y + 1 > switching).any():
            remarks.append("max_switches_per_day allows no further move")

    error = largest(np.abs(true.vm_pu - vm_pred_pu))
    cause = settings.model if settings.has_foresight else settings.forecast_name
    if cause != "ac" and status == "optimal":
        promised = np.minimum(np.maximum(bound, limits.average), limits.hard) if settings.has_foresight else limits.hard
        if worst := limits.broken(y, np.where(limits.quantities.modelled, promised, np.inf)):
            why = "that the model held" if plan.prediction else "in the first slot, which has no forecast"
            findings[cause] = f"the true power flow breaks a hard limit {why}: {worst}"
    if loads := site.voltage_dependent_loads:
        findings["voltage_dependent"] = (
            f"voltage-dependent loads ({named('load', loads)}) are modelled at constant power, "
            f"and the prediction is off by {error:.1e} pu"
        )
    elif cause == "ac" and error > VM_TOLERANCE_PU:
        bus = site.buses[np.nanargmax(np.abs(true.vm_pu - vm_pred_pu))]
        findings["mismatch"] = f"the predicted voltage at bus {bus} is off by {error:.1e} pu"
    return Verdict(status, findings, "; ".join(remarks), curtailed_by)


def _unreachable(plan: Plan, limits: LimitTable, y: FloatArray) -> str:
    """Without foresight the plan is for a case that may not come, so the true power flow decides."""
    bound = np.where(plan.dispatch.violations > 0, plan.terms.bound, np.inf)
    if plan.seen.settings.has_foresight:
        return limits.broken(plan.dispatch.y, bound, share_of_tolerance=0)
    return limits.broken(y, bound) if plan.prediction else ""
