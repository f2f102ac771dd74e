"""The model's error at each meter, as a straight line in what the model predicts.

    true y - model's y = offset + slope * rise

`rise` is the model's y less its value in an idle grid. A wrong tap gives an offset, and a wrong impedance a slope. Both
wander slowly, and a Kalman filter follows them. With an exact meter, the line passes through the last reading.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, first_known
from pp_eem.policies.outlook import LONG_MEMORY, SHORT_MEMORY

FIRST_OFFSET = 0.01
FIRST_SLOPE = 0.2
"""Their standard deviations before any reading. An offset counts in the units of `Quantities`."""
OFFSET_DRIFT = 1e-4
SLOPE_DRIFT = 2e-3
"""Likewise, of their change in a slot."""
SURPRISE = 4.0
"""A reading that is so many standard deviations off shows a sudden change, such as a tap that has moved."""
SLOPES = (-0.7, 2.0)
"""Beyond this range, more power would seem to do nothing, or too much."""


class Errors(NamedTuple):
    """By row of the table of limits; NaN before a row's first reading."""

    offset: FloatArray
    slope: FloatArray
    offset_variance: FloatArray
    slope_variance: FloatArray
    covariance: FloatArray
    recent: FloatArray
    """The mean square of what each reading has changed in the estimate, over `SHORT_MEMORY`."""
    usual: FloatArray
    """The same over `LONG_MEMORY`."""
    doubt: FloatArray
    """The variance that the meter's own error has left in the last estimate."""

    def after(self, rise: FloatArray, error: FloatArray, noise: FloatArray, is_read: BoolArray) -> "Errors":
        """Return them after one more reading of the `error`, whose own variance is `noise`."""
        offset = first_known(self.offset, 0.0)
        slope = first_known(self.slope, 0.0)
        offset_variance = first_known(self.offset_variance, FIRST_OFFSET**2) + OFFSET_DRIFT**2
        slope_variance = first_known(self.slope_variance, FIRST_SLOPE**2) + SLOPE_DRIFT**2
        covariance = first_known(self.covariance, 0.0)

        surprise = error - offset - slope * rise
        expected = offset_variance + 2 * rise * covariance + rise**2 * slope_variance
        is_sudden = (noise > 0) & (surprise**2 > SURPRISE**2 * (expected + noise))
        offset_variance = offset_variance + is_sudden * surprise**2
        with_offset = offset_variance + rise * covariance
        with_slope = covariance + rise * slope_variance
        expected = with_offset + rise * with_slope
        total = expected + noise

        change = surprise * expected / total
        new_slope = np.clip(slope + with_slope / total * surprise, *SLOPES)
        # The first reading shows the model's whole error, which says nothing of how fast that changes.
        squared = np.where(np.isnan(self.offset), 0.0, change**2)
        learnt = Errors(
            offset=offset + change + (slope - new_slope) * rise,
            slope=new_slope,
            offset_variance=offset_variance - with_offset**2 / total,
            slope_variance=slope_variance - with_slope**2 / total,
            covariance=covariance - with_offset * with_slope / total,
            recent=first_known(self.recent + (squared - self.recent) / SHORT_MEMORY, 0.0),
            usual=first_known(self.usual + (squared - self.usual) / LONG_MEMORY, 0.0),
            doubt=expected * noise / total,
        )
        return Errors(*np.where(is_read, learnt, self))

    @property
    def spread(self) -> FloatArray:
        """The RMS of what a reading changes; zero while that is not known."""
        return first_known(np.sqrt((self.recent + self.usual) / 2), 0.0)
