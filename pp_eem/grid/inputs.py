"""The loads, generation and voltage setpoints of some slots."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled
from pp_eem.grid.inverters import feed_in_sign
from pp_eem.grid.site import Site

Columns = Callable[[str, str], FloatArray]
"""Gives a column of an element table by their names, with a row for each slot."""
Column = Callable[[str, str], FloatArray]
"""The same for one slot, without the time axis."""

_PLAIN = ("p_mw", "q_mvar", "scaling")
_P_BY_PHASE = ("p_a_mw", "p_b_mw", "p_c_mw")
_Q_BY_PHASE = ("q_a_mvar", "q_b_mvar", "q_c_mvar")
INPUT_COLUMNS = {
    "load": _PLAIN,
    "sgen": _PLAIN,
    "storage": _PLAIN,
    "motor": ("pn_mech_mw", "loading_percent", "efficiency_percent", "cos_phi", "scaling"),
    "ward": ("ps_mw", "qs_mvar"),
    "xward": ("ps_mw", "qs_mvar"),
    "gen": ("p_mw", "scaling"),
    "asymmetric_load": (*_P_BY_PHASE, *_Q_BY_PHASE, "scaling"),
    "asymmetric_sgen": (*_P_BY_PHASE, *_Q_BY_PHASE, "scaling"),
}
"""By table, the columns that give an element's power."""
READ_IN_EACH_SLOT = INPUT_COLUMNS | {
    table: (*INPUT_COLUMNS.get(table, ()), "vm_pu") for table in ("ext_grid", "gen", "xward")
}
"""A change of any other column changes the `Site`."""


class Inputs(NamedTuple):
    """MW and Mvar after `scaling`; zero for what is out of service or not energised.

    As they are read, all arrays have a leading time axis. `at` gives those of one slot, without it.
    """

    demand_p: FloatArray
    """By bus, like `demand_q`: everything but the inverters."""
    demand_q: FloatArray
    load_p: FloatArray
    """By bus: the loads alone, which are the customer's demand in the tariff."""
    available: FloatArray
    """By inverter, like the next two: a plant's available power, and zero for any other."""
    own_q: FloatArray
    """The reactive power that the net gives a plant, and zero for any other."""
    scaling: FloatArray
    """Zero where the inverter cannot feed in or draw anything."""
    v_root: FloatArray
    """The squared voltage of each slack."""
    gen_p: FloatArray
    """By gen. It is part of `demand_p`."""
    regulation: FloatArray
    """The fields of a `Regulation`."""
    wish: FloatArray
    """(2, inverters): the p and q that the net gives those which have a wish, as fed in. It is zero for any other."""
    columns: Mapping[tuple[str, str], FloatArray]
    """What all these were read from."""

    def at(self, slots: int | slice | IntArray) -> "Inputs":
        """Return those of one slot, or of some."""
        arrays = [getattr(self, name)[slots] for name in _ARRAYS]
        return Inputs(*arrays, columns=_ColumnsAt(self.columns, slots))  # type: ignore[misc]

    def same_as(self, other: "Inputs") -> bool:
        """Return whether the two give the same power flow."""
        return all(np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True) for name in _ARRAYS)

    @property
    def finite(self) -> BoolArray:
        """Which slots have no gap."""
        held_v = self.regulation[:, 0]
        parts = [self.demand_p, self.demand_q, self.available, self.own_q, self.scaling, self.v_root, held_v]
        parts += [self.wish[:, 0], self.wish[:, 1]]
        return np.isfinite(np.concatenate(parts, axis=1)).all(axis=1)  # type: ignore[return-value]

    @property
    def uncontrolled(self) -> tuple[FloatArray, FloatArray]:
        """The p and q that the net gives each plant, and each inverter that has a wish."""
        return self.available + self.wish[..., 0, :], self.own_q + self.wish[..., 1, :]

    @property
    def not_recycled(self) -> FloatArray:
        """pandapower's recycled power flow misses a change of these."""
        return np.concatenate([self.v_root, self.gen_p, self.regulation[:, 0]], axis=1)


_ARRAYS = tuple(name for name in Inputs._fields if name != "columns")


class _ColumnsAt(Mapping[tuple[str, str], FloatArray]):
    """The columns in some of their slots. Few slots need them, so each is cut only when it is asked for."""

    def __init__(self, whole: Mapping[tuple[str, str], FloatArray], slots: int | slice | IntArray) -> None:
        self._whole = whole
        self._slots = slots

    def __getitem__(self, key: tuple[str, str]) -> FloatArray:
        return self._whole[key][self._slots]

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._whole)

    def __len__(self) -> int:
        return len(self._whole)


def one_slot(column: Column) -> Columns:
    """Return the columns of one slot with a time axis."""
    return lambda table, name: column(table, name)[None]


def read_inputs(site: Site, column: Columns, slots: int = 1) -> Inputs:
    """Sum the elements as pandapower does. A gap in a column shows as a slot that is not `finite`."""
    tables = [table for table, place in site.placements.items() if len(place.labels)]
    columns = {key: column(*key) for key in _keys_of(*tables, *[table for table, _ in site.slacks])}
    demand_p, demand_q, load_p = np.zeros((3, slots, len(site.buses)))
    available, own_q, own_scaling = np.zeros((3, slots, len(site.inverters)))
    wish = np.zeros((slots, 2, len(site.inverters)))
    gen_p = np.empty((slots, 0))
    for table in tables:
        place = site.placements[table]
        p, q, scaling = _in_effect(*_power(site, table, columns), place.energised, place.live)
        for name, group in site.inverters.groups.items():
            if group.table != table:
                continue
            its = site.inverters.of[name]
            own_scaling[:, its] = scaling.take(group.rows, axis=1) * group.live
            if group.is_plant:
                available[:, its] = feed_in_sign(table) * p.take(group.rows, axis=1)
                own_q[:, its] = feed_in_sign(table) * q.take(group.rows, axis=1)
            if site.phases is not None:  # a plant of unknown phase can give no reactive power
                own_scaling[:, its] *= site.phases.shares(table, columns)[:, group.rows].any(axis=2)
            if group.has_wish:
                wish[:, 0, its] = feed_in_sign(table) * p.take(group.rows, axis=1)
                wish[:, 1, its] = feed_in_sign(table) * q.take(group.rows, axis=1)
            p[:, group.rows] = q[:, group.rows] = 0.0
        _add_by_bus(demand_p, place.bus, p, -feed_in_sign(table))
        _add_by_bus(demand_q, place.bus, q, -feed_in_sign(table))
        if table == "load":
            _add_by_bus(load_p, place.bus, p, 1.0)
        if table == "gen":
            gen_p = p
    v_root = np.empty((slots, len(site.slacks)))
    for root, (table, row) in enumerate(site.slacks):
        v_root[:, root] = columns[table, "vm_pu"][:, row] ** 2
    regulation = site.generators.regulation(columns, slots)
    return Inputs(demand_p, demand_q, load_p, available, own_q, own_scaling, v_root, gen_p, regulation, wish, columns)


@functools.lru_cache
def _keys_of(*tables: str) -> list[tuple[str, str]]:
    return [(table, name) for table in dict.fromkeys(tables) for name in READ_IN_EACH_SLOT[table]]


def _power(
    site: Site, table: str, columns: dict[tuple[str, str], FloatArray]
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the active and the reactive power of a table's elements before `scaling`, and that."""
    given = {name: columns[table, name] for name in INPUT_COLUMNS[table]}
    if table in ("load", "storage"):
        return given["p_mw"], given["q_mvar"], given["scaling"]
    if table == "sgen":
        p, q = site.sgen_limits.clip(given["p_mw"], given["q_mvar"])
        return p, q, given["scaling"]
    if table == "gen":
        no_q = np.zeros_like(given["p_mw"])
        p, _ = site.generators.limits.clip(given["p_mw"], no_q)
        return p, no_q, given["scaling"]
    if table in ("ward", "xward"):
        return given["ps_mw"], given["qs_mvar"], np.ones_like(given["ps_mw"])
    with np.errstate(invalid="ignore", divide="ignore"):
        if table == "motor":
            p = given["pn_mech_mw"] * given["loading_percent"] / given["efficiency_percent"] * given["scaling"]
            return p, np.abs(p) * np.sqrt(1 / given["cos_phi"] ** 2 - 1), np.ones_like(p)
        p = np.sum([given[name] for name in _P_BY_PHASE], axis=0)
        q = np.sum([given[name] for name in _Q_BY_PHASE], axis=0)
        return p, q, given["scaling"]


@compiled
def _in_effect(
    p: FloatArray, q: FloatArray, scaling: FloatArray, energised: BoolArray, live: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """As in pandapower, a gap at an energised bus counts even if the element is out of service."""
    effect = np.zeros((3, *p.shape))
    for t in range(len(p)):
        for k in range(len(live)):
            if energised[k]:
                effect[0, t, k] = p[t, k] * scaling[t, k] * live[k]
                effect[1, t, k] = q[t, k] * scaling[t, k] * live[k]
                effect[2, t, k] = scaling[t, k] if live[k] else 0.0
    return effect[0], effect[1], effect[2]


@compiled
def _add_by_bus(total: FloatArray, bus: IntArray, power: FloatArray, sign: float) -> None:
    for t in range(len(total)):
        for k, n in enumerate(bus):
            total[t, n] += sign * power[t, k]


def as_enforced(site: Site, p: FloatArray, q: FloatArray, scaling: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the setpoints of one or more slots as a power flow takes them that enforces the sgens' own limits."""
    limits = site.sgen_limits
    if not (limits.enforce_p or limits.enforce_q):
        return p, q
    enforced = np.array([p, q])
    for name, group in site.inverters.groups.items():
        if group.table == "sgen":
            its = site.inverters.of[name]
            in_table = np.zeros((*enforced.shape[:-1], len(limits.p_min)))
            in_table[..., group.rows] = enforced[..., its] / np.where(scaling[..., its] == 0, 1.0, scaling[..., its])
            enforced[..., its] = np.array(limits.clip(*in_table))[..., group.rows] * scaling[..., its]
    return enforced[0], enforced[1]


def find_gaps(site: Site, columns: Mapping[tuple[str, str], FloatArray]) -> Iterator[tuple[str, str, IntArray]]:
    """Yield the table, the column and the rows of one slot's values that are needed and not finite."""
    for (table, name), values in columns.items():
        rows = np.flatnonzero(~np.isfinite(values) & _needed(site, table, name, len(values)))
        if len(rows):
            yield table, name, rows


def _needed(site: Site, table: str, name: str, size: int) -> BoolArray:
    """Return which rows of a column the inputs depend on."""
    if name == "vm_pu":
        needed = np.zeros(size, dtype=bool)
        needed[[row for of_table, row in site.slacks if of_table == table]] = True
        needed[site.generators.rows.get(table, [])] = True
        return needed
    needed = site.placements[table].energised.copy()
    for group in site.inverters.groups.values():
        if group.table == table and not (group.is_plant or group.has_wish) and name != "scaling":
            needed[group.rows] = False
    return needed
