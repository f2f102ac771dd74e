"""The steps that each tap changer and shunt moves, on average. No model sees them: see operation/positions.py."""

import math
from typing import Any

import pandas as pd

from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.quantities import Coefficients
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, Rows
from pp_eem.settings import Settings


class Switching(Kind):
    wording, unit, exponent = "switching limit", "steps a slot", 1
    value_format = limit_format = ".3g"
    shortest_span = pd.Timedelta("1D")

    def __init__(self, prefix: str, table: str) -> None:
        self.name, self.table, self._logged = f"{prefix}_switching", table, f"{prefix}_moves"

    def rows(self, site: Site, forms: Forms, settings: Settings) -> Rows | None:
        if (changers := site.changers.get(self.table)) is None:
            return None
        per_day, day = settings.limits.max_switches_per_day, settings.in_slots("1D")
        rows = Rows(changers.elements, Coefficients.none(), sensitivity=1 / changers.size_mva)
        return rows if per_day == math.inf else rows._replace(average=per_day / day, cap=per_day, cap_slots=day)

    def measure(self, true: Any) -> Any:
        return getattr(true, self._logged)

    def tolerance(self, limit: Any) -> float:
        return 1e-9


SWITCHINGS = (Switching("tap", "trafo"), Switching("shunt", "shunt"))
