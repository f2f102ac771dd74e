"""The baseline that many grids run today: each inverter follows the default volt-var curve of IEEE 1547-2018 B."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet
from pandapower.control import DERController
from pandapower.control.controller.DERController import QModelQVCurve

from pp_eem.engines.timeline import Timeline
from pp_eem.plugin.ownership import choose_sgens, other_controllers
from pp_eem.settings import Settings

CURVE = {"vm_points_pu": (0.92, 0.98, 1.02, 1.08), "q_points_pu": (0.44, 0.0, 0.0, -0.44)}
PRECISION = 1e-4
"""Of the reactive power at which the loop stops, as a share of the median rating."""


class VoltVar(DERController):
    """`DERController` keeps its own copy of the power, and knows neither `scaling` nor a dead bus. This feeds it."""

    q_mvar: pd.Series
    target_p_mw: pd.Series
    target_q_mvar: pd.Series

    def time_step(self, net: pandapowerNet, time: Hashable) -> None:
        sgens = net.sgen.loc[self.element_index]
        self._available = sgens.p_mw
        self._scaling = sgens.scaling.where(sgens.scaling > 0)
        self.p_series_mw = (sgens.p_mw * sgens.scaling).clip(lower=0).fillna(0.0)
        self.p_mw, self.q_mvar = self.p_series_mw.copy(), self.q_mvar.fillna(0.0)
        self.write_to_net(net, only_q=True)

    def is_converged(self, net: pandapowerNet) -> bool:
        super().is_converged(net)  # for the targets that it sets; at a dead bus they are NaN
        self.target_p_mw, self.target_q_mvar = self.target_p_mw.fillna(self.p_mw), self.target_q_mvar.fillna(0.0)
        moves = np.concatenate([self.target_p_mw - self.p_mw, self.target_q_mvar - self.q_mvar])
        return bool(np.abs(moves).max() <= self.max_q_error)

    def write_to_net(self, net: pandapowerNet, only_q: bool = False) -> None:
        net.sgen.loc[self.element_index, "q_mvar"] = (self.q_mvar / self._scaling).fillna(0.0)
        if not only_q:
            net.sgen.loc[self.element_index, "p_mw"] = (
                (self.p_mw / self._scaling).clip(upper=self._available).fillna(self._available)
            )

    def finalize_control(self, net: pandapowerNet) -> None:
        """The base class would subtract from a profile that it does not have."""

    def finalize_step(self, net: pandapowerNet, time: Hashable) -> None:
        net.sgen.loc[self.element_index, "p_mw"] = self._available


def add_volt_var(net: pandapowerNet, timeline: Timeline, options: dict[str, Any]) -> dict[str, Any]:
    """Put the sgens under volt-var control, and return the options of a controller that only logs them."""
    sgens = choose_sgens(net, Settings(options.get("sgens")).sgens, other_controllers(net, 0))
    peak = net.sgen.p_mw.astype(float)
    if track := timeline.tracks.get(("sgen", "p_mw")):
        peak.iloc[track.rows] = pd.DataFrame(track.values).max().to_numpy()
    rating = net.sgen.sn_mva.where(net.sgen.sn_mva > 0, peak * net.sgen.scaling)[sgens].astype(float)
    if len(rating := rating[rating > 0]):
        net.sgen.loc[rating.index, "sn_mva"] = rating
        tolerance = PRECISION * rating.median()
        controller = VoltVar(
            net, rating.index, q_model=QModelQVCurve(CURVE), saturate_sn_mva=rating.to_numpy(), max_q_error=tolerance
        )
        net.controller.at[controller.index, "recycle"] = {"bus_pq": True, "gen": False, "trafo": False}
    return {**options, "sgens": sgens.tolist(), "scheme": "none", "model": "ac", "forecast": "perfect"}
