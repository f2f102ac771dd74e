"""Reactive capability curves as straight cuts, which the models can hold."""

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.grid.sgen_limits import Curve


class CapabilityCurves:
    """The curves of the controlled sgens. It is false if they have none."""

    def __init__(self, curves: list[Curve], rows: IntArray) -> None:
        """`rows` are those of the controlled sgens in `net.sgen`."""
        users = [np.flatnonzero(np.isin(rows, curve.rows)) for curve in curves]
        self._curves = [(sgens, curve) for sgens, curve in zip(users, curves, strict=True) if len(sgens)]

    def __bool__(self) -> bool:
        return bool(self._curves)

    def widest(self, q_range: FloatArray) -> FloatArray:
        """Return the least and the most Mvar of each sgen, with the extremes of its curve where it has one."""
        q_range = q_range.copy()
        for sgens, curve in self._curves:
            q_range[:, sgens] = [[curve.q_min.min()], [curve.q_max.max()]]
        return q_range

    def cuts(self, p_max: FloatArray, scaling: FloatArray, before_scaling: bool) -> FloatArray:
        """Return the cuts of an `Offer` up to `p_max`. A power flow that enforces curves does so `before_scaling`."""
        running = scaling != 0
        scaling = np.where((scaling > 0) & before_scaling, scaling, 1.0)
        cuts = np.zeros((2 * max(len(curve.p) + 1 for _, curve in self._curves), 3, len(p_max)))
        for sgens, curve in self._curves:
            lines = len(curve.p) + 1
            for first, side, values in ((0, 1.0, curve.q_max), (lines, -1.0, -curve.q_min)):
                slope, intercept = cuts_under(curve.p, values, p_max[sgens] / scaling[sgens])
                cut = [-slope, np.full(slope.shape, side), intercept * scaling[sgens]]
                cuts[first : first + lines, :, sgens] = np.stack(cut, axis=1)
        return cuts * running


def cuts_under(points: FloatArray, values: FloatArray, p: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return slopes and intercepts, each (lines, sgens), whose lowest line is under the curve from 0 to each `p`.

    It meets the curve at `p`, and everywhere if the curve is concave, as those of inverters and machines mostly are.
    """
    # Beyond its points the curve is constant.
    x = np.r_[min(points[0], 0.0) - 1, points, points[-1] + 1]
    y = np.r_[values[0], values, values[-1]]
    start = x[:-1, None]
    end = np.minimum(np.r_[x[1:-1], np.inf][:, None], p)
    at_start = y[:-1, None]
    at_end = np.interp(end, x, y)
    at_p = np.interp(p, x, y)
    on_the_way = (start < p) & (end > 0)
    slope = np.broadcast_to((np.diff(y) / np.diff(x))[:, None], end.shape)
    intercept = at_start - slope * start

    # A segment's own line would cut off the point at `p` where the curve bends upwards. A chord then stands in.
    with np.errstate(divide="ignore", invalid="ignore"):
        chord = np.fmax((at_p - at_start) / (p - start), (at_p - at_end) / (p - end))
    too_low = intercept + slope * p < at_p - 1e-12
    slope = np.where(on_the_way, np.where(too_low, chord, slope), 0.0)
    intercept = np.where(on_the_way & ~too_low, intercept, at_p - slope * p)
    out_of_the_way = np.where(p > 0, y.max(), at_p)
    return slope, np.where(on_the_way, intercept, out_of_the_way)
