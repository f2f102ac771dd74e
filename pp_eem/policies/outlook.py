"""The range in which a slot's inputs are expected: a forecast, and margins that are learnt from its errors.

Each uncertain input gets a margin on both sides, which is a multiple of its recent RMS error. The multiple follows a
count of misses: one up for each slot that passed a hard limit, and `risk` down for every slot.

    margin = MULTIPLE * exp(GROWTH * misses) * RMS error

Loads are summed by bus. A plant's upper margin is at least `PLANT_MULTIPLE` RMS errors, and its largest recent error.

Once the count is above `MOST_MISSES - 1`, slots are planned for the worst: every plant at its rating or at nothing,
and demand beyond all that was seen. As long as that plan holds, the count cannot pass `MOST_MISSES`. So of the first n
slots at most `risk * n + MOST_MISSES` pass a hard limit, whatever the weather. The plan does not hold where a slack's
voltage has more range than the band: `without_foresight.py` narrows those margins.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, first_known, follow
from pp_eem.common.layout import Layout
from pp_eem.devices.stretch import Moment
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.site import Site
from pp_eem.policies.forecast import Forecaster, FromProfiles, Persistence
from pp_eem.settings import Settings

MOST_MISSES = 5.0
MOST_CREDIT = 6.0
"""Slots that keep their limits take the count of misses down to minus this."""
MULTIPLE = 1.5
GROWTH = 0.35
PLANT_MULTIPLE = 4.0
"""The least multiple for more power from a plant. That margin costs little, because a ceiling can cut it off."""
SHORT_MEMORY = 6
LONG_MEMORY = 96
"""In slots. An error that has just grown counts at once, and a calm hour does not wipe out a gusty day."""
FIRST_ERROR = 0.05
"""Before any error is known, it is taken to be this share of a power."""

BY_BUS = ("demand_p", "demand_q", "load_p")
BY_INVERTER = ("available", "own_q", "scaling")
BY_SOURCE = ("v_root", "regulation")
"""The fields of `Inputs` that are remembered from the last slot."""
UNCERTAIN = ("demand_p", "demand_q", "available", "v_root")
"""Those that get margins."""


class History(NamedTuple):
    """What is remembered of one uncertain input, by element; NaN while nothing is known."""

    recent: FloatArray
    """The mean squared error, over `SHORT_MEMORY`."""
    usual: FloatArray
    """The same over `LONG_MEMORY`."""
    peak: FloatArray
    """The largest error, fading over `LONG_MEMORY`."""
    lowest: FloatArray
    """The lowest true value so far."""
    highest: FloatArray

    def spread(self, first_guess: FloatArray | float) -> FloatArray:
        """Return the RMS error."""
        return first_known(np.sqrt((self.recent + self.usual) / 2), first_guess)

    def after(self, value: FloatArray, expected: FloatArray | None) -> "History":
        """Return it with one more true value, and with its error if it had a forecast."""
        history = self._replace(lowest=np.fmin(self.lowest, value), highest=np.fmax(self.highest, value))
        if expected is None:
            return history
        error = np.abs(value - expected)
        return history._replace(
            recent=first_known(self.recent + (error**2 - self.recent) / SHORT_MEMORY, error**2),
            usual=first_known(self.usual + (error**2 - self.usual) / LONG_MEMORY, error**2),
            peak=np.fmax(self.peak * (1 - 1 / LONG_MEMORY), error),
        )


class Range(NamedTuple):
    """The inputs that one slot is planned for."""

    expected: Inputs
    high: Inputs
    """The end with the highest voltages: the most generation and the least demand."""
    low: Inputs
    spread: FloatArray
    """The RMS error of each plant's available power."""
    has_margins: bool
    no_miss_left: bool = False
    """Whether the count of misses leaves no room for another."""
    for_worst: bool = False
    """Whether that is so, or the slot ends a window. The range then spans all that was ever seen."""

    def narrowed(self, share: float) -> "Range":
        """Return it with this share of the margins on the slacks' voltage."""
        middle = self.expected.v_root
        high, low = (end._replace(v_root=middle + share * (end.v_root - middle)) for end in (self.high, self.low))
        return self._replace(high=high, low=low)


class Outlook:
    """The forecast of a run, and what it has learnt of its errors."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.forecaster: Forecaster = Persistence()
        if isinstance(settings.forecast, dict):
            self.forecaster = FromProfiles(settings.forecast, settings.slot_length)
        self.misses = 0.0
        self._has_margins = settings.forecast != "persistence"
        self._buses = pd.Index([], dtype=int)
        self._inverters = Layout()
        self._last: dict[str, FloatArray] = {}
        self._last_columns: dict[str, FloatArray] = {}
        self._histories: dict[str, FloatArray] = {}
        """The fields of each `History`, as the rows of an array."""

    def adopt(self, site: Site, most_power: FloatArray) -> None:
        """Let the memory follow each element. `most_power` is the MW that each plant could ever give, or NaN."""
        self.forecaster.require_elements(site)
        rows = dict.fromkeys(BY_BUS, self._buses.get_indexer(site.buses))
        rows |= dict.fromkeys(BY_INVERTER, site.inverters.layout.rows_in(self._inverters))
        counts = {"v_root": len(site.slacks), "regulation": len(site.generators.nodes)}
        for memory, new in ((self._last, 0.0), (self._histories, np.nan)):
            for name, values in list(memory.items()):
                if name in rows:
                    memory[name] = follow(values, rows[name], new)
                elif values.shape[-1] != counts[name]:
                    del memory[name]
        self._site = site
        self._buses = site.buses
        self._inverters = site.inverters.layout
        self._most_power = np.where(site.inverters.is_plant, most_power * site.inverters.live, 0.0)

    def range(self, moment: Moment) -> Range | None:
        """Return the range of this slot; None while nothing is known."""
        expected = self._expect(moment)
        if expected is None:
            return None
        expected = expected._replace(wish=moment.inputs.wish)  # a load asks before it draws
        if not self._has_margins:
            return Range(expected, expected, expected, np.zeros(len(expected.available)), has_margins=False)
        no_miss_left = self.misses > MOST_MISSES - 1
        for_worst = no_miss_left or self._ends_a_window(moment)
        least_p, most_p = self._ends("demand_p", expected, for_worst)
        least_q, most_q = self._ends("demand_q", expected, for_worst)
        lowest_v, highest_v = self._ends("v_root", expected, for_worst)
        least_power, most_power = self._ends_of_plants(expected, for_worst)
        high = expected._replace(demand_p=least_p, demand_q=least_q, available=most_power, v_root=highest_v)
        low = expected._replace(demand_p=most_p, demand_q=most_q, available=least_power, v_root=lowest_v)
        spread = self._spread("available", expected)
        return Range(expected, high, low, spread, has_margins=True, no_miss_left=no_miss_left, for_worst=for_worst)

    def later(self, moment: Moment, slots: int) -> Moment | None:
        """Return the slot that comes so many after this one, as it is forecast; None if it is not."""
        step = self.forecaster.later_step(moment.step, slots)
        if step is None:
            return None
        later = moment._replace(step=step, position=moment.position + slots)
        inputs = self._expect(later)
        return inputs and later._replace(inputs=inputs)

    def _expect(self, moment: Moment) -> Inputs | None:
        """Of the slot's own inputs it takes only what it has no earlier value of."""

        def column(table: str, name: str) -> FloatArray:
            now = moment.inputs.columns[table, name]
            last = self._last_columns.get(f"{table}.{name}")
            return now if last is None or len(last) != len(now) else last

        last = moment.inputs._replace(**self._last) if self._last else None  # type: ignore[arg-type]
        expected = self.forecaster.expect(moment.step, self._site, last, column)
        if expected is None:
            return None
        # Whether a battery is switched on is no matter of the weather.
        return expected._replace(
            scaling=np.where(self._site.inverters.is_plant, expected.scaling, moment.inputs.scaling)
        )

    def _ends_a_window(self, moment: Moment) -> bool:
        """The last slot of a window leaves no time to make up for an error."""
        length = self.settings.window_slots or 1
        return length > 1 and self.settings.limits.share_outside is None and (moment.position + 1) % length == 0

    def _ends(self, name: str, expected: Inputs, for_worst: bool) -> tuple[FloatArray, FloatArray]:
        """Return the least and the most of one input: its forecast, or else all that was seen, and the margin."""
        least = most = getattr(expected, name)
        if for_worst:
            history = self._history(name, expected)
            least = np.fmin(least, history.lowest)
            most = np.fmax(most, history.highest)
        margin = MULTIPLE * np.exp(GROWTH * min(self.misses, MOST_MISSES)) * self._spread(name, expected)
        return least - margin, most + margin

    def _ends_of_plants(self, expected: Inputs, for_worst: bool) -> tuple[FloatArray, FloatArray]:
        """Return the least and the most available power. It lies between nothing and the rating, if there is one."""
        value = expected.available
        history = self._history("available", expected)
        floor = np.fmin(np.minimum(value, 0.0), history.lowest)
        top = np.maximum(value, self._most_power)
        least, most = self._ends("available", expected, for_worst)
        if for_worst:
            return floor, first_known(top, most)
        generous = value + np.fmax(PLANT_MULTIPLE * self._spread("available", expected), history.peak)
        return np.maximum(least, floor), np.fmin(np.fmax(most, generous), top)

    def _spread(self, name: str, expected: Inputs) -> FloatArray:
        first_guess = 0.0 if name == "v_root" else FIRST_ERROR * np.abs(getattr(expected, name))
        return self._history(name, expected).spread(first_guess)

    def _history(self, name: str, inputs: Inputs) -> History:
        if name in self._histories:
            return History(*self._histories[name])
        return History(*np.full((len(History._fields), len(getattr(inputs, name))), np.nan))

    def learn(self, true: Inputs, expected: Inputs | None, is_miss: bool) -> None:
        """Learn from a slot's true inputs, and from whether it passed a limit."""
        self._last = {name: getattr(true, name).copy() for name in (*BY_BUS, *BY_INVERTER, *BY_SOURCE)}
        if isinstance(self.forecaster, FromProfiles):
            self._last_columns = {".".join(key): values.copy() for key, values in true.columns.items()}
        if not self._has_margins:
            return
        self.misses = min(max(self.misses + is_miss - self.settings.limits.risk, -MOST_CREDIT), 2 * MOST_MISSES)
        for name in UNCERTAIN:
            forecast = None if expected is None else getattr(expected, name)
            self._histories[name] = np.array(self._history(name, true).after(getattr(true, name), forecast))

    def to_plain(self) -> dict[str, Any]:
        """Return all that it remembers, by the keys of the saved format."""
        return {
            "buses": self._buses,
            "inverters": self._inverters.to_plain(),
            "last": self._last,
            "last_columns": self._last_columns,
            "errors": self._histories,
            "debt": self.misses,
        }

    def restore(self, plain: Mapping[str, Any]) -> None:
        """Take back what `to_plain` gave."""
        self._buses = plain["buses"]
        self._inverters = Layout(plain["inverters"])
        self._last = dict(plain["last"])
        self._last_columns = dict(plain["last_columns"])
        self._histories = dict(plain["errors"])
        self.misses = plain["debt"]
