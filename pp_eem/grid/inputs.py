"""The loads, generation and voltage setpoints of one slot."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray, some, total_by
from pp_eem.common.jit import compiled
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
        return not some(~np.isfinite(np.concatenate([*self[:-2], self.regulation[0]])))

    @property
    def not_recycled(self) -> FloatArray:
        """pandapower's recycled power flow misses a change of these."""
        return np.concatenate([self.v_root, self.gen_p, self.regulation[0]])


def read_inputs(site: Site, column: Columns) -> Inputs:
    """Sum the elements as pandapower does. A gap in a column shows as an input that is not `finite`."""
    columns = {key: column(*key) for key in _keys(site)}
    demand_p, demand_q, load_p = np.zeros(size := len(site.bus_node)), np.zeros(size), np.zeros(size)
    gen_p = np.empty(0)
    for table, place in site.placements.items():
        p, q, scaling = _in_effect(*_power(site, table, columns), place.energised, place.live)
        if table == "sgen":
            rows = site.sgen_rows
            available, own_q, sgen_scaling = p[rows], q[rows], scaling[rows]
            p[rows] = q[rows] = 0.0
        elif table == "load":
            load_p = total_by(place.bus, p, size)
        elif table == "gen":
            gen_p = p
        _add_by_bus(demand_p, demand_q, place.bus, p, q, -1.0 if table.endswith("gen") else 1.0)
    v_root = np.array([columns[table, "vm_pu"][row] ** 2 for table, row in site.slacks])
    regulation = site.generators.regulation(lambda *key: columns[key])
    return Inputs(demand_p, demand_q, load_p, available, own_q, sgen_scaling, v_root, gen_p, regulation, columns)


def _keys(site: Site) -> list[tuple[str, str]]:
    return _keys_of(*site.placements, *[table for table, _ in site.slacks])


@functools.lru_cache
def _keys_of(*tables: str) -> list[tuple[str, str]]:
    return [(table, name) for table in dict.fromkeys(tables) for name in READ_IN_EACH_SLOT[table]]


def _power(
    site: Site, table: str, columns: dict[tuple[str, str], FloatArray]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Active and reactive power before `scaling`, and that."""
    values = [columns[table, name] for name in INPUT_COLUMNS[table]]
    if table in ("load", "storage"):
        return values[0], values[1], values[2]
    if table == "sgen":
        return *site.sgen_limits.clip(values[0], values[1]), values[2]
    if table == "gen":
        no_q = np.zeros(len(values[0]))
        return site.generators.limits.clip(values[0], no_q)[0], no_q, values[1]
    if table.endswith("ward"):
        return values[0], values[1], np.ones(len(values[0]))
    with np.errstate(invalid="ignore", divide="ignore"):
        if table == "motor":
            mechanical, loading, efficiency, cos_phi, scaling = values
            p = mechanical * loading / efficiency * scaling
            return p, np.abs(p) * np.sqrt(1 / cos_phi**2 - 1), np.ones(len(p))
        return np.sum(values[:3], axis=0), np.sum(values[3:6], axis=0), values[6]


@compiled
def _in_effect(
    p: FloatArray, q: FloatArray, scaling: FloatArray, energised: BoolArray, live: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As in pandapower, a gap at an energised bus counts even if the element is out of service."""
    effect = np.zeros((3, len(p)))
    for k in range(len(p)):
        if energised[k]:
            effect[0, k], effect[1, k] = p[k] * scaling[k] * live[k], q[k] * scaling[k] * live[k]
            effect[2, k] = scaling[k] if live[k] else 0.0
    return effect[0], effect[1], effect[2]


@compiled
def _add_by_bus(
    total_p: FloatArray, total_q: FloatArray, bus: IntArray, p: FloatArray, q: FloatArray, sign: float
) -> None:
    for k, n in enumerate(bus):
        total_p[n] += sign * p[k]
        total_q[n] += sign * q[k]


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
