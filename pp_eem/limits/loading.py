"""The loading of lines and transformers, as pandapower computes it, in every slot."""

from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray, first_known
from pp_eem.dispatch.model import Forms
from pp_eem.grid.site import Site
from pp_eem.limits.kind import GridKind, Rows
from pp_eem.settings import Settings

DEFAULT_LOADING = 100.0
LOADING_TOLERANCE_PERCENT = 0.1


class Loading(GridKind):
    """That of one table's elements."""

    log = "loading_percent"
    wording = "loading limit"
    unit = "%"
    value_format = ".2f"
    per = 100.0
    weight = 0.1
    near = 0.7

    def __init__(self, table: str) -> None:
        self.name = f"{table}_loading"
        self.table = self.part = table

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        """Return a row for each element, if the table has any."""
        if site.rated.elements[self.table].empty:
            return None
        return self.within(site, forms, self.limit(site, settings))

    def within(self, site: Site, forms: Forms, percent: FloatArray) -> Rows:
        """Return the rows for these limits; `inf` for none."""
        limit = np.where(percent < np.inf, self.quantity(percent), np.nan)
        form = forms.squared_loading(self.table, limit)
        elements = site.rated.elements[self.table]
        return Rows(elements, form.coefficients, percent, sensitivity=form.sensitivity, size=first_known(limit, 1.0))

    def limit(self, site: Site, settings: Settings) -> FloatArray:
        """Return the user's limit in percent, else the net's own, else the default."""
        own = self.net_limit(site)
        given = settings.limits.max_loading_percent
        return first_known(own, DEFAULT_LOADING) if given is None else np.full(len(own), float(given))

    def net_limit(self, site: Site) -> FloatArray:
        """Return the net's own limit in percent; NaN where it has none."""
        own = site.columns[self.table, "max_loading_percent"]
        return np.where(own > 0, own, np.nan)

    def tolerance(self, limit: Any) -> float:
        """Return it in percent of the rating."""
        return LOADING_TOLERANCE_PERCENT


LINE_LOADING = Loading("line")
TRAFO_LOADING = Loading("trafo")
TRAFO3W_LOADING = Loading("trafo3w")
LOADINGS = (LINE_LOADING, TRAFO_LOADING, TRAFO3W_LOADING)
