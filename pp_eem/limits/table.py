"""The table of limited quantities: every kind's rows, joined into arrays."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, first_known, some, spans
from pp_eem.dispatch.quantities import Coefficients, Quantities, Terms
from pp_eem.limits.kind import Kind, Rows
from pp_eem.limits.link import Link


class LimitTable:
    """Its arrays have the names and the meaning of the fields of `Rows`, but count in y, with `inf` for no limit."""

    def __init__(self, parts: dict[Kind, Rows], first_inverter: int) -> None:
        self._first_inverter = first_inverter
        self.parts = parts
        self._spans = spans({kind.name: len(rows.elements) for kind, rows in parts.items()})
        self.links: dict[Kind, Link] = {}
        """For this slot."""
        self._masks: dict[tuple[Kind, ...], BoolArray] = {}
        self.size = sum(len(rows.elements) for rows in parts.values())
        self.average = first_known(self._joined(kind.quantity(rows.average) for kind, rows in parts.items()), np.inf)
        self.hard = first_known(self._joined(kind.quantity(rows.hard) for kind, rows in parts.items()), np.inf)
        self.cap, self.cap_slots, self.max_tightening, self.sensitivity = (
            first_known(self._joined(getattr(rows, name) for rows in parts.values()), 0.0)
            for name in ("cap", "cap_slots", "max_tightening", "sensitivity")
        )

    def _joined(self, by_kind: Iterator[Any]) -> FloatArray:
        column = np.empty(self.size)
        for span, values in zip(self._spans.values(), by_kind, strict=True):
            column[span] = values
        return column

    @cached_property
    def quantities(self) -> Quantities:
        """What a model needs of the table."""
        forms = [rows.coefficients for rows in self.parts.values()]
        firsts = [span.start for span in self._spans.values()]
        forms = [part._replace(quantity=part.quantity + first) for part, first in zip(forms, firsts, strict=True)]
        return Quantities(
            Coefficients.joined(forms),
            self._first_inverter,
            kind=self._joined(iter(range(len(self.parts)))).astype(np.int64),
            weight=self._joined(kind.weight for kind in self.parts),
            near=self._joined(kind.near for kind in self.parts),
            size=self._joined(rows.size for rows in self.parts.values()),
            degree=self._joined(kind.degree for kind in self.parts).astype(np.int64),
            corrected=self._joined(kind.corrected for kind in self.parts) > 0,
            eased_by_output=self._joined(kind.eased_by_output for kind in self.parts) > 0,
        )

    @property
    def elements(self) -> dict[str, pd.Index]:
        """By the name of their kind."""
        return {kind.name: rows.elements for kind, rows in self.parts.items()}

    @cached_property
    def only_hard(self) -> BoolArray:
        """The rows that have a limit in every slot, and none on average."""
        return (self.average == np.inf) & (self.hard < np.inf)

    @cached_property
    def tightest(self) -> FloatArray:
        return np.minimum(self.average, self.hard)

    def rows_of(self, kind: Kind) -> slice:
        return self._spans.get(kind.name, slice(0, 0))

    def rows_in(self, earlier: dict[str, pd.Index]) -> IntArray:
        """Where each row was in a table that had these `elements`; -1 if it is new."""
        rows = np.full(self.size, -1)
        for name, span in spans({name: len(labels) for name, labels in earlier.items()}).items():
            if name in self._spans:
                found = earlier[name].get_indexer(self.elements[name])
                rows[self._spans[name]] = np.where(found < 0, -1, found + span.start)
        return rows

    def is_of(self, kinds: tuple[Kind, ...]) -> BoolArray:
        if kinds not in self._masks:
            self._masks[kinds] = self._joined(kind in kinds for kind in self.parts) > 0
        return self._masks[kinds]

    def replacing(self, kind: Kind, rows: Rows) -> "LimitTable":
        return LimitTable({**self.parts, kind: rows}, self._first_inverter)

    def linked(self, links: dict[Kind, Link]) -> "LimitTable":
        _ = self.quantities, self.tightest, self.only_hard, self._units  # so that the copies share them
        table = copy.copy(self)
        table.links = {kind: link for kind, link in links.items() if kind in self.parts}
        return table

    def for_model(self, terms: Terms) -> Terms:
        """With those of linked kinds translated."""
        if not self.links:
            return terms
        translated = np.array(terms)
        for kind, link in self.links.items():
            rows = self.rows_of(kind)
            translated[:, rows] = link.translate(translated[:, rows])
        return Terms(*translated)

    def from_model(self, x: FloatArray, shadow: FloatArray, terms: Terms) -> tuple[FloatArray, FloatArray]:
        """The quantities and their shadow prices, from a model's."""
        y, price = x.copy(), shadow.copy()
        for kind, link in self.links.items():
            rows = self.rows_of(kind)
            y[rows] = link.y_at(x[rows])
            # The model's penalty is only a fit, which may miss what the terms charge at a low load.
            charged = Terms(*(part[rows] for part in terms)).marginal_penalty(y[rows])
            price[rows] = np.fmax(shadow[rows] / link.slope(first_known(x[rows], 0.0)), charged)
        return y, price

    def measure(self, true: object) -> FloatArray:
        """Each row's value in its kind's unit, from a slot's `Measurement` and the rows that its devices logged."""
        return np.concatenate([kind.measure(true) for kind in self.parts], dtype=float)

    def quantity(self, values: FloatArray) -> FloatArray:
        """As `Kind.quantity`, for all rows at once."""
        sign, per, squared, _ = self._units
        scaled = values / per
        return sign * np.multiply(scaled, scaled, out=scaled, where=squared)

    def excesses(self, values: FloatArray, *groups: tuple[Kind, ...]) -> list[float]:
        """For each group of kinds, how far the worst value is beyond its hard limit; zero if none is."""
        sign, _, _, hard = self._units
        beyond = sign * (values - hard)
        if not some(beyond > 0):
            return [0.0] * len(groups)
        return [float(np.fmax.reduce(beyond[self.is_of(kinds)], initial=0.0)) for kinds in groups]

    @cached_property
    def _units(self) -> tuple[FloatArray, FloatArray, BoolArray, FloatArray]:
        sign, per, exponent = (
            self._joined(getattr(kind, name) for kind in self.parts) for name in ("sign", "per", "exponent")
        )
        return sign, per, exponent == 2, self._joined(rows.hard for rows in self.parts.values())

    def broken(self, y: FloatArray, bound: FloatArray, share_of_tolerance: float = 1.0) -> str:
        """In words, the worst row of each kind that is beyond its bound; empty if there is none."""
        phrases, beyond = [], y > bound
        for kind, rows in self.parts.items() if some(beyond) else ():
            span = self.rows_of(kind)
            if not len(suspects := np.flatnonzero(beyond[span])):
                continue
            value, limit = kind.value(y[span][suspects]), kind.value(bound[span][suspects])
            excess = kind.sign * (value - limit)
            if count := np.count_nonzero(excess > share_of_tolerance * kind.tolerance(limit)):
                k = np.argmax(excess - share_of_tolerance * kind.tolerance(limit))
                more = f" (and {count - 1} more)" if count > 1 else ""
                phrases.append(kind.describe(rows.elements[suspects[k]], value[k], limit[k]) + more)
        return ", ".join(phrases)
