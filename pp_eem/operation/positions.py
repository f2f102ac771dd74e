"""Choose the positions of tap changers and shunts together with the inverters' setpoints.

The search goes one step of one group at a time, and solves the slot exactly at each position that looks better. A group
moves once the savings that it has missed by staying add up to the price of a move, or to hold a limit.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray, first_known
from pp_eem.dispatch.priorities import LEAST_GAIN, NEGLIGIBLE, TOLERANCE, Dispatch, Problem, assess
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.site import Positions, Site
from pp_eem.limits.switching import SWITCHINGS
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.operation.situation import Situation
from pp_eem.schemes.base import ratio

DEBT_PRICE = 0.05
"""Debt on voltage starts almost free. To a changer it costs this share of the curtailment that would avoid it."""


class Move(NamedTuple):
    positions: Positions
    rows: IntArray
    """Of its group in the table of limits."""
    sign: int

    @property
    def side(self) -> int:
        """0 for up, 1 for down."""
        return int(self.sign < 0)


_MOVES: WeakKeyDictionary[Site, list[Move]] = WeakKeyDictionary()


class Trial(NamedTuple):
    seen: Situation
    problem: Problem
    decided: Dispatch

    def excess(self, limit: FloatArray) -> float:
        weighted = self.problem.quantities.weight / self.problem.units * np.fmax(self.decided.y - limit, 0.0)
        return float(weighted[weighted > TOLERANCE].sum())

    @property
    def excesses(self) -> FloatArray:
        """Over the hard limits, and over the scheme's bounds."""
        return np.array([self.excess(self.problem.terms.hard), self.excess(self.problem.terms.bound)])

    @property
    def cost(self) -> float:
        """Without the scheme's terms."""
        limits, (p, _, flow, _) = self.seen.limits, self.decided.solution
        curtailment = ratio(np.fmax(self.decided.y - limits.average, 0.0), limits.sensitivity)[limits.is_of(VOLTAGES)]
        return self.problem.cost(p, flow) + DEBT_PRICE * self.seen.tariff.energy_value * float(curtailment.max())

    @property
    def total_cost(self) -> float:
        return self.cost + self.problem.terms.cost(self.decided.y)


def choose_positions(
    start: Situation, terms: Terms, notes: dict[str, Any], at: Callable[[Positions], Situation]
) -> Situation:
    """`notes` are those of `Switching`, which are brought up to date."""
    best, visited = Trial(start, *start.solve(terms)), {start.site.positions}
    allowed, missed, away = terms.bound + 1e-9, notes["missed"], notes["away"]
    while True:
        options = []
        for move in _moves(best.seen):
            if move.positions not in visited:
                row, price = move.rows[0], terms.price[move.rows].sum()
                # A hard limit may call it back, so the steps for the way back are kept.
                way_back = min(abs(away[row] + move.sign), start.limits.cap[row] // 2)
                may_move, before = allowed[move.rows].min() >= 1 + way_back, missed[move.side, row]
                trial, saving = _try(best, at(move.positions), terms, price - before if may_move else np.inf)
                eases_hard, eases_bound = _eases(best, trial) if trial else (False, False)
                missed[move.side, row] = min(max(before + saving, 0.0), price)
                if trial and (eases_hard or (may_move and (eases_bound or (saving > 0 and before + saving >= price)))):
                    options.append(((*trial.excesses, price - before - saving), move, trial, eases_hard))
        if not options:
            return best.seen
        _, move, best, forced = min(options, key=lambda option: option[0])
        visited.add(move.positions)
        allowed[move.rows] -= 1
        if not forced or away[move.rows[0]] * move.sign < 0:
            away[move.rows[0]] += move.sign
        missed[:] = 0.0  # they were savings beside the old positions


def _moves(seen: Situation) -> list[Move]:
    if seen.site not in _MOVES:
        _MOVES[seen.site] = list(_possible_moves(seen))
    return _MOVES[seen.site]


def _possible_moves(seen: Situation) -> Iterator[Move]:
    """Of each group as a whole, and of a member that is out of step, towards its leader."""
    positions = seen.site.positions
    for k, (table, changers) in enumerate(seen.site.changers.items()):
        first_row = next(seen.limits.rows_of(kind).start for kind in SWITCHINGS if kind.table == table)
        raised, members = (changers.position - changers.neutral) * changers.direction, np.arange(len(changers.rows))
        behind = np.sign(raised[changers.leader] - raised)
        groups = [(changers.leader == leader, sign) for leader in np.unique(changers.leader) for sign in (1, -1)]
        for group, sign in groups + [(members == one, int(behind[one])) for one in np.flatnonzero(behind)]:
            step = sign * group * changers.direction
            new = changers.position + step
            if not (((step > 0) & (new > changers.high)) | ((step < 0) & (new < changers.low))).any():
                moved = (*positions[:k], tuple(new.tolist()), *positions[k + 1 :])
                yield Move(moved, first_row + np.flatnonzero(group), sign)


def _try(best: Trial, seen: Situation, terms: Terms, worth_solving: float) -> tuple[Trial | None, float]:
    """The slot at other positions and its saving per hour; only an estimate of that if it is too small to matter.

    The estimate keeps the setpoints, and values what the move does to each limit at its shadow price.
    """
    problem, (p, q, _, shadow) = seen.pose(terms), best.decided.solution
    rough = Trial(seen, problem, assess(problem, p, q))
    estimate = (
        best.cost - rough.cost - (shadow + problem.terms.price) @ first_known(rough.decided.y - best.decided.y, 0.0)
    )
    if np.isnan(estimate):  # the feeder cannot carry these setpoints
        return None, -np.inf
    # Other limits that these setpoints would break there say nothing, since the setpoints can still be changed.
    before = best.decided.violations
    after = rough.decided.violations[before > 0]
    if estimate < max(worth_solving, 0.0) and not _is_clearly_less(after.sum(), before.sum()):
        return None, float(estimate)
    trial = Trial(seen, *seen.solve(terms))
    if trial.decided.failure and not best.decided.failure:
        return None, -np.inf
    is_worse = (trial.excesses > best.excesses + TOLERANCE).any()
    return trial, -np.inf if is_worse else best.total_cost - trial.total_cost


def _eases(best: Trial, trial: Trial) -> tuple[bool, bool]:
    """Whether it lowers the excess over the hard limits, and that over the scheme's bounds."""
    before, after = best.excesses, trial.excesses
    hard, bound = map(_is_clearly_less, after, before)
    return hard, bool(bound and after[0] <= before[0] + TOLERANCE)


def _is_clearly_less(after: float, before: float) -> bool:
    return bool(before > 0 and (after == 0 or before - after > max(NEGLIGIBLE, LEAST_GAIN * before)))
