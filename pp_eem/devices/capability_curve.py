"""A reactive capability curve as straight cuts, which the models can hold."""

import numpy as np

from pp_eem.common.arrays import FloatArray


def cuts_under(points: FloatArray, values: FloatArray, p: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Slopes and intercepts, each (lines, sgens), whose lowest line is under the curve from 0 to each sgen's `p`.

    It meets the curve at `p`, and everywhere if the curve is concave, as those of inverters and machines mostly are.
    """
    # Beyond its points the curve is constant.
    x, y = np.r_[min(points[0], 0.0) - 1, points, points[-1] + 1], np.r_[values[0], values, values[-1]]
    start, at_start, at_p = x[:-1, None], y[:-1, None], np.interp(p, x, y)
    end = np.minimum(np.r_[x[1:-1], np.inf][:, None], p)
    at_end, on_the_way = np.interp(end, x, y), (start < p) & (end > 0)
    slope = np.broadcast_to((np.diff(y) / np.diff(x))[:, None], end.shape)
    intercept = at_start - slope * start
    # A segment's own line would cut off the point at `p` where the curve bends upwards. A chord then stands in.
    with np.errstate(divide="ignore", invalid="ignore"):
        chord = np.fmax((at_p - at_start) / (p - start), (at_p - at_end) / (p - end))
    too_low = intercept + slope * p < at_p - 1e-12
    slope = np.where(on_the_way, np.where(too_low, chord, slope), 0.0)
    intercept = np.where(on_the_way & ~too_low, intercept, at_p - slope * p)
    return slope, np.where(on_the_way, intercept, np.where(p > 0, y.max(), at_p))
