"""The ambient temperature: which column is that of the air, and on which scale."""

import re
from collections.abc import Sequence

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.data.files.cells import spelled_out
from pp_eem.data.files.choice import Content, Pick
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.roles import Column
from pp_eem.data.files.units import Unit, whole_unit, without_unit

_AIR = re.compile(
    r"(?:luft|aussen|umgebungs|air)?te?mp(?:\u00e9rature|eratu(?:re?|ra|ur))?[fck]?|tt?\d*m?|t ?amb|tair|ta"
    r"|air|ambient|ambiente|outdoor|outside|ext\u00e9rieure|dry|bulb|drybulb|luft|value|wert"
)
_FILLER = re.compile(r"hourly|mean|average|avg|in|at|of|tu|deg|degrees?|[cfkm]|\d+m?")
_SCALE = re.compile(r"(?:\b|te?mp|temperature)([cfk])$")
HOTTEST_C = 55.0
"""A file that states no unit, and has a higher value, is not in Celsius."""
BEYOND_AIR_C = 90.0
"""No air is further from 0 degrees Celsius."""


def _is_air(column: Column) -> bool:
    """Return whether a header names the air's temperature. Weather files hold many, so each word must be known."""
    name = without_unit(column.title)
    words = [word for word in spelled_out(name).split() if not _FILLER.fullmatch(word)]
    is_bare_unit = not name and column.unit is not None
    fits = column.unit is None or column.unit.dimension == "temperature"
    return fits and (is_bare_unit or (bool(words) and all(map(_AIR.fullmatch, words))))


class Ambient(Content):
    """The air's temperature, in degrees Celsius."""

    noun = "the ambient temperature"
    unit_choices = ("degC", "degF", "K")

    def __init__(self) -> None:
        super().__init__(("temperature",))

    def recognised(self, columns: list[Column]) -> list[Column] | None:
        """Return the columns whose headers name the air's temperature."""
        return [column for column in columns if column.role == "value" and _is_air(column)]

    def unit_of(self, column: Column, stated: Unit | None) -> Unit | None:
        """Take a closing letter, as in `temp_f`, for the scale. After other words it may name a sensor."""
        letter = _SCALE.search(spelled_out(column.name))
        if column.unit or not letter:
            return stated
        unit = whole_unit(letter[1].upper())
        if unit is None or _is_air(column):
            return unit
        return stated or unit._replace(unclear=letter[1])

    def settle(
        self, pick: Pick, values: FloatArray, unit: Unit | None, rows: Sequence[int], dialogue: Dialogue
    ) -> FloatArray:
        """Ask for the unit of values that are too high for degrees Celsius. Take one like -99 as missing."""
        peak = np.nanmax(values, initial=0)
        if unit is None and peak > HOTTEST_C:
            dialogue.ask(
                f"no unit is stated for {pick.column.title!r}, whose values reach {peak:g}. "
                f"Give {dialogue.either('unit', *self.unit_choices)}."
            )
        return np.where(np.abs(values) > BEYOND_AIR_C, np.nan, values)

    def base_unit(self, currency: str) -> str:
        """Return degC."""
        return "degC"
