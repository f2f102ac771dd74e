"""Problem (5), with an implicit step and a cap on each limit's debt."""

import numpy as np

from pp_eem.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.schemes.base import PAPER_UNIT, Envelope, Outcome, Scheme, Slot, excess

GAIN = 0.3


class Ergodic(Scheme):
    REMEMBERS = ("debt",)

    def terms(self, slot: Slot) -> Terms:
        limits, debt = slot.envelope, self.memory["debt"]
        bound = np.minimum(limits.hard, limits.average + limits.cap - debt)
        return Terms(bound, np.zeros(len(debt)), limits.average - debt, self._step(slot))

    def update(self, slot: Slot, outcome: Outcome) -> FloatArray:
        limits, before = slot.envelope, self.memory["debt"]
        ceiling = limits.cap + np.where(outcome.unreachable, 0.0, _overdraft(limits))
        change = excess(outcome.y, limits.average)
        self.memory["debt"] = np.where(change == 0, before, np.clip(before + change, 0.0, ceiling))
        return self._step(slot) * self.memory["debt"] / PAPER_UNIT

    def _step(self, slot: Slot) -> FloatArray:
        limits = slot.envelope
        if self.step_size is not None:
            return np.where(limits.cap > 0, PAPER_UNIT * self.step_size, 0.0)
        span = limits.leverage * limits.cap
        return np.divide(GAIN * slot.energy_value, span, out=np.zeros(len(span)), where=span > 0)


def _overdraft(limits: Envelope) -> FloatArray:
    """How far a wrong prediction may carry a debt past its cap: the next bound stays in its half of the band.

    Forgiving that debt instead would let forecast errors add up to a mean outside the band.
    """
    stack = limits.stack
    half_band = np.minimum(limits.average[stack.high] + limits.average[stack.low], 1.0) / 2
    return stack.fill(half_band, half_band, 0.0, 0.0)
