"""The limits to hold."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common import validation as check
from pp_eem.common.validation import Duration
from pp_eem.errors import SettingsError, listed
from pp_eem.settings.plain import Plain
from pp_eem.settings.thermal import Thermal

Band = tuple[float | pd.Series, float | pd.Series]

# From secondary sources; see docs/limits.md.
EN_50160: dict[str, dict[str, Any]] = {
    "LV": {"vm_avg_pu": (0.9, 1.1), "vm_hard_pu": (0.85, 1.1), "share_outside": 0.05},
    "MV": {"vm_avg_pu": (0.9, 1.1), "vm_hard_pu": (0.85, 1.15), "share_outside": 0.01},
}
ANSI_C84: dict[str, Any] = {"vm_avg_pu": (0.95, 1.05), "vm_hard_pu": (0.917, 1.058)}


@dataclass(frozen=True, eq=False)
class Limits(Plain):
    """The limits to hold. A duration is text such as "15min", or a Timedelta.

    Attributes:
        vm_avg_pu: The average band: (low, high) voltage held on average, as numbers or Series by bus. Default: the
            buses' `min_vm_pu` and `max_vm_pu`, else 0.95 and 1.05.
        vm_hard_pu: The hard band: (low, high) held in every slot. Default: the average band widened by 0.01 pu.
        max_excursion: How long a bus may stay at its hard limit before it must make up for it.
        overload: Apparent power that an inverter may give for a while, as a multiple of its rating.
        max_overload_time: How long it may do so before it must make up for it.
        q_max: Bound on reactive power, as a share of the rating. Default: only the rating bounds it.
        min_power_factor: Bound on reactive power, relative to active power.
        max_loading_percent: For lines and transformers. Default: their own column, else 100.
            `math.inf` lifts it.
        window: Hold the RMS voltage of every aligned window of this length in the average band, in place of the
            long-run mean.
        share_outside: Let each bus be outside the average band in this share of each period's windows (or slots).
        period: For `share_outside`. Periods count from the first slot.
        max_curtailed_share: The share of each plant's available energy that may be curtailed over the run.
        max_export_mw, max_import_mw: Held in every slot at each ext_grid, as a number or a Series by ext_grid.
        max_switches_per_day: Steps that each controlled tap changer or shunt may move in a day, on average.
        thermal: Puts temperature and ageing in place of the transformers' loading limit.
        risk: With `forecast="robust"` or profiles, the share of slots in which a hard limit may be passed.
        max_delay: How long the energy that one of the controller's `loads` wishes may wait. A duration, a Series of
            them by load, or a DataFrame by time step and load.
        max_unbalance_percent: With `unbalanced`, the most voltage unbalance at a bus. `math.inf` lifts it.

    Example:
        >>> limits = Limits(vm_avg_pu=(0.95, 1.05), min_power_factor=0.95, max_export_mw=5)
        >>> Limits.en50160("MV", q_max=0.33).vm_hard_pu
        (0.85, 1.15)
    """

    vm_avg_pu: Band | None = None
    vm_hard_pu: Band | None = None
    max_excursion: Duration = "12h"
    overload: float = 1.0
    max_overload_time: Duration = "10min"
    q_max: float | None = None
    min_power_factor: float | None = None
    max_loading_percent: float | None = None
    window: Duration | None = None
    share_outside: float | None = None
    period: Duration = "7D"
    max_curtailed_share: float | None = None
    max_export_mw: float | pd.Series | None = None
    max_import_mw: float | pd.Series | None = None
    max_switches_per_day: float = 10
    thermal: Thermal | None = None
    risk: float = 0.01
    max_delay: Duration | pd.Series | pd.DataFrame = "4h"
    max_unbalance_percent: float = 2.0

    @classmethod
    def en50160(cls, level: str, **changes: Any) -> "Limits":
        """EN 50160 for "LV" or "MV", with 1 pu as the nominal voltage and no margin for the levels below."""
        check.one_of("level", level, EN_50160)
        return cls(**{**EN_50160[level], "window": "10min", "period": "7D", **changes})

    @classmethod
    def ansi_c84(cls, **changes: Any) -> "Limits":
        """ANSI C84.1 service voltage up to 600 V: range A on 10-minute means, and range B in every slot."""
        return cls(**{**ANSI_C84, "window": "10min", **changes})

    def __post_init__(self) -> None:
        for name in ("vm_avg_pu", "vm_hard_pu"):
            if getattr(self, name) is not None:
                self._set(name, _band(name, getattr(self, name)))
        if self.vm_avg_pu and self.vm_hard_pu:
            remedy = "vm_avg_pu must lie inside vm_hard_pu{where}. Widen the hard band."
            _require_ordered(self.vm_hard_pu[0], self.vm_avg_pu[0], remedy)
            _require_ordered(self.vm_avg_pu[1], self.vm_hard_pu[1], remedy)
        check.duration("max_excursion", self.max_excursion, zero_allowed=True)
        check.duration("max_overload_time", self.max_overload_time, zero_allowed=True)
        check.number("overload", self.overload, 1, 10, "a multiple of the rating from 1 to 10, such as 1.3")
        if self.q_max is not None:
            share = f"a share of the rating from 0 to {self.overload:g}, such as 0.33"
            check.number("q_max", self.q_max, 0, self.overload, share)
        if self.min_power_factor is not None:
            check.number("min_power_factor", self.min_power_factor, 0, 1, "a number above 0, up to 1", "right")
        if self.max_loading_percent is not None:
            percent = "a positive percentage, or math.inf for no limit"
            check.number("max_loading_percent", self.max_loading_percent, 0, math.inf, percent, "right")
        unbalance = "a positive percentage, or math.inf for no limit"
        check.number("max_unbalance_percent", self.max_unbalance_percent, 0, math.inf, unbalance, "right")
        if self.window is not None:
            check.duration("window", self.window)
        check.number("max_switches_per_day", self.max_switches_per_day, 0, math.inf, "a number of steps, such as 10")
        check.number("risk", self.risk, 0, 1, "a share from 0 to 1, such as 0.01 for 1 %")
        check.duration("period", self.period)
        for name in ("share_outside", "max_curtailed_share"):
            if getattr(self, name) is not None:
                check.number(name, getattr(self, name), 0, 1, "a share from 0 to 1, such as 0.05 for 5 %")
        for name in ("max_export_mw", "max_import_mw"):
            if getattr(self, name) is not None:
                meaning = "a power of 0 MW or more, or a Series of them by ext_grid"
                self._set(name, check.numbers_by(name, getattr(self, name), "ext_grid", 0, math.inf, meaning))
        self._set("max_delay", _delays(self.max_delay))
        if isinstance(self.thermal, dict):  # as in `Results.settings`
            self._set("thermal", Thermal(**self.thermal))
        elif not isinstance(self.thermal, Thermal | None):
            raise SettingsError(f"thermal={self.thermal!r} is wrong. Give pp_eem.Thermal(...).")


def _delays(given: Any) -> Any:
    """Return a duration as it is, and a table as a copy that holds Timedeltas. A gap in it stays."""
    if not isinstance(given, pd.Series | pd.DataFrame):
        check.duration("max_delay", given, zero_allowed=True)
        return given
    if any(labels.has_duplicates for labels in given.axes):
        raise SettingsError("max_delay has a step or a load twice. Keep one of each.")
    cells = given.to_numpy().ravel()
    if cells.dtype.kind != "m":
        lengths = {
            cell: check.duration("max_delay", cell, zero_allowed=True) for cell in pd.Series(cells).dropna().unique()
        }
        cells = pd.to_timedelta(pd.Series(cells).map(lengths)).to_numpy()
    if (cells < np.timedelta64(0)).any():
        raise SettingsError("max_delay has a negative duration. Give 0 or more.")
    return type(given)(cells.astype("timedelta64[ns]").reshape(given.shape), *given.axes)


def _band(name: str, band: Any) -> Band:
    if not isinstance(band, tuple | list | np.ndarray) or len(band) != 2:
        raise SettingsError(f"{name}={band!r} is wrong. Give (low, high), such as (0.95, 1.05).")
    sides = []
    for side, largest in zip(band, (2.0, math.inf), strict=True):
        by_bus = isinstance(side, pd.Series)
        side = check.numeric_series(name, side, "bus") if by_bus else side
        for label, value in side.items() if by_bus else [(None, side)]:
            where = f"{name} at bus {label}" if by_bus else name
            if value != largest and not (by_bus and np.isnan(value)):
                check.number(where, value, 0, 2, "a voltage in per unit, such as 1.05, or a Series of them by bus")
        sides.append(side if by_bus else float(side))
    _require_ordered(sides[0], sides[1], name + " has its low limit above its high one{where}. Give (low, high).")
    return sides[0], sides[1]


def _require_ordered(low: float | pd.Series, high: float | pd.Series, message: str) -> None:
    wrong = low - high > 0  # the difference aligns two Series
    if np.any(wrong):
        where = f" at bus {listed(wrong.index[wrong])}" if isinstance(wrong, pd.Series) else ""
        raise SettingsError(message.format(where=where))
