"""Times as even steps."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from pp_eem.data.files.form import Dialogue, Flaw

ZERO = pd.Timedelta(0)
_MOST_STEPS = 20_000_000
"""Between a file's first and last time. More show a wrong date, and would not fit in memory."""
_FEWEST_ROWS = 12
"""A period with fewer rows does not show its own step."""


class Axis(NamedTuple):
    """The times of a table's rows, with one row for each step that has any."""

    times: pd.Series
    """By row number, in order of time."""
    step: pd.Timedelta | None
    spans: pd.Series | None = None
    """How long each row lasts, where the file gives the ends. Each is a multiple of the step."""
    zone_source: str = ""
    """"stated"; "named", if words give a region; "guessed" from a clock change; empty for local times."""
    gaps: int = 0
    """Steps without a row or a value of their own, and rows that do not fit. The right zone leaves the fewest."""
    closes_days: bool = False
    """Its clock changes are written as only the ends of steps are."""
    is_24: pd.Series | None = None
    """As in `Stamps`."""
    flaws: Sequence[Flaw] = ()


def usual_step(gaps: pd.Series) -> pd.Timedelta | None:
    """Return the most frequent of these durations that is positive, or None if none is."""
    gaps = gaps[gaps > ZERO]
    return gaps.mode().min() if len(gaps) else None


def numbered(numbers: pd.Series, dialogue: Dialogue) -> Axis:
    """Return the axis of step numbers. They must follow one another."""
    numbers = numbers.sort_values(kind="stable")
    is_repeat = numbers.duplicated()
    if is_repeat.any():
        raise dialogue.error(_twice(numbers, is_repeat.idxmax(), dialogue) + ".", is_repeat.idxmax())
    has_gap = numbers.diff() > 1
    if has_gap.any():
        raise _gap_error(numbers, has_gap.idxmax(), dialogue)
    return Axis(numbers, None)


def regular(times: pd.Series, length: pd.Series | None, empty: pd.Series, dialogue: Dialogue) -> Axis:
    """Return the axis of these times. A step that is missing, repeated or uneven matters only if a run needs it.

    `length` is how long each row says that it lasts, and `empty` whether it has no values.
    """
    is_spare = times.duplicated(keep=False) & empty.reindex(times.index)
    is_spare &= times.isin(times[~is_spare])  # an empty row beside a full one of its time
    times = times[~is_spare].sort_values(kind="stable")
    is_repeat = times.duplicated()
    once = times[~is_repeat]
    needed = once[dialogue.period.holds(pd.DatetimeIndex(once))]
    if len(needed) < _FEWEST_ROWS:
        needed = once
    spans = _spans(once, length)
    step = usual_step(needed.diff()) if spans is None else _common_step(spans)

    starts = times if step is None else _on_grid(times, needed, step)
    is_uneven = starts != times
    if spans is not None:
        is_uneven |= (spans % step != ZERO).reindex(times.index, fill_value=False)
    if is_uneven[needed.index].mean() > 0.5:
        raise dialogue.error("the times keep no even step. Average the values to one.", is_uneven.idxmax())
    kept = starts[~starts.duplicated()]
    flaws = [
        Flaw(_by_kept_row(starts[is_repeat], kept), lambda row: _twice(times, row, dialogue)),
        Flaw(_by_kept_row(starts[is_uneven], kept), lambda row: f"{times[row]} makes an uneven step. Keep to one step"),
    ]
    # A row that does not fit speaks more against a zone than a gap does.
    misfits = int(2 * (is_repeat | is_uneven).sum() + is_spare.sum() + empty.reindex(kept.index).sum())
    if step is None:
        return Axis(kept, None, gaps=misfits, flaws=flaws)
    if spans is not None:
        spans = spans.mask(is_uneven, step).reindex(kept.index)
    count = (kept.iloc[-1] - kept.iloc[0] + (step if spans is None else spans.iloc[-1])) // step
    if count > _MOST_STEPS:
        raise _gap_error(kept, kept.diff().idxmax(), dialogue)
    return Axis(kept, step, spans, gaps=count - len(kept) + misfits, flaws=flaws)


def _spans(times: pd.Series, length: pd.Series | None) -> pd.Series | None:
    """Return how long each row lasts: as it says, but not beyond the next row. None if no row says it."""
    if length is None:
        return None
    length = length.reindex(times.index)
    if not length.max() > ZERO:
        return None
    # On the wall, a step across a clock change has another length.
    to_next = (-times.diff(-1)).ffill().fillna(length.max())
    return length.where((length > ZERO) & (length < to_next), to_next)


def _common_step(spans: pd.Series) -> pd.Timedelta:
    """Return the shortest span that divides the usual one, as quarter hours divide hours."""
    usual = spans.mode().min()
    return min(span for span in spans.unique() if usual % span == ZERO and usual <= 100 * span)


def _on_grid(times: pd.Series, needed: pd.Series, step: pd.Timedelta) -> pd.Series:
    """Return the start of the step in which each time lies. Most of the `needed` times start a step."""
    origin = needed.iloc[0] + ((needed - needed.iloc[0]) % step).mode().min()
    return times - (times - origin) % step


def _by_kept_row(at_fault: pd.Series, kept: pd.Series) -> pd.Series:
    """Return the first row at fault in each step, by the row that is kept for that step."""
    at_fault = at_fault[~at_fault.duplicated()]
    return pd.Series(at_fault.index, kept.index[pd.Index(kept).get_indexer(at_fault)])


def _twice(times: pd.Series, row: int, dialogue: Dialogue) -> str:
    time = times[row]
    text = f"{time} stands twice. "
    if times.dtype.kind == "M" and time == time.normalize() and (times == time).sum() >= 23:
        text += "A column that numbers the steps of a day is not read; give their times of day. "
    elif times.dtype.kind == "M" and time.tz is None and time.hour < 4 and time.month in (3, 4, 9, 10, 11):
        text += f"If it is a clock change, give {dialogue.flag('timezone', 'ZONE')}. "
    return (
        f"{text}If a column tells the rows apart, pick one kind with {dialogue.flag('rows', 'WORD')}. "
        "Otherwise keep one row for each time"
    )


def _gap_error(times: pd.Series, row: int, dialogue: Dialogue) -> Exception:
    before = times.iloc[times.index.get_loc(row) - 1]
    return dialogue.error(f"there is a gap between {before} and {times[row]}. Give a row for every step.", row)
