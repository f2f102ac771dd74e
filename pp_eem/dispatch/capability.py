"""The setpoints that each inverter may take in one slot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray
from pp_eem.common.jit import compiled

NARROW = 1e-9
"""A range narrower than this share of the apparent-power limit is a point."""


class Capability(NamedTuple):
    """A box, the circle (5d) and a power-factor cone. Circle and cone are `inf` where the box implies them."""

    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    s_max: FloatArray
    q_per_p: FloatArray

    @property
    def fixed(self) -> bool:
        return np.array_equal(self.p_min, self.p_max) and np.array_equal(self.q_min, self.q_max)

    def rebased(self, base_mva: float) -> "Capability":
        p_min, p_max, q_min, q_max, s_max = (limit / base_mva for limit in self[:5])
        return Capability(p_min, p_max, q_min, q_max, s_max, self.q_per_p)

    def nearest(self, p: FloatArray, q: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Setpoints without a solver's rounding: inside the limits, and not curtailed by a hair."""
        return _nearest(p, q, *self)


class Offer(NamedTuple):
    """What inverters can do in this slot, before the scheme has its say. Power counts as it is fed in."""

    bus: IntArray
    """Row of `net.bus`."""
    p_min: FloatArray
    p_kept: FloatArray
    """At least `p_min`. The output falls below it only as the last resort."""
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    q_per_p: FloatArray

    @classmethod
    def joined(cls, offers: Sequence["Offer"]) -> "Offer":
        return offers[0] if len(offers) == 1 else cls(*map(np.concatenate, zip(*offers, strict=True)))

    def between(self, p_least: FloatArray, p_most: FloatArray, s_max: FloatArray) -> Capability:
        """Intersect the limits. The circle comes first, then the bounds on q, the power factor and `p_least`."""
        return Capability(*_intersect(p_least, p_most, self.q_min, self.q_max, s_max, self.q_per_p))


@compiled
def _intersect(
    p_least: FloatArray,
    p_most: FloatArray,
    q_min: FloatArray,
    q_max: FloatArray,
    s_max: FloatArray,
    ratios: FloatArray,
) -> FloatArray:
    limits = np.empty((6, len(s_max)))
    for k, s in enumerate(s_max):
        q_per_p = ratios[k]
        q_low, q_high = min(max(q_min[k], -s), s), min(max(q_max[k], -s), s)
        q_least = min(max(0.0, q_low), q_high)
        p_high = min(p_most[k], np.sqrt(s**2 - q_least**2))
        p_low = min(max(p_least[k], abs(q_least) / q_per_p if q_least else 0.0), p_high)
        # An interior-point solver needs room inside what it is given, so points are named as points.
        p_fixed = p_high - p_low <= NARROW * s
        reach = np.sqrt(max(s**2 - (p_high if p_fixed else p_low) ** 2, 0.0))
        if q_per_p < np.inf:
            reach = min(reach, q_per_p * max(p_high, 0.0))
        q_low, q_high = min(max(q_low, -reach), q_least), max(min(q_high, reach), q_least)
        q_fixed = q_high - q_low <= np.sqrt(NARROW) * s
        limits[0, k], limits[1, k] = p_high if p_fixed else p_low, p_high
        limits[2, k], limits[3, k] = (q_least, q_least) if q_fixed else (q_low, q_high)
        in_box = p_fixed or q_fixed
        limits[4, k] = np.inf if in_box or p_high**2 + max(q_low**2, q_high**2) <= s**2 else s
        limits[5, k] = np.inf if in_box else q_per_p
    return limits


@compiled
def _nearest(
    p: FloatArray,
    q: FloatArray,
    p_min: FloatArray,
    p_max: FloatArray,
    q_min: FloatArray,
    q_max: FloatArray,
    s_max: FloatArray,
    q_per_p: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    p, q = p.copy(), q.copy()
    hair = 1e-8 * (np.abs(p_max).sum() + (q_max - q_min).sum())
    for k in range(len(p)):
        if p[k] > p_max[k] - hair:
            p[k] = p_max[k]
        elif p[k] < p_min[k] + hair:
            p[k] = p_min[k]
        reach = min(s_max[k], q_per_p[k] * p[k]) if q_per_p[k] < np.inf else s_max[k]
        q[k] = min(max(q[k], q_min[k], -reach), q_max[k], reach)
        p[k] = min(p[k], np.sqrt(s_max[k] ** 2 - q[k] ** 2))
    return p, q
