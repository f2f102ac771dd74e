"""Each transformer's hot spot and top oil in every slot, and its ageing on average.

In one slot each of them rises with the loading. So a model sees the loading, and a `Link` translates.
"""

from typing import Any

from pp_eem.limits.kind import Kind
from pp_eem.limits.loading import TRAFO_LOADING

TEMPERATURE_TOLERANCE_K = 0.05


class _Thermal(Kind):
    """What a model needs to know of them is that of the loading."""

    table = "trafo"
    exponent = 1
    weight = TRAFO_LOADING.weight
    near = TRAFO_LOADING.near


class Temperature(_Thermal):
    """One of a transformer's temperatures, at the end of a slot."""

    unit = "\u00b0C"
    value_format = ".1f"

    def __init__(self, name: str, wording: str, log: str) -> None:
        self.name = name
        self.wording = wording
        self.log = log

    def tolerance(self, limit: Any) -> float:
        """Return it in kelvin."""
        return TEMPERATURE_TOLERANCE_K


class Ageing(_Thermal):
    """The hours of insulation life that a transformer uses per hour."""

    name = "ageing"
    log = "ageing"
    wording = "ageing limit"
    unit = "times normal"
    value_format = ".3g"

    def describe(self, element: object, value: float, limit: float) -> str:
        """Return in words that a transformer ages too fast."""
        return f"trafo {element} ages at {value:.3g} times the normal rate, above its ageing limit of {limit:g}"

    def tolerance(self, limit: Any) -> Any:
        """Return 0.1 % of the limit."""
        return 1e-3 * limit


HOT_SPOT = Temperature("hot_spot", "hot-spot limit", "hot_spot_c")
TOP_OIL = Temperature("top_oil", "top-oil limit", "top_oil_c")
AGEING = Ageing()
