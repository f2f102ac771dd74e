"""Schemes decide a slot's bounds and prices from the past. They see arrays, never a net or a model."""

from collections.abc import Callable

from pp_eem.schemes.base import Memory, Rules, Scheme
from pp_eem.schemes.curtailment import FairCurtailment
from pp_eem.schemes.deterministic import Deterministic
from pp_eem.schemes.ergodic import Ergodic
from pp_eem.schemes.share import ShareOutside
from pp_eem.schemes.subgradient import Subgradient
from pp_eem.schemes.window import WindowMean

_FIRST: dict[str, Callable[[Rules, Memory], Scheme]] = {
    "ergodic": Ergodic,
    "subgradient": Subgradient,
    "deterministic": Deterministic,
    "none": Deterministic,  # its terms are never solved for
}


def chain(name: str, rules: Rules, memory: Memory) -> list[Scheme]:
    """The schemes that a run needs. Each one refines the terms of those before it."""
    kinds = [_FIRST[name]]
    if rules.max_curtailed_share is not None and name != "none":
        kinds.append(FairCurtailment)
    if name == "ergodic" and (rules.window or rules.share_outside is not None):
        kinds.append(WindowMean)
        if rules.share_outside:
            kinds.append(ShareOutside)
    return [kind(rules, memory) for kind in kinds]
