"""Schemes decide a slot's bounds and prices from the past. They see arrays, never a net or a model."""

import numpy as np

from pp_eem.choices import BATTERY_BASELINES, DIMMING
from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.policies.schemes.base import Memory, Outcome, Scheme, Slot
from pp_eem.policies.schemes.curtailment import FairCurtailment
from pp_eem.policies.schemes.deterministic import Deterministic, HardBand
from pp_eem.policies.schemes.ergodic import Ergodic
from pp_eem.policies.schemes.share import ShareOutside
from pp_eem.policies.schemes.subgradient import Subgradient
from pp_eem.policies.schemes.switching import ScarceMoves
from pp_eem.policies.schemes.window import WindowMean
from pp_eem.settings import Settings

FIRST_SCHEMES: dict[str, type[Scheme]] = {
    "ergodic": Ergodic,
    "subgradient": Subgradient,
    "deterministic": Deterministic,
    "hard-band": HardBand,
    **dict.fromkeys((*BATTERY_BASELINES, DIMMING), Ergodic),
}
"""By the name that the user gives, the scheme with which a chain begins."""


class Chain:
    """The schemes that a run needs, and their memory. Each one refines the terms of those before it."""

    def __init__(self, settings: Settings) -> None:
        kinds = [FIRST_SCHEMES[settings.scheme]]
        self.is_ergodic = kinds == [Ergodic]
        if settings.limits.max_curtailed_share is not None:
            kinds.append(FairCurtailment)
        if self.is_ergodic and settings.holds_each_window:
            kinds.append(WindowMean)
        if self.is_ergodic and settings.limits.share_outside:
            kinds.append(ShareOutside)
        if settings.taps or settings.shunts:
            kinds.append(ScarceMoves)
        self.memory = Memory()
        self._schemes = [kind(settings, self.memory) for kind in kinds]

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing ties the next slots to the past. See `Scheme.is_at_rest`."""
        return all(scheme.is_at_rest for scheme in self._schemes)

    def terms(self, slot: Slot) -> Terms:
        """Return this slot's bounds and prices."""
        terms = Terms.within(slot.limits.hard)
        for scheme in self._schemes:
            terms = scheme.refine(slot, terms)
        return terms

    def update(self, slot: Slot, outcome: Outcome) -> FloatArray:
        """Learn from a slot. Return the multipliers, in money per hour."""
        multipliers = np.zeros(slot.limits.size)
        for scheme in self._schemes:
            scheme.update(slot, outcome, multipliers)
        # A limit that holds in every slot is priced by the slot alone.
        return np.where(slot.limits.only_hard, outcome.shadow, multipliers)
