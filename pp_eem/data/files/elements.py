"""Profiles: match columns to the net's elements, and check their values against the elements' sizes."""

import functools
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.data.files.cells import folded
from pp_eem.data.files.choice import Content, Pick
from pp_eem.data.files.form import Dialogue
from pp_eem.data.files.roles import Column
from pp_eem.data.files.units import Unit, without_unit
from pp_eem.errors import listed, named

IMPLAUSIBLE_OVER_RATING = 10
IMPLAUSIBLE_OVER_STORED = 100
"""A value in kW is a thousand times too large; an ordinary one is never this many times its element's size."""
LARGEST_SHARE = {"sgen": 1.5}
"""In a shape. A load may well pass its stored power, so other elements get `IMPLAUSIBLE_OVER_RATING`."""
STANDBY_SHARE = 0.1
"""A plant's own consumption stays below this share of its peak."""
_OPPOSITES = {"sgen": "consume", "gen": "consume", "load": "generate"}


class Profile(Content):
    """One column of a table of the net over time, such as the loads' `p_mw`."""

    lone_label = None
    takes_elements = True
    must_name_all = True

    def __init__(self, net: pandapowerNet, table: str, name: str, is_result: bool = False) -> None:
        """A result of a power flow is headed by indices, and has the elements' `scaling` in it."""
        dimensions = {"mw": ("power", "reactive"), "mvar": ("reactive", "power")}
        super().__init__(dimensions.get(name.rsplit("_")[-1], ()))
        self.net = net
        self.noun = table
        self.name = name
        self.is_result = is_result
        self._base = "W" if name.endswith("_mw") else "var"
        self.unit_choices = (f"k{self._base}", self._base, f"k{self._base}h", f"M{self._base}")
        self._elements = net[table]
        self._reversed: set[Hashable] = set()
        self._names: dict[str, list[Hashable]] = defaultdict(list)
        for label, element_name in self._elements.get("name", pd.Series()).dropna().items():
            self._names[folded(element_name)].append(label)

    def is_name(self, text: str) -> bool:
        """Return whether an element of this table has this name."""
        return folded(text) in self._names

    def may_be_garbled(self, text: str) -> bool:
        """Return whether this is an element's name, but for its letters outside ASCII."""
        plain = re.sub(r"[^ -~]+", "?", folded(without_unit(text)))
        return "?" in plain and any(plain == re.sub(r"[^ -~]+", "?", name) for name in self._names)

    def label_of(self, column: Column, dialogue: Dialogue) -> Hashable | None:
        """Return the index of the element that a column's header, or its rows' key, names."""
        words = [column.name, without_unit(column.name)]
        if column.key and column.role in ("value", "empty", "counter"):
            words = [column.key] if column.rows is not None else [*words, column.key]
        for word in words:
            if (label := self._label(word, dialogue)) is not None:
                return label
        # As in "Farm - AT001 - Consumption [kWh]", where the net knows one part as a name.
        parts = {folded(part) for part in re.split(r" - |[()\[\]]", column.name)} & self._names.keys()
        is_plain = column.role == "value" and column.rows is None and column.unit is not None
        if len(parts) != 1 or not is_plain:
            return None
        (part,) = parts
        return None if part.isdecimal() else self._label(part, dialogue)

    def labels_for(self, word: str, dialogue: Dialogue) -> list[Hashable]:
        """Return the index of the element that a word of `--element` names, or all indices."""
        if (label := self._label(word, dialogue)) is not None:
            return [label]
        if folded(word) == "all" and len(self._elements):
            return list(self._elements.index)
        raise dialogue.error(
            f"--element {word!r} is neither the name nor the index of any {self.noun}. "
            f"Give one such as {self.examples()}."
        )

    def _label(self, word: str, dialogue: Dialogue) -> Hashable | None:
        match = dialogue.form.match or ("index" if self.is_result else None)
        number = re.fullmatch(r"(\d{1,18})(?:[.,]0+)?", word)
        is_index = number and match != "name" and int(number[1]) in self._elements.index
        as_index = [int(number[1])] if number and is_index else []
        as_name = self._names.get(folded(word), []) if match != "index" else []
        if as_index and as_name and as_index != as_name:
            dialogue.ask(
                f"a column's header is the index of one {self.noun} and the name of another. "
                f"Give {dialogue.either('match', 'index', 'name')}."
            )
        elif len(as_name) > 1:
            raise dialogue.error(
                f"{word!r} is the name of {named(self.noun, as_name)}. "
                f"Say which with {dialogue.flag('element', 'INDEX')}."
            )
        return next(iter([*as_index, *as_name]), None)

    def examples(self) -> str:
        """Return some names and an index, for a message."""
        names = self._elements.get("name", pd.Series()).dropna()[:3]
        return listed([*map(repr, names), *self._elements.index[:1], "all"]).replace(" and all", " or all")

    def takes_shape(self, dialogue: Dialogue) -> bool:
        """Return whether `--shape` is meant here. Beside `--element`, it is for the files that need that."""
        form = dialogue.form
        is_meant = dialogue.insists("shape") or form.element is None or "element" in dialogue.used
        return bool(self.dimensions) and form.shape is not None and is_meant

    def settle(
        self, pick: Pick, values: FloatArray, unit: Unit | None, rows: Sequence[int], dialogue: Dialogue
    ) -> FloatArray:
        """Return the values in MW or Mvar, with pandapower's sign. Ask where their unit or size is in doubt."""
        if not self.dimensions or np.isnan(values).all():
            return values
        values = self._signed(pick, values, dialogue)
        at = int(np.nanargmax(np.abs(values)))
        if self.takes_shape(dialogue):
            return self._scaled(pick, values, abs(values[at]), rows[at], dialogue)
        self._check_size(pick, unit, abs(values[at]), rows[at], dialogue)
        if self.is_result and "scaling" in self._elements:
            return values / (self._elements.scaling.get(pick.label, 1) or 1)
        return values

    def _check_size(self, pick: Pick, unit: Unit | None, peak: float, row: int, dialogue: Dialogue) -> None:
        """Ask for a unit that is not stated, unless the file has our own format and the peak suits the element."""
        title = pick.column.title
        mega = self.base_unit("")
        small = dialogue.either("unit", f"k{self._base}", self._base)
        units = f"{small}, or {dialogue.flag('unit', f'k{self._base}h')} for energy per step"
        if unit is None and not self.is_result and not pick.is_named:
            dialogue.ask(
                f"no unit is stated for {pick.column.name!r}. Give {dialogue.flag('unit', mega)}, {units}, or "
                f"{dialogue.flag('shape', 1)} for shares of the stored power.",
                about="unit",
            )
        elif pick.label is not None and peak > self._sizes.at[pick.label, "most"]:
            size = f"a size of {self._sizes.at[pick.label, 'size']:g} MW in the net"
            if unit is None and "unit" not in dialogue.asked_for:
                dialogue.ask(
                    f"{peak:g} in column {title!r} looks like kW or a smaller unit, beside {size}. Give its unit: "
                    f"{units}, or {dialogue.flag('unit', mega)} if the value is right.",
                    row,
                    about="unit",
                )
            elif unit and not pick.is_named:
                dialogue.warn(
                    f"{title!r} reaches {peak:g} MW, beside {size}. "
                    f"To make its peak the stored power, give {dialogue.flag('shape', 'peak')}."
                )
        elif unit is None and pick.column.key and not self.is_name(pick.column.name):
            dialogue.warn(
                f"no unit is stated for {pick.column.name!r}, so it is taken as {mega}. "
                f"To settle it, give {dialogue.flag('unit', mega)}, {units}."
            )

    def _signed(self, pick: Pick, values: FloatArray, dialogue: Dialogue) -> FloatArray:
        """Return the values with pandapower's sign. Meters count one direction as negative, and differ in which."""
        is_negative = max(np.nanmax(values), 0) < -STANDBY_SHARE * np.nanmin(values)
        is_one_stray_value = np.nansum(values) > np.nanmin(values) and np.nansum(np.sign(values)) > 0
        if (
            not is_negative
            or is_one_stray_value
            or self.name != "p_mw"
            or self.noun not in _OPPOSITES
            or self.is_result
        ):
            return values
        is_so_in_net = self._elements[self.name].get(pick.label, 0) < 0 and not self.takes_shape(dialogue)
        dialogue.used.add("negative")
        if dialogue.form.negative == "reverse":
            self._reversed.add(pick.label)
            return 0.0 - values
        if dialogue.form.negative is None and not is_so_in_net:
            # Our own format has pandapower's signs.
            is_ours = pick.is_named and pick.column.unit is None
            tell = dialogue.warn if is_ours else dialogue.ask
            tell(
                f"a column is negative throughout, so its {self.noun} would {_OPPOSITES[self.noun]}. Give "
                f"{dialogue.flag('negative', 'reverse')} if the file counts the other way round, or "
                f"{dialogue.flag('negative', 'keep')} if that is meant."
            )
        return values

    def _scaled(self, pick: Pick, values: FloatArray, peak: float, row: int, dialogue: Dialogue) -> FloatArray:
        """Return a shape times the element's stored power."""
        dialogue.used.add("shape")
        shape = dialogue.form.shape
        whole = (peak or 1.0) if shape == "peak" else float(shape or 1)
        if shape == 1 and peak / whole > LARGEST_SHARE.get(self.noun, IMPLAUSIBLE_OVER_RATING):
            dialogue.ask(
                f"{peak:g} is too large for a share of the stored power. Give the value that stands for that power, "
                f"as in {dialogue.flag('shape', 1000)} for the W of a 1 kW plant, or {dialogue.flag('shape', 'peak')} "
                "if the column's peak is that power.",
                row,
            )
        if pick.label is None:
            return values
        stored = float(self._elements.at[pick.label, self.name])
        if not abs(stored) > 0:
            dialogue.warn(f"the net stores no {self.name} for some {self.noun}s, so the shape gives them none.")
        return values / whole * stored

    @functools.cached_property
    def _sizes(self) -> pd.DataFrame:
        """By element, its "size" in MW, and the "most" that a value of it may plausibly be."""
        net = self.net
        elements = self._elements
        rating = elements.get("sn_mva", pd.Series(np.nan, elements.index)).astype(float)
        stored = elements.filter(regex="^[pq].*_(mw|mvar)$").astype(float).abs().max(axis=1)
        # An element of unknown size is at least no larger than the grid that feeds it.
        line_mva = np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv.reindex(net.line.from_bus).to_numpy()
        grid = np.fmax.reduce([np.nan, *net.trafo.sn_mva, *line_mva])
        size = rating.where(rating > 0, stored.where(stored > 0, grid))
        factor = np.where((rating > 0) | ~(stored > 0), IMPLAUSIBLE_OVER_RATING, IMPLAUSIBLE_OVER_STORED)
        return pd.DataFrame({"size": size, "most": factor * size})

    def describe(self, labels: Sequence[Hashable]) -> str:
        """Return the column and the elements that were read, and what was done to their values."""
        text = f"{self.name} of {named(self.noun, labels, 4)}"
        scaling = self._elements.reindex(labels).get("scaling", pd.Series())
        if self.is_result and (scaling != 1).any():
            text += ", divided by their scaling"
        turned = [label for label in labels if label in self._reversed]
        if turned:
            text += f" (sign reversed for {listed(turned, 4)})"
        return text

    def base_unit(self, currency: str) -> str:
        """Return MW or Mvar, or nothing for a column such as `tap_pos`."""
        return f"M{self._base}" if self.dimensions else ""
