"""The baseline for loads that may wait: when the grid is full, all are dimmed alike."""

import numpy as np

from pp_eem.common.arrays import FloatArray, some
from pp_eem.devices.stretch import Moment
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import LEAST_PART
from pp_eem.dispatch.problem import is_carried
from pp_eem.dispatch.quantities import Terms
from pp_eem.policies.optimal import Optimal
from pp_eem.policies.situation import Situation

HALVINGS = 16


class Dimming(Optimal):
    """Each load gets the same share of what it could draw: the largest that breaks no limit.

    While they press on a limit that is broken without them, they get nothing. It knows no deadlines and no prices.
    What is not served waits, and all other devices are set as usual.
    """

    def _offer(self, moment: Moment) -> Offer:
        seen = Situation(self.fleet, self.fleet.site, moment, self.fleet.offer(moment))
        offer = seen.offer
        is_load = seen.site.inverters.has_wish
        terms = Terms.within(seen.limits.tightest)

        def dimmed(share: float) -> Offer:
            p = offer.p_max + share * (offer.p_min - offer.p_max)
            return offer.holding(is_load, p, p)

        # The other devices help as much as they can.
        too_much = 1.0
        for _ in range(HALVINGS):
            undimmed = Situation(self.fleet, seen.site, moment, dimmed(too_much), seen.limits).solve(terms)
            if is_carried(undimmed.dispatch.solution.state):
                break
            too_much /= 2
        if too_much == 1 and not some(undimmed.dispatch.violations):
            return dimmed(1.0)
        problem = undimmed.problem
        of_grid = problem.quantities.modelled & (problem.quantities.weight > 0)
        p, q, _, _ = undimmed.dispatch.solution

        def quantities(share: float) -> FloatArray:
            less = np.where(is_load, dimmed(share).p_max - p, 0.0)
            return problem.quantities_at(p + less, q + offer.q_with_p * less)[of_grid]

        bound = problem.terms.bound[of_grid]
        idle = quantities(0.0)
        drawn_mw = too_much * (offer.p_max - offer.p_min)[is_load].sum()
        is_far = quantities(too_much) - idle < LEAST_PART * drawn_mw * seen.limits.sensitivity[of_grid]
        allowed = np.where(idle > bound, np.where(is_far, np.inf, idle + 1e-9), bound)
        fitting, too_much = 0.0, 1.0
        if (quantities(1.0) <= allowed).all():
            return dimmed(1.0)
        for _ in range(HALVINGS):
            middle = (fitting + too_much) / 2
            if (quantities(middle) <= allowed).all():
                fitting = middle
            else:
                too_much = middle
        return dimmed(fitting)
