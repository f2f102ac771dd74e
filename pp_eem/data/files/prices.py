"""Prices: which column is the grid's and which the feed-in tariff, and whether they are per MWh."""

import re
from collections.abc import Hashable, Sequence

import numpy as np

from pp_eem.common.arrays import FloatArray
from pp_eem.data.files.cells import spelled_out
from pp_eem.data.files.choice import Content, Pick
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.roles import Column
from pp_eem.data.files.units import Unit, cents_in, currency_in, whole_unit, without_unit
from pp_eem.errors import listed

_NAMES = {"grid": r"grid(?: price)?|price|0", "feed_in": r"feed ?in(?: price| tariff)?|einspeise\w+"}
SURELY_PER_KWH = 1.0
LIKELY_PER_MWH = 50.0
"""For the highest price of a file that states no unit. Between them it may be in cents per kWh."""


class PriceList(Content):
    """The grid's price and the feed-in tariff, in money per MWh."""

    noun = "price"
    lone_label = "grid"
    takes_elements = True
    must_name_all = True
    unit_choices = ("EUR/MWh", "ct/kWh", "EUR/kWh")

    def __init__(self) -> None:
        super().__init__(("price",))

    def label_of(self, column: Column, dialogue: Dialogue) -> Hashable | None:
        """Return "grid" or "feed_in", if the header says so."""
        word = without_unit(column.name) if column.rows is None else column.key
        word = spelled_out(word.replace(currency_in(word), ""))
        return next((label for label, pattern in _NAMES.items() if re.fullmatch(pattern, word)), None)

    def labels_for(self, word: str, dialogue: Dialogue) -> list[Hashable]:
        """Return the price that a word of `--element` names."""
        label = word.replace("-", "_")
        if label not in _NAMES:
            raise dialogue.error(f"--element {word!r} is no price. Give {self.examples()}.")
        return [label]

    def examples(self) -> str:
        """Return the words that `--element` takes."""
        return "grid or feed_in"

    def as_wanted(self, unit: Unit) -> Unit:
        """Take a unit of energy beside a price to say per what."""
        if unit.dimension == "power" and unit.text.lower() in ("kwh", "mwh", "mw"):
            return whole_unit(f"per {unit.text[:2]}h") or unit
        return unit._replace(dimension="price") if unit.unclear and unit.is_energy else unit

    def unit_of(self, column: Column, stated: Unit | None) -> Unit | None:
        """Leave the unit open if the header speaks of cents, and the unit does not."""
        unit = stated and self.as_wanted(stated)
        if unit and unit.per_base in (1, 1e-3) and not unit.unclear:
            return unit._replace(unclear=cents_in(column.name))
        return unit

    def settle(
        self, pick: Pick, values: FloatArray, unit: Unit | None, rows: Sequence[int], dialogue: Dialogue
    ) -> FloatArray:
        """Refuse a negative feed-in tariff. Ask for the unit of prices that may be per kWh."""
        if pick.label == "feed_in" and (values < 0).any():
            raise dialogue.error("the feed_in price is negative. Give 0 or more.", rows[int((values < 0).argmax())])
        peak = np.nanmax(np.abs(values), initial=0)
        if unit is None and peak > 0:
            lead = f"no unit is stated for {pick.column.title!r}, whose prices reach {peak:g}."
            flags = f"{dialogue.either('unit', *self.unit_choices)}, in the file's currency"
            is_ours = pick.is_named and not currency_in(pick.column.name)
            if not is_ours and peak < LIKELY_PER_MWH:
                dialogue.ask(f"{lead} Give {flags}.")
            elif not is_ours or peak < SURELY_PER_KWH:
                dialogue.warn(f"{lead} They are taken as money per MWh; to settle it, give {flags}.")
        return values

    def describe(self, labels: Sequence[Hashable]) -> str:
        """Return which prices were read, in words."""
        return f"the {listed(labels)} price"

    def base_unit(self, currency: str) -> str:
        """Return this currency per MWh."""
        return f"{currency or 'money'}/MWh"
