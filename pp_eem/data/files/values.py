"""Turn the picked columns of a table into a series: their times, their units and their missing values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.data.files import scales
from pp_eem.data.files.axis import Axis
from pp_eem.data.files.choice import Content, Pick
from pp_eem.data.files.clocks import read_axis
from pp_eem.data.files.edges import stamps_end_steps
from pp_eem.data.files.form import Dialogue, Flaw
from pp_eem.data.files.numbers import parse_numbers
from pp_eem.data.files.roles import Column
from pp_eem.data.files.series import Series, describe
from pp_eem.data.files.stamps import HOUR
from pp_eem.data.files.table import Table
from pp_eem.data.files.units import Unit, currency_in
from pp_eem.errors import listed


def read_series(
    table: Table, picks: list[Pick], content: Content, slot: pd.Timedelta | None, dialogue: Dialogue
) -> Series:
    """Return the series of picks that have the same times. `slot` is the length of a numbered step."""
    parsed: dict[Column, pd.Series] = {}
    flaws_of: dict[Column, list[Flaw]] = {}
    for column in dict.fromkeys(pick.column for pick in picks):
        cells = table.cells(column, column.position)
        parsed[column], flaws_of[column] = parse_numbers(cells, column.title, table.decimal, dialogue)
    first = picks[0].column
    empty = pd.Series(np.all([values.isna() for values in parsed.values()], axis=0), parsed[first].index)
    axis, clock = read_axis(table, first, empty, dialogue)
    order = empty.index.get_indexer(axis.times.index)
    units = scales.units_of(picks, content, table.notes, dialogue)

    # A meter's values without a unit may well be energy.
    is_energy = [unit.is_energy if unit else bool(dialogue.questions) for unit in units]
    may_be_energy = any(is_energy) and "power" in content.dimensions
    at_end = stamps_end_steps(axis, clock, table.notes, may_be_energy, dialogue)
    step = axis.step
    if step is None and (axis.times.dtype.kind != "M" or at_end or may_be_energy):
        step = slot
    if at_end and step is None:
        raise dialogue.error("a single row does not say how long the step is that it ends. Give --slot.")

    columns = []
    filled = 0
    for pick, unit in zip(picks, units, strict=True):
        raw = parsed[pick.column].to_numpy()[order]
        if scales.is_running_total(pick, raw, unit, step or HOUR):
            dialogue.ask(
                f"{pick.column.title!r} holds a meter's running total. Choose a column of power, or of energy per "
                f"step, with {dialogue.flag('column', 'NAME')}."
            )
        values = scales.converted(raw, unit, _hours(axis, step), dialogue)
        rows = parsed[pick.column].index[order]
        is_flawed = _is_flawed(axis.times.index, axis.flaws) | _is_flawed(rows, flaws_of[pick.column])
        if dialogue.form.missing == "zero":
            filled += int((np.isnan(values) & ~is_flawed).sum())
            values = np.nan_to_num(values)
        columns.append(content.settle(pick, np.where(is_flawed, np.nan, values), unit, rows, dialogue))

    starts = pd.Index(axis.times).rename(None)
    if at_end:
        starts = starts - step
    if table.notes.habit.is_sampled and step is not None and axis.times.dtype.kind == "M":
        starts = starts - (starts[0] - starts[0].normalize()) % step
    series = Series(
        dialogue=dialogue,
        values=pd.DataFrame(np.column_stack(columns), starts, [pick.label for pick in picks]),
        rows=axis.times.index,
        step=axis.step,
        zone_source=axis.zone_source,
        titles=[pick.column.title for pick in picks],
        currency=_currency(picks, units, table, dialogue) if "price" in content.dimensions else "",
        flaws=[*axis.flaws, *_in_rows_of(first, flaws_of)],
        filled=filled,
    )
    series = _by_step(series, axis)
    if dialogue.form.missing == "zero":
        series = _with_zero_rows(series)
    return series._replace(line=_line(series, picks, units, content, at_end, table.left_out))


def _hours(axis: Axis, step: pd.Timedelta | None) -> FloatArray | float | None:
    """Return how long the rows last, if that is known."""
    if axis.spans is not None:
        return (axis.spans / HOUR).to_numpy()
    return None if step is None else step / HOUR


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


def _by_step(series: Series, axis: Axis) -> Series:
    """Repeat a row that lasts several steps."""
    if axis.spans is None:
        return series
    repeats = (axis.spans // axis.step).to_numpy()
    if repeats.max() == 1:
        return series
    position = np.repeat(np.arange(len(repeats)), repeats)
    within = np.arange(len(position)) - np.repeat(np.cumsum(repeats) - repeats, repeats)
    starts = series.values.index[position] + within * axis.step
    return series._replace(values=series.values.iloc[position].set_axis(starts), rows=series.rows[position])


def _with_zero_rows(series: Series) -> Series:
    """Add zeros for the steps between the first and the last that have no row."""
    steps = series.all_steps
    values = series.values.reindex(steps, fill_value=0.0)
    rows = series.rows[series.values.index.get_indexer(steps, method="ffill")]
    return series._replace(values=values, rows=rows, filled=series.filled + values.size - series.values.size)


def _currency(picks: list[Pick], units: list[Unit | None], table: Table, dialogue: Dialogue) -> str:
    found = set()
    for pick, unit in zip(picks, units, strict=True):
        found.add(unit.currency if unit and unit.currency else currency_in(pick.column.name))
    found.discard("")
    if len(found) > 1:
        raise dialogue.error(f"the prices are in {' and '.join(sorted(found))}. Give them in one currency.")
    return found.pop() if found else currency_in(table.notes.text)


def _line(
    series: Series, picks: list[Pick], units: list[Unit | None], content: Content, at_end: bool, left_out: list[str]
) -> str:
    what = content.describe(series.values.columns)
    titles = dict.fromkeys(repr(pick.column.title) for pick in picks if not pick.is_named)
    if titles:
        what += f" from {listed(titles, 4)}"
    base_unit = content.base_unit(series.currency)
    texts = dict.fromkeys(unit.text if unit else f"{base_unit} (not stated)" for unit in units)
    unit_text = f"in {listed(texts)}".replace("money/", f"{series.currency or 'money'}/")
    if content.takes_shape(series.dialogue):
        unit_text = "a shape"
    return describe(series, what, unit_text, base_unit, at_end, left_out)
