"""What upgrades of the grid cost."""

import math
from dataclasses import dataclass
from typing import Any

from pp_eem.choices import UPGRADE_COSTS
from pp_eem.common import validation as check
from pp_eem.errors import SettingsError
from pp_eem.settings.plain import Plain

URBAN = {"lv_line_per_km": 100_000.0, "mv_line_per_km": 140_000.0}


@dataclass(frozen=True, eq=False)
class Costs(Plain):
    """What it costs to build an upgrade. None stands for one that is not to be built.

    The prices are assumptions for rural Germany, and old: eDisGo's, which credits the dena-Verteilnetzstudie. The
    years and the interest are our own. Give yours. LV is up to 1 kV, and HV from 60 kV.

    Attributes:
        lv_line_per_km, mv_line_per_km, hv_line_per_km: For each new circuit of any type, with the earthwork.
        mv_lv_trafo, hv_mv_trafo, ehv_hv_trafo: For each new transformer of any size, by the level of its low side.
        on_load_changer: In addition, for a new MV/LV transformer whose tap is controlled.
        years, interest: Of the annuity that turns an investment into a yearly cost.
        currency: Its name, for reports.

    Example:
        >>> costs = Costs.urban(mv_lv_trafo=25_000, interest=0.04)
        >>> round(costs.annual(costs.mv_lv_trafo))
        1263
    """

    lv_line_per_km: float | None = 60_000.0
    mv_line_per_km: float | None = 80_000.0
    hv_line_per_km: float | None = None
    mv_lv_trafo: float | None = 10_000.0
    hv_mv_trafo: float | None = 1_000_000.0
    ehv_hv_trafo: float | None = None
    on_load_changer: float = 20_000.0
    years: float = 40
    interest: float = 0.05
    currency: str = "EUR"

    @classmethod
    def urban(cls, **changes: Any) -> "Costs":
        """The same source's prices for towns, where cables cost more."""
        return cls(**{**URBAN, **changes})

    def __post_init__(self) -> None:
        for name in UPGRADE_COSTS:
            if getattr(self, name) is not None:
                check.number(name, getattr(self, name), 0, math.inf, "a positive amount of money", "neither")
        check.number("on_load_changer", self.on_load_changer, 0, math.inf, "an amount of money", "left")
        check.number("years", self.years, 1, 1000, "a number of years, such as 40")
        check.number("interest", self.interest, 0, 1, "a share from 0 to below 1, such as 0.05 for 5 %", "left")
        if not isinstance(self.currency, str):
            raise SettingsError(f'currency={self.currency!r} is wrong. Give its name, such as "EUR".')

    def annual(self, investment: float) -> float:
        """Return the equal yearly payments that repay this investment with its interest."""
        if self.interest == 0:
            return investment / self.years
        return investment * self.interest / (1 - (1 + self.interest) ** -self.years)
