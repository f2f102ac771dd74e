"""What columns of text say: a unit for all rows, or which element each row belongs to."""

import itertools
import re
from collections.abc import Callable

import pandas as pd

from pp_eem.data.files.cells import as_text, folded, is_missing, is_number, text_of
from pp_eem.data.files.form import Dialogue, names
from pp_eem.data.files.roles import Column, Rows
from pp_eem.data.files.units import Unit, currency_in, whole_unit
from pp_eem.data.files.zones import zone_in
from pp_eem.errors import listed

LABELS = ("element", "text", "status")
"""The roles of the columns that this step reads."""
_INVALID = re.compile(r"(?i)missing|invalid|no data|ung\u00fcltig|fehl|gest\u00f6rt|nicht belastbar")
_REPEATED_SHARE = 0.2
"""A clock change repeats fewer of a file's times than this."""


def chosen_rows(body: pd.DataFrame, columns: list[Column], dialogue: Dialogue) -> pd.DataFrame:
    """Return the rows that `--rows` keeps. A row needs one of the words for each column in which they stand."""
    fits: dict[Column, pd.Series] = {}
    for answer in names(dialogue.form.rows):
        found = _rows_with(answer, body, columns)
        if found:
            column, rows = found
            fits[column] = rows | fits.get(column, False)
            dialogue.used.add("rows")
        elif dialogue.insists("rows"):
            words = [repr(word) for c in columns if c.role in LABELS for word in _words(body[c.position])[:4]]
            raise dialogue.error(f"no row fits --rows {answer!r}. Words in its rows: {listed(words) or 'none'}.")
    if not fits:
        return body
    kept = body[pd.DataFrame(dict(enumerate(fits.values()))).all(axis=1)]
    if kept.empty:
        raise dialogue.error("no row fits all words of --rows. Leave one out.")
    return kept


def _rows_with(answer: str, body: pd.DataFrame, columns: list[Column]) -> tuple[Column, pd.Series] | None:
    """Return the first column with cells that equal a word, or else that hold it; and which of its rows do."""
    name, equals, word = map(folded, answer.rpartition("="))
    searched = [c for c in columns if folded(c.name) == name] if equals else [c for c in columns if c.role in LABELS]
    escaped = re.escape(word)
    for pattern in (f"^{escaped}$", rf"(?<![^\W_]){escaped}(?![^\W_])"):
        for column in searched:
            texts = as_text(body[column.position])
            fitting = [text for text in texts.unique() if re.search(pattern, folded(text))]
            if fitting:
                return column, texts.isin(fitting)
    return None


def spread(
    columns: list[Column], body: pd.DataFrame, times: list[int], is_name: Callable[[str], bool], dialogue: Dialogue
) -> tuple[list[Column], list[str]]:
    """Return the columns with their units, a long table's once for each element; and the currency and zone as notes."""
    words = {column: _words(body[column.position]) for column in columns if column.role in LABELS}
    with_units = [column for column, said in words.items() if said and all(_is_unit(word, column) for word in said)]
    notes = _notes(words)
    for column, said in words.items():
        if column.role == "status":
            _warn_of_invalid(body[column.position], said, dialogue)

    def with_unit(column: Column, rows: pd.Index) -> Column:
        if column.unit or not with_units:
            return column
        # A unit more often follows its value.
        nearest = min(with_units, key=lambda c: (c.position < column.position, abs(c.position - column.position)))
        return column._replace(unit=_unit_in(body.loc[rows, nearest.position], nearest.name, dialogue))

    keys = _keys([column for column, said in words.items() if column.role != "status" and len(said) > 1], body, times)
    if not keys:
        # A table of one meter names it in every row.
        constants = [
            said[0] for c, said in words.items() if len(said) == 1 and (c.role == "element" or is_name(said[0]))
        ]
        key = next(filter(is_name, constants), constants[0] if constants else "")
        # Without repeated times, a column of ever other numbers tells no elements apart.
        columns = [c._replace(role="value") if c.role == "element" and _holds_values(words[c]) else c for c in columns]
        return [c if c.role in LABELS else with_unit(c, body.index)._replace(key=key) for c in columns], notes
    filled = body[[column.position for column in keys]].apply(_in_one_spelling).ffill().fillna("")
    numeric = [column for column in columns if column.role in ("value", "counter")]
    spread_out = [
        with_unit(column, group.index)._replace(key=" ".join(map(text_of, key)), rows=Rows(group.index))
        for key, group in filled.groupby(list(filled.columns), sort=False)
        for column in numeric
    ]
    return [*spread_out, *(c for c in columns if c not in numeric and c not in keys)], notes


def _words(cells: pd.Series) -> list[str]:
    """Return the different texts in a column, each in its first spelling."""
    words: dict[str, str] = {}
    for cell in cells.unique():
        if not is_missing(cell):
            words.setdefault(folded(cell), text_of(cell))
    return list(words.values())


def _in_one_spelling(cells: pd.Series) -> pd.Series:
    spelling = {folded(word): word for word in _words(cells)}
    return cells.map({cell: spelling.get(folded(cell), cell) for cell in cells.dropna().unique()})


def _notes(words: dict[Column, list[str]]) -> list[str]:
    """Return a note for each currency or zone that is the same in all rows."""
    constants = [(c.name, said[0]) for c, said in words.items() if len(said) == 1 and c.role != "status"]
    named = [f"{name}: {text}" for name, text in constants if len(text) < 30 and (currency_in(text) or zone_in(text))]
    offsets = [f"UTC{text}" for _, text in constants if re.fullmatch(r"[-+]\d\d:\d\d", text)]
    return named + offsets


def _warn_of_invalid(statuses: pd.Series, words: list[str], dialogue: Dialogue) -> None:
    invalid = [word for word in words if _INVALID.search(word)]
    if invalid:
        rows = statuses.index[as_text(statuses).isin(invalid)]
        dialogue.warn(
            f"{len(rows):,} rows have the status {listed(map(repr, invalid), 2)}, the first in row "
            f"{dialogue.row_name(rows.min())}. Their values are taken as they stand."
        )


def _unit_in(cells: pd.Series, name: str, dialogue: Dialogue) -> Unit | None:
    """Return the one unit in a column of units. Rows may lack it."""
    words = _words(cells)
    if len(words) > 1:
        raise dialogue.error(
            f"the unit in column {name!r} changes. Keep to one, as with {dialogue.flag('rows', words[0])}.",
            (as_text(cells) == words[1]).idxmax(),
        )
    return whole_unit(words[0]) if words else None


def _is_unit(word: str, column: Column) -> bool:
    """A single letter is more often a status."""
    is_clear = len(word) > 1 or word == "W" or re.search(r"(?i)unit|einheit", column.name)
    return bool(is_clear and whole_unit(word))


def _holds_values(words: list[str]) -> bool:
    return len(words) > 1 and all(map(is_number, words))


def _keys(varying: list[Column], body: pd.DataFrame, times: list[int]) -> list[Column]:
    """Return the fewest columns that tell the rows of one time apart."""

    def repeats(keys: tuple[Column, ...]) -> int:
        return int(body[[*times, *(c.position for c in keys)]].duplicated().sum())

    elements = [c for c in varying if c.role == "element"]
    if not varying or repeats(()) <= _REPEATED_SHARE * len(body):
        return [c for c in elements if body[c.position].nunique() <= len(body) / 2][:1]
    ordered = [*elements, *(c for c in varying if c.role != "element")][:8]
    options = [keys for size in (1, 2) for keys in itertools.combinations(ordered, size)]
    return list(next((keys for keys in options if repeats(keys) <= _REPEATED_SHARE * len(body)), elements[:1]))
