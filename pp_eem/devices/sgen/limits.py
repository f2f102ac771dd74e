"""The sgens' kinds of limit: their apparent power, and their share of curtailment."""

from typing import Any

from pp_eem.common.arrays import FloatArray
from pp_eem.limits.inverter import ApparentPower
from pp_eem.limits.kind import Kind

SHARE_TOLERANCE = 1e-3
"""For a plant's share of curtailment."""


class Curtailment(Kind):
    """Each sgen's output. It has no fixed limit: `FairCurtailment` prices it by the share that was curtailed so far."""

    name = "curtailment"
    table = "sgen"
    log = "p_mw"
    sign = -1.0
    exponent = 1
    degree = 1

    def tolerance(self, limit: Any) -> float:
        """Return none, since there is no limit."""
        return 0.0


INVERTER = ApparentPower("inverter", "sgen", "p_mw", "q_mvar")
"""The rating on average, and a multiple of that in every slot."""
CURTAILMENT = Curtailment()


def overload_cap(rating: FloatArray, overload: float, slots: float) -> FloatArray:
    """Return the debt of so many slots at this multiple of the rating, in MVA^2."""
    return rating**2 * (overload**2 - 1) * slots
