"""What columns of text say: a unit for all rows, or which element each row belongs to."""

import itertools
import re
from collections.abc import Callable

import pandas as pd

from pp_eem.data.files.cells import is_missing, is_number, text_of
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.roles import Column, Rows
from pp_eem.data.files.units import Unit, currency_in, whole_unit
from pp_eem.data.files.zones import zone_in
from pp_eem.errors import listed

LABELS = ("element", "text", "status")
"""The roles of the columns that this step reads."""
_INVALID = re.compile(r"(?i)missing|invalid|no data|ung\u00fcltig|fehl|gest\u00f6rt|nicht belastbar")
_REPEATED_SHARE = 0.2
"""A clock change repeats fewer of a file's times than this."""


def spread(
    columns: list[Column], body: pd.DataFrame, times: list[int], is_name: Callable[[str], bool], dialogue: Dialogue
) -> tuple[list[Column], list[str]]:
    """The columns with their units, a long table's once for each element; and the currency and zone as notes."""
    labels = {c: body[c.position].dropna() for c in columns if c.role in LABELS}
    words = {c: [text_of(cell) for cell in cells.unique() if not is_missing(cell)] for c, cells in labels.items()}
    with_units = [c for c in labels if words[c] and all(_is_unit(word, c) for word in words[c])]
    constants = [(c.name, said[0]) for c, said in words.items() if len(said) == 1 and c.role != "status"]
    notes = [f"{name}: {text}" for name, text in constants if len(text) < 30 and (currency_in(text) or zone_in(text))]
    notes += [f"UTC{text}" for _, text in constants if re.fullmatch(r"[-+]\d\d:\d\d", text)]
    for column in labels:
        if column.role == "status" and (bad := [word for word in words[column] if _INVALID.search(word)]):
            rows = labels[column].index[labels[column].astype(str).str.strip().isin(bad)]
            dialogue.warn(
                f"{len(rows):,} rows have the status {listed(map(repr, bad), 2)}, the first in row "
                f"{dialogue.row_name(rows.min())}. Their values are taken as they stand."
            )

    def unit_of(column: Column, rows: pd.Index) -> Unit | None:
        if column.unit or not with_units or column.role in LABELS:
            return column.unit
        nearest = min(
            with_units, key=lambda other: (other.position < column.position, abs(other.position - column.position))
        )
        found = body.loc[rows, nearest.position].dropna().astype(str).str.strip().str.lower()
        found = found[~found.isin(list(filter(is_missing, found.unique())))]
        if (differs := found.to_numpy() != found.to_numpy()[:1]).any():
            raise dialogue.error(f"the unit in column {nearest.name!r} changes. Keep to one.", found.index[differs][0])
        return whole_unit(str(body.at[found.index[0], nearest.position])) if len(found) else None

    keys = _keys([c for c in labels if c.role != "status" and len(words[c]) > 1], body, times)
    if not keys:
        # A table of one meter names it in every row.
        said = [words[c][0] for c in labels if len(words[c]) == 1 and (c.role == "element" or is_name(words[c][0]))]
        key = next(filter(is_name, said), said[0] if said else "")
        # Without repeated times, a column of ever other numbers tells no elements apart.
        columns = [c._replace(role="value") if c.role == "element" and _holds_values(words[c]) else c for c in columns]
        return [c if c.role in LABELS else c._replace(unit=unit_of(c, body.index), key=key) for c in columns], notes
    filled = body[[c.position for c in keys]].ffill().fillna("")
    groups = filled.groupby(list(filled.columns), sort=False)
    spread_out = [
        c._replace(unit=unit_of(c, group.index), key=" ".join(map(text_of, key)), rows=Rows(group.index))
        for key, group in groups
        for c in columns
        if c.role == "value"
    ]
    return [*spread_out, *(c for c in columns if c.role != "value" and c not in keys)], notes


def _is_unit(word: str, column: Column) -> bool:
    """A single letter is more often a status."""
    is_clear = len(word) > 1 or word == "W" or re.search(r"(?i)unit|einheit", column.name)
    return bool(is_clear and whole_unit(word))


def _holds_values(words: list[str]) -> bool:
    return len(words) > 1 and all(map(is_number, words))


def _keys(varying: list[Column], body: pd.DataFrame, times: list[int]) -> list[Column]:
    """The fewest columns that tell the rows of one time apart."""

    def repeats(keys: tuple[Column, ...]) -> int:
        return int(body[[*times, *(c.position for c in keys)]].duplicated().sum())

    elements = [c for c in varying if c.role == "element"]
    if not varying or repeats(()) <= _REPEATED_SHARE * len(body):
        return [c for c in elements if body[c.position].nunique() <= len(body) / 2][:1]
    ordered = [*elements, *(c for c in varying if c.role != "element")][:8]
    options = [keys for size in (1, 2) for keys in itertools.combinations(ordered, size)]
    return list(next((keys for keys in options if repeats(keys) <= _REPEATED_SHARE * len(body)), elements[:1]))
