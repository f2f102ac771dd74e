"""What batteries should do in a slot. A run has one rule, by the name of its scheme."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, first_known
from pp_eem.devices.battery.day_ahead import LEAST, RESERVE, DayAhead
from pp_eem.devices.battery.headroom import headroom, large_parts
from pp_eem.devices.battery.survey import Nameplate
from pp_eem.devices.stretch import Moment
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.priorities import Problem
from pp_eem.settings import Settings


class View(NamedTuple):
    """A slot as the batteries see it. Arrays are by battery."""

    moment: Moment
    its: slice
    """Where they lie among all inverters."""
    running: BoolArray
    stored_mwh: FloatArray
    own_demand: FloatArray
    """Each one's share of the MW that its customer's plants leave uncovered."""


class BatteryRule:
    """The base, which leaves any power within the nameplate. That is right for a schedule, which has `Stores`."""

    def __init__(self, settings: Settings, plate: Nameplate, state: dict[str, FloatArray]) -> None:
        """`state` is the device's, in which a rule keeps what it remembers."""
        self.settings = settings
        self.plate = plate
        self.state = state
        self.day = DayAhead(settings)
        for name in ("yesterday", "forecast"):
            state[name] = np.full((3, self.day.length, len(plate.rating)), np.nan)

    def offer(self, view: View, nameplate: Offer) -> Offer:
        """Return the bounds and the costs in this slot, from those of the nameplate."""
        return nameplate

    def learn(self, view: View, problem: Problem, q: FloatArray) -> None:
        """Remember a slot as it was observed."""

    def learn_forecast(self, view: View, problem: Problem, q: FloatArray) -> None:
        """Remember a coming slot as it is forecast."""

    def within_charge(self, view: View, offer: Offer) -> tuple[FloatArray, FloatArray]:
        """Return the least and the most output that neither overfills nor empties a battery in this slot."""
        plate = self.plate
        room = np.maximum(plate.max_e_mwh - view.stored_mwh, 0.0) / self.settings.hours
        left = np.maximum(view.stored_mwh - plate.min_e_mwh, 0.0) / self.settings.hours
        p_min, p_max = np.clip([offer.p_min, offer.p_max], -room / plate.efficiency, left * plate.efficiency)
        return p_min, p_max


class Idle(BatteryRule):
    """They do nothing."""

    def offer(self, view: View, nameplate: Offer) -> Offer:
        """Return no power at all."""
        nothing = np.zeros(len(view.running))
        return Offer.box(nothing, nothing, nothing, nothing)


class SelfConsumption(BatteryRule):
    """Each stores the surplus of its bus, and covers its load."""

    def offer(self, view: View, nameplate: Offer) -> Offer:
        """Return that power, and no reactive power."""
        p = np.clip(view.own_demand, *self.within_charge(view, nameplate))
        return Offer.box(p, p, np.zeros(len(p)), np.zeros(len(p)))


class DayPlan(BatteryRule):
    """Their output costs what the charge would be worth over the next day.

    The grid is expected as the user's forecast has it, or else as it was yesterday.
    """

    _large_parts: BoolArray | None = None

    def offer(self, view: View, nameplate: Offer) -> Offer:
        """Return all that the charge allows, at that cost."""
        p_min, p_max = self.within_charge(view, nameplate)
        expected = self.state["yesterday"]
        if not self.settings.has_foresight:
            expected = first_known(self.state["forecast"], expected)
            # The last slot does not announce a peak that comes at the same time each day.
            needed = expected[LEAST, self.day.time_of_day(view.moment.position)]
            p_min = np.where(needed > 0, np.clip(RESERVE * needed, p_min, p_max), p_min)
        premium, steps = self.day.costs(view.moment, self.plate, view.stored_mwh, p_min, p_max, expected)
        return nameplate._replace(p_min=p_min, p_kept=p_min, p_max=p_max, premium=premium, steps=steps)

    def learn(self, view: View, problem: Problem, q: FloatArray) -> None:
        """Remember this time of day, whose forecast is now past."""
        self._remember("yesterday", view, problem, q)
        if not self.settings.has_foresight and view.moment.position % self.day.stride == 0:
            forecast = self.state["forecast"].copy()
            forecast[:, self.day.time_of_day(view.moment.position)] = np.nan
            self.state["forecast"] = forecast

    def learn_forecast(self, view: View, problem: Problem, q: FloatArray) -> None:
        """Remember that time of day."""
        self._remember("forecast", view, problem, q)

    def _remember(self, name: str, view: View, problem: Problem, q: FloatArray) -> None:
        """Keep the room that the grid has in a slot, and the customers' demand."""
        if self._large_parts is None:
            self._large_parts = large_parts(problem, view.its, self.plate.rating)
        plants = np.minimum(view.moment.inputs.available, problem.s_max)
        most, least = headroom(problem, view.its, plants, q, self.plate.rating * view.running, self._large_parts)
        now = np.array([most, least, view.own_demand])

        # Short slots are averaged over their step of the plan.
        at = self.day.time_of_day(view.moment.position)
        earlier = view.moment.position % self.day.stride
        day = self.state[name].copy()
        day[:, at] = first_known(now + earlier / (earlier + 1) * (day[:, at] - now), now)
        self.state[name] = day


RULES: dict[str, type[BatteryRule]] = {"idle": Idle, "self-consumption": SelfConsumption, "hindsight": BatteryRule}
"""By scheme. Any other scheme has the `DayPlan`."""
