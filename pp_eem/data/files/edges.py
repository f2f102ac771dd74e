"""Do the stamps mark the start or the end of their steps?"""

import re

import pandas as pd

from pp_eem.data.files.axis import ZERO, Axis
from pp_eem.data.files.cells import spelled_out
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.roles import Clock
from pp_eem.data.files.stamps import DAY, HOUR

_READING_TIME = re.compile(r"ablese|messzeitpunkt|\bread")


def stamps_end_steps(axis: Axis, clock: Clock, notes: Notes, is_energy: bool, dialogue: Dialogue) -> bool:
    """Return whether each time ends its step: by `--stamps`, by the file's words, or by how its days begin and end."""
    given = dialogue.form.stamps
    if axis.spans is not None or axis.times.dtype.kind != "M":
        return False
    if not dialogue.insists("stamps"):
        if clock.is_start or clock.is_end:
            return clock.is_end
        if notes.says_stamps_end() or axis.closes_days:
            return True
    if given or axis.step is None or axis.step >= DAY:
        return given == "end"
    return _days_show_ends(axis, axis.step, bool(_READING_TIME.search(spelled_out(clock.header))), is_energy, dialogue)


def _days_show_ends(axis: Axis, step: pd.Timedelta, is_reading_time: bool, is_energy: bool, dialogue: Dialogue) -> bool:
    wall = axis.times.iloc[[0, -1]].dt.tz_localize(None)
    first, last = wall - wall.dt.normalize()
    begins_late = first == step
    ends_at_midnight = last == ZERO
    is_24 = pd.Series([False]) if axis.is_24 is None else axis.is_24.reindex(axis.times.index)
    opens_with_24, closes_with_24 = is_24.iloc[0], is_24.iloc[-1]
    if is_24.any() and not opens_with_24 and (closes_with_24 or begins_late):
        return True

    # Whole days in UTC, written in Central European winter time, also run from 01:00 to 00:00.
    may_be_utc_days = step == HOUR and not is_energy and not is_reading_time
    flags = dialogue.either("stamps", "end", "start")
    if begins_late and ends_at_midnight and not may_be_utc_days:
        if not is_reading_time:
            dialogue.warn(
                "the times begin one step after midnight and close at midnight, so each is taken as the end of its "
                f"step. Give {flags} to settle it."
            )
        return True
    doubt = None
    if is_24.any() and (closes_with_24 or not opens_with_24):
        doubt = "midnight is written as 24:00"
    elif begins_late and ends_at_midnight:
        doubt = None if axis.times.iloc[0].utcoffset() == HOUR else "the file runs from 01:00 to midnight"
    elif is_energy and (begins_late or ends_at_midnight or is_reading_time):
        doubt = "meters often give the time at which an energy was read"
    if doubt:
        dialogue.ask(f"{doubt}, so the times may mark the end of each step. Give {flags}.", about="stamps")
    elif begins_late and not ends_at_midnight and len(axis.times) * step > DAY / 2:
        dialogue.warn(
            f"the times begin one step after midnight. Each is taken as the start of its step; give {flags} to "
            "settle it."
        )
    return False
