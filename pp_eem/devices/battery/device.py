"""The batteries' charge, their bounds in a slot, and their tables. `rules.py` decides what they should do."""

from collections.abc import Container, Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, first_known, total_by
from pp_eem.common.sums import State, added, padded
from pp_eem.devices.battery.rules import RULES, DayPlan, View
from pp_eem.devices.battery.survey import SELF_DISCHARGE, SPLIT, nameplate, survey
from pp_eem.devices.choice import Candidate, Claim, choose, left_out, require_known
from pp_eem.devices.device import Finished, InverterDevice, Record
from pp_eem.devices.stretch import Moment, Stretch
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.model import Forms
from pp_eem.dispatch.priorities import Problem
from pp_eem.dispatch.problem import Stores
from pp_eem.errors import DataError, SettingsError, named
from pp_eem.grid.inputs import Column
from pp_eem.grid.site import Site
from pp_eem.limits.inverter import ApparentPower
from pp_eem.limits.kind import Kind, Logged, Rows
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Settings

STORAGE_INVERTER = ApparentPower("storage_inverter", "storage", "storage_p_mw", "storage_q_mvar")
"""A battery's inverter is never overloaded."""


class Batteries(InverterDevice):
    """The controlled storages."""

    name = "storage"
    table = "storage"
    argument = "storages"
    p_log = "storage_p_mw"
    q_log = "storage_q_mvar"
    logs = (p_log, q_log, "soc_percent")
    kinds = (STORAGE_INVERTER,)
    sets = ("p_mw", "q_mvar", "soc_percent")
    reads = ("efficiency_percent", SELF_DISCHARGE)
    state_columns = ("soc_percent",)
    changes_with_time = True

    def __init__(self, net: pandapowerNet, site: Site, settings: Settings, claims: Mapping[int, Claim]) -> None:
        super().__init__(net, site, settings, claims)
        surveyed = survey(net)
        self.control(self._choose(surveyed.fault, claims), settings.prices.wear)

        self._plate = plate = nameplate(surveyed.loc[self.elements])
        bus = self.inverters.bus
        self._share_of_bus = plate.rating / total_by(bus, plate.rating, len(site.buses))[bus]
        self._kept = plate.kept_per_day ** (settings.hours / 24)
        self._rule = RULES.get(settings.scheme, DayPlan)(settings, plate, self.state)
        self.plans_ahead = self._rule.day.slots
        net_charge = surveyed.soc_percent[self.elements].to_numpy(float)
        self._without_charge = self.elements[np.isnan(net_charge)].tolist()
        self.state["first_soc_percent"] = np.full(len(bus), np.nan)
        self.state["soc_percent"] = 100 * plate.min_e_mwh / plate.max_e_mwh
        self._take_charge(net_charge)

    def _choose(self, faults: pd.Series, claims: Mapping[int, Claim]) -> pd.Index:
        if faults.empty:
            raise SettingsError("the net has no storage to control. Leave out storages=.")
        wanted = self.wanted(self.settings)
        require_known(self.table, self.argument, wanted, faults.index)
        candidates = []
        for label, fault in faults.items():
            if claim := claims.get(label):
                fault = claim.fault("p_mw", self.argument) + (f". {SPLIT}" if claim.is_profile else "")
            candidates.append(Candidate(self.table, label, fault, group=label))
        if wanted == "all":
            chosen = choose(candidates, None)
            self.left_out = left_out(self.argument, self.table, candidates, chosen)
        else:
            chosen = choose(candidates, [(self.table, int(label)) for label in wanted])
        return faults.index.intersection([one.label for one in chosen])

    def read_state(self, column: Column) -> None:
        """The net has the last word on the charge."""
        self._take_charge(column(self.table, "soc_percent")[self.inverters.rows])

    def _take_charge(self, soc_percent: FloatArray) -> None:
        if len(wrong := self.elements[np.abs(soc_percent - 50) > 50 + 1e-6]):
            raise DataError(f"soc_percent of {named('storage', wrong)} is impossible. Give 0 to 100.")
        self.state["soc_percent"] = first_known(soc_percent, self.state["soc_percent"])

    @property
    def _stored_mwh(self) -> FloatArray:
        """What an idle slot leaves. Self-discharge takes from what lies above the least charge."""
        stored = self.state["soc_percent"] / 100 * self._plate.max_e_mwh
        return stored - (1 - self._kept) * np.maximum(stored - self._plate.min_e_mwh, 0.0)

    def limits(self, forms: Forms) -> dict[Kind, Rows]:
        """Return the rows of the inverters' ratings."""
        return {STORAGE_INVERTER: Rows(self.elements, forms.squared_apparent_power(self.name), self._plate.rating)}

    def offer(self, moment: Moment) -> Offer:
        """Return the rule's choice within the nameplate and the charge."""
        plate = self._plate
        limits = self.settings.limits
        view = self._view(moment)
        q_share = 1.0 if limits.q_max is None else min(limits.q_max, 1.0)
        if limits.min_power_factor is not None:  # it is no convex limit for power of both signs
            q_share = 0.0
        q_reach = plate.rating * q_share * view.running
        q_min, q_max = np.clip([plate.q_min, plate.q_max], -q_reach, q_reach)
        return self._rule.offer(view, Offer.box(plate.p_min * view.running, plate.p_max * view.running, q_min, q_max))

    def _view(self, moment: Moment) -> View:
        inputs = moment.inputs
        generation = total_by(self.site.inverters.bus, inputs.available, len(inputs.load_p))
        own_demand = (inputs.load_p - generation)[self.inverters.bus] * self._share_of_bus
        return View(moment, self.its, inputs.scaling[self.its] != 0, self._stored_mwh, own_demand)

    def advance(self, record: Record) -> dict[str, FloatArray]:
        """Integrate the true power, and return it with the charge at each slot's end."""
        rows = super().advance(record)
        efficiency = self._plate.efficiency
        drawn = rows[self.p_log] * self.settings.hours
        gained = np.where(drawn > 0, drawn * efficiency, drawn / efficiency)
        self.state["first_soc_percent"] = first_known(self.state["first_soc_percent"], self.state["soc_percent"])
        soc_percent = np.empty_like(gained)
        for slot, gained_mwh in enumerate(gained):
            stored = self._stored_mwh + gained_mwh
            soc_percent[slot] = self.state["soc_percent"] = np.clip(100 * stored / self._plate.max_e_mwh, 0.0, 100.0)
        return rows | {"soc_percent": soc_percent}

    def learn(self, moment: Moment, problem: Problem, q: FloatArray) -> None:
        """Let the rule remember the slot."""
        self._rule.learn(self._view(moment), problem, q)

    def learn_forecast(self, moment: Moment, problem: Problem, q: FloatArray) -> None:
        """Let the rule remember the forecast."""
        self._rule.learn_forecast(self._view(moment), problem, q)

    def across_slots(self, run: Stretch) -> Stores:
        """Return the batteries for a schedule that starts now."""
        plate = self._plate
        hours = self.settings.hours
        first = self.state["soc_percent"] / 100 * plate.max_e_mwh
        return Stores(
            inverters=np.arange(self.its.start, self.its.stop),
            first=first[:, None] / hours,
            least=np.minimum(plate.min_e_mwh, first)[:, None] / hours,
            most=plate.max_e_mwh[:, None] / hours,
            efficiency=plate.efficiency[:, None],
            kept=self._kept[:, None],
            wear=self.settings.prices.wear,
            closing_price=self.settings.prices.closing(pd.Index(run.steps, tupleize_cols=False)),
        )

    @classmethod
    def tally(cls, state: State, block: Logged) -> State:
        """Follow each battery's discharge, and its last charge."""
        soc_percent = block.values("soc_percent")
        before = padded(state.get("soc_percent"), soc_percent.shape[1], np.nan)
        last = pd.DataFrame(np.vstack([before, soc_percent])).ffill().iloc[-1].to_numpy(float, copy=True)
        return added(state, {"discharged": np.fmax(-block.values(cls.p_log), 0.0)}) | {"soc_percent": last}

    @classmethod
    def figures(cls, state: State, run: Finished) -> dict[str, float]:
        """Return the full cycles of all batteries together, and what the charge is worth that they have gained."""
        batteries = run.elements["storages"]
        if batteries.empty or run.steps.empty:
            return {}
        taken_mwh = state["discharged"] * (run.slot / pd.Timedelta("1h")) / batteries.efficiency
        gained_mwh = (state["soc_percent"] - batteries.first_soc_percent) / 100 * batteries.max_e_mwh
        return {
            "storage_cycles": float(taken_mwh.sum() / batteries.max_e_mwh.sum()),
            "stored_value": float((gained_mwh * batteries.efficiency).sum()) * run.prices.closing(run.steps),
        }

    def warnings(self, said: Container[str]) -> dict[str, str]:
        """Name the batteries that start without a charge."""
        if not self._without_charge or "rating soc" in said or not np.isnan(self.state["first_soc_percent"]).all():
            return {}
        return {"rating soc": f"{named('storage', self._without_charge)}: no soc_percent, so it starts empty. Set it."}

    def notes(self, net: pandapowerNet) -> list[str]:
        """Name the batteries, and those without losses."""
        notes = [f"The power of {named('storage', self.elements)} is controlled."]
        if len(lossless := self.elements[self._plate.efficiency == 1]):
            notes.append(f"{named('storage', lossless)}: no losses. A column efficiency_percent gives them some.")
        return notes

    def described(self, limits: LimitTable) -> dict[str, pd.DataFrame]:
        """Return each battery's bus, capacity, efficiency and first charge."""
        columns = {
            "bus": self.site.buses[self.inverters.bus],
            "max_e_mwh": self._plate.max_e_mwh,
            "efficiency": self._plate.efficiency,
            "first_soc_percent": first_known(self.state["first_soc_percent"], self.state["soc_percent"]),
        }
        return {"storages": pd.DataFrame(columns, self.elements.rename("storage"))}
