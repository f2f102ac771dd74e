"""A slot's status, and in words why it is not simply optimal."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import named
from pp_eem.grid.measurement import Measurement
from pp_eem.operation.plan import Plan
from pp_eem.results.measures import LOADING_TOLERANCE_PERCENT, VM_TOLERANCE_PU, largest

ADVICE = {
    "limits_unreachable": "The slot takes the least violation, and the run goes on.",
    "fallback": "The slot takes a safe setpoint, and the run goes on.",
    "bad_input": "The slot has no result, and the run goes on.",
    "diverged": "The slot has no result. Look for loads or generation that the feeder cannot carry.",
    "socp": 'The cone relaxation invents losses where it should curtail. Use model="ac".',
    "ldf": 'The linear model is only approximate. Use model="ac".',
    "persistence": "A forecast holds the hard limits only as far as it is right. Leave a margin in the limits.",
    "mismatch": "Something in the net or the power flow is not in the model, so limits hold only within that error.",
    "voltage_dependent": "Limits hold only within that error. Set their const_z and const_i shares to 0 to remove it.",
    "repeated": "The results now hold it twice, and debts carry over. Call reset() to start afresh.",
}


class Verdict(NamedTuple):
    status: str
    findings: dict[str, str]
    """What happened, by its key in `ADVICE`."""
    remark: str = ""
    """Worth recording, but not a warning."""

    @property
    def reason(self) -> str:
        return "; ".join(filter(None, [*self.findings.values(), self.remark]))


def judge(plan: Plan, true: Measurement, vm_pred_pu: FloatArray, vm_excess: float, loading_excess: float) -> Verdict:
    layout, decided = plan.layout, plan.dispatch
    settings, findings = layout.settings, {}
    if settings.scheme == "none":
        broken = vm_excess > VM_TOLERANCE_PU or loading_excess > LOADING_TOLERANCE_PERCENT
        remark = _worst(plan, true.vm_pu, layout.bounds.hard, true.loading_percent) if broken else ""
        return Verdict("optimal", {}, remark)

    status, remark = "optimal", ""
    if decided.failure:
        status = "fallback"
        findings[status] = f"the solver failed: {decided.failure}"
    elif decided.violations.total:
        status = "limits_unreachable"
        loading = np.zeros(len(true.loading_percent))
        np.maximum.at(loading, layout.end_element, 100 * layout.grid.feeder.ends.loading(decided.solution.flow))
        worst = _worst(plan, vm_pred_pu, _band(plan, plan.problem.terms.bound), loading, tolerance=0.02)
        findings[status] = f"the limits cannot be reached: {worst}"
    if decided.last_resort:
        cut = (decided.solution.p < plan.problem.capability.p_min * (1 - 1e-4)) & (plan.seen.available > 0)
        remark = f"as a last resort, {named('sgen', layout.site.sgens[cut])} curtailed without a surplus"

    error = largest(np.abs(true.vm_pu - vm_pred_pu))
    cause = settings.forecast if settings.forecast != "perfect" else settings.model
    if cause != "ac" and status == "optimal":
        promised = _band(plan, np.maximum(plan.problem.terms.bound, layout.envelope.average))
        if worst := _worst(plan, true.vm_pu, promised, true.loading_percent):
            findings[cause] = f"the true power flow breaks a hard limit that the model held: {worst}"
    if loads := layout.site.voltage_dependent_loads:
        findings["voltage_dependent"] = (
            f"voltage-dependent loads ({named('load', loads)}) are modelled at constant power, "
            f"and the prediction is off by {error:.1e} pu"
        )
    elif cause == "ac" and error > VM_TOLERANCE_PU:
        bus = layout.site.buses[np.nanargmax(np.abs(true.vm_pu - vm_pred_pu))]
        findings["mismatch"] = f"the predicted voltage at bus {bus} is off by {error:.1e} pu"
    return Verdict(status, findings, remark)


def _band(plan: Plan, bound: FloatArray) -> FloatArray:
    stack = plan.layout.grid.stack
    low, high = np.sqrt(np.maximum([-bound[stack.low], bound[stack.high]], 0.0))
    return np.array([low, high])


def _worst(plan: Plan, vm: FloatArray, band: FloatArray, loading: FloatArray, tolerance: float = 1.0) -> str:
    """The worst broken limit of each kind; empty if there is none."""
    site, allowed = plan.layout.site, plan.layout.bounds.loading
    phrases = []

    def add(excess: FloatArray, threshold: float, phrase: str, values: FloatArray, limits: FloatArray) -> None:
        if count := int(np.count_nonzero(excess > threshold * tolerance)):
            k = int(np.nanargmax(excess))
            name = "{} {}".format(*site.rated[k]) if values is loading else f"bus {site.buses[k]}"
            more = f" (and {count - 1} more)" if count > 1 else ""
            phrases.append(f"{name} {phrase.format(values[k], limits[k])}{more}")

    add(
        vm - band[1],
        VM_TOLERANCE_PU,
        "is at {:.5f} pu, above its upper voltage limit of {:.5f} pu",
        vm,
        band[1],
    )
    add(
        band[0] - vm,
        VM_TOLERANCE_PU,
        "is at {:.5f} pu, below its lower voltage limit of {:.5f} pu",
        vm,
        band[0],
    )
    add(
        loading - allowed,
        LOADING_TOLERANCE_PERCENT,
        "is at {:.2f} %, above its loading limit of {:g} %",
        loading,
        allowed,
    )
    return ", ".join(phrases)
