"""The setpoints that each inverter may take in one slot."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, some
from pp_eem.common.jit import compiled

NARROW = 1e-9
"""A range narrower than this share of the apparent-power limit is a point."""


class Capability(NamedTuple):
    """A box, the circle (5d), a power-factor cone and cuts. Circle and cone are `inf` where the box implies them."""

    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    s_max: FloatArray
    q_per_p: FloatArray
    cuts: FloatArray
    """(cuts, 3, inverters): `cut[0] * p + cut[1] * q <= cut[2]`, where `cut[1]` is 1 or -1. All zero for none."""

    @property
    def fixed(self) -> bool:
        return not (some(self.p_min != self.p_max) or some(self.q_min != self.q_max))

    def rebased(self, base_mva: float) -> "Capability":
        p_min, p_max, q_min, q_max, s_max, q_per_p, cuts = self
        cuts = cuts / np.array([[1.0], [1.0], [base_mva]]) if len(cuts) else cuts
        p_min, p_max, q_min, q_max = p_min / base_mva, p_max / base_mva, q_min / base_mva, q_max / base_mva
        return Capability(p_min, p_max, q_min, q_max, s_max / base_mva, q_per_p, cuts)

    def nearest(self, p: FloatArray, q: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Setpoints without a solver's rounding: inside the limits, and not curtailed by a hair."""
        p, q = _nearest(p, q, *self[:6])
        return p, np.clip(q, *q_range(self.cuts, p)) if len(self.cuts) else q


def q_range(cuts: FloatArray, p: FloatArray) -> tuple[FloatArray, FloatArray]:
    """What the cuts leave at this active power."""
    side, room = cuts[:, 1], cuts[:, 2] - cuts[:, 0] * p
    return -np.where(side < 0, room, np.inf).min(axis=0), np.where(side > 0, room, np.inf).min(axis=0)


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
    cuts: FloatArray
    premium: FloatArray
    steps: FloatArray
    """As in `SlotProblem`, like `premium`."""
    is_plant: BoolArray
    """Whether what it does not give is lost."""

    @classmethod
    def joined(cls, offers: Sequence["Offer"]) -> "Offer":
        if len(offers) == 1:
            return offers[0]

        def join(parts: Sequence[Any]) -> Any:
            if parts[0].ndim > 1:
                most = max(map(len, parts))
                parts = [np.concatenate([part, np.zeros((most - len(part), *part.shape[1:]))]) for part in parts]
            return np.concatenate(parts, axis=-1)

        return cls(*map(join, zip(*offers, strict=True)))

    def holding(self, low: FloatArray | float, high: FloatArray | float) -> "Offer":
        """With the output of all but the plants as near this range as it can be."""
        ranges = {"p_min": low, "p_kept": low, "p_max": high}
        held = {name: np.clip(p, self.p_min, self.p_max) for name, p in ranges.items()}
        return self._replace(**{name: np.where(self.is_plant, getattr(self, name), p) for name, p in held.items()})

    def between(self, p_least: FloatArray, p_most: FloatArray, s_max: FloatArray) -> Capability:
        """Intersect the limits. The circle comes first, then the bounds on q, the power factor and `p_least`."""
        q_min, q_max, cuts = self.q_min, self.q_max, self.cuts
        if len(cuts):  # where p cannot move, the cuts are bounds on q
            low, high = q_range(cuts * (p_least >= p_most), p_most)
            q_min, q_max = np.clip(q_min, low, high), np.clip(q_max, low, high)
        p_min, p_max, q_min, q_max, s_max, q_per_p = _intersect(p_least, p_most, q_min, q_max, s_max, self.q_per_p)
        if len(cuts):
            cuts = cuts * ((p_min < p_max) & (q_min < q_max))
        return Capability(p_min, p_max, q_min, q_max, s_max, q_per_p, cuts)


@compiled
def _intersect(
    p_least: FloatArray,
    p_most: FloatArray,
    q_min: FloatArray,
    q_max: FloatArray,
    s_max: FloatArray,
    ratios: FloatArray,
) -> tuple[FloatArray, ...]:
    limits = np.empty((6, len(s_max)))
    for k, s in enumerate(s_max):
        q_per_p = ratios[k]
        q_low, q_high = min(max(q_min[k], -s), s), min(max(q_max[k], -s), s)
        q_least = min(max(0.0, q_low), q_high)
        p_reach = np.sqrt(s**2 - q_least**2)
        p_high = min(p_most[k], p_reach)
        p_low = min(max(p_least[k], abs(q_least) / q_per_p if q_least and q_per_p < np.inf else -p_reach), p_high)
        # An interior-point solver needs room inside what it is given, so points are named as points.
        p_fixed = p_high - p_low <= NARROW * s
        reach = np.sqrt(max(s**2 - (p_high if p_fixed else min(max(p_low, 0.0), p_high)) ** 2, 0.0))
        if q_per_p < np.inf:
            reach = min(reach, q_per_p * max(p_high, 0.0))
        q_low, q_high = min(max(q_low, -reach), q_least), max(min(q_high, reach), q_least)
        q_fixed = q_high - q_low <= np.sqrt(NARROW) * s
        limits[0, k], limits[1, k] = p_high if p_fixed else p_low, p_high
        limits[2, k], limits[3, k] = (q_least, q_least) if q_fixed else (q_low, q_high)
        in_box = p_fixed or q_fixed
        limits[4, k] = np.inf if in_box or max(p_low**2, p_high**2) + max(q_low**2, q_high**2) <= s**2 else s
        limits[5, k] = np.inf if in_box else q_per_p
    return limits[0], limits[1], limits[2], limits[3], limits[4], limits[5]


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
    hair = 0.0
    for k in range(len(p)):
        hair += 1e-8 * (max(abs(p_max[k]), -p_min[k]) + q_max[k] - q_min[k])
    for k in range(len(p)):
        if p[k] > p_max[k] - hair:
            p[k] = p_max[k]
        elif p[k] < p_min[k] + hair:
            p[k] = p_min[k]
        reach = min(s_max[k], q_per_p[k] * p[k]) if q_per_p[k] < np.inf else s_max[k]
        q[k] = min(max(q[k], q_min[k], -reach), q_max[k], reach)
        p_reach = np.sqrt(s_max[k] ** 2 - q[k] ** 2)
        p[k] = min(max(p[k], -p_reach), p_reach)
    return p, q
