"""The limits that the net gives its sgens and gens, and how `runpp` clips their power if it must enforce them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.errors import NetError, named


class Curve(NamedTuple):
    """A reactive capability curve: straight lines between its points, and constant beyond them."""

    rows: IntArray
    """The rows of its table that have it."""
    p: FloatArray
    q_min: FloatArray
    q_max: FloatArray


class SgenLimits(NamedTuple):
    """By row of the table, and infinite where there is none. A curve replaces the element's bounds on q."""

    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    curves: list[Curve]
    enforce_p: bool
    enforce_q: bool

    def clip(self, p: FloatArray, q: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the table's power, before `scaling`, as the power flow takes it."""
        if self.enforce_q:
            q = np.clip(q, *self.q_range(p))
        if self.enforce_p:
            p = np.clip(p, self.p_min, self.p_max)
        return p, q

    def q_range(self, p: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least and the most Mvar at this active power, which may have a time axis."""
        q_min = np.broadcast_to(self.q_min, p.shape).copy()
        q_max = np.broadcast_to(self.q_max, p.shape).copy()
        for curve in self.curves:
            q_min[..., curve.rows] = np.interp(p[..., curve.rows], curve.p, curve.q_min)
            q_max[..., curve.rows] = np.interp(p[..., curve.rows], curve.p, curve.q_max)
        return q_min, q_max


def read_sgen_limits(net: pandapowerNet, options: dict[str, Any], table: str = "sgen") -> SgenLimits:
    """Return the limits of the sgens or the gens, under these options of the power flow."""
    elements = net[table]

    def bound(name: str, missing: float) -> FloatArray:
        values = elements[name].to_numpy(float, na_value=np.nan) if name in elements else np.full(len(elements), np.nan)
        return np.where(np.isnan(values), missing, values)

    q_min = bound("min_q_mvar", -np.inf)
    q_max = bound("max_q_mvar", np.inf)
    curves = _curves(net, table) if table == "sgen" or options["enforce_q_lims"] else []
    for curve in curves:
        q_min[curve.rows] = -np.inf
        q_max[curve.rows] = np.inf
    return SgenLimits(
        p_min=bound("min_p_mw", -np.inf),
        p_max=bound("max_p_mw", np.inf),
        q_min=q_min,
        q_max=q_max,
        curves=curves,
        enforce_p=bool(options["enforce_p_lims"]),
        enforce_q=bool(options["enforce_q_lims"]),
    )


def has_filled_flags(elements: pd.DataFrame) -> BoolArray:
    """Return the sgens or gens whose flags say nothing. Adding an element turns the others' empty flags to True.

    It shows as a capability curve that is switched on and has no id.
    """
    return _has_curve_flag(elements) & ~_has_curve_id(elements)


def has_curve(elements: pd.DataFrame) -> BoolArray:
    """Return the sgens or gens that have a capability curve."""
    return _has_curve_flag(elements) & _has_curve_id(elements)


def _has_curve_flag(elements: pd.DataFrame) -> BoolArray:
    if "reactive_capability_curve" not in elements:
        return np.zeros(len(elements), bool)
    return elements.reactive_capability_curve.to_numpy(float, na_value=0.0) != 0


def _has_curve_id(elements: pd.DataFrame) -> BoolArray:
    if "id_q_capability_characteristic" not in elements:
        return np.zeros(len(elements), bool)
    return elements.id_q_capability_characteristic.notna().to_numpy()


def _curves(net: pandapowerNet, table: str) -> list[Curve]:
    elements = net[table]
    rows = np.flatnonzero(has_curve(elements))
    if not len(rows):
        return []
    names = elements.id_q_capability_characteristic.iloc[rows]
    functions = net.get("q_capability_characteristic", pd.DataFrame())
    known = names.isin(functions.index).to_numpy(bool)
    if not known.all():
        raise NetError(
            f"the reactive capability curve of {named(table, names.index[~known])} is not in "
            "net.q_capability_characteristic. Call create_q_capability_characteristics_object(net), or set "
            "reactive_capability_curve to False."
        )
    curves = []
    for name in names.unique():
        low, high = functions.loc[name, ["q_min_characteristic", "q_max_characteristic"]]
        points = np.union1d(low.x_vals, high.x_vals).astype(float)
        curves.append(Curve(rows[(names == name).to_numpy(bool)], points, low(points), high(points)))
    return curves
