"""Which meter speaks for each limit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.errors import SettingsError, named
from pp_eem.grid.site import Site
from pp_eem.limits import GRID_KINDS
from pp_eem.limits.loading import TRAFO_LOADING
from pp_eem.limits.table import LimitTable
from pp_eem.limits.voltage import VOLTAGES
from pp_eem.settings.knowledge import METERED, Meters

NOBODY = -1
LEAST_SHARE = 0.5
"""A meter speaks well for a bus whose way to the slack it shares for this part of the lines' impedance."""


class Speakers(NamedTuple):
    """By row of a table of limits."""

    row: IntArray
    """The metered row whose error it takes; itself if it has a meter."""
    is_inferred: BoolArray
    """Whether it is of the grid, so that the controller has only an estimate of it."""
    unspoken: pd.Index
    """Not by row: the buses for which no meter speaks well."""


def find_speakers(site: Site, limits: LimitTable, meters: Meters) -> Speakers:
    """Return them on the site as it is known."""
    row = np.full(limits.size, NOBODY)
    is_inferred = np.zeros(limits.size, dtype=bool)
    bus, bus_share = _speaking_buses(site, _has_meter(meters, "bus", site.buses))
    for kind, rows in limits.parts.items():
        own = limits.rows_of(kind)
        if kind in VOLTAGES:
            row[own] = np.where(bus == NOBODY, NOBODY, own.start + bus)
        elif kind in GRID_KINDS:
            row[own] = np.where(_has_meter(meters, kind.table, rows.elements), np.arange(own.start, own.stop), NOBODY)
        elif kind.weight and kind.table == TRAFO_LOADING.table:  # a temperature, which a model sees as the loading
            if len(blind := rows.elements[~_has_meter(meters, kind.table, rows.elements)]):
                raise SettingsError(f"thermal needs the loading of {named('trafo', blind)}. Add it to Meters(trafos=).")
            row[own] = np.arange(limits.size)[limits.rows_of(TRAFO_LOADING)]
        is_inferred[own] = kind in GRID_KINDS
    is_limited = site.limited & (site.bus_node >= 0)
    return Speakers(row, is_inferred, site.buses[is_limited & ((bus == NOBODY) | (bus_share < LEAST_SHARE))])


def require_elements(site: Site, meters: Meters) -> None:
    """Raise if a meter is at an element that the net does not have."""
    for table, elements in {"bus": site.buses, **site.rated.elements}.items():
        if len(unknown := pd.Index(_named(meters, table) or []).difference(elements)):
            raise SettingsError(f"meters= names {named(table, unknown)}, which net.{table} does not have.")


def _named(meters: Meters, table: str) -> list[int] | None:
    """Return the elements of this table that have a meter; None for all."""
    field = METERED.get("trafo" if table == "trafo3w" else table)
    if field is None or getattr(meters, field) == "all":
        return None
    pairs = [one if isinstance(one, tuple) else (table.removesuffix("3w"), one) for one in getattr(meters, field)]
    return [label for of_table, label in pairs if of_table == table]


def _has_meter(meters: Meters, table: str, elements: pd.Index) -> BoolArray:
    labels = _named(meters, table)
    return np.ones(len(elements), dtype=bool) if labels is None else elements.isin(labels)


def _speaking_buses(site: Site, has_meter: BoolArray) -> tuple[IntArray, FloatArray]:
    """Return, by bus, the metered one that shares most of its way to the slack, and that share."""
    feeder = site.feeder
    is_line = np.zeros(feeder.size, dtype=bool)
    is_line[site.ends.node[site.end_element < site.rated.of["line"].stop]] = True
    way = feeder.along_path(np.hypot(feeder.r, feeder.x) * is_line)
    is_usable = has_meter & site.limited & (site.bus_node >= 0)
    meter = np.full(feeder.size, NOBODY)
    meter[site.bus_node[is_usable]] = np.flatnonzero(is_usable)
    meter_way = np.where(meter == NOBODY, np.inf, way)
    for node in range(feeder.size - 1, feeder.roots - 1, -1):  # each node gets the nearest meter at it or beyond it
        parent = feeder.parent[node]
        if parent >= feeder.roots and meter_way[node] < meter_way[parent]:
            meter[parent] = meter[node]
            meter_way[parent] = meter_way[node]
    shared_way = way.copy()
    for node in range(feeder.roots, feeder.size):
        if meter[node] == NOBODY:
            meter[node] = meter[feeder.parent[node]]
            shared_way[node] = shared_way[feeder.parent[node]]
    share = np.divide(shared_way, way, out=np.ones(feeder.size), where=way > 0)
    bus = np.where(is_usable, np.arange(len(is_usable)), np.where(site.bus_node >= 0, meter[site.bus_node], NOBODY))
    return bus, share[site.bus_node]
