"""Which of a table's elements a device takes: those that the user asks for, if they are sound and free."""

from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

import pandas as pd

from pp_eem.errors import SettingsError, named

Wanted = tuple[int, ...] | str
"""Indices of a table, or "all" that can be controlled."""


class Claim(NamedTuple):
    """Who else sets an element."""

    controller: str = ""
    """In words; empty for a profile that was given to the run."""
    label: int | None = None
    """Of that controller in `net.controller`."""
    is_profile: bool = False

    def fault(self, column: str, argument: str) -> str:
        """Return why the element cannot be controlled, with the remedy."""
        if self.is_profile:
            source = f" from {self.controller}" if self.controller else ""
            return f"it has a profile{source}, which control would replace. Drop that, or leave it out of {argument}="
        return (
            f"{self.controller} already sets its {column}. Leave it out of {argument}=, "
            f"or remove that controller: net.controller.drop({self.label}, inplace=True)"
        )


def require_known(table: str, argument: str, wanted: Wanted, labels: pd.Index) -> None:
    """Raise if the user names an element that the table does not have."""
    if wanted != "all" and (unknown := [label for label in wanted if label not in labels]):
        raise SettingsError(f"{argument}= names {named(table, unknown)}, which net.{table} does not have.")


class Candidate(NamedTuple):
    """An element that a device might take."""

    table: str
    label: int
    fault: str
    """Why it cannot be controlled, with the remedy; empty if it can."""
    group: Hashable
    """Elements with the same one are taken together or not at all."""


def choose(candidates: list[Candidate], named_ones: Collection[tuple[str, int]] | None) -> list[Candidate]:
    """Return the groups of the named elements, or raise if one has a fault. None stands for all sound groups."""
    faulty = {one.group for one in candidates if one.fault}
    if named_ones is None:
        chosen = [one for one in candidates if one.group not in faulty] or candidates
    else:
        groups = {one.group for one in candidates if (one.table, one.label) in named_ones}
        chosen = [one for one in candidates if one.group in groups]
    refused = [one for one in chosen if one.fault]
    if not refused:
        return chosen
    is_named = named_ones is None or (refused[0].table, refused[0].label) in named_ones
    parallel = "" if is_named else ", which must move with a parallel one,"
    elements, fault = next(_by_fault(refused))
    raise SettingsError(f"{elements}{parallel} cannot be controlled: {fault}.")


def left_out(argument: str, table: str, candidates: list[Candidate], chosen: list[Candidate]) -> str:
    """Return the warning on the elements of a table that "all" has not taken; empty if there is none."""
    culprit = {one.group: f"{one.table} {one.label}" for one in candidates if one.fault}
    left = [
        one._replace(fault=one.fault or f"it must move with the parallel {culprit[one.group]}")
        for one in candidates
        if one.table == table and one not in chosen
    ]
    return " ".join(f'{argument}="all" leaves out {elements}: {fault}.' for elements, fault in _by_fault(left))


def _by_fault(candidates: list[Candidate]) -> Iterator[tuple[str, str]]:
    """Yield the elements that have the same fault, in words, and that fault."""
    labels: dict[tuple[str, str], list[int]] = {}
    for one in candidates:
        labels.setdefault((one.table, one.fault), []).append(one.label)
    for (table, fault), alike in labels.items():
        yield named(table, alike), fault
