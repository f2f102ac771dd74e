"""Static generators: any active power up to what is available, and reactive power within the inverter's limits."""

import math
from typing import Any

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, first_known, follow
from pp_eem.devices.device import Device, Setpoint
from pp_eem.dispatch.capability import Offer
from pp_eem.errors import SettingsError, named
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits.inverter import INVERTER
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Settings


class Sgens(Device):
    table, logged = "sgen", ("p_mw", "q_mvar", "p_available_mw")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._largest_seen: FloatArray = np.zeros(0)

    def adopt(self, site: Site) -> None:
        if (wrong := site.columns["sgen", "min_q_mvar"] > site.columns["sgen", "max_q_mvar"]).any():
            raise SettingsError(f"min_q_mvar is above max_q_mvar at {named('sgen', site.sgens[wrong])}. Swap them.")
        self._largest_seen = follow(self._largest_seen, self.elements.get_indexer(site.sgens))
        self._site, self.elements = site, site.sgens
        sn_mva = site.columns["sgen", "sn_mva"]
        self.net_rating = np.where((sn_mva > 0) & (sn_mva < np.inf), sn_mva, np.nan)

    def foresee(self, largest: FloatArray) -> None:
        """Take the largest power of a run that is known in advance."""
        self._largest_seen = largest

    def rating(self, available: FloatArray | float = 0.0) -> FloatArray:
        """Where the net has none, the largest power seen so far stands in."""
        return first_known(self.net_rating, np.maximum(self._largest_seen, available))

    @property
    def unrated(self) -> BoolArray:
        """A rating of zero is right for as long as the sgen gives nothing."""
        return np.isnan(self.net_rating) & ((self._site.columns["sgen", "sn_mva"] != 0) | (self._largest_seen > 0))

    def update_limits(self, limits: LimitTable, inputs: Inputs) -> LimitTable:
        rating = self.rating(inputs.available)
        if np.array_equal(rating, limits.parts[INVERTER].average):
            return limits
        return limits.replacing(INVERTER, INVERTER.rated(self._site, self.settings, rating))

    def offer(self, inputs: Inputs) -> Offer:
        limits, columns = self.settings.limits, self._site.columns
        reach = self.rating(inputs.available) * (limits.overload if limits.q_max is None else limits.q_max)
        reach *= inputs.scaling != 0
        q_min = np.minimum(np.fmax(columns["sgen", "min_q_mvar"], -reach), reach)
        q_max = np.maximum(np.fmin(columns["sgen", "max_q_mvar"], reach), -reach)
        q_per_p = math.inf if limits.min_power_factor is None else math.tan(math.acos(limits.min_power_factor))
        nothing = np.zeros(len(reach))
        return Offer(self._site.sgen_bus, nothing, nothing, inputs.available, q_min, q_max, nothing + q_per_p)

    def setpoints(self, inputs: Inputs, p: FloatArray, q: FloatArray) -> list[Setpoint]:
        running = inputs.scaling != 0
        rows, scaling = self._site.sgen_rows[running], inputs.scaling[running]
        return [
            Setpoint("sgen", "p_mw", rows, p[running] / scaling),
            Setpoint("sgen", "q_mvar", rows, q[running] / scaling),
        ]

    def settle(self, inputs: Inputs, true: Measurement) -> list[FloatArray]:
        self._largest_seen = np.maximum(self._largest_seen, inputs.available)
        return [true.p_mw, true.q_mvar, inputs.available]

    def to_plain(self) -> dict[str, Any]:
        return {"elements": self.elements, "largest_seen": self._largest_seen}

    def restore(self, plain: dict[str, Any]) -> None:
        self.elements, self._largest_seen = plain["elements"], plain["largest_seen"]
