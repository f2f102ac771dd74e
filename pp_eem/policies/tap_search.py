"""Choose the positions of tap changers and shunts together with the inverters' setpoints.

The search moves one group of parallel changers by one step at a time, for as long as a move is wanted. A move is wanted

1. if it eases a hard limit, even when the switching limit allows no more moves.

Any other move must harm no limit, and the switching limit must allow it and the way back. Then it is wanted

2. if it eases a bound of the scheme, such as the average band; or
3. if it pays for itself: the savings that the group has missed by staying add up to the price of a move.

A move that would harm a limit loses its missed savings, and a move that is made clears those of all groups.

`easing.py` says what eases a limit. The price and the allowance come from `schemes/switching.py`. Most moves are
judged by a cheap estimate, and only those that look good are solved. A round weighs all moves and makes the best. It
also makes wanted moves in other parts of the grid, so that the rounds do not grow with the number of changers.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray, first_known, some
from pp_eem.devices.changer.groups import Group, catching_up, groups_of, leader_of, stepped
from pp_eem.devices.changer.limits import SWITCHINGS
from pp_eem.dispatch.priorities import TOLERANCE, assess
from pp_eem.dispatch.quantities import Terms
from pp_eem.grid.changers import Positions
from pp_eem.grid.site import Site
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.policies.easing import Effect, Room, eases_any, effect
from pp_eem.policies.schemes.base import ratio
from pp_eem.policies.schemes.switching import Waiting
from pp_eem.policies.situation import Situation, Solved

DEBT_PRICE = 0.05
"""Debt on voltage starts almost free. To a changer it costs this share of the curtailment that would avoid it."""
MOST_OVERLAP = 0.1
"""Two moves are in different parts of the grid if neither does more than this share of what the other does."""


class Move(NamedTuple):
    """One step of one group."""

    positions: Positions
    """Of all changers, after it."""
    rows: IntArray
    """Of the group's members in the table of limits. What is remembered of the group is in the first."""
    steps: FloatArray
    """That each of them moves."""
    sign: int
    """1 for up, and -1 for down."""
    room: Room


class Trial(NamedTuple):
    """The slot at some positions."""

    seen: Situation
    solved: Solved
    hard_excess: FloatArray
    """The weighted excess over each hard limit. Without foresight, it is that of the limit's worst case."""
    bound_excess: FloatArray
    """The same over the scheme's bounds, in the case that the slot is planned for."""

    @classmethod
    def of(cls, seen: Situation, solved: Solved, terms: Terms) -> "Trial":
        """Return it for a slot that was solved under these terms."""
        problem = solved.problem
        limits = seen.limits.for_model(terms)
        hard_excess = problem.quantities.violations(solved.worst, limits.hard, problem.units, TOLERANCE)
        bound_excess = problem.quantities.violations(solved.dispatch.y, limits.bound, problem.units, TOLERANCE)
        return cls(seen, solved, hard_excess, bound_excess)

    @property
    def cost(self) -> float:
        """Per hour, without the scheme's terms."""
        limits = self.seen.limits
        decided = self.solved.dispatch
        to_curtail_mw = ratio(np.fmax(decided.y - limits.average, 0.0), limits.sensitivity)[limits.is_of(VOLTAGES)]
        debt = DEBT_PRICE * self.seen.moment.tariff.energy_value * float(to_curtail_mw.max())
        return self.solved.problem.cost(decided.solution.p, decided.solution.state) + debt

    @property
    def total_cost(self) -> float:
        """Per hour, with the scheme's terms."""
        return self.cost + self.solved.problem.terms.cost(self.solved.dispatch.y)


class Option(NamedTuple):
    """A move that is wanted."""

    move: Move
    trial: Trial
    eases_hard: bool
    unpaid: float
    """The price of the move, less all that it has saved or would save."""
    change: FloatArray
    """What it does to each weighted quantity, while the setpoints stay."""

    def is_apart_from(self, other: "Option") -> bool:
        """Return whether the two are in different parts of the grid."""
        smaller = min(self.change @ self.change, other.change @ other.change)
        return bool(abs(self.change @ other.change) < MOST_OVERLAP * smaller)

    @property
    def rank(self) -> tuple[float, float, float]:
        """The lowest is the best: limits come before money."""
        return self.trial.hard_excess.sum(), self.trial.bound_excess.sum(), self.unpaid


def choose_positions(start: Situation, terms: Terms, waiting: Waiting, see: Callable[[Site], Situation]) -> Situation:
    """Return the slot at the best positions, and bring `waiting` up to date. `see` gives the slot on any site."""
    search = _Search(start, terms, waiting, see)
    while options := search.options():
        best, *others = sorted(options, key=lambda option: option.rank)
        search.take(best)
        for place, other in enumerate(others):
            if all(other.is_apart_from(better) for better in [best, *others[:place]]):
                search.take_if_still_wanted(other.move)
    return search.best.seen


class _Search:
    """The search of one slot, which stands at the positions of `best`."""

    def __init__(self, start: Situation, terms: Terms, waiting: Waiting, see: Callable[[Site], Situation]) -> None:
        self.best = Trial.of(start, start.solve(terms), terms)
        self._terms = terms
        self._waiting = waiting
        self._see = see
        self._visited = {start.site.positions}
        self._steps_left = terms.bound + 1e-9
        """By row: the steps that the switching limit still allows in this slot."""

    def options(self) -> list[Option]:
        """Return the moves from here that are wanted."""
        options = (self._weigh(move) for move in _moves(self.best.seen) if move.positions not in self._visited)
        return [option for option in options if option is not None]

    def take_if_still_wanted(self, earlier: Move) -> None:
        """Make the like of a move that was wanted at earlier positions, if it is wanted here too."""
        for move in _moves(self.best.seen):
            is_alike = move.sign == earlier.sign and np.array_equal(move.rows, earlier.rows)
            if is_alike and move.positions not in self._visited and (option := self._weigh(move)):
                self.take(option)
                break
        self._forget_savings()  # the next round counts them

    def _weigh(self, move: Move) -> Option | None:
        """Add the move's saving to what its group has missed. Return it if it is wanted."""
        group = move.rows[0]
        missed = self._waiting.missed_up if move.sign > 0 else self._waiting.missed_down
        price = self._terms.price[move.rows] @ move.steps
        missed_before = missed[group]
        may_move = self._may_move(move)

        trial, saving, change = self._try(move, least_saving=price - missed_before if may_move else np.inf)
        if trial is None:
            missed[group] = min(max(missed_before + saving, 0.0), price)
            return None
        on_hard = effect(self.best.hard_excess, trial.hard_excess, move.room)
        on_bounds = effect(self.best.bound_excess, trial.bound_excess, move.room)
        is_harmless = Effect.HARMS not in (on_hard, on_bounds)
        missed[group] = min(max(missed_before + saving, 0.0), price) if is_harmless else 0.0

        eases_hard = on_hard == Effect.EASES
        eases_bound = is_harmless and on_bounds == Effect.EASES
        pays_for_itself = is_harmless and saving > 0 and missed_before + saving >= price
        worth_a_move = may_move and (eases_bound or pays_for_itself)
        if eases_hard or worth_a_move:
            return Option(move, trial, eases_hard, price - missed_before - saving, change)
        return None

    def _may_move(self, move: Move) -> bool:
        """A hard limit may call the group back, so the steps for its way back are kept, up to half a day's."""
        group = move.rows[0]
        way_back = min(abs(self._waiting.steps_away[group] + move.sign), self.best.seen.limits.cap[group] // 2)
        return bool((self._steps_left[move.rows] >= move.steps * (1 + way_back)).all())

    def _try(self, move: Move, least_saving: float) -> tuple[Trial | None, float, FloatArray]:
        """Return the slot after the move, its saving per hour, and its `Option.change`.

        A move that cannot matter is not solved, and its saving is an estimate. That keeps the setpoints, and values
        what the move does to each limit at its shadow price.
        """
        best = self.best
        assert best.seen.site.moved is not None
        seen = self._see(best.seen.site.moved(move.positions))
        problem = seen.pose(self._terms)
        before = best.solved.dispatch
        after = assess(problem, before.solution.p, before.solution.q)
        change = first_known(after.y - before.y, 0.0)
        same_setpoints = best._replace(seen=seen, solved=Solved(problem, after))
        estimate = best.cost - same_setpoints.cost - float((before.solution.shadow + problem.terms.price) @ change)
        if np.isnan(estimate):  # the feeder cannot carry these setpoints
            return None, -np.inf, change
        # Other limits that these setpoints would break there say nothing, since the setpoints can still be changed.
        change *= problem.quantities.weight / problem.units
        excesses = (best.hard_excess, best.bound_excess)
        may_ease = any(eases_any(excess, (excess + change).clip(0), move.room) for excess in excesses if some(excess))
        if estimate < max(least_saving, 0.0) and not may_ease:
            return None, estimate, change

        trial = Trial.of(seen, seen.solve(self._terms), self._terms)
        if trial.solved.dispatch.failure and not before.failure:
            return None, -np.inf, change
        return trial, best.total_cost - trial.total_cost, change

    def take(self, option: Option) -> None:
        """Make this move."""
        move = option.move
        waiting = self._waiting
        self.best = option.trial
        self._visited.add(move.positions)
        self._steps_left[move.rows] -= move.steps
        # A position that a hard limit needs is the new home, from which `steps_away` counts.
        is_way_back = waiting.steps_away[move.rows[0]] * move.sign < 0
        if is_way_back or not option.eases_hard:
            waiting.steps_away[move.rows[0]] += move.sign
        self._forget_savings()  # they were savings beside the old positions

    def _forget_savings(self) -> None:
        self._waiting.missed_up[:] = 0.0
        self._waiting.missed_down[:] = 0.0


_MOVES: WeakKeyDictionary[Site, list[Move]] = WeakKeyDictionary()


def _moves(seen: Situation) -> list[Move]:
    if seen.site not in _MOVES:
        _MOVES[seen.site] = list(_possible_moves(seen))
    return _MOVES[seen.site]


def _possible_moves(seen: Situation) -> Iterator[Move]:
    """Yield those of each group as a whole, and of a member that is out of step, towards its leader."""
    first_row = {kind.table: seen.limits.rows_of(kind).start for kind in SWITCHINGS if kind in seen.limits.parts}

    def move(before: Group, after: Group, sign: int) -> Move:
        rows = np.array([first_row[member.table] + member.place for member in before])
        steps = np.abs([new.position - old.position for old, new in zip(before, after, strict=True)])
        positions = seen.site.positions.changed({(member.table, member.place): member.position for member in after})
        leader = leader_of(before)
        room = Room(*(abs(leader.ladder.end(way) - leader.position) for way in (sign, -sign)))
        return Move(positions, rows, steps, sign, room)

    groups = groups_of(seen.site.changers)
    for group in groups:
        for sign in (1, -1):
            if after := stepped(group, sign):
                yield move(group, after, sign)
    for group in groups:
        for member, nearer, sign in catching_up(group):
            yield move([member], [nearer], sign)
