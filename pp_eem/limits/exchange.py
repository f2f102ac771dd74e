"""The active power at each ext_grid: the limits of the grid connection, in every slot."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.dispatch.model import Forms
from pp_eem.errors import NetError, named
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, Rows, by_element
from pp_eem.settings import Settings


class Exchange(Kind):
    table, unit = "ext_grid", "MW"
    value_format = ".6g"
    exponent, weight, degree, corrected = 1, 1.0, 1, True

    def __init__(self, name: str, direction: float) -> None:
        self.name, self.wording, self._direction = name, f"{name} limit", direction
        self.eased_by_output = direction > 0

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        setting = f"max_{self.name}_mw"
        if (given := getattr(settings.limits, setting)) is None:
            return None
        if not isinstance(given, pd.Series) and (rows := [row for table, row in site.slacks if table == "gen"]):
            raise NetError(
                f"{setting} holds at ext_grids, and the slack is {named('gen', site.placements['gen'].labels[rows])}. "
                "Replace it with pandapower.toolbox.replace_gen_by_ext_grid, or give a Series by ext_grid."
            )
        limit = by_element(setting, given, self.table, site.ext_grids)
        limited = np.flatnonzero((limit < math.inf) & (site.ext_grid_root >= 0))
        share = site.ext_grid_share[limited]
        if np.isnan(share).any():
            raise NetError(
                f"{setting} cannot be held at {named(self.table, site.ext_grids[limited[np.isnan(share)]])}, which "
                "also feeds a part that is not modelled; pp_eem.check(net) names it. Leave it out of the limit."
            )
        coefficients = forms.active_import(limited).coefficients.times(self._direction)
        return Rows(site.ext_grids, coefficients, limit)

    def measure(self, true: Any) -> Any:
        return self._direction * true.p_ext_grid_mw

    def tolerance(self, limit: Any) -> Any:
        """0.01 %, and 10 W for a limit of zero."""
        return np.maximum(1e-4 * limit, 1e-5)


EXCHANGES = (Exchange("export", -1.0), Exchange("import", 1.0))
