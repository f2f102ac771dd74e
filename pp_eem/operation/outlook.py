"""A slot without foresight: the forecast, and margins around it that are learnt from its errors.

Each input's margin is a multiple of its recent error. The multiple follows a debt, which counts the slots that passed
a hard limit, less `risk` for every slot. From one below its cap, slots are planned for the worst: every plant at its
rating or at nothing, and demand beyond all that was seen. So in the first n slots at most `risk * n + CAP` pass a hard
limit, whatever the weather, as long as that plan holds.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, first_known, follow
from pp_eem.devices.device import Moment
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.site import Site
from pp_eem.operation.forecast import Forecaster, FromProfiles, Persistence
from pp_eem.settings import Settings

CAP, CREDIT = 5.0, 6.0
"""The debt's range. Slots that keep their limits earn credit, up to this."""
MULTIPLE, GROWTH = 1.5, 0.35
"""A margin is `MULTIPLE * exp(GROWTH * debt)` times the input's RMS error."""
PLANT_MULTIPLE = 4.0
"""The least for more power from a plant. That margin costs little, because a ceiling can cut it off."""
SHORT_MEMORY, LONG_MEMORY = 6, 96
"""In slots. An error that has just grown counts at once, and a calm hour does not wipe out a gusty day."""
FIRST_ERROR = 0.05
"""Before any is known, as a share of the input."""
BY_BUS, BY_SGEN = ("demand_p", "demand_q", "load_p"), ("available", "own_q", "scaling")
UNCERTAIN = {"demand_p": -1.0, "demand_q": -1.0, "available": 1.0, "v_root": 1.0}
"""The inputs that get margins, each with the direction in which it raises voltages."""


RECENT, USUAL, PEAK, LOWEST, HIGHEST = range(5)
"""What is kept of each: its mean squared error with both memories, its fading largest error, and its extremes."""


class Range(NamedTuple):
    expected: Inputs
    high: Inputs
    """With the most generation and the least demand that the slot is planned for."""
    low: Inputs
    spread: FloatArray
    """The RMS error of each plant's available power."""
    is_worst: bool = False


class Outlook:
    def __init__(self, settings: Settings) -> None:
        self.settings, self._has_margins = settings, settings.forecast != "persistence"
        self.forecaster: Forecaster = (
            FromProfiles(settings.forecast) if isinstance(settings.forecast, dict) else Persistence()
        )
        self._buses = self._sgens = pd.Index([], dtype=int)
        self._last: dict[str, FloatArray] = {}
        self._last_columns: dict[str, FloatArray] = {}
        self._errors: dict[str, FloatArray] = {}
        self.debt = 0.0

    def adopt(self, site: Site) -> None:
        if isinstance(self.forecaster, FromProfiles):
            self.forecaster.require_elements(site)
        bus, sgen = self._buses.get_indexer(site.buses), self._sgens.get_indexer(site.sgens)
        rows = {**dict.fromkeys(BY_BUS, bus), **dict.fromkeys(BY_SGEN, sgen)}
        for kept, new in ((self._last, 0.0), (self._errors, np.nan)):
            kept.update({name: follow(kept[name], rows[name], new) for name in rows if name in kept})
            for name, count in (("v_root", site.feeder.roots), ("regulation", len(site.generators.nodes))):
                if name in kept and kept[name].shape[-1] != count:
                    del kept[name]
        self._site, self._buses, self._sgens = site, site.buses, site.sgens

    def expect(self, moment: Moment) -> Inputs | None:
        """Of the slot's own inputs it takes only what it has no earlier value of."""

        def column(table: str, name: str) -> FloatArray:
            now, last = moment.inputs.columns[table, name], self._last_columns.get(f"{table}.{name}")
            return now if last is None or len(last) != len(now) else last

        last = moment.inputs._replace(**self._last) if self._last else None  # type: ignore[arg-type]
        return self.forecaster.expect(moment.step, self._site, last, column)

    def range(self, moment: Moment, most_power: FloatArray) -> Range | None:
        """None where nothing is known yet. `most_power` is what each plant could ever give, if that is known."""
        if (expected := self.expect(moment)) is None:
            return None
        if not self._has_margins:
            return Range(expected, expected, expected, np.zeros(len(most_power)))
        is_worst = self.debt > CAP - 1
        # The last slot of a window leaves no time to make up for an error.
        length = self.settings.window_slots or 1
        ends_window = length > 1 and self.settings.limits.share_outside is None and (moment.position + 1) % length == 0
        multiple, high, low = MULTIPLE * np.exp(GROWTH * min(self.debt, CAP)), {}, {}
        for name, direction in UNCERTAIN.items():
            value, errors = getattr(expected, name), self._errors_of(name, expected)
            guess = 0.0 if name == "v_root" else FIRST_ERROR * np.abs(value)
            spread = first_known(np.sqrt((errors[RECENT] + errors[USUAL]) / 2), guess)
            margin = multiple * spread
            below, above = value - margin, value + margin
            if name == "available":
                plant_spread, above = spread, np.fmax(above, value + np.fmax(PLANT_MULTIPLE * spread, errors[PEAK]))
            if is_worst or ends_window:
                below, above = np.fmin(value, errors[LOWEST]) - margin, np.fmax(value, errors[HIGHEST]) + margin
            if name == "available":
                least, most = (
                    np.fmin(np.minimum(value, 0.0), errors[LOWEST]),
                    np.maximum(value, most_power * self._site.sgen_live),
                )
                below, above = np.maximum(below, least), np.fmin(above, most)
                below, above = (least, first_known(most, above)) if is_worst or ends_window else (below, above)
            high[name], low[name] = (above, below) if direction > 0 else (below, above)
        return Range(expected, expected._replace(**high), expected._replace(**low), plant_spread, is_worst)

    def _errors_of(self, name: str, inputs: Inputs) -> FloatArray:
        return self._errors[name] if name in self._errors else np.full((5, len(getattr(inputs, name))), np.nan)

    def learn(self, true: Inputs, expected: Inputs | None, passed_limit: bool) -> None:
        self._last = {name: getattr(true, name) for name in (*BY_BUS, *BY_SGEN, "v_root", "regulation")}
        if isinstance(self.forecaster, FromProfiles):
            self._last_columns = {".".join(key): values for key, values in true.columns.items()}
        if not self._has_margins:
            return
        self.debt = float(np.clip(self.debt + passed_limit - self.settings.limits.risk, -CREDIT, 2 * CAP))
        for name in UNCERTAIN:
            value = getattr(true, name)
            errors = self._errors_of(name, true).copy()
            if expected is not None:
                error = np.abs(value - getattr(expected, name))
                for row, memory in ((RECENT, SHORT_MEMORY), (USUAL, LONG_MEMORY)):
                    errors[row] = first_known(errors[row] + (error**2 - errors[row]) / memory, error**2)
                errors[PEAK] = np.fmax(errors[PEAK] * (1 - 1 / LONG_MEMORY), error)
            errors[LOWEST], errors[HIGHEST] = np.fmin(errors[LOWEST], value), np.fmax(errors[HIGHEST], value)
            self._errors[name] = errors

    def to_plain(self) -> dict[str, Any]:
        last = {"last": self._last, "last_columns": self._last_columns}
        return {"buses": self._buses, "sgens": self._sgens, **last, "errors": self._errors, "debt": self.debt}

    def restore(self, plain: dict[str, Any]) -> None:
        self._buses, self._sgens, self.debt = plain["buses"], plain["sgens"], plain["debt"]
        self._last, self._last_columns, self._errors = (dict(plain[k]) for k in ("last", "last_columns", "errors"))
