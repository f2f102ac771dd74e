"""Each sgen's apparent power: its rating on average, and a multiple of that in every slot."""

from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, Rows
from pp_eem.settings import Settings


class Inverter(Kind):
    name, table, wording, unit = "inverter", "sgen", "inverter limit", "MVA"
    value_format = limit_format = ".4g"
    degree = 2

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        """The site's rating; `rated` takes one that stands in where the net has none."""
        return self.rated(site, forms.squared_apparent_power("sgen"), settings, site.columns["sgen", "sn_mva"])

    def rated(self, site: Site, circles: Coefficients, settings: Settings, rating: FloatArray) -> Rows:
        limits = settings.limits
        slots = settings.in_slots(limits.max_overload_time)
        return Rows(
            site.sgens,
            circles,
            hard=rating * limits.overload,
            average=rating,
            cap=self.cap(rating, limits.overload, slots),
            cap_slots=slots,
            sensitivity=2 * rating,
        )

    def cap(self, rating: FloatArray, overload: float, slots: float) -> FloatArray:
        return rating**2 * (overload**2 - 1) * slots

    def measure(self, true: Any) -> Any:
        return np.hypot(true.p_mw, true.q_mvar)

    def tolerance(self, limit: Any) -> Any:
        return 1e-3 * limit + 1e-12


class StorageInverter(Inverter):
    """A battery's inverter is never overloaded."""

    name, table = "storage_inverter", "storage"

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        if not len(site.batteries.elements):
            return None
        circles = forms.squared_apparent_power("storage")
        return Rows(site.batteries.elements, circles, hard=site.batteries.rating)

    def measure(self, true: Any) -> Any:
        return np.hypot(true.storage_p_mw, true.storage_q_mvar)


INVERTER, STORAGE_INVERTER = Inverter(), StorageInverter()
