"""The heat in each two-winding transformer. Nothing is set: its state decides how much current a slot may draw."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, first_known
from pp_eem.devices.device import Decision, Device, Moment
from pp_eem.errors import SettingsError, named
from pp_eem.grid import heating
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site
from pp_eem.limits.kind import Kind, by_element
from pp_eem.limits.link import Link
from pp_eem.limits.table import LimitTable
from pp_eem.limits.temperature import AGEING, HOT_SPOT, TOP_OIL
from pp_eem.settings import Settings, Thermal
from pp_eem.settings.plain import at_step


class _Slot(NamedTuple):
    state: FloatArray
    ambient_c: float
    warming: list[heating.Warming]
    links: dict[Kind, Link]


class TransformerHeat(Device):
    name, table, logged = "heat", "trafo", ("hot_spot_c", "top_oil_c", "ageing")
    changes_with_time = True

    def __init__(self, settings: Settings, thermal: Thermal) -> None:
        super().__init__(settings)
        self.thermal = thermal
        self.state["temperatures"] = np.zeros((3, 0))
        self._last: _Slot | None = None

    def adopt(self, site: Site) -> None:
        trafos = site.rated.elements["trafo"]
        if trafos.empty:
            raise SettingsError("thermal= is for two-winding transformers, and the net has none. Leave it out.")
        if site.ends.by_power.any():
            raise SettingsError(
                "a transformer is warmed by its current, and the power flow has trafo_loading='power'. "
                "Set it to 'current', or leave out thermal=."
            )
        usual = heating.usual_constants(*(site.columns["trafo", name] for name in ("sn_mva", "vkr_percent", "pfe_kw")))
        given = {name: value for name in usual._fields if (value := getattr(self.thermal, name)) is not None}
        self.constants = c = usual._replace(
            **{
                name: first_known(by_element(name, value, "trafo", trafos), getattr(usual, name))
                for name, value in given.items()
            }
        )
        self.upgraded = first_known(by_element("upgraded_paper", self.thermal.upgraded_paper, "trafo", trafos), 0.0)
        if (wrong := heating.warming(np.zeros((3, len(trafos))), c, 0.0, self._minutes)[-1].winding <= 0).any():
            raise SettingsError(
                f"with these constants the hot spot of {named('trafo', trafos[wrong])} would fall as the current "
                "rises. Give a winding_time_min well below oil_time_min."
            )
        self.keep_state(trafos, new=np.nan)

    @property
    def _minutes(self) -> float:
        return 60 * self.settings.hours

    def missing(self, step: Hashable) -> list[str]:
        known = math.isfinite(at_step(self.thermal.ambient_c, step))
        return [] if known else ["the ambient temperature is missing; give ambient_c a value for each time step"]

    def _slot(self, step: Hashable) -> _Slot:
        """Made once for each state and ambient temperature."""
        ambient, state = at_step(self.thermal.ambient_c, step), self.state["temperatures"]
        if self._last is None or self._last.state is not state or self._last.ambient_c != ambient:
            warming = heating.warming(state, self.constants, ambient, self._minutes)
            self._last = _Slot(state, ambient, warming, self._links(warming[0], warming[-1]))
        return self._last

    def update_limits(self, limits: LimitTable, moment: Moment) -> LimitTable:
        return limits.linked(self._slot(moment.step).links)

    def _links(self, oil: heating.Warming, hot_spot: heating.Warming) -> dict[Kind, Link]:
        hottest = np.full(len(self.elements), self.thermal.max_hot_spot_c, dtype=float)
        highest = np.minimum(hot_spot.load_at(hottest), self.thermal.max_current**2)
        ageing = Link(
            lambda load: heating.ageing_rate(hot_spot.at(load), self.upgraded),
            lambda rate: hot_spot.load_at(heating.hot_spot_at(rate, self.upgraded)),
            highest,
        )
        return {
            HOT_SPOT: Link(hot_spot.at, hot_spot.load_at, highest),
            TOP_OIL: Link(oil.at, oil.load_at, highest),
            AGEING: ageing,
        }

    def settle(self, decision: Decision, true: Measurement) -> list[FloatArray]:
        load = first_known(true.loading_percent["trafo"] / 100, 0.0) ** 2  # one that is switched off cools down
        oil, h1, h2, hot_spot = (part.at(load) for part in self._slot(decision.moment.step).warming)
        self.state["temperatures"] = np.array([oil, h1, h2])
        return [hot_spot, oil, heating.ageing_rate(hot_spot, self.upgraded)]
