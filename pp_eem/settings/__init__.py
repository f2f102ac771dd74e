"""What the user chooses: plain data, checked when it is made."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import pandas as pd

from pp_eem.choices import BATTERY_BASELINES, DIMMING, FORECAST_NAMES, MODEL_NAMES, TABLE_NAMES
from pp_eem.common import validation as check
from pp_eem.common.validation import Duration
from pp_eem.errors import SettingsError, listed
from pp_eem.settings.costs import Costs
from pp_eem.settings.elements import DEVICE_ARGUMENTS, chosen, indices
from pp_eem.settings.knowledge import KnownNet, Meters
from pp_eem.settings.limits import Limits
from pp_eem.settings.plain import Plain
from pp_eem.settings.prices import Prices
from pp_eem.settings.thermal import Thermal

__all__ = ["Costs", "Limits", "Meters", "Prices", "Settings", "Thermal"]

LOOP_OPTIONS = ("engine", "name", "order", "level")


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
    forecast: Any = "perfect"
    taps: Any = ()
    shunts: Any = ()
    storages: Any = ()
    keep: Any = None
    loads: Any = ()
    known_net: Any = None
    meters: Any = None
    unbalanced: bool = False

    def __post_init__(self) -> None:
        if self.sgens is not None:
            self._set("sgens", indices("sgen", self.sgens, "sgens"))
        for name, kind in (("limits", Limits), ("prices", Prices)):
            if not isinstance(getattr(self, name), kind):
                raise SettingsError(f"{name}={getattr(self, name)!r} is wrong. Give pp_eem.{kind.__name__}(...).")
        check.one_of("model", self.model, MODEL_NAMES)
        if isinstance(self.forecast, Mapping):
            self._set("forecast", _forecast_profiles(self.forecast))
        elif isinstance(self.forecast, pd.DataFrame | pd.Series):
            raise SettingsError('the forecast must say what it is of. Give {("sgen", "p_mw"): DataFrame, ...}.')
        else:
            check.one_of("forecast", self.forecast, FORECAST_NAMES)
        for table, argument in DEVICE_ARGUMENTS.items():
            self._set(argument, chosen(table, getattr(self, argument)))
        if self.scheme in BATTERY_BASELINES and not self.storages:
            raise SettingsError(f"scheme={self.scheme!r} is a rule for batteries. Name them with storages=.")
        if self.scheme == DIMMING and not (self.loads and self.has_foresight):
            raise SettingsError('scheme="dimming" is a rule for loads. Name them with loads=, and give no forecast.')
        check.duration("slot", self.slot)
        if self.step_size is not None:
            check.number("step_size", self.step_size, 0, math.inf, "a positive number", "neither")
        elif self.scheme == "subgradient":
            raise SettingsError(
                'scheme="subgradient" needs a step_size (the paper uses 0.1). scheme="ergodic" needs none.'
            )
        self._check_windows()
        self._check_knowledge()
        self._check_phases()
        self._set("keep", _tables(self.keep))

    def _check_knowledge(self) -> None:
        if not isinstance(self.known_net, KnownNet | None):
            self._set("known_net", KnownNet(self.known_net))
        if isinstance(self.meters, dict):  # as in a saved controller
            self._set("meters", Meters(**self.meters))
        elif not isinstance(self.meters, Meters | None):
            raise SettingsError(f"meters={self.meters!r} is wrong. Give pp_eem.Meters(...).")

    def _check_phases(self) -> None:
        if not isinstance(self.unbalanced, bool):
            raise SettingsError(f"unbalanced={self.unbalanced!r} is wrong. Give True or False.")
        if not self.unbalanced:
            return
        is_given = {
            "model": self.model != "ac",
            "forecast": not self.has_foresight,
            **{name: getattr(self, name) for name in (*DEVICE_ARGUMENTS.values(), "known_net", "meters")},
            "thermal": self.limits.thermal,
            "overload": self.limits.overload != 1,
            "max_curtailed_share": self.limits.max_curtailed_share is not None,
        }
        if refused := [f"{name}=" for name, given in is_given.items() if given]:
            raise SettingsError(f"unbalanced=True does not work with {listed(refused)}. Leave out one of them.")

    def as_dict(self) -> dict[str, Any]:
        """Return its fields as plain data, which `from_plain` takes."""
        return {**super().as_dict(), "known_net": self.known_net and self.known_net.to_plain()}

    def for_results(self) -> dict[str, Any]:
        """Return `Results.settings`. They say only whether there is a known net, and which kind of forecast."""
        return {**Plain.as_dict(self), "forecast": self.forecast_name, "known_net": self.known_net is not None}

    def _check_windows(self) -> None:
        limits = self.limits
        if not self.holds_each_window:
            return
        if self.scheme == "subgradient":
            raise SettingsError('scheme="subgradient" knows no window or share_outside. Use scheme="ergodic".')
        window = max(pd.Timedelta(limits.window or self.slot), self.slot_length)
        if window % self.slot_length:
            raise SettingsError(f"window={limits.window!r} is no multiple of slot={self.slot!r}. Change one of them.")
        if limits.share_outside is not None and pd.Timedelta(limits.period) % window:
            raise SettingsError(f"period={limits.period!r} is no multiple of the window or slot. Change one of them.")

    @property
    def forecast_name(self) -> str:
        """One of the names of forecasts, or "profiles" for the user's own."""
        return self.forecast if isinstance(self.forecast, str) else "profiles"

    @property
    def has_foresight(self) -> bool:
        """Whether the controller may see the slot that it decides."""
        return self.forecast_name == "perfect"

    @property
    def knows_true_grid(self) -> bool:
        """Whether the controller's model is the true net, and it sees all of that."""
        return self.known_net is None and self.meters is None

    @property
    def sets_more_than_sgens(self) -> bool:
        """Whether it names taps, shunts, batteries or loads."""
        return any(getattr(self, argument) for argument in DEVICE_ARGUMENTS.values())

    @property
    def holds_each_window(self) -> bool:
        """Whether the average band holds for windows, or for a share of them, and not for the long-run mean."""
        return self.limits.window is not None or self.limits.share_outside is not None

    @cached_property
    def slot_length(self) -> pd.Timedelta:
        """`slot` as a length of time."""
        return pd.Timedelta(self.slot)

    @cached_property
    def period_slots(self) -> int:
        """The slots in `Limits.period`."""
        return round(self.in_slots(self.limits.period))

    @cached_property
    def window_slots(self) -> int | None:
        """The slots in `Limits.window`, at least one; None without a window."""
        return None if self.limits.window is None else max(round(self.in_slots(self.limits.window)), 1)

    @cached_property
    def hours(self) -> float:
        """The length of a slot in hours."""
        return self.slot_length.total_seconds() / 3600

    @property
    def needs_trees(self) -> bool:
        """Whether the model can take only radial feeders."""
        return self.model != "ac"

    def in_slots(self, duration: Duration) -> float:
        """Return a length of time as a number of slots."""
        return pd.Timedelta(duration) / self.slot_length

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Settings":
        """Return the settings among the keywords of `simulate` or a study, without `LOOP_OPTIONS`."""
        known = [*(field.name for field in fields(cls)), *LOOP_OPTIONS]
        if unknown := [key for key in options if key not in known]:
            raise SettingsError(f"there is no option {listed(unknown)}. The options are {', '.join(known)}.")
        return cls(**{key: value for key, value in options.items() if key not in LOOP_OPTIONS})

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Settings":
        """Return the settings that gave this to `as_dict`."""
        return cls(**{**plain, "limits": Limits(**plain["limits"]), "prices": Prices(**plain["prices"])})


def _forecast_profiles(profiles: Mapping[Any, Any]) -> dict[str, pd.DataFrame]:
    """Return copies as floats, by keys such as "sgen.p_mw"."""
    frames = {}
    for key, frame in profiles.items():
        name = ".".join(map(str, key)) if isinstance(key, tuple) else key
        if not isinstance(name, str) or name.count(".") != 1 or not isinstance(frame, pd.DataFrame):
            raise SettingsError(f'the forecast has {key!r} wrong. Give {{("sgen", "p_mw"): DataFrame, ...}}.')
        if frame.index.has_duplicates or frame.columns.has_duplicates:
            raise SettingsError(f"the forecast of {name} has a step or an element twice. Keep one of each.")
        try:
            frames[name] = frame.astype(float)
        except (TypeError, ValueError) as error:
            raise SettingsError(f"the forecast of {name} must hold numbers ({error}). Convert it.") from error
    return {name: frame for name, frame in frames.items() if frame.shape[1]}


def _tables(given: object) -> tuple[str, ...] | None:
    """Return the tables to keep, in their own order and with `slots`; None for all."""
    if given is None:
        return None
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Collection):  # a study reads its options more than once, and would use up an iterator
        raise SettingsError(f'keep={given!r} is wrong. Give a list of tables, such as ["vm_pu"], or None for all.')
    for name in names:
        check.one_of("keep", name, TABLE_NAMES)
    kept = tuple(name for name in TABLE_NAMES if name in {"slots", *names})
    return None if kept == TABLE_NAMES else kept
