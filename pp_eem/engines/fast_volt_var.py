"""The fast engine with the inverters on their volt-var curve, in place of a controller."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.balanced_model import balanced_grid
from pp_eem.engines.fast import FastEngine
from pp_eem.engines.timeline import Timeline
from pp_eem.engines.volt_var_curve import Q_POINTS_PU, active_power, settle
from pp_eem.grid.feeder import V
from pp_eem.grid.inputs import Inputs
from pp_eem.operation.plan import Plan

OTHER_STARTS = (0.0, Q_POINTS_PU.max(), Q_POINTS_PU.min())
"""Shares of the rating, for a slot that the grid cannot carry with the last slot's reactive power."""


class FastVoltVar(FastEngine):
    """For `scheme="none"`. `rating` names the sgens that follow the curve."""

    def __init__(self, net: pandapowerNet, timeline: Timeline, options: dict[str, Any], rating: pd.Series) -> None:
        super().__init__(net, timeline, options)
        self._followers, self._rating = self._site.sgens.get_indexer(rating.index), rating.to_numpy(float)
        self._share = np.zeros(len(rating))

    def _plan(self, step: Hashable, inputs: Inputs) -> Plan | str:
        grid = balanced_grid(self._site, inputs)
        nodes, running = grid.inverter_node[self._followers], inputs.scaling[self._followers] > 0

        def voltage(share: FloatArray) -> FloatArray:
            return np.sqrt(grid.power_flow(*self._powers(inputs, share * running))[nodes, V])

        for start in (self._share, *OTHER_STARTS):
            share, settled = settle(voltage, np.full(len(nodes), start))
            if settled:
                self._share = share
                p, q = self._powers(inputs, share * running)
                plan = self._manager.plan(step, inputs._replace(available=p, own_q=q))
                # With the true inputs, the power that the inverters give up counts as curtailed.
                return plan._replace(moment=plan.moment._replace(inputs=inputs))
        return "the power flow did not converge with the inverters on their curve"

    def _powers(self, inputs: Inputs, share: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of all controlled sgens, as the power flow takes them."""
        p, q, followers = inputs.available.copy(), inputs.own_q.copy(), self._followers
        q[followers] = share * self._rating
        p[followers] = active_power(p[followers], q[followers], self._rating)
        limits, rows = self._site.sgen_limits, self._site.sgen_rows
        if not (limits.enforce_p or limits.enforce_q):
            return p, q
        in_table = np.zeros((2, len(limits.p_min)))
        in_table[:, rows] = np.array([p, q]) / np.where(inputs.scaling == 0, 1.0, inputs.scaling)
        p, q = limits.clip(*in_table)
        return p[rows] * inputs.scaling, q[rows] * inputs.scaling
