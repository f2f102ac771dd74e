"""What batteries should do in a slot. A run has one rule, by the name of its scheme."""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, first_known, some
from pp_eem.devices.battery.day_ahead import LEAST, MOST, RESERVE, DayAhead
from pp_eem.devices.battery.headroom import headroom
from pp_eem.devices.battery.survey import Nameplate
from pp_eem.devices.parts import large_parts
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
        by_time = (self.day.length, len(plate.rating))
        state["yesterday"] = np.full((3, *by_time), np.nan)
        state["forecast"] = np.full((3, *by_time), np.nan)
        state["bounds"] = np.full((2, *by_time), np.nan)
        state["surprise"] = np.zeros(by_time)
        state["step_forecast"] = np.full(len(plate.rating), np.nan)
        state["step_expected"] = np.full(len(plate.rating), np.nan)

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

    Its state has, by time of day and battery, in MW:

    - `yesterday`: the room that the grid had, and the customers' demand. See `day_ahead.MOST`.
    - `forecast`: the same from the user's forecast, which comes first.
    - `surprise`: how much more the grid needed yesterday than that forecast had said.
    - `bounds`: the least and the most output that the nameplate allowed yesterday.

    After the first slot of a step of the plan, that step's entries are already tomorrow's. So `step_forecast` and
    `step_expected` keep its need for today: as the forecast had it, and with the surprise.
    """

    _large_parts: BoolArray | None = None

    def offer(self, view: View, nameplate: Offer) -> Offer:
        """Return all that the charge allows, at that cost."""
        p_min, p_max = self.within_charge(view, nameplate)
        expected = self.state["yesterday"]
        if not self.settings.has_foresight:
            expected = self._expected_with_forecast(view.moment.position)
            # The last slot does not announce a peak that comes at the same time each day.
            needed = self._needed_now(view.moment.position, expected)
            p_min = np.where(needed > 0, np.clip(RESERVE * needed, p_min, p_max), p_min)
        bounds = self.state["bounds"]
        premium, steps = self.day.costs(view.moment, self.plate, view.stored_mwh, p_min, p_max, expected, bounds)
        return nameplate._replace(p_min=p_min, p_kept=p_min, p_max=p_max, premium=premium, steps=steps)

    def _needed_now(self, position: int, expected: FloatArray) -> FloatArray:
        """Return the MW that the grid is expected to need in this slot."""
        at = self.day.time_of_day(position)
        if position % self.day.stride == 0:
            return expected[LEAST, at]
        seen_in_this_step = self.state["yesterday"][LEAST, at]
        return np.fmax(self.state["step_expected"], seen_in_this_step)

    def _expected_with_forecast(self, position: int) -> FloatArray:
        """A surprise is expected again tomorrow, and in the slot after it."""
        surprise = self.state["surprise"].copy()
        now = self.day.time_of_day(position)
        before = self.day.time_of_day(position - 1)
        surprise[now] = np.maximum(surprise[now], surprise[before])
        forecast = self.state["forecast"].copy()
        forecast[LEAST] += surprise
        return first_known(forecast, self.state["yesterday"])

    def learn(self, view: View, problem: Problem, q: FloatArray) -> None:
        """Remember this time of day, whose forecast is now past."""
        position = view.moment.position
        at = self.day.time_of_day(position)
        if not self.settings.has_foresight and position % self.day.stride == 0:
            self.state["step_expected"] = self._expected_with_forecast(position)[LEAST, at]
            self.state["step_forecast"] = self.state["forecast"][LEAST, at]
            self._put("forecast", at, np.nan)
        self._remember("yesterday", view, problem, q)
        self._put("bounds", at, np.array([self.plate.p_min, self.plate.p_max]))
        if not self.settings.has_foresight:
            more_needed = self.state["yesterday"][LEAST, at] - self.state["step_forecast"]
            self._put("surprise", at, np.fmax(more_needed, 0.0))

    def learn_forecast(self, view: View, problem: Problem, q: FloatArray) -> None:
        """Remember that time of day."""
        self._remember("forecast", view, problem, q)

    def _remember(self, name: str, view: View, problem: Problem, q: FloatArray) -> None:
        """Keep the room that the grid has in a slot, and the customers' demand."""
        now = np.array([*self._room(view, problem, q), view.own_demand])
        # Short slots are averaged over their step of the plan, but for the greatest need among them.
        at = self.day.time_of_day(view.moment.position)
        if earlier := view.moment.position % self.day.stride:
            before = self.state[name][:, at]
            greatest_need = np.fmax(now[LEAST], before[LEAST])
            now = first_known(now + earlier / (earlier + 1) * (before - now), now)
            now[LEAST] = greatest_need
        self._put(name, at, now)

    def _room(self, view: View, problem: Problem, q: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the most and the least output. Only a battery that can help in a direction gets a share of that."""
        plate = self.plate
        if self._large_parts is None:
            self._large_parts = large_parts(problem, view.its, plate.rating)
        inputs = view.moment.inputs
        others = np.minimum(inputs.available, problem.s_max) + inputs.wish[0]
        can_charge = view.running & (plate.p_min < 0)
        can_discharge = view.running & (plate.p_max > 0)

        def shared_among(taking_part: BoolArray) -> FloatArray:
            assert self._large_parts is not None
            return headroom(problem, view.its, others, q, plate.rating * taking_part, self._large_parts)

        most, least = shared_among(can_charge | can_discharge)
        if some(can_charge != can_discharge):
            most = np.where(most < 0, shared_among(can_charge)[MOST], most)
            least = np.where(least > 0, shared_among(can_discharge)[LEAST], least)
        return most, least

    def _put(self, name: str, at: int | IntArray, values: FloatArray | float) -> None:
        """Replace one time of day, in a copy: a saved controller may share the old array."""
        day = self.state[name].copy()
        day[..., at, :] = values
        self.state[name] = day


RULES: dict[str, type[BatteryRule]] = {"idle": Idle, "self-consumption": SelfConsumption, "hindsight": BatteryRule}
"""By scheme. Any other scheme has the `DayPlan`."""
