"""Schemes decide a slot's bounds and prices from the past. They see arrays, never a net or a model."""

from collections.abc import Callable

import numpy as np

from pp_eem.choices import BATTERY_BASELINES
from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.quantities import Terms
from pp_eem.schemes.base import Memory, Outcome, Scheme, Slot
from pp_eem.schemes.curtailment import FairCurtailment
from pp_eem.schemes.deterministic import Deterministic, HardBand
from pp_eem.schemes.ergodic import Ergodic
from pp_eem.schemes.share import ShareOutside
from pp_eem.schemes.subgradient import Subgradient
from pp_eem.schemes.switching import Switching
from pp_eem.schemes.window import WindowMean
from pp_eem.settings import Settings

_FIRST: dict[str, Callable[[Settings, Memory], Scheme]] = {
    "ergodic": Ergodic,
    "subgradient": Subgradient,
    "deterministic": Deterministic,
    "hard-band": HardBand,
    **dict.fromkeys(BATTERY_BASELINES, Ergodic),
    "none": Deterministic,  # its terms are never solved for
}


class Chain:
    """The schemes that a run needs, and their memory. Each one refines the terms of those before it."""

    def __init__(self, settings: Settings) -> None:
        kinds, limits = [_FIRST[settings.scheme]], settings.limits
        if limits.max_curtailed_share is not None and settings.scheme != "none":
            kinds.append(FairCurtailment)
        if settings.is_ergodic and settings.holds_each_window:
            kinds.append(WindowMean)
            if limits.share_outside:
                kinds.append(ShareOutside)
        if (settings.taps or settings.shunts) and settings.scheme != "none":
            kinds.append(Switching)
        self.memory = Memory()
        self._schemes = [kind(settings, self.memory) for kind in kinds]

    def terms(self, slot: Slot) -> Terms:
        terms = Terms.within(slot.limits.hard)
        for scheme in self._schemes:
            terms = scheme.refine(slot, terms)
        return terms

    def update(self, slot: Slot, outcome: Outcome) -> FloatArray:
        """Learn from a slot. Returns the multipliers, in money per hour."""
        multipliers = np.zeros(slot.limits.size)
        for scheme in self._schemes:
            scheme.update(slot, outcome, multipliers)
        # A limit that holds in every slot is priced by the slot alone.
        return np.where(slot.limits.only_hard, outcome.shadow, multipliers)
