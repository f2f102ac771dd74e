"""A table with a row for each day and a column for each step, as one with a row for each step."""

import re
from collections import defaultdict
from collections.abc import Collection

import numpy as np
import pandas as pd

from pp_eem.data.files.cells import CLOCK, is_missing, spelled_out
from pp_eem.data.files.choice import Content
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.header import Header
from pp_eem.data.files.layout import has_bare_dates, reshaped
from pp_eem.data.files.long_table import LABELS
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.roles import Column, find_roles
from pp_eem.data.files.sheet import Sheet
from pp_eem.data.files.units import without_unit

_STEPS_PER_HOUR = (1, 2, 4, 6, 12)
_MARK = re.compile(rf"(?i)(?:{CLOCK}|\d+(?:[.h]\d\d)?)(?: ?[-\u2013] ?(?:{CLOCK}|\d+(?:[.h]\d\d)?))?(?: ?[AP]M)?")
"""The part of a header that tells the step: a time of day, a number, or two of them as an interval."""
_STEP_WORD = re.compile(r"(?:h[her]?|hour(?: ending)?|stunde|ora|hora|heure|uur|qh?|s?p|period|interval)?")
"""What may stand beside a step's number. Beside other words, a number more likely counts meters."""


def with_row_for_each_step(sheet: Sheet, content: Content, dialogue: Dialogue) -> Sheet:
    """Return the sheet with columns for the date, the time of day, each quantity, and the day's labels."""
    header = sheet.header
    quantities = _quantities(header.names) if has_bare_dates(sheet) else {}
    if not quantities:
        if sum(bool(re.search(CLOCK, name)) and not content.is_name(name) for name in header.names) >= 6:
            raise dialogue.error(
                "the columns are times of day. That is read only if each row has a date, which is no day number, and "
                "the columns run evenly from midnight to midnight. Make it so, or give a row for each time."
            )
        return sheet
    first = next(iter(quantities.values()))
    if _are_elements([header.names[k] for k in first], content, dialogue):
        return sheet

    per_hour = len(first) // 24
    count = 24 * per_hour
    edges = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1441, 60 // per_hour)]
    intervals = [f"{edges[k]} - {edges[k + 1]}" for k in range(count)]
    of_steps = {k for positions in quantities.values() for k in positions}
    # Other numbers, such as a day's total, are no values of a step.
    columns = find_roles(sheet, Notes([], []), content.is_name).columns
    labels = [c.position for c in columns if c.role in LABELS and c.position not in of_steps]
    width = max(k for k, name in enumerate(header.names) if name) + 1
    once = [header.time_column, *labels]
    # The new table has `once`, the quantities, and the interval.
    sources = [*([k] for k in once), *(positions[:count] for positions in quantities.values())]

    def by_step(days: pd.DataFrame) -> pd.DataFrame:
        days = _without_clock_changes(days, first[:count], [*first[count:], *days.columns[width:]], dialogue)
        parts = [np.repeat(days[k].to_numpy(), count) for k in once]
        parts += [days[positions].to_numpy().ravel() for positions in sources[len(once) :]]
        parts.append(np.tile(np.array(intervals, object), len(days)))
        dialogue.row_name = lambda row: f"{days.index[row // count]} at {intervals[row % count]}"
        return pd.DataFrame(dict(enumerate(parts)))

    def sources_of(new_columns: Collection[int]) -> list[int]:
        return [k for new, old in enumerate(sources) if new in new_columns for k in old]

    names = [*(header.names[k] for k in once), *quantities, "time"]
    below = [*(header.below[old[0]] for old in sources), ""]
    return reshaped(sheet, Header(names, below, 0), by_step, sources_of)


def _quantities(names: list[str]) -> dict[str, list[int]]:
    """Return the columns that run through a whole day, by what their headers say beside the step."""
    groups = defaultdict(list)
    for k, name in enumerate(names):
        mark = _MARK.search(name)
        if not mark:
            continue
        rest = name.replace(mark[0], "", 1).strip(" _-")
        if ":" in mark[0] or _STEP_WORD.fullmatch(spelled_out(without_unit(rest))):
            groups["value" if _STEP_WORD.fullmatch(spelled_out(rest)) else rest].append((k, mark[0]))
    whole = {rest: [k for k, _ in group] for rest, group in groups.items() if _is_day([mark for _, mark in group])}
    count = max(map(len, whole.values()), default=0)
    return {rest: positions for rest, positions in whole.items() if len(positions) == count}


def _is_day(marks: list[str]) -> bool:
    """Return whether these are a day's steps in order: their starts, their ends, or their numbers."""
    per_hour = len(marks) // 24
    if per_hour not in _STEPS_PER_HOUR:
        return False
    count = 24 * per_hour
    found = [_minutes_or_number(mark) for mark in marks]
    starts = list(range(0, 1440, 60 // per_hour))
    ends = [*starts[1:], 1440]
    with_long_day = list(range(1, count + per_hour + 1))
    return found in (starts, ends, [*starts[1:], 0], list(range(count)), with_long_day[:count], with_long_day)


def _minutes_or_number(mark: str) -> int:
    """Return the minutes since midnight of a time such as 0:30, 0030 or 1 PM, or else the plain number."""
    clock = re.match(
        r"(?i)(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?::00)?(?!\d)|(?= ?[AP]M))(?: ?(?P<half>[AP])M)?", mark
    )
    number = re.split(r"\D", mark)[0]
    if not clock or (len(number) == 3 and not clock["half"]):
        return int(number)
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].upper() == "P" else 0)
    return 60 * hour + int(clock["minute"] or 0)


def _are_elements(names: list[str], content: Content, dialogue: Dialogue) -> bool:
    """Columns 0 to 23 may also be 24 elements, with a value for each day."""
    if dialogue.insists("element") or "01" in names:
        return False
    if any(content.label_of(Column(k, name, "value"), dialogue) is None for k, name in enumerate(names)):
        return False
    if not dialogue.form.match:
        dialogue.warn(
            f"the columns {names[0]} to {names[-1]} are taken as elements, with a value for each day. Give "
            f"{dialogue.either('match', 'index', 'name')} to settle it, or {dialogue.flag('element', 'NAME')} if they "
            "are the steps of one element's day."
        )
    return True


def _without_clock_changes(days: pd.DataFrame, steps: list[int], spare: list[int], dialogue: Dialogue) -> pd.DataFrame:
    """Leave out a day that is longer than the others, or an hour shorter: its columns do not give the time of day."""
    is_empty = days[steps].map(is_missing).to_numpy(bool)
    per_hour = len(steps) // 24
    is_short = is_empty[:, -per_hour:].all(axis=1) & ~is_empty[:, :-per_hour].any(axis=1)
    is_long = ~days[spare].map(is_missing).to_numpy(bool).all(axis=1)
    is_odd = is_short | is_long
    text = "has more or fewer values than a day has steps, as on a clock change"
    if is_odd.all():
        raise dialogue.error(f"each row {text}. Give one value for each column.")
    for row in days.index[is_odd]:
        dialogue.warn(f"row {row} {text}. It is left out.")
    return days[~is_odd]
