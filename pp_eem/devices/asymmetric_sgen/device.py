"""Asymmetric sgens. Each phase keeps its share of a plant's power, active and reactive alike."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.devices.choice import Claim, Wanted
from pp_eem.devices.device import InverterDevice, Record, Setpoint
from pp_eem.devices.stretch import Moment
from pp_eem.dispatch.capability import Offer
from pp_eem.dispatch.model import Forms
from pp_eem.errors import NetError, named
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.phase_data import PHASES
from pp_eem.grid.site import Site
from pp_eem.grid.survey import names, numbers
from pp_eem.limits.inverter import ApparentPower
from pp_eem.limits.kind import Kind, Rows
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Settings

ASYMMETRIC_INVERTER = ApparentPower("asymmetric_inverter", "asymmetric_sgen", "asymmetric_p_mw", "asymmetric_q_mvar")
RATINGS = tuple(f"sn_{phase}_mva" for phase in PHASES)


class AsymmetricSgens(InverterDevice):
    """All of them that no other controller sets. Their tables have the sums over the phases."""

    name = "asymmetric_sgen"
    table = "asymmetric_sgen"
    p_log = "asymmetric_p_mw"
    q_log = "asymmetric_q_mvar"
    logs = (p_log, q_log, "asymmetric_p_available_mw", "asymmetric_p_limit_mw")
    kinds = (ASYMMETRIC_INVERTER,)
    sets = tuple(f"{power}_{phase}_{unit}" for power, unit in (("p", "mw"), ("q", "mvar")) for phase in PHASES)
    reads = ("sn_mva", *RATINGS)
    is_plant = True
    is_input_without_control = False

    @classmethod
    def wanted(cls, settings: Settings) -> Wanted:
        """Return all in a run by phase, and none in any other."""
        return "all" if settings.unbalanced else ()

    def __init__(self, net: pandapowerNet, site: Site, settings: Settings, claims: Mapping[int, Claim]) -> None:
        super().__init__(net, site, settings, claims)
        self.control(net.asymmetric_sgen.index.difference(list(claims), sort=False))
        table = net.asymmetric_sgen.iloc[self.inverters.rows]
        self._rating = np.nan_to_num(numbers(table, "sn_mva"), posinf=0.0)
        if len(labels := self.elements[np.any([numbers(table, name) > 0 for name in RATINGS], axis=0)]):
            self.ignored["ratings by phase"] = f"the ratings by phase of {named(self.table, labels, 4)}"
        if len(unrated := self.elements[self.inverters.live & (self._rating <= 0)]):
            raise NetError(f"there is no sn_mva for {named(self.table, unrated)}. Set it to the inverter's rating.")
        columns = {"name": names(table), "bus": site.buses[self.inverters.bus], "rating_mva": self._rating}
        self._described = pd.DataFrame(columns, self.elements.rename(self.table))

    def limits(self, forms: Forms) -> dict[Kind, Rows]:
        """Return the rows of the ratings."""
        circles = forms.squared_apparent_power(self.name)
        return {ASYMMETRIC_INVERTER: Rows(self.elements, circles, self._rating)} if len(self.elements) else {}

    def offer(self, moment: Moment) -> Offer:
        """Return any output up to the available power, and reactive power within the user's limits."""
        limits = self.settings.limits
        available = moment.inputs.available[self.its]
        reach = self._rating * (1.0 if limits.q_max is None else limits.q_max)
        q_per_p = math.inf if limits.min_power_factor is None else math.tan(math.acos(limits.min_power_factor))
        box = Offer.box(np.minimum(available, 0.0), available, -reach, reach)
        return box._replace(q_per_p=np.full(len(reach), q_per_p))

    def setpoints(self, p: FloatArray, q: FloatArray, inputs: Inputs) -> list[Setpoint]:
        """Return the net's values, with each phase's share of the change."""
        assert self.site.phases is not None
        scaling = inputs.scaling[self.its]
        running = scaling != 0
        rows = self.inverters.rows[running]
        if not len(rows):
            return []
        shares = self.site.phases.shares(self.table, inputs.columns)[rows].T
        changes = np.array([p - inputs.available[self.its], q - inputs.own_q[self.its]])[:, running] / scaling[running]
        return [
            Setpoint(self.table, name, rows, inputs.columns[self.table, name][rows] + change)
            for name, change in zip(self.sets, (changes[:, None] * shares).reshape(len(self.sets), -1), strict=True)
        ]

    def advance(self, record: Record) -> dict[str, FloatArray]:
        """Return the true and the available power of these slots, and the ceilings."""
        return {
            **super().advance(record),
            "asymmetric_p_available_mw": record.stretch.inputs.available[:, self.its],
            "asymmetric_p_limit_mw": record.ceiling[:, self.its],
        }

    def notes(self, net: pandapowerNet) -> list[str]:
        """Name the plants whose phase only their power tells."""
        assert self.site.phases is not None
        unstated = self.elements[~self.site.phases.stated_shares[self.inverters.rows].any(axis=1)]
        note = f"{named(self.table, unstated)}: no column phase, so no reactive power while there is no sun."
        return [note] if len(unstated) else []

    def assumptions(self, moment: Moment) -> dict[str, pd.DataFrame]:
        """Return each plant's name, bus and rating."""
        return {"asymmetric_sgens": self._described}

    def described(self, limits: LimitTable) -> dict[str, pd.DataFrame]:
        """Return the same."""
        return {"asymmetric_sgens": self._described}
