"""What the loads' plan expects of the next hours, from the past, the published prices and the user's forecast."""

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, first_known, some
from pp_eem.devices.day import Day
from pp_eem.devices.load.plan import Ahead, Groups, wanted_now
from pp_eem.devices.load.queue import Asking
from pp_eem.devices.load.room import Room, room_of
from pp_eem.devices.parts import large_parts
from pp_eem.devices.stretch import Moment
from pp_eem.dispatch.priorities import Problem
from pp_eem.settings import Settings

WISH, ROOM, SPARE = range(3)
"""What is remembered of a time of day, in MW by load. The last two are those of a `Room`."""
BEYOND_DEADLINES = "3h"
"""The plan looks this far beyond the longest delay."""
RECENT = "1h"
USUAL = "12h"
"""Over about these times, a load's recent and its usual wish are means."""
LEAST_USUAL = 0.01
"""Of a load's rating."""
LEAST_GAIN = 0.01
"""Of the slot's prices. For less, nothing waits."""
SPARE_WORTH = 0.3
"""Of the price. At this worth, energy that waits for spare power takes any that there is now, and no other."""
SURE_ROOM = 0.9
SURE_ROOM_WITHOUT_FORESIGHT = 0.8
COLD_SPELL = 1.2
"""Deadlines must hold with this share of the expected room, and this multiple of the recent wishes.

Without foresight, the margins take some of the room.
"""


class LoadOutlook:
    """It keeps what it remembers in the device's state.

    - `yesterday`, `forecast`: `WISH`, `ROOM` and `SPARE` by time of day and load; NaN where nothing is known.
    - `recent`, `usual`, `usual_q`: means of the wishes.
    - `least_room`, `pool`: the room in the tightest slot of late, and the pools of the last one.
    - `delay`: that of each load's last wish, in slots.
    """

    def __init__(self, settings: Settings, loads: int, longest_delay: int, state: dict[str, FloatArray]) -> None:
        self.day = Day(settings)
        self._settings = settings
        self._state = state
        self._slots = np.arange(longest_delay + 1 + round(settings.in_slots(BEYOND_DEADLINES)))
        self._is_published = self._slots <= self.day.slots
        self._recent_weight = min(1 / settings.in_slots(RECENT), 1.0)
        self._usual_weight = min(1 / settings.in_slots(USUAL), 1.0)
        self._sure_room = SURE_ROOM if settings.has_foresight else SURE_ROOM_WITHOUT_FORESIGHT
        self._large_parts: BoolArray | None = None
        for name in ("yesterday", "forecast"):
            state[name] = np.full((3, self.day.length, loads), np.nan)
        for name in ("recent", "usual", "usual_q", "least_room"):
            state[name] = np.full(loads, np.nan)
        state["pool"] = np.zeros(loads)
        state["delay"] = np.zeros(loads)

    def plan(
        self, moment: Moment, asking: Asking, most: FloatArray, rating: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the MW that each load should draw now, and what a MWh of the rest is likely to cost later."""
        state = self._state
        price = moment.tariff.grid
        prices = self.day.grid_price.ahead(moment.step, self._slots, self.day.slots)
        is_cheaper = (prices < price - LEAST_GAIN * moment.tariff.scale) & self._is_published
        times = self.day.time_of_day(moment.position + self._slots)
        groups = Groups.of(state["pool"].astype(np.int64), state["delay"].astype(np.int64))
        known = groups.sums(state["yesterday"][:, times])
        own_wish = np.tile(state["usual"], (len(self._slots), 1))
        if self._settings.forecast_name == "profiles":
            forecast = state["forecast"][:, times]
            known = first_known(groups.sums(forecast), known)
            own_wish = first_known(forecast[WISH], own_wish)
        spare = np.fmax(known[SPARE], 0.0) * (price > 0)
        is_open = is_cheaper | (np.add.reduce(spare, axis=1) > 0)
        is_open[0] = False
        if not some(is_open[: len(asking.queue)]) or some(np.isnan(state["recent"])):
            return most, np.full(len(most), price)

        recent = groups.sums(state["recent"])
        room = first_known(known[ROOM], groups.sums(state["least_room"]))
        wish = first_known(known[WISH], recent)
        by_price = Ahead(own_wish, wish, np.where(is_cheaper[:, None], room, spare), is_open.astype(float))
        cold_spell = Ahead(
            own_wish, np.maximum(wish, COLD_SPELL * recent), self._sure_room * room, np.ones(len(self._slots))
        )
        wanted = np.maximum(*(wanted_now(asking.queue, most, rating, groups, one) for one in (by_price, cold_spell)))

        cost = np.where(is_cheaper, prices, SPARE_WORTH * price) * is_open
        mean_up_to = np.cumsum(cost) / np.maximum(np.cumsum(is_open), 1)
        last_deadline = len(asking.queue) - 1 - (asking.queue[::-1] > 0).argmax(axis=0)
        return wanted, mean_up_to[last_deadline]

    def learn(
        self, moment: Moment, problem: Problem, its: slice, q: FloatArray, rating: FloatArray, delay: IntArray
    ) -> None:
        """Remember a slot as it was observed. `its` are the loads among all inverters, and `q` is that of all."""
        state = self._state
        wish_p, wish_q = _wishes(moment, its)
        means = {"recent": wish_p, "usual": wish_p, "usual_q": wish_q}
        for name, value in means.items():
            weight = self._recent_weight if name == "recent" else self._usual_weight
            state[name] = first_known(state[name] + weight * (value - state[name]), value)
        state["delay"] = np.where(wish_p > 0, delay, state["delay"])

        room = self._room(moment, problem, its, q, rating)
        self._remember("yesterday", moment, np.array([wish_p, room.most_mw, room.spare_mw]))
        if self._settings.forecast_name == "profiles":
            self._remember("forecast", moment, np.full((3, len(rating)), np.nan))
        eased = state["least_room"] + self._usual_weight * (room.most_mw - state["least_room"])
        state["least_room"] = np.fmin(eased, room.most_mw)
        state["pool"] = room.pool.astype(float)

    def learn_forecast(
        self, moment: Moment, problem: Problem, its: slice, q: FloatArray, rating: FloatArray, has_forecast: BoolArray
    ) -> None:
        """Remember a coming slot as it is forecast. Only some loads' own wishes may be."""
        room = self._room(moment, problem, its, q, rating)
        wish_p = np.where(has_forecast, _wishes(moment, its)[0], np.nan)
        self._remember("forecast", moment, np.array([wish_p, room.most_mw, room.spare_mw]))

    def _room(self, moment: Moment, problem: Problem, its: slice, q: FloatArray, rating: FloatArray) -> Room:
        if self._large_parts is None:
            self._large_parts = large_parts(problem, its, np.array([max(rating.mean(), 1e-6)] * len(rating)))
        usual_p = np.fmax(self._state["usual"], LEAST_USUAL * rating)
        usual = np.array([usual_p, first_known(self._state["usual_q"], 0.0)])
        plants = np.minimum(moment.inputs.available, problem.s_max)
        return room_of(problem, its, plants, q, usual, self._large_parts)

    def _remember(self, name: str, moment: Moment, now: FloatArray) -> None:
        """Short slots are averaged over their step of the plan. A saved controller may share the old array."""
        day = self._state[name].copy()
        at = self.day.time_of_day(moment.position)
        earlier = moment.position % self.day.stride
        day[:, at] = first_known(now + earlier / (earlier + 1) * (day[:, at] - now), now)
        self._state[name] = day


def _wishes(moment: Moment, its: slice) -> FloatArray:
    """Return the MW and the Mvar that can wait, as drawn."""
    wish = -moment.inputs.wish[:, its]
    return wish * (wish[0] > 0)
