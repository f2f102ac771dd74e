"""The cheapest upgrades with which a grid keeps its limits without control.

Few slots decide. In those, the AC power flow measures what each option does by itself, and an integer program adds the
effects up. That is repeated around its answer. Then all slots are run, and those that break a limit join the few.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.errors import DataError
from pp_eem.planning.cover import cheapest_cover
from pp_eem.planning.uncontrolled import MARGIN, Uncontrolled
from pp_eem.planning.upgrades import Choice, Section, investment_in, with_option
from pp_eem.planning.variants import Variants
from pp_eem.results.cause import Cause

MOST_ROUNDS = 16
"""Of the integer program, on the same slots."""
RUNGS = 8
"""Of a `ladder`."""


class Rank(NamedTuple):
    """Lower is better."""

    broken_rows: float
    investment: float


class UpgradeSearch:
    """The search on one grid."""

    def __init__(self, grid: Uncontrolled, sections: Sequence[Section]) -> None:
        self._grid = grid
        self._sections = sections
        self._variants = Variants(grid, sections)
        self._nothing: Choice = (0,) * len(sections)
        self._slots: IntArray = np.empty(0, dtype=np.int64)
        """The positions in the run of the few."""
        self._inputs = grid.inputs(self._slots)
        self._allowed: FloatArray = np.zeros(len(grid.causes))
        """The excess by row that counts as none. It is zero, but while a rung of a ladder is sought."""

    def cheapest(self, smallest: bool = True) -> Choice:
        """Return the cheapest choice found. It leaves alone the rows that it cannot mend.

        Of options that cost the same, it takes the `smallest` that is enough, or else the strongest.
        """
        self._slots = self._slots[:0]
        choice = self._nothing
        given_up = np.zeros(len(self._allowed), dtype=bool)
        while self._add_worst_slots(choice, ~given_up):
            choice = self._pruned(self._best_in_few(), smallest)
            given_up = self._broken(choice)
        return choice

    def unmended(self, choice: Choice) -> list[Cause]:
        """Return the limits that stay broken under what `cheapest` has returned."""
        return [self._grid.causes[row] for row in np.flatnonzero(self._broken(choice))] if len(self._slots) else []

    def ladder(self, top: Choice) -> list[Choice]:
        """Return choices that rise to what `cheapest` has returned. The lower ones leave the worst slots to control.

        If that leaves a limit broken, the strongest choice comes last: control may do the rest.
        """
        above = [self._strongest()] if self.unmended(top) else []
        return [choice for choice in dict.fromkeys([*self._rungs_below(top), top, *above]) if any(choice)]

    def _rungs_below(self, top: Choice) -> list[Choice]:
        if not any(top):
            return []
        rungs = set()
        rows = np.flatnonzero(self._broken(self._nothing))
        excess = np.vstack([self._grid.excess(inputs)[:, rows] for _, inputs in self._grid.parts()])
        from_worst = -np.sort(-excess[np.isfinite(excess).all(axis=1)], axis=0)
        most_slots = np.count_nonzero(from_worst > 0, axis=0).max(initial=0)
        for left_out in {int(most_slots * (rung / RUNGS) ** 2) for rung in range(1, RUNGS)} - {0}:
            self._allowed[rows] = from_worst[0] - np.maximum(from_worst[left_out], 0.0)
            rungs.add(self._pruned(self._best_in_few(), smallest=False))
            self._allowed[:] = 0.0
        by_cost = sorted((investment_in(self._sections, choice), choice) for choice in rungs)
        return [choice for cost, choice in by_cost if cost < investment_in(self._sections, top)]

    def _add_worst_slots(self, choice: Choice, rows: BoolArray) -> bool:
        """Run all slots, and add the worst one of each of these rows that is broken. Return whether any is new."""
        site = self._variants.site(choice)
        worst = np.zeros(len(rows))
        worst_slot = np.full(len(rows), -1)
        for slots, inputs in self._grid.parts():
            excess = self._grid.excess(inputs, site)
            is_worse = rows & (excess.max(axis=0) > worst)
            worst[is_worse] = excess.max(axis=0)[is_worse]
            worst_slot[is_worse] = slots[excess.argmax(axis=0)][is_worse]
        new = np.setdiff1d(worst_slot[worst_slot >= 0], self._slots)
        if len(new):
            self._slots = np.union1d(self._slots, new)
            self._inputs = self._grid.inputs(self._slots)
        return bool(len(new))

    def _excess(self, choice: Choice) -> FloatArray:
        """Return it by row and by slot of the few."""
        return (self._grid.excess(self._inputs, self._variants.site(choice)) - self._allowed).T

    def _broken(self, choice: Choice) -> BoolArray:
        return self._excess(choice).max(axis=1) > 0

    def _rank(self, choice: Choice) -> Rank:
        worst = self._excess(choice).max(axis=1)
        broken_rows = np.count_nonzero(worst > 0) if np.isfinite(worst).all() else np.inf
        return Rank(float(broken_rows), investment_in(self._sections, choice))

    def _best_in_few(self) -> Choice:
        """Return the best choice that the integer program leads to, or else the strongest."""
        ranks = {choice: self._rank(choice) for choice in (self._nothing, self._strongest())}
        if min(ranks.values()).broken_rows == np.inf:
            unsolved = self._slots[np.isinf(self._excess(self._strongest())[0])]
            raise DataError(
                f"the power flow has no solution at step {self._grid.steps[unsolved[0]]}, also with the strongest "
                "upgrades. Check that the profiles are in MW."
            )
        start = next(choice for choice, rank in ranks.items() if rank.broken_rows < np.inf)
        watched = np.zeros((len(self._allowed), len(self._slots)), dtype=bool)
        if start != self._nothing:  # the grid as it is has no solution, so any row may be broken there
            watched[np.arange(len(watched)), self._excess(start).argmax(axis=1)] = True
        for _ in range(MOST_ROUNDS):
            proposal, promised = self._proposal(start, watched, list(ranks))
            best = min(ranks, key=ranks.__getitem__)
            if promised < ranks[best]:
                ranks[proposal] = self._rank(proposal)
                start = proposal if ranks[proposal].broken_rows < np.inf else start
            elif start != best:  # effects add up well only near the choice at which they were measured
                start = best
            else:
                break
        return min(ranks, key=ranks.__getitem__)

    def _strongest(self) -> Choice:
        helping = self._variants.upstream_of(np.flatnonzero(self._broken(self._nothing)))
        return tuple(section.leading[-1] if place in helping else 0 for place, section in enumerate(self._sections))

    def _proposal(self, start: Choice, watched: BoolArray, tried: list[Choice]) -> tuple[Choice, Rank]:
        """Return the best new choice by the effects around `start`, and the rank that they promise.

        `watched` is by row and slot, and gains the worst slot of each row that is broken at `start`.
        """
        excess = self._excess(start)
        broken = np.flatnonzero(excess.max(axis=1) > 0)
        watched[broken, excess.argmax(axis=1)[broken]] = True
        row, _ = np.nonzero(watched)
        helping = self._variants.upstream_of(np.unique(row))
        investments = {}
        effects = []
        for place in helping:
            for option in self._sections[place].leading:
                effect = self._excess(with_option(start, place, option))[watched] - excess[watched]
                if np.isfinite(effect).all():
                    investments[place, option] = self._sections[place].options[option].investment
                    effects.append(effect)
        cover = None
        if investments:
            others = [dict(enumerate(choice)) for choice in tried]
            cover = cheapest_cover(investments, np.array(effects).T, excess[watched] + MARGIN, row, others)
        if cover is None:
            return start, Rank(np.inf, np.inf)
        proposal = tuple(cover.options.get(place, 0) for place in range(len(start)))
        return proposal, Rank(cover.broken, investment_in(self._sections, proposal))

    def _pruned(self, choice: Choice, smallest: bool) -> Choice:
        """Give each section its first option that breaks no further row, the dearest first, until none changes."""
        is_kept = ~self._broken(choice)
        before = None
        while choice != before:
            before = choice
            for place in dearest_first(self._sections, choice):
                lesser = range(choice[place]) if smallest else self._sections[place].leading
                for option in lesser:
                    trial = with_option(choice, place, option)
                    if option < choice[place] and not self._broken(trial)[is_kept].any():
                        choice = trial
        return choice


def dearest_first(sections: Sequence[Section], choice: Choice) -> list[int]:
    """Return the sections in which this choice builds something."""
    built = [place for place, option in enumerate(choice) if option]
    return sorted(built, key=lambda place: -sections[place].options[choice[place]].investment)
