"""Schemes decide a slot's bounds and prices from the past. They see arrays, never a net or a model."""

from pp_eem.schemes.base import Scheme
from pp_eem.schemes.deterministic import Deterministic
from pp_eem.schemes.ergodic import Ergodic
from pp_eem.schemes.subgradient import Subgradient

SCHEMES: dict[str, type[Scheme]] = {
    "ergodic": Ergodic,
    "subgradient": Subgradient,
    "deterministic": Deterministic,
    "none": Deterministic,  # its terms are only compared with, never solved for
}
