"""The table of limits: every kind's rows, joined into arrays."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, first_known, require_length, some
from pp_eem.common.layout import Layout, label_at
from pp_eem.dispatch.quantities import WIDTH, Coefficients, Quantities, Terms
from pp_eem.limits.kind import Kind, Logged, Rows
from pp_eem.limits.link import Link

FIRST_KINDS = ("vm_high", "vm_low", "inverter", "curtailment")
"""The released order of the columns of `Results.duals` begins so. No code depends on the order of the rows."""


class ModelError(NamedTuple):
    """By row: the true quantity is that of the model, and `slope` times it, and `offset`."""

    slope: FloatArray
    offset: FloatArray

    def added_to(self, y: FloatArray) -> FloatArray:
        """Return the true quantities for those of the model."""
        return y + self.slope * y + self.offset


class LimitTable:
    """Its arrays have the names and the meaning of the fields of `Rows`, but count in y, with `inf` for no limit.

    Attributes:
        parts: Each kind's rows.
        layout: Where they lie, by the kind's name.
        links: For the kinds that a model sees only through a `Link`, that of this slot.
    """

    def __init__(self, parts: dict[Kind, Rows], first_inverter: int, inverters: int) -> None:
        """The last two arguments give the blocks of `Coefficients` that exist."""
        for kind, rows in parts.items():
            _require_sound(kind, rows, first_inverter + inverters)
        self.parts = {kind: parts[kind] for kind in sorted(parts, key=_rank)}
        self.layout = Layout((kind.name, rows.elements) for kind, rows in self.parts.items())
        self.size = self.layout.size
        self.links: dict[Kind, Link] = {}
        self._first_inverter = first_inverter
        self._inverters = inverters
        self._masks: dict[tuple[Kind, ...], BoolArray] = {}

        self.average = first_known(self._by_row(lambda kind, rows: kind.quantity(rows.average)), np.inf)
        self.hard = first_known(self._by_row(lambda kind, rows: kind.quantity(rows.hard)), np.inf)
        self.cap = first_known(self._by_row(lambda _, rows: rows.cap), 0.0)
        self.cap_slots = first_known(self._by_row(lambda _, rows: rows.cap_slots), 0.0)
        self.max_tightening = first_known(self._by_row(lambda _, rows: rows.max_tightening), 0.0)
        self.sensitivity = first_known(self._by_row(lambda _, rows: rows.sensitivity), 0.0)
        self.tightest = np.minimum(self.average, self.hard)
        self.only_hard = (self.average == np.inf) & (self.hard < np.inf)
        """The rows that have a limit in every slot, and none on average."""

        self._sign = self._by_row(lambda kind, _: kind.sign)
        self._per = self._by_row(lambda kind, _: kind.per)
        self._is_squared = self._by_row(lambda kind, _: kind.exponent) == 2
        self._hard_value = self._by_row(lambda _, rows: rows.hard)

    def _by_row(self, value: Callable[[Kind, Rows], Any]) -> FloatArray:
        column = np.empty(self.size)
        for kind, rows in self.parts.items():
            column[self.rows_of(kind)] = value(kind, rows)
        return column

    @cached_property
    def quantities(self) -> Quantities:
        """What a model needs of the table, with its error if that is known."""
        return self.as_modelled

    def with_error(self, error: ModelError) -> "LimitTable":
        """Return the table whose quantities have this error added, in place of any earlier one."""
        forms = self.as_modelled.coefficients
        on_state = forms.on_state * (1 + error.slope[forms.quantity, None])
        offset = ModelError(*(part[forms.quantity] for part in error)).added_to(forms.offset)
        table = copy.copy(self)
        table.quantities = replace(self.as_modelled, coefficients=forms._replace(on_state=on_state, offset=offset))
        return table

    @cached_property
    def as_modelled(self) -> Quantities:
        """The quantities without the model's error."""
        forms = [
            rows.coefficients._replace(quantity=rows.coefficients.quantity + self.rows_of(kind).start)
            for kind, rows in self.parts.items()
        ]
        return Quantities(
            coefficients=Coefficients.joined(forms),
            first_inverter=self._first_inverter,
            kind=self._by_row(lambda kind, _: list(self.parts).index(kind)).astype(np.int64),
            weight=self._by_row(lambda kind, _: kind.weight),
            near=self._by_row(lambda kind, _: kind.near),
            size=self._by_row(lambda _, rows: rows.size),
            degree=self._by_row(lambda kind, _: kind.degree).astype(np.int64),
            corrected=self._by_row(lambda kind, _: kind.corrected) > 0,
            eased_by_output=self._by_row(lambda kind, _: kind.eased_by_output) > 0,
        )

    @cached_property
    def needs_value(self) -> BoolArray:
        """The rows that must be measured. The others have no limit, or are switched off."""
        return (self.tightest < np.inf) & ~self.quantities.out_of_reach

    def rows_of(self, kind: Kind) -> slice:
        """Return where a kind's rows lie; nowhere if the table does not have it."""
        return self.layout.of.get(kind.name, slice(0, 0))

    def inverters_of(self, kind: Kind) -> IntArray:
        """Return the inverter of each row of a kind that limits inverters."""
        return self.parts[kind].coefficients.block - self._first_inverter

    def is_of(self, kinds: tuple[Kind, ...]) -> BoolArray:
        """Return which rows are of one of these kinds."""
        if kinds not in self._masks:
            self._masks[kinds] = self._by_row(lambda kind, _: kind in kinds) > 0
        return self._masks[kinds]

    def replacing(self, kind: Kind, rows: Rows) -> "LimitTable":
        """Return a table with other rows for one kind."""
        return LimitTable({**self.parts, kind: rows}, self._first_inverter, self._inverters)

    # Quantities that a model sees only through a link

    def linked(self, links: dict[Kind, Link]) -> "LimitTable":
        """Return the table with one slot's links."""
        _ = self.quantities, self.needs_value  # so that the copies share them
        table = copy.copy(self)
        table.links = {kind: link for kind, link in links.items() if kind in self.parts}
        return table

    def for_model(self, terms: Terms) -> Terms:
        """Return the terms with those of linked kinds translated."""
        if not self.links:
            return terms
        translated = np.array(terms)
        for kind, link in self.links.items():
            rows = self.rows_of(kind)
            translated[:, rows] = link.translate(translated[:, rows])
        return Terms(*translated)

    def from_model(self, x: FloatArray, shadow: FloatArray, terms: Terms) -> tuple[FloatArray, FloatArray]:
        """Return the quantities and their shadow prices, from those of a model."""
        y = x.copy()
        price = shadow.copy()
        for kind, link in self.links.items():
            rows = self.rows_of(kind)
            y[rows] = link.y_at(x[rows])
            # The model's penalty is only a fit, which may miss what the terms charge at a low load.
            charged = Terms(*(part[rows] for part in terms)).marginal_penalty(y[rows])
            price[rows] = np.fmax(shadow[rows] / link.slope(first_known(x[rows], 0.0)), charged)
        return y, price

    # True values, with a leading time axis

    def measure(self, logged: Logged, slots: int) -> FloatArray:
        """Return each row's true value in its kind's unit."""
        values = np.empty((slots, self.size))
        for kind in self.parts:
            values[:, self.layout.of[kind.name]] = kind.measure(logged)
        return values

    def is_unmeasured(self, values: FloatArray) -> BoolArray:
        """Return which rows have a limit, and no true value."""
        return np.isnan(values) & self.needs_value

    def quantity(self, values: FloatArray) -> FloatArray:
        """Return y, as `Kind.quantity` does for one kind."""
        scaled = values / self._per
        return self._sign * np.multiply(scaled, scaled, out=scaled, where=self._is_squared)

    def excesses(self, values: FloatArray, *groups: tuple[Kind, ...]) -> list[FloatArray]:
        """Return, for each group of kinds, how far each slot's worst value is beyond its hard limit, or zero."""
        beyond = self._sign * (values - self._hard_value)
        if not some(beyond > 0):
            return [np.zeros(len(values))] * len(groups)
        return [np.fmax.reduce(beyond, axis=1, initial=0.0, where=self.is_of(kinds)) for kinds in groups]

    # One slot

    def is_broken(self, y: FloatArray, bound: FloatArray, share_of_tolerance: float = 1.0) -> BoolArray:
        """Return which rows are beyond a bound by more than their tolerance."""
        return self._beyond_tolerance(y, bound, share_of_tolerance) > 0

    def _beyond_tolerance(self, y: FloatArray, bound: FloatArray, share_of_tolerance: float) -> FloatArray:
        beyond = np.zeros(self.size)
        is_suspect = y > bound
        if not some(is_suspect):
            return beyond
        for kind in self.parts:
            rows = self.rows_of(kind)
            suspects = rows.start + np.flatnonzero(is_suspect[rows])
            if len(suspects):
                limit = kind.value(bound[suspects])
                excess = kind.sign * (kind.value(y[suspects]) - limit)
                beyond[suspects] = excess - share_of_tolerance * kind.tolerance(limit)
        return beyond

    def describe_broken(self, y: FloatArray, bound: FloatArray, share_of_tolerance: float = 1.0) -> str:
        """Return in words the worst row of each kind that `is_broken`; empty if there is none."""
        beyond = self._beyond_tolerance(y, bound, share_of_tolerance)
        if not some(beyond > 0):
            return ""
        phrases = []
        for kind, part in self.parts.items():
            rows = self.rows_of(kind)
            if count := np.count_nonzero(beyond[rows] > 0):
                worst = np.nanargmax(beyond[rows])
                element = label_at(part.elements, worst)
                phrase = kind.describe(element, kind.value(y[rows][worst]), kind.value(bound[rows][worst]))
                phrases.append(f"{phrase} (and {count - 1} more)" if count > 1 else phrase)
        return ", ".join(phrases)


def _rank(kind: Kind) -> int:
    return FIRST_KINDS.index(kind.name) if kind.name in FIRST_KINDS else len(FIRST_KINDS)


def _require_sound(kind: Kind, rows: Rows, blocks: int) -> None:
    """The solver's kernels follow these indices without a check."""
    forms = rows.coefficients
    require_length(len(forms.quantity), block=forms.block, offset=forms.offset, on_state=forms.on_state.T)
    require_length(WIDTH, on_state=forms.on_state)
    for name, index, size in (("element", forms.quantity, len(rows.elements)), ("block", forms.block, blocks)):
        if len(index) and not 0 <= index.min() <= index.max() < size:
            raise ValueError(f"the limit {kind.name!r} has a form for a {name} that does not exist")
