"""A limit on the apparent power of a device's inverters. The slot problem never passes it."""

from typing import Any

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.limits.kind import Kind, Logged


class ApparentPower(Kind):
    """Its rows have the coefficients of `Forms.squared_apparent_power`."""

    wording = "inverter limit"
    unit = "MVA"
    value_format = ".4g"
    limit_format = ".4g"
    degree = 2

    def __init__(self, name: str, table: str, p_log: str, q_log: str) -> None:
        """The last two name the tables of `Results` that have the inverters' true power."""
        self.name = name
        self.table = table
        self.log = p_log
        self._q_log = q_log

    def measure(self, logged: Logged) -> FloatArray:
        """Return the true apparent power in MVA."""
        return np.hypot(logged.values(self.log), logged.values(self._q_log))

    def tolerance(self, limit: Any) -> Any:
        """Return 0.1 % of the limit."""
        return 1e-3 * limit + 1e-12
