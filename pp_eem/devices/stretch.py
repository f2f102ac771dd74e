"""Slots as devices and policies get them: a `Stretch` of some, or the `Moment` of one."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from pp_eem.common import clock
from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.tariff import Tariff, cost_per_hour
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.inverters import Inverters
from pp_eem.settings import Settings
from pp_eem.settings.plain import at_steps
from pp_eem.settings.prices import ZERO_SHARE


class Moment(NamedTuple):
    """One slot. Its inputs have no time axis."""

    step: Hashable
    position: int
    """On the clock that counts slots."""
    inputs: Inputs
    tariff: Tariff


class Stretch(NamedTuple):
    """Slots that follow one another in a run. Each array has a leading time axis."""

    steps: Sequence[Hashable]
    positions: Sequence[int]
    inputs: Inputs
    grid_price: FloatArray
    """Money per MWh, like `feed_in_price`; NaN where a Series has none."""
    feed_in_price: FloatArray
    typical_price: float

    @classmethod
    def of(cls, steps: Sequence[Hashable], inputs: Inputs, settings: Settings, slots_before: int) -> "Stretch":
        """Return these steps with their prices, for a run that has had so many slots."""
        prices = settings.prices
        positions = [
            clock.position(step, settings.slot_length, count) for count, step in enumerate(steps, slots_before)
        ]
        both = np.array([at_steps(prices.grid, steps), at_steps(prices.feed_in, steps)])
        both[np.abs(both) < ZERO_SHARE * prices.typical] = 0.0
        return cls(steps, positions, inputs, both[0], both[1], prices.typical)

    @property
    def slots(self) -> int:
        """Their number."""
        return len(self.steps)

    def at(self, slot: int) -> Moment:
        """Return one of them."""
        tariff = Tariff(float(self.grid_price[slot]), float(self.feed_in_price[slot]), self.typical_price)
        return Moment(self.steps[slot], self.positions[slot], self.inputs.at(slot), tariff)

    def part(self, start: int, stop: int | None = None) -> "Stretch":
        """Return some of them."""
        if start == 0 and stop in (None, self.slots):
            return self
        slots = slice(start, stop)
        return Stretch(
            self.steps[slots],
            self.positions[slots],
            self.inputs.at(slots),
            self.grid_price[slots],
            self.feed_in_price[slots],
            self.typical_price,
        )

    def cost_per_hour(self, inverters: Inverters, p_grid_mw: FloatArray, p: FloatArray) -> FloatArray:
        """Return what the tariff makes of each slot's import, and of what its inverters feed in."""
        return cost_per_hour(self.grid_price, self.feed_in_price, inverters, p_grid_mw, p, self.inputs.load_p)
