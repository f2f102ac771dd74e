"""Find the unit of a column, and bring its values to MW, money per MWh or degrees Celsius."""

import re

from pp_eem.common.arrays import FloatArray
from pp_eem.data.files.choice import Content, Pick
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.notes import Notes
from pp_eem.data.files.units import Unit, units_in, whole_unit
from pp_eem.errors import listed

SHARES = ("share", "yield")
"""The dimensions that are relative to an element's size."""


def units_of(picks: list[Pick], content: Content, notes: Notes, dialogue: Dialogue) -> list[Unit | None]:
    """Return the unit of each pick, or None for values that are to be taken as they stand."""
    if not content.dimensions:
        return [None] * len(picks)
    for_table, doubt = _table_unit(content, notes, dialogue)
    stated = [content.unit_of(pick.column, pick.column.unit or for_table) for pick in picks]
    in_headers = [content.unit_of(pick.column, pick.column.unit) for pick in picks]
    units = _with_answer(stated, in_headers, content, dialogue)
    if content.takes_shape(dialogue):
        return [unit if unit and unit.dimension in SHARES and dialogue.form.shape == 1 else None for unit in units]
    if doubt and None in units:
        choices = dialogue.either("unit", *content.unit_choices)
        dialogue.ask(f"{doubt}, but no unit is stated for the values. Give {choices}.", about="unit")
        return [unit or whole_unit("MW") for unit in units]
    for pick, unit in zip(picks, units, strict=True):
        if unit:
            _require_fit(pick, unit, content, dialogue)
    return units


def _table_unit(content: Content, notes: Notes, dialogue: Dialogue) -> tuple[Unit | None, str]:
    """Return the unit of the columns that state none of their own, or else why it is in doubt."""
    dimensions = list(content.dimensions)
    if "power" in dimensions:
        dimensions.append("yield")
    for dimension in dimensions:
        stated, mentioned = notes.units(dimension)
        if stated or mentioned:
            break
    if len(stated) == 1:
        return stated[0], ""
    if entry := re.search(r"(?im)^\W*(?:units?|einheit)\s*[:=\t]\s*(\S+)$", notes.text):
        return None, f"the unit {entry[1]!r} above the table does not fit"
    # A plant's rating says little about the table, but a total of energy or the file's name does.
    in_name = [unit for unit, has_number in units_in(dialogue.path.stem) if not has_number]
    hints = [*stated, *(unit for unit in mentioned if unit.is_energy or unit.dimension == "price")]
    hints += [
        unit for unit in in_name if unit.dimension in content.dimensions and (unit.per_base != 1 or unit.is_energy)
    ]
    return None, f"the file mentions {' and '.join(dict.fromkeys(unit.text for unit in hints))}" if hints else ""


def _with_answer(
    stated: list[Unit | None], in_headers: list[Unit | None], content: Content, dialogue: Dialogue
) -> list[Unit | None]:
    """Give `--unit` to the columns whose unit is open. If there are none, one that names the file is for all."""
    given = whole_unit(dialogue.form.unit or "")
    is_own = "unit" in dialogue.own
    if given is None:
        return stated
    given = content.as_wanted(given) if is_own else given
    is_for_shape = given.dimension in SHARES and "power" in content.dimensions
    if not (is_own or given.dimension in content.dimensions or is_for_shape):
        return stated
    is_open = [unit is None or bool(unit.unclear) for unit in (in_headers if is_own else stated)]
    if any(is_open):
        dialogue.used.add("unit")
        return [given if asks else unit for unit, asks in zip(stated, is_open, strict=True)]
    others = listed(dict.fromkeys(unit.text for unit in stated if unit and unit.size != given.size))
    if others:
        if is_own:
            dialogue.warn(f"it states {others}, but is read in {given.text} as --unit says.")
        else:
            dialogue.contradiction = (
                f"it states {others}, but --unit says {given.text}. Leave the flag out or, if the file is wrong, "
                f"give {dialogue.own_flag('unit', given.text)}."
            )
    return [given if is_own else unit for unit in stated]


def _require_fit(pick: Pick, unit: Unit, content: Content, dialogue: Dialogue) -> None:
    """Ask about a unit that does not suit the content, or is not understood."""
    title = pick.column.title
    another = f"another column with {dialogue.flag('column', 'NAME')}"
    if unit.dimension not in content.dimensions:
        wanted = content.dimensions[0]
        remedy = f"Choose {another}"
        if "power" in content.dimensions:
            wanted = "power or energy"
            if unit.dimension in SHARES:
                remedy += f", or take it as a share of each element's stored power with {dialogue.flag('shape', 1)}"
            elif unit.dimension == "other":
                remedy += (
                    f". Or, if the power is in proportion to it, give {dialogue.flag('shape', 'VALUE')} with the "
                    "value at which an element has its stored power"
                )
        dialogue.ask(f"{title!r} is in {unit.text}, which is no unit of {wanted}. {remedy}.")
    elif unit.unclear and unit.dimension == "price" and not re.search(r"\d", unit.unclear):
        per = "MWh" if "mwh" in unit.text.lower() else "kWh"
        dialogue.ask(
            f"it is not clear what money {unit.unclear!r} means for {title!r}. Give "
            f"{dialogue.flag('unit', f'money/{per}')} if the prices are in a currency's main unit, or "
            f"{dialogue.flag('unit', f'cent/{per}')} if they are in hundredths of it."
        )
    elif unit.unclear and unit.dimension == "temperature":
        dialogue.ask(f"the unit of {title!r} is not clear. Give {dialogue.either('unit', *content.unit_choices)}.")
    elif unit.unclear:
        dialogue.ask(
            f"the unit of {title!r} has a factor. Choose {another}, or give {dialogue.flag('unit', 'UNIT')} with the "
            "unit that the numbers have as they stand."
        )
    elif pick.column.unit and unit.dimension != content.dimensions[0]:
        dialogue.warn(f"a column in {unit.text} is taken as {content.dimensions[0].replace('power', 'active')} power.")


def converted(
    values: FloatArray, unit: Unit | None, hours: FloatArray | float | None, dialogue: Dialogue
) -> FloatArray:
    """Return the values in our units. Energy becomes the mean power over the `hours` of each step."""
    if unit is None:
        return values
    # A factor of 1000 is exact, and a divisor of 0.001 is not.
    values = (values - unit.zero) / unit.per_base if unit.per_base >= 1 else values * round(1 / unit.per_base)
    if not unit.is_energy:
        return values
    if hours is None:
        raise dialogue.error(f"{unit.text} per step is no power without the length of a step. Give --slot.")
    return values / hours
