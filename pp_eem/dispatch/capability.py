"""The setpoints that each inverter may take in one slot. Power is in MW and Mvar, and counts as it is fed in."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, some
from pp_eem.common.jit import compiled

NARROW = 1e-9
"""A range narrower than this share of the apparent-power limit is a point."""
HAIR = 1e-8
"""Of all inverters' ranges together. A solver's setpoint that is this near an end of its range is at that end."""
ON_P, ON_Q, CUT_BOUND = range(3)
"""The parts of a cut: `on_p * p + on_q * q <= bound`, where `on_q` is 1 or -1. All are zero for no cut."""
STEP_POWER, STEP_PRICE = range(2)
"""The parts of a step in an inverter's cost: a power, and the further price of each MW above it."""


class Capability(NamedTuple):
    """A box, the circle (5d), a power-factor cone and cuts. Circle and cone are `inf` where the box implies them."""

    p_min: FloatArray
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    s_max: FloatArray
    q_per_p: FloatArray
    cuts: FloatArray
    """(cuts, 3, inverters)."""
    q_with_p: FloatArray
    """The Mvar that come with each MW, as at a load. A model's q is what an inverter gives beside those."""

    def whole_q(self, p: FloatArray, q: FloatArray) -> FloatArray:
        """Return the reactive power that is fed in, for a model's p and q."""
        return q + self.q_with_p * p

    @property
    def fixed(self) -> bool:
        """Whether nothing is left to choose."""
        return not (some(self.p_min != self.p_max) or some(self.q_min != self.q_max))

    def rebased(self, base_mva: FloatArray | float) -> "Capability":
        """Return it per unit on this base, or on one for each inverter."""
        cuts = self.cuts
        if len(cuts):
            cuts = cuts.copy()
            cuts[:, CUT_BOUND] /= base_mva
        return Capability(
            p_min=self.p_min / base_mva,
            p_max=self.p_max / base_mva,
            q_min=self.q_min / base_mva,
            q_max=self.q_max / base_mva,
            s_max=self.s_max / base_mva,
            q_per_p=self.q_per_p,
            cuts=cuts,
            q_with_p=self.q_with_p,
        )

    def nearest(self, p: FloatArray, q: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return setpoints without a solver's rounding: inside the limits, and not curtailed by a hair. q is whole."""
        p, q = _nearest(p, q, self.p_min, self.p_max, self.q_min, self.q_max, self.s_max, self.q_per_p)
        if len(self.cuts):
            q = np.clip(q, *q_range(self.cuts, p))
        return p, self.whole_q(p, q)


def q_range(cuts: FloatArray, p: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the least and the most reactive power that the cuts leave at this active power."""
    side = cuts[:, ON_Q]
    room = cuts[:, CUT_BOUND] - cuts[:, ON_P] * p
    return -np.where(side < 0, room, np.inf).min(axis=0), np.where(side > 0, room, np.inf).min(axis=0)


class Offer(NamedTuple):
    """What inverters can do in this slot and what it costs, before the schemes have their say."""

    p_min: FloatArray
    p_kept: FloatArray
    """At least `p_min`. The output falls below it only as the last resort."""
    p_max: FloatArray
    q_min: FloatArray
    q_max: FloatArray
    q_per_p: FloatArray
    """The most reactive power for each MW; `inf` for no such limit."""
    cuts: FloatArray
    """(cuts, 3, inverters)."""
    premium: FloatArray
    """What a MWh of output is worth beyond the grid price."""
    steps: FloatArray
    """(steps, 2, inverters)."""
    q_with_p: FloatArray
    """See `Capability`. Where it is not zero, `q_min` must equal `q_max`."""

    @classmethod
    def box(cls, p_min: FloatArray, p_max: FloatArray, q_min: FloatArray, q_max: FloatArray) -> "Offer":
        """Return these ranges, with no further limit and no cost of their own."""
        count = len(p_min)
        return cls(
            p_min=p_min,
            p_kept=p_min,
            p_max=p_max,
            q_min=q_min,
            q_max=q_max,
            q_per_p=np.full(count, np.inf),
            cuts=np.zeros((0, 3, count)),
            premium=np.zeros(count),
            steps=np.zeros((0, 2, count)),
            q_with_p=np.zeros(count),
        )

    @classmethod
    def joined(cls, offers: Sequence["Offer"]) -> "Offer":
        """Return the offers of several devices, one after another."""
        if len(offers) == 1:
            return offers[0]
        return cls(*(_side_by_side([getattr(offer, name) for offer in offers]) for name in cls._fields))

    def up_to(self, available: FloatArray) -> "Offer":
        """Return it for plants that have this much power."""
        p_max = np.minimum(available, self.p_max)
        p_min = np.minimum(self.p_min, p_max)
        return self._replace(p_min=p_min, p_kept=p_min, p_max=p_max)

    def holding(self, where: BoolArray, low: FloatArray | float, high: FloatArray | float) -> "Offer":
        """Return it with the output of some inverters as near this range as it can be."""
        low = np.clip(low, self.p_min, self.p_max)
        high = np.clip(high, self.p_min, self.p_max)
        return self._replace(
            p_min=np.where(where, low, self.p_min),
            p_kept=np.where(where, low, self.p_kept),
            p_max=np.where(where, high, self.p_max),
        )

    def closed(self, where: BoolArray) -> "Offer":
        """Return it with no power at all for some inverters."""
        bounds = ("p_min", "p_kept", "p_max", "q_min", "q_max")
        return self._replace(**{name: np.where(where, 0.0, getattr(self, name)) for name in bounds})

    def between(self, p_least: FloatArray, p_most: FloatArray, s_max: FloatArray) -> Capability:
        """Intersect the limits. The circle comes first, then the bounds on q, the power factor and `p_least`."""
        q_min, q_max = self.q_min, self.q_max
        cuts = self.cuts
        if len(cuts):  # where p cannot move, the cuts are bounds on q
            low, high = q_range(cuts * (p_least >= p_most), p_most)
            q_min = np.clip(q_min, low, high)
            q_max = np.clip(q_max, low, high)
        p_min, p_max, q_min, q_max, s_max, q_per_p = _intersect(p_least, p_most, q_min, q_max, s_max, self.q_per_p)
        if len(cuts):
            cuts = cuts * ((p_min < p_max) & (q_min < q_max))
        return Capability(p_min, p_max, q_min, q_max, s_max, q_per_p, cuts, self.q_with_p)


def _side_by_side(parts: list[FloatArray]) -> FloatArray:
    """Join along the inverters. A device with fewer cuts or steps than another gets empty ones."""
    if parts[0].ndim > 1:
        most = max(map(len, parts))
        parts = [np.concatenate([part, np.zeros((most - len(part), *part.shape[1:]))]) for part in parts]
    return np.concatenate(parts, axis=-1)


@compiled
def _intersect(
    p_least: FloatArray,
    p_most: FloatArray,
    q_least: FloatArray,
    q_most: FloatArray,
    radius: FloatArray,
    cone: FloatArray,
) -> tuple[FloatArray, ...]:
    """Return the fields of a `Capability` up to its cuts."""
    count = len(radius)
    p_min = np.empty(count)
    p_max = np.empty(count)
    q_min = np.empty(count)
    q_max = np.empty(count)
    s_max = np.empty(count)
    q_per_p = np.empty(count)
    for k, s in enumerate(radius):
        q_low = min(max(q_least[k], -s), s)
        q_high = min(max(q_most[k], -s), s)
        q_idle = min(max(0.0, q_low), q_high)

        p_reach = np.sqrt(s**2 - q_idle**2)
        p_for_cone = abs(q_idle) / cone[k] if q_idle and cone[k] < np.inf else -p_reach
        p_high = min(p_most[k], p_reach)
        p_low = min(max(p_least[k], p_for_cone), p_high)
        # An interior-point solver needs room inside what it is given, so points are named as points.
        size = s if s < np.inf else max(abs(p_low), abs(p_high), abs(q_low), abs(q_high))
        p_fixed = p_high - p_low <= NARROW * size

        p_nearest_zero = p_high if p_fixed else min(max(p_low, 0.0), p_high)
        q_reach = np.sqrt(max(s**2 - p_nearest_zero**2, 0.0))
        if cone[k] < np.inf:
            q_reach = min(q_reach, cone[k] * max(p_high, 0.0))
        q_low = min(max(q_low, -q_reach), q_idle)
        q_high = max(min(q_high, q_reach), q_idle)
        q_fixed = q_high - q_low <= np.sqrt(NARROW) * size

        box_is_enough = p_fixed or q_fixed
        box_is_in_circle = max(p_low**2, p_high**2) + max(q_low**2, q_high**2) <= s**2
        p_min[k] = p_high if p_fixed else p_low
        p_max[k] = p_high
        q_min[k] = q_idle if q_fixed else q_low
        q_max[k] = q_idle if q_fixed else q_high
        s_max[k] = np.inf if box_is_enough or box_is_in_circle else s
        q_per_p[k] = np.inf if box_is_enough else cone[k]
    return p_min, p_max, q_min, q_max, s_max, q_per_p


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
    p = p.copy()
    q = q.copy()
    hair = 0.0
    for k in range(len(p)):
        hair += HAIR * (max(abs(p_max[k]), -p_min[k]) + q_max[k] - q_min[k])
    for k in range(len(p)):
        if p[k] > p_max[k] - hair:
            p[k] = p_max[k]
        elif p[k] < p_min[k] + hair:
            p[k] = p_min[k]
        q_reach = min(s_max[k], q_per_p[k] * p[k]) if q_per_p[k] < np.inf else s_max[k]
        q[k] = min(max(q[k], q_min[k], -q_reach), q_max[k], q_reach)
        p_reach = np.sqrt(s_max[k] ** 2 - q[k] ** 2)
        p[k] = min(max(p[k], -p_reach), p_reach)
    return p, q
