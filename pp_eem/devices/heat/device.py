"""Nothing of a transformer's heat is set: its state decides how much current a slot may draw."""

import math
from collections.abc import Callable, Container, Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, first_known, largest
from pp_eem.common.default import Default
from pp_eem.common.sums import State, added_to_mean, mean
from pp_eem.devices.choice import Claim, Wanted
from pp_eem.devices.device import Device, Finished, Record
from pp_eem.devices.heat import heating
from pp_eem.devices.heat.limits import AGEING, HOT_SPOT, TOP_OIL
from pp_eem.devices.stretch import Moment
from pp_eem.dispatch.model import Forms
from pp_eem.errors import SettingsError, named
from pp_eem.grid.site import Site
from pp_eem.grid.survey import numbers
from pp_eem.limits.kind import Kind, Logged, Rows, by_element
from pp_eem.limits.link import Link
from pp_eem.limits.loading import DEFAULT_LOADING, TRAFO_LOADING
from pp_eem.limits.table import LimitTable
from pp_eem.settings import Settings
from pp_eem.settings.plain import at_step

LARGE_MVA = 100.0
MAX_CURRENT_OF_LARGE = 1.3
"""For normal cyclic loading above `LARGE_MVA`, after IEC 60076-7."""

Curve = Callable[[FloatArray], FloatArray]


class _Prepared(NamedTuple):
    """What follows from one state and one ambient temperature."""

    state: FloatArray
    ambient_c: float
    warmings: heating.Warmings
    links: dict[Kind, Link]


class TransformerHeat(Device):
    """The temperatures of all two-winding transformers, whose limits take the place of their loading limit."""

    name = "heat"
    table = "trafo"
    logs = (HOT_SPOT.log, TOP_OIL.log, AGEING.log)
    kinds = (HOT_SPOT, TOP_OIL, AGEING)
    changes_with_time = True

    @classmethod
    def wanted(cls, settings: Settings) -> Wanted:
        """Return all, if the user has given thermal limits."""
        return () if settings.limits.thermal is None else "all"

    def __init__(self, net: pandapowerNet, site: Site, settings: Settings, claims: Mapping[int, Claim]) -> None:
        super().__init__(net, site, settings, claims)
        assert settings.limits.thermal is not None
        self._thermal = settings.limits.thermal
        self.elements = site.rated.elements["trafo"]
        if self.elements.empty:
            raise SettingsError("thermal= is for two-winding transformers, and the net has none. Leave it out.")
        if site.ends.by_power.any():
            raise SettingsError(
                "a transformer is warmed by its current, and the power flow has trafo_loading='power'. "
                "Set it to 'current', or leave out thermal=."
            )
        self._sn_mva = numbers(net.trafo, "sn_mva")
        self._df = first_known(numbers(net.trafo, "df"), 1.0)
        """The current over the rated one, at a `loading_percent` of 100."""
        usual = heating.usual_constants(self._sn_mva, numbers(net.trafo, "vkr_percent"), numbers(net.trafo, "pfe_kw"))
        self._constants = heating.Constants(*(self._given(name, getattr(usual, name)) for name in usual._fields))
        self._upgraded = self._given("upgraded_paper", 0.0)
        self._max_current = np.full(len(self.elements), float(self._thermal.max_current))
        if isinstance(self._thermal.max_current, Default):
            self._max_current[self._sn_mva > LARGE_MVA] = MAX_CURRENT_OF_LARGE
        self._minutes = 60 * settings.hours
        cold = heating.warmings(np.zeros((3, len(self.elements))), self._constants, 0.0, self._minutes)
        if len(wrong := self.elements[cold.hot_spot.winding <= 0]):
            raise SettingsError(
                f"with these constants the hot spot of {named('trafo', wrong)} would fall as the current "
                "rises. Give a winding_time_min well below oil_time_min."
            )
        self._with_own_limit = self.elements[TRAFO_LOADING.limit(site, settings) != DEFAULT_LOADING].tolist()
        if len(derated := self.elements[self._df != 1]):
            self.ignored["trafo.df"] = f"df of {named('trafo', derated, most=4)}"
        self._last: _Prepared | None = None
        self.state["temperatures"] = np.full((3, len(self.elements)), np.nan)
        """Top oil, h1 and h2 of `heating.py`. NaN starts in the steady state."""

    def _given(self, name: str, usual: FloatArray | float) -> FloatArray:
        """Return a field of `Thermal` by transformer, with the usual value where the user gave none."""
        value = getattr(self._thermal, name)
        return first_known(by_element(name, math.nan if value is None else value, "trafo", self.elements), usual)

    def limits(self, forms: Forms) -> dict[Kind, Rows]:
        """Return the rows of the current, the temperatures and the ageing."""
        thermal = self._thermal
        rated = TRAFO_LOADING.within(self.site, forms, 100.0 / self._df)
        temperature = rated._replace(sensitivity=heating.KELVIN_PER_LOAD * self._df**2 * rated.sensitivity)
        rows: dict[Kind, Rows] = {
            TRAFO_LOADING: TRAFO_LOADING.within(self.site, forms, 100.0 * self._max_current / self._df),
            HOT_SPOT: temperature._replace(hard=thermal.max_hot_spot_c),
            TOP_OIL: temperature._replace(hard=thermal.max_top_oil_c),
        }
        if thermal.max_ageing < math.inf:
            rate = thermal.max_ageing
            cap = self.settings.in_slots(thermal.max_ageing_debt)
            fastest = math.exp(heating.AGEING_PER_KELVIN * (thermal.max_hot_spot_c - heating.NORMAL_PAPER_C))
            rows[AGEING] = temperature._replace(
                hard=math.nan,
                average=rate,
                cap=cap,
                cap_slots=cap / max(fastest - rate, rate),
                max_tightening=rate / 2,
                sensitivity=heating.AGEING_PER_KELVIN * rate * temperature.sensitivity,
            )
        return rows

    def missing(self, step: Hashable) -> list[str]:
        """Name an ambient temperature that is missing."""
        if math.isfinite(at_step(self._thermal.ambient_c, step)):
            return []
        return ["the ambient temperature is missing; give ambient_c a value for each time step"]

    def update_limits(self, limits: LimitTable, moment: Moment) -> LimitTable:
        """Return the table with the links from this slot's loading to its temperatures."""
        return limits.linked(self._prepared(moment.step).links)

    def _prepared(self, step: Hashable) -> _Prepared:
        ambient_c = at_step(self._thermal.ambient_c, step)
        state = self.state["temperatures"]
        if self._last is None or self._last.state is not state or self._last.ambient_c != ambient_c:
            warmings = heating.warmings(state, self._constants, ambient_c, self._minutes)
            self._last = _Prepared(state, ambient_c, warmings, self._links(warmings.top_oil, warmings.hot_spot))
        return self._last

    def _links(self, oil: heating.Warming, hot_spot: heating.Warming) -> dict[Kind, Link]:
        hottest = np.full(len(self.elements), self._thermal.max_hot_spot_c, dtype=float)
        highest_load = np.minimum(hot_spot.load_at(hottest), self._max_current**2)
        df_squared = self._df**2

        def link(value_at: Curve, load_at: Curve) -> Link:
            """A model knows the squared loading, which is K^2 / df^2."""
            return Link(
                lambda loading: value_at(loading * df_squared),
                lambda value: load_at(value) / df_squared,
                highest_load / df_squared,
            )

        return {
            HOT_SPOT: link(hot_spot.at, hot_spot.load_at),
            TOP_OIL: link(oil.at, oil.load_at),
            AGEING: link(
                lambda load: heating.ageing_rate(hot_spot.at(load), self._upgraded),
                lambda rate: hot_spot.load_at(heating.hot_spot_at(rate, self._upgraded)),
            ),
        }

    def advance(self, record: Record) -> dict[str, FloatArray]:
        """Warm the transformers by their true current, and return the temperatures at each slot's end."""
        loading = record.true.loading_percent[:, self.site.rated.of["trafo"]]
        loads = first_known(loading * self._df / 100, 0.0) ** 2  # one that is switched off cools down
        hot_spot, top_oil, ageing = np.empty((3, *loads.shape))
        for slot, (step, load) in enumerate(zip(record.stretch.steps, loads, strict=True)):
            warmings = self._prepared(step).warmings
            top_oil[slot] = warmings.top_oil.at(load)
            hot_spot[slot] = warmings.hot_spot.at(load)
            ageing[slot] = heating.ageing_rate(hot_spot[slot], self._upgraded)
            self.state["temperatures"] = np.array([top_oil[slot], warmings.h1.at(load), warmings.h2.at(load)])
        return {HOT_SPOT.log: hot_spot, TOP_OIL.log: top_oil, AGEING.log: ageing}

    @classmethod
    def tally(cls, state: State, block: Logged) -> State:
        """Follow the highest hot spot, and the mean ageing."""
        hottest = largest([state.get(HOT_SPOT.log, np.nan), largest(block.values(HOT_SPOT.log))])
        return added_to_mean(state, AGEING.log, block.values(AGEING.log)) | {HOT_SPOT.log: hottest}

    @classmethod
    def figures(cls, state: State, run: Finished) -> dict[str, float]:
        """Return both, each for the transformer that has the highest."""
        ageing = mean(state, AGEING.log)
        return {"max_hot_spot_c": state[HOT_SPOT.log], "mean_ageing": largest(ageing)} if len(ageing) else {}

    def warnings(self, said: Container[str]) -> dict[str, str]:
        """Name the loading limits that are replaced. The nameplate's 100 % goes without a word."""
        if not self._with_own_limit:
            return {}
        message = (
            f"With thermal=, max_loading_percent is ignored for {named('trafo', self._with_own_limit)}. "
            "Limit the current with Thermal(max_current=...)."
        )
        return {"ignored trafo loading": message}

    def notes(self, net: pandapowerNet) -> list[str]:
        """Name the three-winding transformers."""
        if net.trafo3w.empty:
            return []
        return [f"{named('trafo3w', net.trafo3w.index)}: no thermal model, so the loading limit holds."]

    def assumptions(self, moment: Moment) -> dict[str, pd.DataFrame]:
        """Return each transformer's constants."""
        columns = {"sn_mva": self._sn_mva, "max_current": self._max_current, **self._constants._asdict()}
        return {"trafos": pd.DataFrame(columns, self.elements.rename("trafo"))}
