"""Which of a table's elements a device takes: those that the user asks for, if they are sound and free."""

from collections.abc import Mapping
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


def with_claims(faults: pd.Series, claims: Mapping[int, Claim], column: str, argument: str) -> pd.Series:
    """Return the faults by element, with those of the elements that someone else sets."""
    claimed = pd.Series({label: claim.fault(column, argument) for label, claim in claims.items()}, dtype=object)
    return claimed.reindex(faults.index).fillna(faults)


def require_known(table: str, argument: str, wanted: Wanted, labels: pd.Index) -> None:
    """Raise if the user names an element that the table does not have."""
    if wanted != "all" and (unknown := [label for label in wanted if label not in labels]):
        raise SettingsError(f"{argument}= names {named(table, unknown)}, which net.{table} does not have.")


def choose(table: str, argument: str, wanted: Wanted, faults: pd.Series, groups: pd.Series | None = None) -> pd.Index:
    """Return the wanted elements, with the others of their `groups`. `faults` is empty for a sound element.

    "all" takes the sound ones. It raises if there is none, or if a named one has a fault.
    """
    if faults.empty:
        raise SettingsError(f"the net has no {table} to control. Leave out {argument}=.")
    require_known(table, argument, wanted, faults.index)
    groups = faults.index.to_series() if groups is None else groups
    faulty = faults != ""
    if wanted != "all":
        chosen = groups.isin(groups[list(wanted)])
    elif (sound := ~groups.isin(groups[faulty])).any():
        chosen = sound
    else:
        chosen = faulty
    refused = faults[chosen & faulty]
    if len(refused):
        alike = refused.index[refused == refused.iloc[0]]
        is_named = wanted == "all" or alike[0] in wanted
        parallel = "" if is_named else ", which must move with a parallel one,"
        raise SettingsError(f"{named(table, alike)}{parallel} cannot be controlled: {refused.iloc[0]}.")
    return faults.index[chosen]
