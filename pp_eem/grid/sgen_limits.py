"""The limits that the net gives its sgens, and how `runpp` clips their power when it is told to enforce them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.errors import NetError, named


class Curve(NamedTuple):
    """A reactive capability curve: straight lines between its points, and constant beyond them."""

    rows: IntArray
    """The rows of `net.sgen` that have it."""
    p: FloatArray
    q_min: FloatArray
    q_max: FloatArray


class SgenLimits(NamedTuple):
    """By row of `net.sgen`, and infinite where there is none. A curve replaces the sgen's bounds on q."""

    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    curves: list[Curve]
    enforce_p: bool
    enforce_q: bool

    def clip(self, p: FloatArray, q: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The table's power, before `scaling`, as the power flow takes it."""
        if self.enforce_q:
            q = np.clip(q, self.q_min, self.q_max)
            for rows, points, low, high in self.curves:
                q[rows] = np.clip(q[rows], np.interp(p[rows], points, low), np.interp(p[rows], points, high))
        return np.clip(p, self.p_min, self.p_max) if self.enforce_p else p, q


def read_sgen_limits(net: pandapowerNet, options: dict[str, Any]) -> SgenLimits:
    def bound(name: str, missing: float) -> FloatArray:
        values = net.sgen[name].to_numpy(float, na_value=np.nan) if name in net.sgen else np.full(len(net.sgen), np.nan)
        return np.where(np.isnan(values), missing, values)

    q_min, q_max, curves = bound("min_q_mvar", -np.inf), bound("max_q_mvar", np.inf), _curves(net)
    for curve in curves:
        q_min[curve.rows], q_max[curve.rows] = -np.inf, np.inf
    enforced = (bool(options[f"enforce_{power}_lims"]) for power in "pq")
    return SgenLimits(bound("min_p_mw", -np.inf), bound("max_p_mw", np.inf), q_min, q_max, curves, *enforced)


def _curves(net: pandapowerNet) -> list[Curve]:
    if "reactive_capability_curve" not in net.sgen:
        return []
    rows = np.flatnonzero(net.sgen.reactive_capability_curve.to_numpy(float, na_value=0.0))
    names = net.sgen.get("id_q_capability_characteristic", pd.Series(np.nan, net.sgen.index)).iloc[rows]
    functions, curves = net.get("q_capability_characteristic", pd.DataFrame()), []
    if not (known := names.isin(functions.index).to_numpy(bool)).all():
        raise NetError(
            f"the reactive capability curve of {named('sgen', names.index[~known])} is not in "
            "net.q_capability_characteristic. Call create_q_capability_characteristics_object(net), or set "
            "reactive_capability_curve to False."
        )
    for name in names.unique():
        low, high = functions.loc[name, ["q_min_characteristic", "q_max_characteristic"]]
        points = np.union1d(low.x_vals, high.x_vals).astype(float)
        curves.append(Curve(rows[(names == name).to_numpy(bool)], points, low(points), high(points)))
    return curves
