"""Why a slot curtailed, as data: `Results.curtailed_for`. `Results.slots.binding` is worded from it."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pandas as pd

from pp_eem.devices import known_kinds
from pp_eem.errors import named

WITHOUT_ELEMENT = {
    "price": "the price",
    "losses": "the cost of losses",
    "forecast": "the forecast",
    "fallback": "the fallback",
    "controller": "another controller",
    "curve": "the volt-var curve",
    "policy": "the policy",
}
"""The causes that belong to no element, with their words."""
PLANTS_OWN = ("price", "losses", "sn_mva", "max_p_mw", "inverter")
"""The causes for which a plant would give less in any grid."""


class Cause(NamedTuple):
    """One reason for which power was curtailed."""

    kind: str
    """A key of `WITHOUT_ELEMENT`, the name of a kind of limit, or a plant's own column "sn_mva" or "max_p_mw"."""
    table: str = ""
    element: Hashable = None


def as_table(by_slot: Sequence[Sequence[Cause]], first_slot: int) -> pd.DataFrame:
    """Return the rows of `Results.curtailed_for` for some slots, the first of which has this position in the run."""
    slots = [slot for slot, causes in enumerate(by_slot, first_slot) for _ in causes]
    causes = [cause for of_slot in by_slot for cause in of_slot]
    columns = {
        "slot": pd.Series(slots, dtype="int64"),
        "cause": pd.Series([cause.kind for cause in causes], dtype=object),
        "table": pd.Series([cause.table for cause in causes], dtype=object),
        "element": pd.Series([cause.element for cause in causes], dtype=object),
    }
    return pd.DataFrame(columns)


def in_words(causes: Sequence[Cause]) -> str:
    """Return one phrase for the causes of each kind."""
    elements: dict[tuple[str, str], list[Hashable]] = {}
    for cause in causes:
        elements.setdefault((cause.kind, cause.table), []).append(cause.element)
    return "; ".join(_phrase(kind, table, labels) for (kind, table), labels in elements.items())


def _phrase(kind: str, table: str, labels: list[Hashable]) -> str:
    if kind in WITHOUT_ELEMENT:
        return WITHOUT_ELEMENT[kind]
    limit = known_kinds().get(kind)
    return f"{limit.wording if limit else kind} of {named(table, labels, 3)}"
