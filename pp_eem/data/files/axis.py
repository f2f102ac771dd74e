"""Times as even steps."""

from typing import NamedTuple

import pandas as pd

from pp_eem.data.files.form import Dialogue

ZERO = pd.Timedelta(0)


class Axis(NamedTuple):
    times: pd.Series
    """By row number, in order of time."""
    step: pd.Timedelta | None
    spans: pd.Series | None = None
    """How long each row lasts, where the file gives the ends. Each is a multiple of the step."""
    zone_source: str = ""
    """"stated"; "named", if words give a region; "guessed" from a clock change; empty for local times."""
    gaps: int = 0
    """Steps without a row or a value of their own, and spare rows. The right zone leaves the fewest."""
    closes_days: bool = False
    """Its clock changes are written as only the ends of steps are."""
    is_24: pd.Series | None = None
    """As in `Stamps`."""


def usual_step(gaps: pd.Series) -> pd.Timedelta | None:
    gaps = gaps[gaps > ZERO]
    return gaps.mode().min() if len(gaps) else None


def numbered(numbers: pd.Series, dialogue: Dialogue) -> Axis:
    numbers = numbers.sort_values(kind="stable")
    _require_once(numbers, dialogue)
    _require_even(numbers.diff().iloc[1:] == 1, numbers, dialogue)
    return Axis(numbers, None)


def regular(times: pd.Series, length: pd.Series | None, empty: pd.Series, dialogue: Dialogue) -> Axis:
    """Whole steps may be missing; that matters only if a run needs them."""
    is_spare = times.duplicated(keep=False) & empty.reindex(times.index)
    is_spare &= times.isin(times[~is_spare])  # an empty row beside a full one of its time
    times = times[~is_spare].sort_values(kind="stable")
    _require_once(times, dialogue)
    gaps, spans = times.diff().iloc[1:], None
    step = usual_step(gaps)
    if length is not None and (length := length.reindex(times.index)).max() > ZERO:
        # On the wall, a step across a clock change has another length.
        to_next = (-times.diff(-1)).fillna(step or length.max())
        to_next.iloc[-1] = to_next.iloc[-2:].iloc[0]
        spans = length.where((length > ZERO) & (length < to_next), to_next)
        step = spans.min()
        _require_even(spans.iloc[1:] % step == ZERO, times, dialogue)
    if step is None:
        return Axis(times, None)
    _require_even(gaps % step == ZERO, times, dialogue)
    covered = len(times) if spans is None else spans.sum() // step
    missing = (times.iloc[-1] - times.iloc[0] + (step if spans is None else spans.iloc[-1])) // step - covered
    if missing > 3 * covered or covered > 100 * len(times):  # then the step is more likely misread
        _require_even(gaps <= step, times, dialogue)
    return Axis(
        times, step, spans, gaps=int(missing + covered - len(times) + is_spare.sum() + empty.reindex(times.index).sum())
    )


def _hint(times: pd.Series, dialogue: Dialogue) -> str:
    is_local = times.dtype.kind == "M" and times.dt.tz is None
    return f" If it is a clock change, give {dialogue.flag('timezone', 'ZONE')}." if is_local else ""


def _require_once(times: pd.Series, dialogue: Dialogue) -> None:
    if (twice := times.duplicated()).any():
        row = twice.idxmax()
        raise dialogue.error(f"{times[row]} stands twice. Keep one row for each time.{_hint(times, dialogue)}", row)


def _require_even(is_even: pd.Series, times: pd.Series, dialogue: Dialogue) -> None:
    if not is_even.all():
        row = is_even.idxmin()
        before = times.iloc[times.index.get_loc(row) - 1]
        raise dialogue.error(
            f"there is a gap or an uneven step between {before} and {times[row]}. Give a row for every step.", row
        )
