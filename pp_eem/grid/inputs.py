"""The loads, generation and voltage setpoints of one slot."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import FloatArray, IntArray, total_by
from pp_eem.grid.site import Site

Columns = Callable[[str, str], FloatArray]
"""Gives a column of an element table as it stands in this slot."""

_PLAIN = ("p_mw", "q_mvar", "scaling")
_PHASES = (*(f"p_{phase}_mw" for phase in "abc"), *(f"q_{phase}_mvar" for phase in "abc"), "scaling")
INPUT_COLUMNS = {
    "load": _PLAIN,
    "sgen": _PLAIN,
    "storage": _PLAIN,
    "motor": ("pn_mech_mw", "loading_percent", "efficiency_percent", "cos_phi", "scaling"),
    "ward": ("ps_mw", "qs_mvar"),
    "xward": ("ps_mw", "qs_mvar"),
    "gen": ("p_mw", "scaling"),
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
}
READ_IN_EACH_SLOT = INPUT_COLUMNS | {
    table: (*INPUT_COLUMNS.get(table, ()), "vm_pu") for table in ("ext_grid", "gen", "xward")
}


class Inputs(NamedTuple):
    """MW and Mvar after `scaling`; zero for what is out of service or not energised."""

    demand_p: FloatArray
    """By bus: everything but the controlled sgens."""
    demand_q: FloatArray
    load_p: FloatArray
    """By bus: the loads alone, which are the customer's demand in the tariff."""
    available: FloatArray
    """By controlled sgen."""
    own_q: FloatArray
    """The reactive power that the net gives each controlled sgen."""
    scaling: FloatArray
    """Zero where the sgen cannot inject anything."""
    v_root: FloatArray
    gen_p: FloatArray
    """By gen. It is part of `demand_p`."""
    regulation: FloatArray
    """The fields of a `Regulation`."""
    columns: dict[tuple[str, str], FloatArray]
    """What all these were read from."""

    def same_as(self, other: "Inputs") -> bool:
        return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(self[:-1], other[:-1], strict=True))

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(np.concatenate([*self[:-2], self.regulation[0]])).all())

    @property
    def not_recycled(self) -> FloatArray:
        """pandapower's recycled power flow misses a change of these."""
        return np.concatenate([self.v_root, self.gen_p, self.regulation[0]])


def read_inputs(site: Site, column: Columns) -> Inputs:
    """Sum the elements as pandapower does. A gap in a column shows as an input that is not `finite`."""
    size, rows = len(site.buses), site.sgen_rows
    tables = dict.fromkeys([*site.placements, *(table for table, _ in site.slacks)])
    columns = {(table, name): column(table, name) for table in tables for name in READ_IN_EACH_SLOT[table]}
    demand_p, demand_q, load_p = np.zeros((3, size))
    gen_p = np.empty(0)
    with np.errstate(invalid="ignore", divide="ignore"):
        for table, place in site.placements.items():
            values = [columns[table, name] for name in INPUT_COLUMNS[table]]
            if table == "sgen":
                values[:2] = site.sgen_limits.clip(*values[:2])
            elif table == "gen":
                no_q = np.zeros(len(place.bus))
                values = [site.generators.limits.clip(values[0], no_q)[0], no_q, values[1]]
            # As in pandapower, a gap at an energised bus counts even if the element is out of service.
            p, q = (np.where(place.energised, part * place.live, 0.0) for part in _power(table, values))
            if table == "sgen":
                available, own_q, scaling = p[rows], q[rows], np.where(place.live, values[-1], 0.0)[rows]
                p[rows] = q[rows] = 0.0
            sign = -1.0 if table.endswith("gen") else 1.0
            by_bus = total_by(place.bus, p, size)
            demand_p += sign * by_bus
            demand_q += sign * total_by(place.bus, q, size)
            if table == "load":
                load_p = by_bus
            elif table == "gen":
                gen_p = p
    vm_root = np.array([columns[table, "vm_pu"][row] for table, row in site.slacks])
    regulation = site.generators.regulation(lambda *key: columns[key])
    return Inputs(demand_p, demand_q, load_p, available, own_q, scaling, vm_root**2, gen_p, regulation, columns)


def _power(table: str, values: list[FloatArray]) -> tuple[FloatArray, FloatArray]:
    if table.endswith("ward"):
        return values[0], values[1]
    *values, scaling = values
    if table == "motor":
        mechanical, loading, efficiency, cos_phi = values
        p = mechanical * loading / efficiency * scaling
        return p, np.abs(p) * np.sqrt(1 / cos_phi**2 - 1)
    if table.startswith("asymmetric"):
        return np.sum(values[:3], axis=0) * scaling, np.sum(values[3:], axis=0) * scaling
    return values[0] * scaling, values[1] * scaling


def find_gaps(site: Site, column: Columns) -> Iterator[tuple[str, str, IntArray]]:
    """Table, column and rows of the values that are not finite."""
    for table, place in site.placements.items():
        for name in INPUT_COLUMNS[table]:
            rows = np.flatnonzero(~np.isfinite(column(table, name)) & place.energised)
            if len(rows):
                yield table, name, rows
    for table, row in site.slacks:
        if not np.isfinite(column(table, "vm_pu")[row]):
            yield table, "vm_pu", np.array([row])
    for table, rows in site.generators.rows.items():
        if len(gaps := rows[~np.isfinite(column(table, "vm_pu")[rows])]):
            yield table, "vm_pu", gaps
