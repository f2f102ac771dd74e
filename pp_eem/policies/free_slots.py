"""Decide many slots in one call, for as long as they are free. `dispatch/free_slots.py` says what that means."""

from collections.abc import Callable

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, some
from pp_eem.devices.fleet import Fleet
from pp_eem.devices.stretch import Stretch
from pp_eem.dispatch.capability import Capability, Offer
from pp_eem.dispatch.free_slots import FreeSlots
from pp_eem.dispatch.quantities import Terms
from pp_eem.dispatch.tariff import protect_in_slots, surplus_margin
from pp_eem.limits.table import LimitTable
from pp_eem.policies.solved_plan import SolvedPlan

TRIED_AT_ONCE = 64
"""Slots. What was prepared for those after the first that is not free is lost."""
ROUNDING = 1e-12
"""An inverter at its rating may be this share beyond it."""


def ceiling(limits: LimitTable) -> FloatArray:
    """Return the most that each quantity may be in a free slot."""
    return limits.tightest + ROUNDING * np.abs(limits.tightest)


def was_free(plan: SolvedPlan) -> bool:
    """Return whether this slot turned out to be free."""
    is_bound = some(plan.expected.shadow) or some(plan.expected.y > ceiling(plan.limits))
    return not (is_bound or some(plan.ceiling < np.inf))


def reactive_power(fleet: Fleet, stretch: Stretch, terms: Callable[[], Terms]) -> FloatArray:
    """Return that of the first slots that are free, by slot and inverter. `terms` gives those of the schemes."""
    site = fleet.site
    limits = fleet.limits
    none = np.empty((0, len(site.inverters)))
    stretch = _first(stretch, stretch.grid_price > stretch.feed_in_price)
    standing = fleet.standing_offer(stretch) if stretch.slots else None
    if standing is None:
        return none
    capability = _capability(fleet, stretch, standing, terms().bound)
    gives_all = (capability.p_max.reshape(stretch.slots, -1) == stretch.inputs.available).all(axis=1)
    stretch = _first(stretch, gives_all)
    if not stretch.slots:
        return none
    capability = Capability(*(part[..., : stretch.inputs.available.size] for part in capability))
    margin = surplus_margin(stretch.grid_price, stretch.feed_in_price)
    return fleet.model.solve_free(
        FreeSlots(site, stretch.inputs, capability, margin, limits.quantities, ceiling(limits))
    )


def _first(stretch: Stretch, is_wanted: BoolArray) -> Stretch:
    """Return the slots before the first that is not wanted."""
    return stretch if is_wanted.all() else stretch.part(0, int(is_wanted.argmin()))


def _capability(fleet: Fleet, stretch: Stretch, standing: Offer, bound: FloatArray) -> Capability:
    """Return that of all slots, one after another, as `Situation` makes it for one."""
    inverters = fleet.site.inverters
    quantities = fleet.limits.quantities
    rating = np.tile(quantities.s_max(fleet.limits.tightest, len(inverters)), stretch.slots)
    s_max = np.tile(quantities.s_max(bound, len(inverters)), stretch.slots)
    offer = Offer(*(np.tile(part, stretch.slots) for part in standing)).up_to(stretch.inputs.available.ravel())
    offer = protect_in_slots(offer, inverters, stretch.inputs.load_p, rating)
    return offer.between(offer.p_kept, offer.p_max, s_max)
