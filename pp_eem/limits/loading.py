"""The loading of lines and transformers, as pandapower computes it, in every slot."""

from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray, first_known
from pp_eem.dispatch.model import Forms
from pp_eem.grid.site import RATED, Site
from pp_eem.limits.kind import Kind, Rows
from pp_eem.settings import Settings

DEFAULT_LOADING = 100.0
LOADING_TOLERANCE_PERCENT = 0.1


class Loading(Kind):
    wording, unit, value_format = "loading limit", "%", ".2f"
    per, weight, near = 100.0, 0.1, 0.7

    def __init__(self, table: str) -> None:
        self.name, self.table = f"{table}_loading", table

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        return self.within(site, forms, self.limit(site, settings)) if len(site.rated.elements[self.table]) else None

    def within(self, site: Site, forms: Forms, percent: FloatArray) -> Rows:
        elements = site.rated.elements[self.table]
        limit = np.where(percent < np.inf, self.quantity(percent), np.nan)
        coefficients, sensitivity = forms.squared_loading(self.table, limit)
        return Rows(elements, coefficients, percent, sensitivity=sensitivity, size=first_known(limit, 1.0))

    def limit(self, site: Site, settings: Settings) -> FloatArray:
        if (thermal := settings.limits.thermal) is not None and self.table == "trafo":
            return np.full(len(site.rated.elements["trafo"]), 100.0 * thermal.max_current)
        return self.stated_limit(site, settings)

    def stated_limit(self, site: Site, settings: Settings) -> FloatArray:
        own, given = self.net_limit(site), settings.limits.max_loading_percent
        return first_known(own, DEFAULT_LOADING) if given is None else np.full(len(own), float(given))

    def net_limit(self, site: Site) -> FloatArray:
        own = site.columns[self.table, "max_loading_percent"]
        return np.where(own > 0, own, np.nan)

    def measure(self, true: Any) -> Any:
        return true.loading_percent[self.table]

    def tolerance(self, limit: Any) -> float:
        return LOADING_TOLERANCE_PERCENT


LOADINGS = LINE_LOADING, TRAFO_LOADING, TRAFO3W_LOADING = tuple(Loading(table) for table in RATED)
