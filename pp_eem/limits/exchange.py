"""The active power at each ext_grid: the limits of the grid connection, in every slot."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.model import Forms
from pp_eem.errors import NetError, named
from pp_eem.grid.site import Site
from pp_eem.limits.kind import GridKind, Logged, Rows, by_element
from pp_eem.settings import Settings


class Exchange(GridKind):
    """The import, or the export."""

    table = "ext_grid"
    log = "p_ext_grid_mw"
    unit = "MW"
    value_format = ".6g"
    exponent = 1
    weight = 1.0
    degree = 1
    corrected = True

    def __init__(self, name: str, direction: float) -> None:
        """`direction` is 1 for import, and -1 for export."""
        self.name = name
        self.wording = f"{name} limit"
        self.eased_by_output = direction > 0
        self._direction = direction

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        """Return a row for each ext_grid, if the user has given this limit."""
        setting = f"max_{self.name}_mw"
        given = getattr(settings.limits, setting)
        if given is None:
            return None
        slack_gens = site.placements["gen"].labels[[row for table, row in site.slacks if table == "gen"]]
        if len(slack_gens) and not isinstance(given, pd.Series):
            raise NetError(
                f"{setting} holds at ext_grids, and the slack is {named('gen', slack_gens)}. "
                "Replace it with pandapower.toolbox.replace_gen_by_ext_grid, or give a Series by ext_grid."
            )
        limit = by_element(setting, given, self.table, site.ext_grids)
        limited = np.flatnonzero(limit < math.inf)
        if len(unknown := limited[np.isnan(site.ext_grid_share[limited])]):
            raise NetError(
                f"{setting} cannot be held at {named(self.table, site.ext_grids[unknown])}, which "
                "also feeds a part that is not modelled; pp_eem.check(net) names it. Leave it out of the limit."
            )
        return Rows(site.ext_grids, forms.active_import(limited).coefficients.times(self._direction), limit)

    def measure(self, logged: Logged) -> FloatArray:
        """Return the true power in its direction, in MW."""
        return self._direction * logged.values(self.log)

    def tolerance(self, limit: Any) -> Any:
        """Return 0.01 %, and 10 W for a limit of zero."""
        return np.maximum(1e-4 * limit, 1e-5)


EXCHANGES = (Exchange("export", -1.0), Exchange("import", 1.0))
