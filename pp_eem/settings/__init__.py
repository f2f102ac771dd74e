"""What the user chooses: plain data, checked when it is made."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common import validation as check
from pp_eem.common.validation import Duration
from pp_eem.errors import SettingsError, listed
from pp_eem.settings.limits import Limits
from pp_eem.settings.plain import Plain
from pp_eem.settings.prices import Prices
from pp_eem.settings.thermal import Thermal

__all__ = ["Limits", "Prices", "Settings", "Thermal"]

SCHEME_NAMES = ("ergodic", "subgradient", "deterministic", "none")
MODEL_NAMES = ("ac", "socp", "ldf")
DEVICE_ARGUMENTS = {"trafo": "taps", "shunt": "shunts"}
"""By table, the arguments that name further elements to control."""
FORECAST_NAMES = ("perfect", "persistence")


@dataclass(frozen=True, eq=False)
class Settings(Plain):
    """The arguments of `EEMController`."""

    sgens: Any = None
    limits: Limits = field(default_factory=Limits)
    prices: Prices = field(default_factory=Prices)
    scheme: str = "ergodic"
    model: str = "ac"
    slot: Duration = "15min"
    step_size: float | None = None
    forecast: str = "perfect"
    taps: Any = ()
    shunts: Any = ()

    def __post_init__(self) -> None:
        if self.sgens is not None:
            self._set("sgens", _labels("sgen", self.sgens))
        for name, kind in (("limits", Limits), ("prices", Prices)):
            if not isinstance(getattr(self, name), kind):
                raise SettingsError(f"{name}={getattr(self, name)!r} is wrong. Give pp_eem.{kind.__name__}(...).")
        check.one_of("scheme", self.scheme, SCHEME_NAMES)
        check.one_of("model", self.model, MODEL_NAMES)
        check.one_of("forecast", self.forecast, FORECAST_NAMES)
        for table, argument in DEVICE_ARGUMENTS.items():
            self._set(argument, _choice(table, getattr(self, argument)))
            if getattr(self, argument) and self.model != "ac":
                raise SettingsError(f'model={self.model!r} is the paper\'s, and has no {argument}. Use model="ac".')
        check.duration("slot", self.slot)
        if self.step_size is not None:
            check.number("step_size", self.step_size, 0, math.inf, "a positive number", "neither")
        elif self.scheme == "subgradient":
            raise SettingsError(
                'scheme="subgradient" needs a step_size (the paper uses 0.1). scheme="ergodic" needs none.'
            )
        self._check_windows()

    def _check_windows(self) -> None:
        limits = self.limits
        if limits.window is None and limits.share_outside is None:
            return
        if self.scheme == "subgradient":
            raise SettingsError('Table I knows no window or share_outside. Use scheme="ergodic".')
        window = max(pd.Timedelta(limits.window or self.slot), self.slot_length)
        if window % self.slot_length:
            raise SettingsError(f"window={limits.window!r} is no multiple of slot={self.slot!r}. Change one of them.")
        if limits.share_outside is not None and pd.Timedelta(limits.period) % window:
            raise SettingsError(f"period={limits.period!r} is no multiple of the window or slot. Change one of them.")

    @cached_property
    def slot_length(self) -> pd.Timedelta:
        return pd.Timedelta(self.slot)

    @cached_property
    def period_slots(self) -> int:
        return round(self.in_slots(self.limits.period))

    @cached_property
    def window_slots(self) -> int | None:
        return None if self.limits.window is None else max(round(self.in_slots(self.limits.window)), 1)

    @cached_property
    def hours(self) -> float:
        """The length of a slot."""
        return self.slot_length.total_seconds() / 3600

    @property
    def needs_trees(self) -> bool:
        return self.model != "ac"

    def in_slots(self, duration: Duration) -> float:
        return pd.Timedelta(duration) / self.slot_length

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Settings":
        return cls(**{**plain, "limits": Limits(**plain["limits"]), "prices": Prices(**plain["prices"])})


def _choice(table: str, given: object) -> tuple[int, ...] | str:
    if isinstance(given, str) and given == "all":
        return given
    given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else given
    return () if given is None or (isinstance(given, list) and not given) else _labels(table, given)


def _labels(table: str, given: object) -> tuple[int, ...]:
    argument, every = DEVICE_ARGUMENTS.get(table, "sgens"), "None for all" if table == "sgen" else '"all"'
    labels = list(given) if isinstance(given, Iterable) else [given]
    if not labels or not all(isinstance(label, int | np.integer) and check.is_number(label) for label in labels):
        raise SettingsError(f"{argument}={given!r} is wrong. Give indices of net.{table}, such as [0, 3], or {every}.")
    index = pd.Index(labels)
    if index.has_duplicates:
        raise SettingsError(f"{argument}= names {table} {listed(index[index.duplicated()])} twice. Name each once.")
    return tuple(index.tolist())
