"""What the controller knows of the true grid: the operator's copy of the net, and the meters."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.file_io import from_json_string, to_json

from pp_eem.common import validation as check
from pp_eem.errors import SettingsError
from pp_eem.settings.elements import chosen
from pp_eem.settings.plain import Plain

METERED = {"bus": "buses", "line": "lines", "trafo": "trafos"}
"""By table, the fields of `Meters` that name its elements."""
NOT_OF_THE_GRID = ("profiles", "output_writer")


@dataclass(frozen=True, eq=False)
class Meters(Plain):
    """What the controller sees of the true grid, after each slot. The power at the ext_grids is always seen.

    Attributes:
        buses: Indices of those whose voltage is measured, or "all".
        lines, trafos: Likewise, those whose loading is. A three-winding transformer is a pair such as `("trafo3w", 0)`.
        vm_error_pu: The standard deviation of each reading of a voltage. Errors are normal, and independent.
        seed: Of those errors.

    Example:
        >>> meters = Meters(buses=[4, 17, 30], lines=(), vm_error_pu=0.002)
    """

    buses: Any = "all"
    lines: Any = "all"
    trafos: Any = "all"
    vm_error_pu: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        for table, name in METERED.items():
            self._set(name, chosen(table, getattr(self, name), name))
        check.number("vm_error_pu", self.vm_error_pu, 0, 0.1, "a voltage from 0 to 0.1 pu, such as 0.002")
        if not check.is_number(self.seed) or self.seed < 0 or self.seed % 1:
            raise SettingsError(f"seed={self.seed!r} is wrong. Give an integer of 0 or more.")


class KnownNet:
    """A copy of the operator's net, without results and controllers. Later changes to theirs do not reach it."""

    def __init__(self, given: Any) -> None:
        """It takes a net, or what `to_plain` gave."""
        if isinstance(given, dict) and not isinstance(given, pandapowerNet) and given.keys() == {"json"}:
            self.json = given["json"]
            given = from_json_string(self.json)
        if not isinstance(given, pandapowerNet):
            raise SettingsError(f"known_net is a {type(given).__name__}. Give a pandapower net.")
        self.net: Any = copy.copy(given)
        for name in NOT_OF_THE_GRID:
            self.net.pop(name, None)
        for name, table in self.net.items():
            if isinstance(table, pd.DataFrame):
                self.net[name] = (table.iloc[:0] if name.startswith(("res_", "controller")) else table).copy()

    @cached_property
    def json(self) -> str:
        """The net as pandapower saves it."""
        return str(to_json(self.net))

    def to_plain(self) -> dict[str, str]:
        """Return it for a saved controller."""
        return {"json": self.json}
