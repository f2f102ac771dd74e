"""Find the unit of a column, and bring its values to MW, money per MWh or degrees Celsius."""

import re

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.data.files.choice import Content, Pick
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.units import Unit, units_in, whole_unit


def table_unit(content: Content, notes: Notes, dialogue: Dialogue) -> tuple[Unit | None, str]:
    """The unit of the columns that state none of their own, or else why it is in doubt."""
    given = whole_unit(dialogue.form.unit or "")
    given = given if given and (given.dimension in content.dimensions or "unit" in dialogue.own) else None
    stated, mentioned = next(filter(any, (notes.units((dimension,)) for dimension in content.dimensions)), ([], []))
    if len(stated) == 1 and "unit" not in dialogue.own:
        return stated[0], ""
    if given:
        return given, ""
    if entry := re.search(r"(?im)^\W*(?:units?|einheit)\s*[:=\t]\s*(\S+)$", notes.text):
        return None, f"the unit {entry[1]!r} above the table does not fit"
    # A plant's rating says little about the table, but a total of energy or the file's name does.
    in_name = [unit for unit, has_number in units_in(dialogue.path.stem) if not has_number]
    hints = [*stated, *(unit for unit in mentioned if unit.is_energy or unit.dimension == "price")]
    hints += [
        unit for unit in in_name if unit.dimension in content.dimensions and (unit.per_base != 1 or unit.is_energy)
    ]
    return None, f"the file mentions {' and '.join(dict.fromkeys(unit.text for unit in hints))}" if hints else ""


def unit_of(pick: Pick, for_table: tuple[Unit | None, str], content: Content, dialogue: Dialogue) -> Unit | None:
    """None if the values are to be taken as they stand."""
    if not content.dimensions or content.takes_shape(dialogue):
        return None
    unit, title = pick.column.unit or for_table[0], pick.column.title
    if unit is None and for_table[1]:
        choices = dialogue.either("unit", *content.unit_choices or ["UNIT"])
        dialogue.ask(f"{for_table[1]}, but no unit is stated for the values. Give {choices}.")
        return whole_unit("MW")
    if (
        unit
        and unit.dimension == "power"
        and "price" in content.dimensions
        and unit.text.lower() in ("kwh", "mwh", "mw")
    ):
        return whole_unit(f"per {unit.text[:2]}h")  # beside a price, it says per what
    if unit and unit.dimension not in content.dimensions:
        wanted, remedy = content.dimensions[0], f"Choose another column with {dialogue.flag('column', 'NAME')}"
        if "power" in content.dimensions:
            shape = dialogue.flag("shape", 1 if unit.dimension == "share" else "peak")
            wanted, remedy = "power or energy", f"{remedy}, or scale it to the stored power with {shape}"
        dialogue.ask(f"{title!r} is in {unit.text}, which is no unit of {wanted}. {remedy}.")
    elif unit and pick.column.unit and unit.dimension != content.dimensions[0]:
        dialogue.warn(f"a column in {unit.text} is taken as {content.dimensions[0].replace('power', 'active')} power.")
    return unit


def converted(
    values: FloatArray, unit: Unit | None, hours: FloatArray | float | None, dialogue: Dialogue
) -> FloatArray:
    if unit is None:
        return values
    values = (values - unit.zero) / unit.per_base if unit.per_base >= 1 else values * round(1 / unit.per_base)
    if unit.is_energy and hours is None:
        raise dialogue.error(f"{unit.text} per step is no power without the length of a step. Give --slot.")
    return values / hours if unit.is_energy and hours is not None else values


def is_running_total(pick: Pick, values: FloatArray, unit: Unit | None, duration: pd.Timedelta) -> bool:
    """A meter's register never falls, and stands far above what one step adds, or rises for a whole day."""
    if pick.column.role == "counter" and not (pick.is_named and pick.column.unit is None):
        return True
    known = values[~np.isnan(values)]
    if not (unit and unit.is_energy) or len(known) < 4:
        return False
    rises = np.diff(known)
    if (rises < 0).any() or (rises > 0).mean() < 0.25:
        return False
    return bool(known[0] > 50 * rises.max() or (duration >= pd.Timedelta(days=1) and len(known) >= 24))
