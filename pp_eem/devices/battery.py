"""Batteries: inverters that draw power too, with a price on the energy that they hold."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray, first_known, total_by
from pp_eem.devices.day_ahead import RESERVE, DayAhead
from pp_eem.devices.device import Decision, Device, Moment, Setpoint
from pp_eem.devices.headroom import headroom, large_parts
from pp_eem.dispatch.balanced_model import balanced_grid
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.problem import Stores
from pp_eem.errors import DataError, named
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.settings import Settings


class Battery(Device):
    name = table = "storage"
    has_inverters, changes_with_time, logged = True, True, ("storage_p_mw", "storage_q_mvar", "soc_percent")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.rule = settings.scheme
        """"idle", "self-consumption", "hindsight", or any other word for the plan."""
        self._day = DayAhead(settings)
        self.state = {
            "soc_percent": np.zeros(0),
            "first_soc_percent": np.zeros(0),
            "yesterday": np.zeros((3, self._day.length, 0)),
        }

    def adopt(self, site: Site) -> None:
        self.keep_state(site.batteries.elements, new=np.nan)
        self._site, self.batteries = site, site.batteries
        self._parts: BoolArray | None = None
        b = site.batteries
        self._share_of_bus = b.rating / total_by(b.bus, b.rating, len(site.buses))[b.bus]
        self.kept = b.kept_per_day ** (self.settings.hours / 24)
        self.observe(first_known(self.state["soc_percent"], b.soc_percent))

    def observe(self, soc_percent: FloatArray) -> None:
        """The net has the last word on the charge. A battery without one starts empty."""
        if (wrong := np.abs(soc_percent - 50) > 50 + 1e-6).any():
            raise DataError(f"soc_percent of {named('storage', self.elements[wrong])} is impossible. Give 0 to 100.")
        empty = 100 * self.batteries.min_e_mwh / self.batteries.max_e_mwh
        self.state["soc_percent"] = first_known(first_known(soc_percent, self.state["soc_percent"]), empty)

    @property
    def stored_mwh(self) -> FloatArray:
        """What an idle slot leaves. Self-discharge takes from what lies above the least charge."""
        stored = self.state["soc_percent"] / 100 * self.batteries.max_e_mwh
        return stored - (1 - self.kept) * np.maximum(stored - self.batteries.min_e_mwh, 0.0)

    def stores(self, first_inverter: int, steps: pd.Index) -> Stores:
        """For a schedule over these steps that starts now."""
        b, hours, prices = self.batteries, self.settings.hours, self.settings.prices
        first = self.state["soc_percent"] / 100 * b.max_e_mwh
        energies = np.array([first, np.minimum(b.min_e_mwh, first), b.max_e_mwh]) / hours
        inverters = first_inverter * len(steps) + np.arange(len(first) * len(steps)).reshape(len(first), -1)
        first, least, most, efficiency, kept = np.array([*energies, b.efficiency, self.kept])[:, :, None]
        return Stores(inverters, first, least, most, efficiency, kept, prices.wear, prices.closing(steps))

    def described(self) -> pd.DataFrame:
        """For `Results.storages`."""
        b, first = self.batteries, first_known(self.state["first_soc_percent"], self.state["soc_percent"])
        columns = {"bus": self._site.buses[b.bus], "max_e_mwh": b.max_e_mwh, "efficiency": b.efficiency}
        return pd.DataFrame({**columns, "first_soc_percent": first}, self.elements.rename("storage"))

    def _running(self, inputs: Inputs) -> BoolArray:
        return self.batteries.live & (inputs.columns["storage", "scaling"][self.batteries.rows] != 0)

    def _own_demand(self, inputs: Inputs) -> FloatArray:
        """Each battery's share of what its customer's plants leave uncovered."""
        generation = total_by(self._site.sgen_bus, inputs.available, len(inputs.load_p))
        return (inputs.load_p - generation)[self.batteries.bus] * self._share_of_bus

    def offer(self, moment: Moment) -> Offer:
        b, limits, running, stored = self.batteries, self.settings.limits, self._running(moment.inputs), self.stored_mwh
        reach = np.array([np.maximum(b.p_min, -b.rating), np.minimum(b.p_max, b.rating)]) * running
        premium, steps = np.zeros(len(stored)), np.zeros((0, 2, len(stored)))
        if self.rule != "hindsight":
            room = np.maximum([b.max_e_mwh - stored, stored - b.min_e_mwh], 0.0) / self.settings.hours
            reach = np.clip(reach, -room[0] / b.efficiency, room[1] * b.efficiency)
        if self.rule in ("idle", "self-consumption"):
            reach[:] = np.clip(self._own_demand(moment.inputs), *reach) * (self.rule != "idle")
        elif self.rule != "hindsight":
            if not self.settings.has_foresight:  # a forecast may miss a peak that comes at the same time each day
                needed = self.state["yesterday"][1, self._day.time_of_day(moment.position)]
                reach[0] = np.where(needed > 0, np.clip(RESERVE * needed, *reach), reach[0])
            premium, steps = self._day.costs(moment, b, stored, reach, self.state["yesterday"])
        # A least power factor is no convex limit for power of both signs, so then it gives no reactive power.
        q_reach = b.rating * min(1.0 if limits.q_max is None else limits.q_max, 1.0) * running
        q_reach *= limits.min_power_factor is None and self.rule not in ("idle", "self-consumption")
        q_min, q_max = np.clip([b.q_min, b.q_max], -q_reach, q_reach)
        return Offer(
            p_min=reach[0],
            p_kept=reach[0],
            p_max=reach[1],
            q_min=q_min,
            q_max=q_max,
            q_per_p=np.full(len(stored), np.inf),
            cuts=np.zeros((0, 3, len(stored))),
            premium=premium,
            steps=steps,
        )

    def setpoints(self, decision: Decision) -> list[Setpoint]:
        scaling = decision.moment.inputs.columns["storage", "scaling"][self.batteries.rows]
        rows, scaling = self.batteries.rows, np.where(scaling == 0, 1.0, scaling)
        return [
            Setpoint("storage", "p_mw", rows, 0.0 - decision.p / scaling),
            Setpoint("storage", "q_mvar", rows, 0.0 - decision.q / scaling),
        ]

    def settle(self, decision: Decision, true: Measurement) -> list[FloatArray]:
        b, charged = self.batteries, true.storage_p_mw * self.settings.hours
        stored = self.stored_mwh + np.where(charged > 0, charged * b.efficiency, charged / b.efficiency)
        self.state["first_soc_percent"] = first_known(self.state["first_soc_percent"], self.state["soc_percent"])
        self.state["soc_percent"] = np.clip(100 * stored / b.max_e_mwh, 0.0, 100.0)
        if self.rule not in ("idle", "self-consumption", "hindsight"):
            self._remember(decision, true)
        return [true.storage_p_mw, true.storage_q_mvar, self.state["soc_percent"]]

    def _remember(self, decision: Decision, true: Measurement) -> None:
        (_, position, inputs), site, rating = decision.moment, decision.site, self.batteries.rating
        problem = replace(decision.problem, grid=balanced_grid(site, inputs))
        if self._parts is None:
            self._parts = large_parts(problem, rating)
        plants = np.minimum(inputs.available, problem.s_max[: len(site.sgens)])
        room = headroom(problem, plants, true.fed_in[1], rating * self._running(inputs), self._parts)
        now, yesterday = np.array([*room, self._own_demand(inputs)]), self.state["yesterday"].copy()
        at, earlier = self._day.time_of_day(position), position % self._day.stride
        yesterday[:, at] = first_known(now + earlier / (earlier + 1) * (yesterday[:, at] - now), now)
        self.state["yesterday"] = yesterday
