"""Judge some slots on the true power flow, and say what the user can do about a finding."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.errors import listed, named
from pp_eem.grid.measurement import Measurement
from pp_eem.limits.table import LimitTable
from pp_eem.limits.voltage import VM_TOLERANCE_PU
from pp_eem.policies.policy import Plan, Policy, Verdict

ADVICE = {
    "limits_unreachable": "The slot takes the least violation, and the run goes on.",
    "fallback": "The slot takes a safe setpoint, and the run goes on.",
    "bad_input": "The slot has no result, and the run goes on.",
    "diverged": "The slot has no result. Look for loads or generation that the feeder cannot carry.",
    "solvable": (
        "The slot has no result. pandapower can fail at a transformer or a line of very low impedance, above all "
        "with a tap far from neutral. Give it more impedance (a vk_percent of 0.5), or narrow tap_min and tap_max."
    ),
    "socp": 'The cone relaxation invents losses where it should curtail. Use model="ac".',
    "ldf": 'The linear model is only approximate. Use model="ac".',
    "persistence": 'A forecast holds the hard limits only as far as it is right. forecast="robust" adds margins.',
    **dict.fromkeys(("robust", "profiles"), "The margins allow that in the share Limits.risk of the slots."),
    "meters": "Near a meter, margins allow that in the share Limits.risk of the slots. Elsewhere, add a meter.",
    "mismatch": "Something in the net or the power flow is not in the model, so limits hold only within that error.",
    "voltage_dependent": "Limits hold only within that error. Set their const_z and const_i shares to 0 to remove it.",
    "gap": "Each step counts as one slot, and no time passes between them. Resample the profiles, or call reset().",
    "switching": "Raise max_switches_per_day, or widen the hard limits.",
    "unmeasured": "No limit counts as held in such a slot. Have the run function fill its result tables.",
    "repeated": "The results now hold it twice, and debts carry over. Call reset() to start afresh.",
}
"""By the key of a finding."""
NOTHING_TO_SAY = Verdict()


def judge(policy: Policy, plan: Plan, true: Measurement, y: FloatArray, figures: Mapping[str, Any]) -> list[Verdict]:
    """Return each slot's verdict. Most slots went as planned; the policy reviews the others one by one."""
    stands_out = (
        (figures["curtailed_mw"] > 1e-12)
        | (y > plan.bound).any(axis=1)
        | (np.abs(true.vm_pu - plan.vm_pred_pu) > VM_TOLERANCE_PU).any(axis=1)
    )
    if plan.needs_review or plan.site.voltage_dependent_loads:
        stands_out[:] = True
    verdicts = [NOTHING_TO_SAY] * len(y)
    for slot in stands_out.nonzero()[0].tolist():
        verdicts[slot] = policy.review(plan, slot, true, y[slot])
    for slot in figures["unmeasured_limits"].nonzero()[0].tolist():
        findings = {**verdicts[slot].findings, "unmeasured": _unmeasured(plan.limits, y[slot])}
        verdicts[slot] = verdicts[slot]._replace(findings=findings)
    return verdicts


def _unmeasured(limits: LimitTable, y: FloatArray) -> str:
    is_unmeasured = limits.is_unmeasured(y)
    phrases = []
    for kind, rows in limits.parts.items():
        if len(elements := rows.elements[is_unmeasured[limits.rows_of(kind)]]):
            phrases.append(f"the {kind.wording or kind.name} of {named(kind.table, elements, 3)}")
    return f"there is no true value for {listed(phrases)}"
