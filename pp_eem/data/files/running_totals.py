"""A meter's readings: tell them from energy per step, and take their differences."""

import re

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.data.files.axis import Axis
from pp_eem.data.files.cells import spelled_out
from pp_eem.data.files.choice import Pick
from pp_eem.data.files.form import Dialogue, Flaw
from pp_eem.data.files.stamps import DAY, HOUR
from pp_eem.data.files.units import Unit

_SO_FAR = re.compile(
    r"\b(?:today|daily|day(?! ahead)|so far|to date|lifetime|heute|hoy|oggi|vandaag|jour|[ei] ?dag)\b|\btages"
)
_FEWEST_RISES = 4
"""Between two starts of a counter. A machine that is switched on and off has fewer."""
_RISES_PER_FALL = 50
"""Energy per step does not rise so much more often than it falls."""


def takes_differences(pick: Pick, values: FloatArray, unit: Unit | None, axis: Axis, dialogue: Dialogue) -> bool:
    """Return whether a column is to be read as a running total. Ask if it looks like one, and no flag says."""
    title = pick.column.title
    action = dialogue.form.running_total
    step = axis.step or HOUR
    known = np.abs(values[~np.isnan(values)])
    is_named_so = pick.column.role == "counter" and not (pick.is_named and pick.column.unit is None)
    looks_so = is_named_so or bool(unit and unit.is_energy and _runs_like_total(known, pick.column.name, step))
    if not looks_so and not (action == "difference" and dialogue.insists("running_total")):
        return False
    dialogue.used.add("running_total")
    if action is None:
        dialogue.ask(
            f"{title!r} looks like a meter's running total. Give {dialogue.flag('running_total', 'difference')} for "
            f"the energy between its readings, or {dialogue.flag('running_total', 'keep')} if it is none."
        )
    elif action == "difference" and not (unit and unit.is_energy):
        dialogue.ask(
            f"a running total needs a unit of energy. For {title!r}, give one such as "
            f"{dialogue.own_flag('unit', 'kWh')}."
        )
    elif action == "difference" and not looks_so and 4 * (np.diff(known) < 0).sum() > len(known):
        dialogue.ask(
            f"{title!r} falls too often for a running total. Leave out --running-total, or choose another column."
        )
    return action != "keep"


def _runs_like_total(readings: FloatArray, name: str, step: pd.Timedelta) -> bool:
    """A total hardly falls but to start again. It stands far above what one step adds, or rises for most of a day."""
    if len(readings) < 4:
        return False
    changes = np.diff(readings)
    rises = int((changes > 0).sum())
    falls = np.flatnonzero(changes < 0)
    spans_a_day = len(readings) * step >= DAY and len(readings) >= 24
    if spans_a_day and rises >= _RISES_PER_FALL * max(len(falls), 1):
        return True
    starts_again = readings[falls + 1] <= np.minimum(2 * changes.max(), readings[falls] / 2)
    falls_often = (np.diff(falls) < max(DAY / 2 / step, _FEWEST_RISES)).any()
    if not rises or not starts_again.all() or falls_often:
        return False
    if step < DAY and _SO_FAR.search(spelled_out(name)):
        return True
    if not len(falls) and rises >= len(changes) / 4 and readings[0] > 50 * changes.max():
        return True
    return spans_a_day and rises >= _FEWEST_RISES * max(len(falls), 1)


def differences(readings: FloatArray, axis: Axis, at_end: bool) -> FloatArray:
    """Return the energy of each row's step, in the readings' unit. With `at_end`, a reading closes its row's step.

    A meter that falls to about 0 has started again. Any other fall leaves its step without a value, as a gap does.
    """
    sign = -1.0 if np.nansum(readings) < 0 else 1.0
    totals = pd.Series(sign * readings, axis.times.index)
    # A logger that loses its meter writes 0, and later goes on from where it was.
    levels = totals.dropna().loc[lambda known: known.diff() != 0]
    is_lost = (levels < levels.shift()) & (levels.shift(-1) >= levels.shift())
    totals = totals.mask(is_lost.reindex(totals.index).astype(float).ffill() == 1)

    energy = totals.diff()
    starts_again = (energy < 0) & (totals <= energy.max()) & (totals <= totals.shift() / 2)
    # A meter that is cleared at its reading hides what it had counted since the last one.
    hides_energy = (totals == 0) & (energy.shift() > 0)
    energy = energy.mask(energy < 0).mask(starts_again & ~hides_energy, totals)
    if axis.step is not None:
        spans = axis.step if axis.spans is None else axis.spans.shift()
        energy = energy.where(axis.times.diff() == spans)
    if not at_end:
        energy = energy.shift(-1)
    return sign * energy.to_numpy()


def steps_without_difference(rows: pd.Index, title: str, dialogue: Dialogue) -> Flaw:
    """Return the flaw of rows for which `differences` gives no value."""
    text = (
        "this step's energy is missing: the running total lacks a reading, or falls. Give "
        f"{dialogue.flag('missing', 'zero')} if that means 0. Otherwise correct the readings"
    )
    return Flaw(rows.to_series(), lambda row: text, title)
