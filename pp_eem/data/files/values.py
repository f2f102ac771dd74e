"""Turn the picked columns of a table into a series: their times, their units, their sums and their missing values."""

import functools
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.data.files import scales
from pp_eem.data.files.axis import Axis
from pp_eem.data.files.choice import Content, Pick
from pp_eem.data.files.clocks import read_axis
from pp_eem.data.files.edges import stamps_end_steps
from pp_eem.data.files.form import Dialogue, Flaw, names
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.numbers import parse_numbers
from pp_eem.data.files.roles import Clock, Column
from pp_eem.data.files.running_totals import differences, steps_without_difference, takes_differences
from pp_eem.data.files.series import Series, describe
from pp_eem.data.files.stamps import HOUR
from pp_eem.data.files.table import Table
from pp_eem.data.files.units import Unit, currency_in
from pp_eem.errors import listed


class _Term(NamedTuple):
    """A picked column's numbers, in the order of the axis. The terms of one element are added up."""

    pick: Pick
    unit: Unit | None
    values: FloatArray
    rows: pd.Index
    is_flawed: BoolArray
    is_total: bool
    """Whether the file holds a meter's readings."""


class _Timing(NamedTuple):
    """Which step each row of an axis stands for."""

    step: pd.Timedelta | None
    at_end: bool
    """Whether a row's time ends its step."""
    read_at_end: bool
    """Whether a meter's reading was taken at the end of its row's step."""
    rows: slice
    """Those that stand for a step. A meter has one reading more than it has steps."""


def read_series(
    table: Table, picks: list[Pick], content: Content, slot: pd.Timedelta | None, dialogue: Dialogue
) -> Series:
    """Return the series of picks that have the same times. `slot` is the length of a numbered step."""
    terms, axis, clock = _terms(table, picks, content, dialogue)
    timing = _timing(terms, axis, clock, table.notes, content, slot, dialogue)
    hours = None if timing.step is None else timing.step / HOUR
    if axis.spans is not None:
        hours = (axis.spans / HOUR).to_numpy()

    by_label: dict[Hashable, list[_Term]] = defaultdict(list)
    flaws = list(axis.flaws)
    filled = 0
    for term in terms:
        values = term.values
        if term.is_total:
            values = differences(values, axis, timing.read_at_end)
            flaws.append(steps_without_difference(axis.times.index[np.isnan(values)], term.pick.column.title, dialogue))
        values = scales.converted(values, term.unit, hours, dialogue)
        if dialogue.form.missing == "zero":
            filled += int((np.isnan(values) & ~term.is_flawed)[timing.rows].sum())
            values = np.nan_to_num(values)
        by_label[term.pick.label].append(term._replace(values=np.where(term.is_flawed, np.nan, values)))
    sums = list(by_label.values())
    values = np.column_stack([_settled_sum(own, content, dialogue) for own in sums])

    series = Series(
        dialogue=dialogue,
        values=pd.DataFrame(values, _starts(axis, timing, table.notes), list(by_label)).iloc[timing.rows],
        rows=axis.times.index[timing.rows],
        step=axis.step,
        zone_source=axis.zone_source,
        titles=[" + ".join(term.pick.column.title for term in own) for own in sums],
        currency=_currency(terms, table.notes, dialogue) if "price" in content.dimensions else "",
        flaws=flaws,
        filled=filled,
    )
    if axis.spans is not None:
        series = _by_step(series, axis.spans.iloc[timing.rows])
    if dialogue.form.missing == "zero":
        series = _with_zero_rows(series)
    return series._replace(line=_line(series, sums, content, timing.at_end, table.left_out))


def _terms(table: Table, picks: list[Pick], content: Content, dialogue: Dialogue) -> tuple[list[_Term], Axis, Clock]:
    """Return the picks' numbers as they stand, their axis with the flaws of all, and the clock that gave it."""
    parsed: dict[Column, pd.Series] = {}
    flaws_of: dict[Column, list[Flaw]] = {}
    for column in dict.fromkeys(pick.column for pick in picks):
        cells = table.cells(column, column.position)
        parsed[column], flaws_of[column] = parse_numbers(cells, column.title, table.decimal, dialogue)
    first = picks[0].column
    empty = pd.Series(np.all([values.isna() for values in parsed.values()], axis=0), parsed[first].index)
    axis, clock = read_axis(table, first, empty, dialogue)

    order = empty.index.get_indexer(axis.times.index)
    has_flawed_time = _is_flawed(axis.times.index, axis.flaws)
    terms = []
    for pick, unit in zip(picks, scales.units_of(picks, content, table.notes, dialogue), strict=True):
        values = parsed[pick.column].to_numpy()[order]
        rows = axis.times.index if pick.column.rows is None else pick.column.rows.numbers[order]
        is_flawed = has_flawed_time | _is_flawed(rows, flaws_of[pick.column])
        is_total = takes_differences(pick, values, unit, axis, dialogue)
        terms.append(_Term(pick, unit, values, rows, is_flawed, is_total))
    return terms, axis._replace(flaws=[*axis.flaws, *_in_rows_of(first, flaws_of)]), clock


def _is_flawed(rows: pd.Index, flaws: Sequence[Flaw]) -> BoolArray:
    is_flawed = np.zeros(len(rows), bool)
    for flaw in flaws:
        if len(flaw.rows):
            is_flawed |= rows.isin(flaw.rows.index)
    return is_flawed


def _in_rows_of(first: Column, flaws_of: dict[Column, list[Flaw]]) -> list[Flaw]:
    """Return all flaws by the rows of the first column. In a long table, each element has rows of its own."""
    found = []
    for column, flaws in flaws_of.items():
        for flaw in flaws:
            rows = flaw.rows
            if column.rows and first.rows:
                rows = rows.set_axis(first.rows.numbers[column.rows.numbers.get_indexer(rows.index)])
            found.append(flaw._replace(rows=rows))
    return found


def _timing(
    terms: list[_Term],
    axis: Axis,
    clock: Clock,
    notes: Notes,
    content: Content,
    slot: pd.Timedelta | None,
    dialogue: Dialogue,
) -> _Timing:
    # A meter's values without a unit may well be energy.
    is_energy = [term.unit.is_energy if term.unit else bool(dialogue.questions) for term in terms]
    may_be_energy = any(is_energy) and "power" in content.dimensions
    # A reading is taken at a moment, which ends one step and starts the next.
    are_moments = all(term.is_total for term in terms)
    at_end = not are_moments and stamps_end_steps(axis, clock, notes, may_be_energy, dialogue)
    step = axis.step
    if step is None and (axis.times.dtype.kind != "M" or at_end or may_be_energy):
        step = slot
    if at_end and step is None:
        raise dialogue.error("a single row does not say how long the step is that it ends. Give --slot.")

    read_at_end = at_end
    if axis.spans is not None and any(term.is_total for term in terms):
        read_at_end = dialogue.form.stamps == "end"
        if dialogue.form.stamps is None:
            flags = dialogue.either("stamps", "end", "start")
            dialogue.ask(f"the meter may be read at the end or at the start of each row's interval. Give {flags}.")
    rows = slice(None)
    if are_moments and len(axis.times) > 1:
        rows = slice(1, None) if read_at_end else slice(-1)
    return _Timing(step, at_end, read_at_end, rows)


def _starts(axis: Axis, timing: _Timing, notes: Notes) -> pd.Index:
    """Return the start of each row's step, or its number."""
    starts = pd.Index(axis.times).rename(None)
    if timing.at_end:
        starts = starts - timing.step
    if notes.habit.is_sampled and timing.step is not None and axis.times.dtype.kind == "M":
        starts = starts - (starts[0] - starts[0].normalize()) % timing.step
    return starts


def _settled_sum(terms: list[_Term], content: Content, dialogue: Dialogue) -> FloatArray:
    """Return the sum of one element's terms, as the content takes it."""
    if len({term.unit and term.unit.dimension for term in terms}) > 1:
        titles = listed(repr(term.pick.column.title) for term in terms)
        dialogue.ask(
            f"{titles} cannot be added up: their units differ in kind, or only some are stated. Choose others."
        )
    first = terms[0]
    total = functools.reduce(np.add, [term.values for term in terms])  # it makes no copy of a single term
    return content.settle(first.pick, total, first.unit, first.rows, dialogue)


def _by_step(series: Series, spans: pd.Series) -> Series:
    """Repeat a row that lasts several steps."""
    repeats = (spans // series.step).to_numpy()
    if repeats.max() == 1:
        return series
    position = np.repeat(np.arange(len(repeats)), repeats)
    within = np.arange(len(position)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    starts = series.values.index[position] + within * series.step
    return series._replace(values=series.values.iloc[position].set_axis(starts), rows=series.rows[position])


def _with_zero_rows(series: Series) -> Series:
    """Add zeros for the steps between the first and the last that have no row."""
    steps = series.all_steps
    values = series.values.reindex(steps, fill_value=0.0)
    rows = series.rows[series.values.index.get_indexer(steps, method="ffill")]
    return series._replace(values=values, rows=rows, filled=series.filled + values.size - series.values.size)


def _currency(terms: list[_Term], notes: Notes, dialogue: Dialogue) -> str:
    found = set()
    for term in terms:
        found.add(term.unit.currency if term.unit and term.unit.currency else currency_in(term.pick.column.name))
    found.discard("")
    if len(found) > 1:
        raise dialogue.error(f"the prices are in {' and '.join(sorted(found))}. Give them in one currency.")
    return found.pop() if found else currency_in(notes.text)


def _line(series: Series, sums: list[list[_Term]], content: Content, at_end: bool, left_out: list[str]) -> str:
    what = content.describe(series.values.columns)
    shown = [own for own in sums if len(own) > 1 or not own[0].pick.is_named]
    titles = dict.fromkeys(" + ".join(repr(term.pick.column.title) for term in own) for own in shown)
    if titles:
        what += f" from {listed(titles, 4)}"
    if "rows" in series.dialogue.used:
        what += f", in the rows with {listed(map(repr, names(series.dialogue.form.rows)))}"
    terms = [term for own in sums for term in own]
    if any(term.is_total for term in terms):
        what += ", as the differences of a running total"
    base_unit = content.base_unit(series.currency)
    texts = dict.fromkeys(term.unit.text if term.unit else f"{base_unit} (not stated)" for term in terms)
    unit_text = f"in {listed(texts)}".replace("money/", f"{series.currency or 'money'}/")
    if content.takes_shape(series.dialogue):
        unit_text = "a shape"
    return describe(series, what, unit_text, base_unit, at_end, left_out)
