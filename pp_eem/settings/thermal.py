"""Transformers' temperature and ageing, in place of their loading limit."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from pp_eem.choices import CONSTANT_RANGES
from pp_eem.common import validation as check
from pp_eem.common.default import Default
from pp_eem.common.validation import Duration
from pp_eem.errors import SettingsError
from pp_eem.settings.plain import Plain

ByTrafo: TypeAlias = float | pd.Series | None
BY_SIZE = Default(1.5)


@dataclass(frozen=True, eq=False)
class Thermal(Plain):
    """Limits for two-winding transformers, after IEC 60076-7.

    Each constant is a number or a Series by trafo. What is left out follows the transformer's size.

    Attributes:
        ambient_c: A number, or a Series by time step.
        max_hot_spot_c, max_top_oil_c: Held in every slot.
        max_current: Held in every slot, as a multiple of the rated current. Default: 1.5, and 1.3 above 100 MVA.
        max_ageing: The mean rate of ageing, 1 being that at 98 degrees.
        max_ageing_debt: The life that may be used ahead of that allowance, as a time of ageing at rate 1.
        top_oil_rise_k, hot_spot_rise_k: At rated current: of top oil over ambient, and of the hot spot over top oil.
        oil_exponent, winding_exponent, k11, k21, k22: The standard's x, y and thermal constants.
        oil_time_min, winding_time_min: Time constants.
        loss_ratio: Load loss over no-load loss. Default: from `vkr_percent` and `pfe_kw`.
        upgraded_paper: Thermally upgraded paper ages at rate 1 at 110 degrees.

    Example:
        >>> import pp_eem
        >>> limits = pp_eem.Limits(thermal=pp_eem.Thermal(ambient_c=30, max_hot_spot_c=110))
        >>> limits.thermal.max_ageing
        1.0
    """

    ambient_c: float | pd.Series = 20.0
    max_hot_spot_c: float = 120.0
    max_top_oil_c: float = 105.0
    max_current: float = BY_SIZE
    max_ageing: float = 1.0
    max_ageing_debt: Duration = "90D"
    top_oil_rise_k: ByTrafo = None
    hot_spot_rise_k: ByTrafo = None
    oil_exponent: ByTrafo = None
    winding_exponent: ByTrafo = None
    k11: ByTrafo = None
    k21: ByTrafo = None
    k22: ByTrafo = None
    oil_time_min: ByTrafo = None
    winding_time_min: ByTrafo = None
    loss_ratio: ByTrafo = None
    upgraded_paper: bool | pd.Series = False

    def __post_init__(self) -> None:
        degrees = "degrees Celsius from -80 to 80, as a number or a Series by time step"
        self._set("ambient_c", check.numbers_by("ambient_c", self.ambient_c, "step", -80, 80, degrees, gaps=True))
        for name in ("max_hot_spot_c", "max_top_oil_c"):
            check.number(name, getattr(self, name), 0, 250, "degrees Celsius from 0 to 250")
        check.number("max_current", self.max_current, 0, 10, "a multiple of the rated current, such as 1.5", "right")
        check.number("max_ageing", self.max_ageing, 0, math.inf, "a positive rate, such as 1", "right")
        check.duration("max_ageing_debt", self.max_ageing_debt, zero_allowed=True)
        for name, (low, high) in CONSTANT_RANGES.items():
            if (value := getattr(self, name)) is not None:
                meaning = f"a number from {low} to {high}, or a Series of them by trafo"
                self._set(name, check.numbers_by(name, value, "trafo", low, high, meaning))
        if isinstance(self.upgraded_paper, pd.Series):
            self._set("upgraded_paper", check.numeric_series("upgraded_paper", self.upgraded_paper, "trafo"))
        elif self.upgraded_paper not in (True, False):
            raise SettingsError(
                f"upgraded_paper={self.upgraded_paper!r} is wrong. Give True, False, or a Series by trafo."
            )
