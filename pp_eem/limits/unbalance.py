"""The voltage unbalance at each bus, in every slot of a run by phase."""

import math
from typing import Any

import numpy as np

from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.phases.model import PhaseForms
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.grid.site import Site
from pp_eem.limits.kind import GridKind, Rows
from pp_eem.settings import Settings

UNBALANCE_TOLERANCE_PERCENT = 0.01


class Unbalance(GridKind):
    """The negative sequence over the positive one."""

    name = "unbalance"
    table = "bus"
    log = result_column = "unbalance_percent"
    wording = "unbalance limit"
    unit = "%"
    per = 100.0
    weight = 0.01

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        """Return a row for each bus. That of a slack has no limit."""
        if not isinstance(forms, PhaseForms):
            return None
        percent = settings.limits.max_unbalance_percent
        if percent == math.inf:
            return Rows(site.buses, Coefficients.none())
        limit = self.quantity(percent)
        form = forms.squared_unbalance(np.flatnonzero(site.limited), limit)
        hard = np.where(site.limited, percent, np.nan)
        return Rows(site.buses, form.coefficients, hard, sensitivity=form.sensitivity, size=limit)

    def tolerance(self, limit: Any) -> float:
        """Return it in percent."""
        return UNBALANCE_TOLERANCE_PERCENT

    def describe(self, element: object, value: float, limit: float) -> str:
        """Return in words that a bus is beyond this limit."""
        return f"bus {element} has an unbalance of {value:.3f} %, above its limit of {limit:g} %"


UNBALANCE = Unbalance()
