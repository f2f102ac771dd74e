"""Find each limit's own worst case in a range of inputs, and cut a rule back until it holds there.

The ends of the range move all plants together. But a tie between two feeders carries their difference: it is loaded
most when one has sun and the other none. So for each limit, linear slopes say which end of each input presses on it.
That case is then run on the AC power flow. Where it breaks the limit, the plants that press on it are cut back.
"""

from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from pp_eem.dispatch.priorities import LEAST_GAIN, TOLERANCE, Dispatch, Problem
from pp_eem.dispatch.problem import SlotGrid
from pp_eem.policies.outlook import Range
from pp_eem.policies.rule import Rule
from pp_eem.policies.situation import Situation

NEAREST_OF_A_KIND = 16
"""So many limits of each kind are looked at, those with the least room first. All those in a loop are, too."""
NEAREST_FOR_WORST = 200
"""Likewise, in a slot that is planned for the worst. Its range is so wide that room in the plan says little."""
MOST_CASES = 12
"""So many of each kind are run on the AC power flow in one round."""
MOST_ROUNDS = 20
ERROR_OF_SLOPES = 0.3
"""A case is run if the slopes put it nearer to its limit than this share of the rise that they predict."""
DIRECTIONS = np.exp(-2j * np.pi * np.arange(16) / 16)
"""A current is highest in one of these directions of P + jQ. The first is that of all other quantities."""
LEAST_EFFECT = 0.02
"""A plant is spared if a MW of it does less than this share of what the most effective one does."""
HALVINGS = 14


class MixedCase(NamedTuple):
    """The inputs that press most on one limit."""

    place: int
    """Of that limit among the rows that are looked at."""
    direction: complex
    """Its z of `Slopes`, times this, is real and positive."""
    grid: SlotGrid
    available: FloatArray


class WorstCases:
    """Those of one slot."""

    def __init__(
        self, seen: Situation, expected: Range, problem: Problem, decided: Dispatch, limit: FloatArray, y: FloatArray
    ) -> None:
        """`decided` is the plan for the high end of the range. `y` has the highest values that are known so far."""
        self._seen = seen
        self._range = expected
        self._quantities = quantities = problem.quantities
        self._planned = decided.solution
        weight = quantities.weight / problem.units
        is_limit = quantities.modelled & (weight > 0) & (limit < np.inf)
        is_held = is_limit & (quantities.violations(decided.y, limit, problem.units, TOLERANCE) == 0)
        room = np.multiply(limit - y, weight, out=np.full(len(y), np.inf), where=is_held)
        is_near = _nearest(room, quantities.kind, NEAREST_FOR_WORST if expected.for_worst else NEAREST_OF_A_KIND)
        self._rows = np.flatnonzero(is_held & (is_near | seen.grid.on_loops(quantities)))
        self._weight = weight[self._rows]
        self._limit = limit[self._rows]
        self._planned_y = decided.y[self._rows]
        self._slopes = slopes = seen.grid.slopes(quantities, self._rows, decided.solution.state)
        self._to_low_end = {
            name: getattr(slopes, name) * (getattr(expected.low, name) - getattr(expected.high, name))
            for name in ("demand_p", "demand_q", "v_root")
        }
        """How each z changes as each input but the plants goes from the high end of the range to the low one."""
        self._all_to_low_end = np.hstack(list(self._to_low_end.values()))

    def held(self, rule: Rule) -> tuple[Rule, FloatArray]:
        """Return the rule cut back, and each quantity's highest value in the cases that were run with it."""
        is_open = np.ones(len(self._rows), dtype=bool)  # false for a limit that no cut can hold
        for rounds_left in range(MOST_ROUNDS, -1, -1):
            cases = self._cases(rule, is_open)
            values = [self._values(case, rule) for case in cases]
            excess = [self._excess(case, y) * is_open[case.place] for case, y in zip(cases, values, strict=True)]
            if max(excess, default=0.0) <= TOLERANCE or not rounds_left:
                break
            worst = cases[int(np.argmax(excess))]
            rule, is_open[worst.place] = self._cut_back(rule, worst)
        return rule, np.fmax.reduce([np.full(len(self._quantities), np.nan), *values])

    # Find the cases

    def _cases(self, rule: Rule, is_open: BoolArray) -> list[MixedCase]:
        """Return those of the limits most likely to be broken. One that no cut can hold takes no other's place."""
        low = np.minimum(self._range.low.available, self._seen.offer.p_max)
        high = np.minimum(self._range.high.available, self._seen.offer.p_max)
        # A plant presses most at an end of its range, or where its rule bends.
        choices = np.array([low, high, np.clip(rule.knee, low, high)])
        p, q = rule.follow(choices)
        by_plant = self._slopes.p * (p - self._planned.p)[:, None] + self._slopes.q * (q - self._planned.q)[:, None]

        rise = self._most_rise(by_plant)
        excess = (self._planned_y + rise + ERROR_OF_SLOPES * np.abs(rise) - self._limit) * self._weight
        # Of each kind, since many low voltages that only seem broken would hide a high one that is.
        is_likely = _nearest(np.where(is_open, -excess, np.inf), self._quantities.kind[self._rows], MOST_CASES)
        ranked = np.argsort(-excess)
        likely = np.r_[ranked[is_likely[ranked]], np.flatnonzero(~is_open)]
        return [self._case(place, choices, by_plant[:, place]) for place in likely[excess[likely] > TOLERANCE]]

    def _most_rise(self, by_plant: ComplexArray) -> FloatArray:
        """Return how far each quantity can rise above the plan, by the slopes."""
        start = self._slopes.start
        east, north, west, south = (
            _reach(start, self._all_to_low_end, by_plant, direction) for direction in (1, -1j, -1, 1j)
        )
        squared = np.maximum(east, west) ** 2 + np.maximum(north, south) ** 2
        return np.where(self._slopes.scale > 0, self._slopes.scale * (squared - np.abs(start) ** 2), east - start.real)

    def _case(self, place: int, choices: FloatArray, by_plant: ComplexArray) -> MixedCase:
        """Return one limit's case. `by_plant` is how its z changes at each of the `choices` of available power."""
        direction = 1 + 0j
        if self._slopes.scale[place] > 0:
            turned = DIRECTIONS[:, None]
            start = self._slopes.start[place] * DIRECTIONS
            reach = _reach(start, self._all_to_low_end[place] * turned, by_plant[:, None] * turned, 1)
            direction = DIRECTIONS[reach.argmax()]
        high, low = self._range.high, self._range.low
        ends = {
            name: np.where((change[place] * direction).real > 0, getattr(low, name), getattr(high, name))
            for name, change in self._to_low_end.items()
        }
        grid = self._seen.fleet.model.grid(self._seen.site, high._replace(**ends))  # type: ignore[arg-type]
        choice = (by_plant * direction).real.argmax(axis=0)
        return MixedCase(place, direction, grid, choices[choice, np.arange(len(choice))])

    def _values(self, case: MixedCase, rule: Rule) -> FloatArray:
        p, q = rule.follow(case.available)
        return self._quantities.values(case.grid.power_flow(p, q), p, q)

    def _excess(self, case: MixedCase, y: FloatArray) -> float:
        """Return the weighted excess of the case's own limit. It is large where the grid cannot carry the case."""
        excess = (y[self._rows[case.place]] - self._limit[case.place]) * self._weight[case.place]
        return float(np.nan_to_num(excess, nan=1e9))

    # Cut back

    def _cut_back(self, rule: Rule, case: MixedCase) -> tuple[Rule, bool]:
        """Return the rule with the least cut that holds this case, and whether any does.

        Each plant's ceiling and reactive power fall in proportion to the effect that a unit of them has on the limit.
        """
        offer = self._seen.offer
        p, q = rule.follow(case.available)
        by_p = (self._slopes.p[case.place] * case.direction).real
        by_q = (self._slopes.q[case.place] * case.direction).real
        least_p = np.maximum(offer.p_min, 0.0)
        least_q = np.clip(0.0, offer.q_min, offer.q_max)
        # As its output falls, a plant's q rises by its rule.
        p_effect = (by_p - by_q * rule.q_per_p * (q < rule.q_max)) * (p > least_p) * rule.is_plant
        q_effect = np.maximum(by_q * np.sign(q - least_q), 0.0) * rule.is_plant
        largest = max(p_effect.max(initial=0.0), q_effect.max(initial=0.0))
        if largest <= 0:
            return rule, False
        p_effect = np.where(p_effect > LEAST_EFFECT * largest, p_effect / largest, 0.0)
        q_effect = np.where(q_effect > LEAST_EFFECT * largest, q_effect / largest, 0.0)

        def cut(depth: float) -> Rule:
            ceiling = least_p + (p - least_p) * np.maximum(1 - depth * p_effect, 0.0)
            q_cut = (q - least_q) * np.minimum(depth * q_effect, 1.0)
            return rule._replace(
                ceiling=np.where(p_effect > 0, ceiling, rule.ceiling),
                q=rule.q - np.minimum(q_cut, 0.0),  # it absorbs less
                q_max=np.where(q_cut > 0, q - q_cut, rule.q_max),  # it gives less, also as support
            )

        def excess(depth: float) -> float:
            return self._excess(case, self._values(case, cut(depth)))

        # A deep cut can load the branch in the other direction, so the first depth that holds is searched from below.
        depths = [0.0, 0.25, 0.5, 1.0, 3.0, 10.0, 1 / LEAST_EFFECT]
        excesses = [excess(0.0)]
        while excesses[-1] > 0 and len(excesses) < len(depths):
            excesses.append(excess(depths[len(excesses)]))
        if excesses[-1] > 0:
            best = int(np.argmin(excesses))
            return cut(depths[best]) if excesses[best] < (1 - LEAST_GAIN) * excesses[0] else rule, False
        too_little, enough = depths[len(excesses) - 2 : len(excesses)]
        for _ in range(HALVINGS):
            middle = (too_little + enough) / 2
            if excess(middle) > 0:
                too_little = middle
            else:
                enough = middle
        return cut(enough), True


def _nearest(room: FloatArray, kind: IntArray, count: int) -> BoolArray:
    """Return which limits are among the `count` of their kind with the least room."""
    found = np.zeros(len(room), dtype=bool)
    for one in np.unique(kind[room < np.inf]):
        rows = np.flatnonzero(kind == one)
        found[rows[np.argsort(room[rows])[:count]]] = True
    return found & (room < np.inf)


def _reach(start: ComplexArray, to_low_end: ComplexArray, by_plant: ComplexArray, direction: complex) -> FloatArray:
    """Return how far each z can go in one direction, with each input at the end that helps."""
    others = np.maximum((to_low_end * direction).real, 0.0).sum(axis=-1)
    plants = (by_plant * direction).real.max(axis=0).sum(axis=-1)
    return (start * direction).real + others + plants
