"""An average limit on each plant's curtailed energy, with one multiplier a plant.

A plant's multiplier is a premium on its output that grows with the share of its energy curtailed so far. Near the
limit the premium shifts curtailment to other plants. Where the limit cannot be met it is steepest just under the
worst plant's share, which levels the excess. It has a ceiling, so that voltage and loading limits come first.
"""

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.devices.sgen.limits import CURTAILMENT
from pp_eem.dispatch.quantities import Terms
from pp_eem.policies.schemes.base import Outcome, Scheme, Slot, ratio

RAMP = 0.005
"""The range of shares over which a premium rises."""
# The parts of a premium, as multiples of the value of energy:
AT_LIMIT = 3.0
"""Added over the ramp that ends at the limit."""
TOWARDS_WORST = 6.0
"""Added between the start of that ramp and the worst plant's share."""
AT_WORST = 50.0
"""The steep part: added for each ramp beyond the level, which is one ramp under the limit or the worst share."""
CEILING = 100.0
"""The most that the steep part reaches in one slot."""


def _available_mw(slot: Slot) -> FloatArray:
    return np.maximum(slot.available[slot.limits.inverters_of(CURTAILMENT)], 0.0)


class FairCurtailment(Scheme):
    """It remembers the MW that each plant has offered and has lost, summed over the slots. Its y is -p."""

    REMEMBERS = ("offered", "curtailed")

    def refine(self, slot: Slot, terms: Terms) -> Terms:
        """Put each plant's premium on its output, and the steep part on curtailment beyond the level."""
        rows = slot.limits.rows_of(CURTAILMENT)
        available = _available_mw(slot)
        offered = self.memory.by_row["offered"][rows]
        curtailed = self.memory.by_row["curtailed"][rows]
        level, premium = self._premium(ratio(curtailed, offered))
        room = np.maximum(level * (offered + available) - curtailed, -available)  # to curtail, below the level
        quadratic_penalty = np.minimum(ratio(AT_WORST / RAMP, offered + available), ratio(CEILING, available - room))
        return terms.with_values(
            rows,
            price=premium * slot.energy_value,
            threshold=room - available,
            quadratic_penalty=quadratic_penalty * slot.energy_value,
        )

    def update(self, slot: Slot, true: Outcome, multipliers: FloatArray) -> None:
        """Count what each plant offered and lost. Its multiplier is its whole premium."""
        rows = slot.limits.rows_of(CURTAILMENT)
        available = _available_mw(slot)
        offered = self.memory.by_row["offered"].copy()
        curtailed = self.memory.by_row["curtailed"].copy()
        offered[rows] += available
        curtailed[rows] += np.clip(available + true.y[rows], 0.0, available)
        self.memory.by_row.update(offered=offered, curtailed=curtailed)
        share = ratio(curtailed[rows], offered[rows])
        level, premium = self._premium(share)
        multipliers[rows] = slot.energy_value * (premium + AT_WORST * np.maximum(share - level, 0.0) / RAMP)

    def _premium(self, share: FloatArray) -> tuple[float, FloatArray]:
        """Return the level from which the steep part begins, and the premium without that part."""
        start = (self.settings.limits.max_curtailed_share or 0.0) - RAMP
        over = np.maximum(share - start, 0.0)
        worst = float(over.max(initial=RAMP))
        return start + worst - RAMP, AT_LIMIT * np.minimum(over / RAMP, 1.0) + TOWARDS_WORST * over / worst
