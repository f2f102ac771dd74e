"""Each transformer's hot spot and top oil in every slot, and its ageing on average.

In one slot each of them rises with the loading. So a model sees the loading, and a `Link` translates.
"""

import math
from typing import Any

import numpy as np

from pp_eem.dispatch.model import Forms
from pp_eem.grid.heating import KELVIN_PER_LOAD
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, Rows
from pp_eem.limits.loading import TRAFO_LOADING
from pp_eem.settings import Settings

TEMPERATURE_TOLERANCE_K = 0.05
AGEING_PER_KELVIN = math.log(2) / 6


class Temperature(Kind):
    table, unit, value_format = "trafo", "\u00b0C", ".1f"
    exponent, weight, near = 1, TRAFO_LOADING.weight, TRAFO_LOADING.near

    def __init__(self, name: str, wording: str) -> None:
        self.name, self.wording = name, wording

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        if (thermal := settings.limits.thermal) is None or site.rated.elements["trafo"].empty:
            return None
        loading = TRAFO_LOADING.within(site, forms, np.full(len(site.rated.elements["trafo"]), 100.0))
        return loading._replace(
            hard=getattr(thermal, f"max_{self.name}_c"), sensitivity=KELVIN_PER_LOAD * loading.sensitivity
        )

    def measure(self, true: Any) -> Any:
        return getattr(true, f"{self.name}_c")

    def tolerance(self, limit: Any) -> float:
        return TEMPERATURE_TOLERANCE_K


class Ageing(Kind):
    name, table, wording, unit, value_format = "ageing", "trafo", "ageing limit", "times normal", ".3g"
    exponent, weight, near = 1, TRAFO_LOADING.weight, TRAFO_LOADING.near

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        hot_spot, thermal = HOT_SPOT.rows(site, forms, settings), settings.limits.thermal
        if hot_spot is None or thermal is None or thermal.max_ageing == math.inf:
            return None
        cap, rate = settings.in_slots(thermal.max_ageing_debt), thermal.max_ageing
        fastest = math.exp(AGEING_PER_KELVIN * (thermal.max_hot_spot_c - 98))
        return hot_spot._replace(
            hard=math.nan,
            average=rate,
            cap=cap,
            cap_slots=cap / max(fastest - rate, rate),
            max_tightening=rate / 2,
            sensitivity=AGEING_PER_KELVIN * rate * hot_spot.sensitivity,
        )

    def describe(self, element: object, value: float, limit: float) -> str:
        return f"trafo {element} ages at {value:.3g} times the normal rate, above its ageing limit of {limit:g}"

    def measure(self, true: Any) -> Any:
        return true.ageing

    def tolerance(self, limit: Any) -> Any:
        return 1e-3 * limit


HOT_SPOT, TOP_OIL = Temperature("hot_spot", "hot-spot limit"), Temperature("top_oil", "top-oil limit")
AGEING = Ageing()
