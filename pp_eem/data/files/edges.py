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

    wall = axis.times.iloc[[0, -1]].dt.tz_localize(None)
    first, last = wall - wall.dt.normalize()
    begins_late, ends_at_midnight = first == axis.step, last == ZERO
    is_24 = pd.Series([False]) if axis.is_24 is None else axis.is_24.reindex(axis.times.index)
    if is_24.any() and not is_24.iloc[0] and (is_24.iloc[-1] or begins_late):
        return True
    is_reading_time = _READING_TIME.search(spelled_out(clock.header))
    # Whole days in UTC, written in Central European winter time, also run from 01:00 to 00:00.
    may_be_utc_days = axis.step == HOUR and not is_energy and not is_reading_time
    if begins_late and ends_at_midnight and not may_be_utc_days:
        if not is_reading_time:
            dialogue.warn(
                "the times begin one step after midnight and close at midnight, so each is taken as the end of its "
                f"step. Give {dialogue.either('stamps', 'end', 'start')} to settle it."
            )
        return True
    doubt = None
    if is_24.any() and not (is_24.iloc[0] and not is_24.iloc[-1]):
        doubt = "midnight is written as 24:00"
    elif begins_late and ends_at_midnight:
        doubt = None if axis.times.iloc[0].utcoffset() == HOUR else "the file runs from 01:00 to midnight"
    elif is_energy and (begins_late or ends_at_midnight or is_reading_time):
        doubt = "meters often give the time at which an energy was read"
    if doubt:
        dialogue.ask(
            f"{doubt}, so the times may mark the end of each step. Give {dialogue.either('stamps', 'end', 'start')}."
        )
    elif begins_late and not ends_at_midnight and len(axis.times) * axis.step > DAY / 2:
        dialogue.warn(
            "the times begin one step after midnight. Each is taken as the start of its step; "
            f"give {dialogue.either('stamps', 'end', 'start')} to settle it."
        )
    return False
