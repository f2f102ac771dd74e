"""One file, step by step: find the table and its layout, the roles of its columns, the elements, and their values."""

import pandas as pd

from pp_eem.data.files import layout, long_table
from pp_eem.data.files.cells import is_date
from pp_eem.data.files.choice import Content, Pick, choose
from pp_eem.data.files.day_rows import with_row_for_each_step
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.roles import Column, Roles, find_roles
from pp_eem.data.files.series import Series, ask_for_period
from pp_eem.data.files.sheet import Sheet, require_file
from pp_eem.data.files.structured import PARQUET, open_json, open_parquet
from pp_eem.data.files.table import load_table
from pp_eem.data.files.text import open_text
from pp_eem.data.files.values import read_series
from pp_eem.data.files.workbook import EXCEL, open_workbook

NARROW = 200
"""A table with more columns is not parsed while a question on its header is open."""


def read_file(
    dialogue: Dialogue, content: Content, sheet_name: str | None = None, slot: pd.Timedelta | None = None
) -> list[Series]:
    """Return a series for each set of times in the file; most have one. `slot` is the length of a numbered step."""
    sheet = _open(dialogue, sheet_name)
    dialogue.where = sheet.where
    layout.refuse_dates_across(sheet, dialogue)
    sheet = layout.with_date_joined(sheet, dialogue)
    sheet = with_row_for_each_step(sheet, content, dialogue)
    sheet = layout.with_upper_names(sheet, content.is_name)
    notes = Notes(sheet.notes, sheet.header.names)
    roles = find_roles(sheet, notes, content.is_name)
    with dialogue.settled():
        _require_times(sheet, roles, content, dialogue)
        columns = roles.columns
        labels = [column.position for column in columns if column.role in long_table.LABELS]
        # The elements of a long table stand in its rows, so its columns are chosen after loading.
        is_long = bool(labels) and len(columns) <= NARROW
        picks = [] if is_long else choose(columns, content, dialogue)
        if dialogue.questions and len(columns) > NARROW:
            return []  # `settled` raises them

        times = sorted({k for block in roles.blocks for clock in block for k in clock.positions})
        values = [pick.column for pick in picks] or [c for c in columns if c.role in ("value", "empty", "counter")]
        table = load_table(sheet, roles, notes, [*times, *labels], [c.position for c in values], dialogue)
        table = table._replace(body=long_table.chosen_rows(table.body, columns, dialogue))
        if is_long:
            columns, said = long_table.spread(columns, table.body, times, content.is_name, dialogue)
            table = table._replace(notes=Notes([*sheet.notes, *said], sheet.header.names))
            picks = choose(columns, content, dialogue)
        table = table._replace(left_out=[*_left_out(columns, picks), *table.left_out])
        groups = _by_times(picks, table.body[times])
        _require_same_times(groups, dialogue)
        found = [read_series(table, group, content, slot, dialogue) for group in groups]
        if dialogue.questions and "column" not in dialogue.asked_for:
            ask_for_period(found[0], dialogue)
    return found


def _open(dialogue: Dialogue, sheet_name: str | None) -> Sheet:
    path = dialogue.path
    require_file(path)
    suffix = path.suffix.lower()
    if suffix in PARQUET:
        return open_parquet(path)
    if suffix in EXCEL:
        return open_workbook(dialogue, sheet_name)
    return open_json(path) if suffix == ".json" else open_text(dialogue)


def _require_times(sheet: Sheet, roles: Roles, content: Content, dialogue: Dialogue) -> None:
    header = roles.blocks[0][0].header
    if content.is_name(header) and not is_date(sheet.sample[0][sheet.header.time_column]):
        raise dialogue.error(f"the table begins with {header!r}. Put a column of times or steps first.")


def _left_out(columns: list[Column], picks: list[Pick]) -> list[str]:
    """Return the titles of the columns that give neither values nor their element."""
    taken = {pick.column.title for pick in picks}
    others = [column for column in columns if not (column.key and column.role == "element")]
    return list(dict.fromkeys(repr(column.title) for column in others if column.title not in taken))


def _by_times(picks: list[Pick], times: pd.DataFrame) -> list[list[Pick]]:
    """Group the picks that have the same times, so that these are read once."""
    groups: dict[tuple[int, bytes], list[Pick]] = {}
    for pick in picks:
        digest = b""
        if pick.column.rows is not None:
            digest = pd.util.hash_pandas_object(times.loc[pick.column.rows.numbers], index=False).to_numpy().tobytes()
        groups.setdefault((pick.column.block, digest), []).append(pick)
    return list(groups.values())


def _require_same_times(groups: list[list[Pick]], dialogue: Dialogue) -> None:
    """Refuse to add up columns whose times differ."""
    labels = [label for group in groups for label in {pick.label for pick in group}]
    if len(set(labels)) < len(labels):
        raise dialogue.error(
            "the columns of one element have different times, so they cannot be added up. If they take turns, as "
            f"tariffs do, pick their rows with {dialogue.flag('rows', 'WORD')} in place of --column."
        )
