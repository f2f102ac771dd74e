"""How a group of parallel changers moves. A changer without a parallel one is a group of one.

Unlike ratios drive a current in a circle through parallel transformers. So the member with the finest steps leads, and
each of the others steps along whenever that brings its ratio nearer to the leader's. The group goes no further than a
member at the end of its range can follow, to half of the group's largest step.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

from pp_eem.grid.changers import SAME_LEVEL, Changers, Ladder


class Member(NamedTuple):
    """One changer, at its present position."""

    table: str
    place: int
    """In the `Changers` of its table."""
    ladder: Ladder
    position: float

    @property
    def level(self) -> complex:
        """See `Ladder`."""
        return self.ladder.level(self.position)

    def stepped(self, sign: int) -> "Member | None":
        """Return it one step up, for the sign 1, or down; None at the end of its range."""
        position = self.ladder.next(self.position, sign)
        return None if position is None else self._replace(position=position)

    def towards(self, level: complex, sign: int) -> "Member":
        """Return it one step up or down if that is nearer to this level, and else as it is."""
        stepped = self.stepped(sign)
        if stepped is not None and abs(stepped.level - level) < abs(self.level - level) - SAME_LEVEL:
            return stepped
        return self


Group = list[Member]


def groups_of(changers: Mapping[str, Changers]) -> list[Group]:
    """Return the groups of these changers, by table."""
    groups: dict[Hashable, Group] = {}
    for table, of_table in changers.items():
        for place, key in enumerate(of_table.group):
            groups.setdefault(key, []).append(Member(table, place, of_table.ladders[place], of_table.position[place]))
    return list(groups.values())


def leader_of(group: Group) -> Member:
    """Return the first of the members with the finest steps."""
    finest = min(member.ladder.steps.mean() for member in group)
    return next(member for member in group if member.ladder.steps.mean() <= 1.01 * finest)


def stepped(group: Group, sign: int) -> Group | None:
    """Return the group one step of its leader up, for the sign 1, or down; None at the end of its range."""
    leader = leader_of(group)
    ahead = leader.stepped(sign)
    if ahead is None:
        return None
    half_step = max(member.ladder.steps.max() for member in group) / 2
    for member in group:
        gap = abs(member.level - ahead.level)
        falls_behind = gap > max(half_step, abs(member.level - leader.level)) + SAME_LEVEL
        if falls_behind and member.stepped(sign) is None:
            return None
    return [ahead if member is leader else member.towards(ahead.level, sign) for member in group]


def catching_up(group: Group) -> Iterator[tuple[Member, Member, int]]:
    """Yield each member that is out of step, the same one step nearer to its leader, and the sign of that step."""
    level = leader_of(group).level
    for member in group:
        for sign in (1, -1):
            nearer = member.towards(level, sign)
            if nearer is not member:
                yield member, nearer, sign
