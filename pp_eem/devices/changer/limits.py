"""The steps that each tap changer and shunt moves, on average. No model sees them: the tap search does."""

from typing import Any

import pandas as pd

from pp_eem.limits.kind import Kind


class Switching(Kind):
    """The moves of one table's changers."""

    wording = "switching limit"
    unit = "steps a slot"
    value_format = ".3g"
    limit_format = ".3g"
    exponent = 1
    shortest_span = pd.Timedelta("1D")

    def __init__(self, name: str, table: str, log: str) -> None:
        self.name = name
        self.table = table
        self.log = log

    def tolerance(self, limit: Any) -> float:
        """Return what rounding leaves of a whole number."""
        return 1e-9


TAP_SWITCHING = Switching("tap_switching", "trafo", "tap_moves")
TAP3W_SWITCHING = Switching("tap3w_switching", "trafo3w", "tap3w_moves")
SHUNT_SWITCHING = Switching("shunt_switching", "shunt", "shunt_moves")
SWITCHINGS = (TAP_SWITCHING, TAP3W_SWITCHING, SHUNT_SWITCHING)
