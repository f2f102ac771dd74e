"""Say what made a slot curtail: `Results.slots.binding`."""

import numpy as np

from pp_eem.common.arrays import FloatArray, some
from pp_eem.errors import named
from pp_eem.limits.inverter import INVERTER
from pp_eem.operation.plan import Plan
from pp_eem.operation.situation import ROUNDING, curtailed

LEAST_PRICE = 1e-3
"""Of the value of energy. A limit that adds less to the price of a MWh is not named."""
MINOR = 0.05
"""Nor is one that adds less than this share of what the main one does."""


def binding(plan: Plan, available: FloatArray, p: FloatArray, q: FloatArray) -> str:
    """For the sgens' available and true power; empty if none was curtailed."""
    if not some(cut := curtailed(available, p)):
        return ""
    seen, sgens = plan.seen, plan.seen.site.sgens
    if seen.settings.scheme == "none":
        return "another controller"
    if plan.dispatch.failure:
        return "the fallback"
    rating, p_max = seen.limits.parts[INVERTER].average, seen.offer.p_max[: len(p)]
    at_rating = cut & (np.hypot(p, q) > rating * (1 - 1e-4))
    at_maximum = cut & ~curtailed(p_max, p) & curtailed(seen.inputs.available, p_max)
    causes = _grid_limits(plan)
    causes += [
        f"{name} of {named('sgen', sgens[which], 3)}"
        for name, which in (("sn_mva", at_rating), ("max_p_mw", at_maximum))
        if which.any()
    ]
    if seen.tariff.grid <= seen.tariff.feed_in:
        causes.append("the price")
    elif not causes:
        causes.append("the cost of losses" if seen.settings.has_foresight else "the forecast")
    return "; ".join(causes)


def _grid_limits(plan: Plan) -> list[str]:
    """Of each kind, the limit that costs most."""
    limits, problem, decided = plan.seen.limits, plan.problem, plan.dispatch
    price = (decided.solution.shadow + plan.terms.price) * limits.sensitivity / plan.seen.tariff.energy_value
    price = np.where(limits.quantities.weight > 0, price, 0.0)
    least, causes = max(LEAST_PRICE, MINOR * price.max()), []
    price += least * 2 * (decided.y > plan.terms.bound - ROUNDING * problem.units)
    for kind, rows in limits.parts.items():
        if kind.weight and (of_kind := price[limits.rows_of(kind)]).max(initial=0.0) > least:
            causes.append(f"{kind.wording} of {kind.table} {rows.elements[of_kind.argmax()]}")
    return causes
