"""Collects slots cheaply, and turns them into `Results` when they are asked for."""

import functools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray, spans
from pp_eem.devices.battery import Battery
from pp_eem.devices.device import Device
from pp_eem.grid.site import Site
from pp_eem.limits.inverter import INVERTER
from pp_eem.limits.kind import Kind, Rows
from pp_eem.limits.table import LimitTable
from pp_eem.limits.voltage import VM_HIGH, VM_LOW
from pp_eem.results import Results, history
from pp_eem.results.tables import BY_STEP
from pp_eem.version import __version__


class Figures(NamedTuple):
    """The numeric columns of `Results.slots`."""

    cost: float
    cost_pred: float
    p_grid_mw: float
    loss_mw: float
    curtailed_mw: float
    max_loading_percent: float
    vm_excess_pu: float
    loading_excess_percent: float
    relaxation_gap_mw: float
    fairness_cost: float
    solve_s: float


class Header(NamedTuple):
    """All of `Results` but its rows."""

    columns: dict[str, pd.Index]
    """Of each table by time step, in the order of a slot's row."""
    buses: pd.DataFrame
    sgens: pd.DataFrame
    storages: pd.DataFrame
    settings: dict[str, Any]


class _Entry(NamedTuple):
    step: Hashable
    status: str
    reason: str
    binding: str
    row: FloatArray | None


class Log:
    def __init__(self, past: Results | None = None) -> None:
        self._past = past
        self._entries: list[_Entry] = []
        self._limits: dict[Kind, Rows] = {}
        self._changes: list[history.Change] = []
        self._steps: set[Hashable] = set() if past is None else set(past.slots.index)
        self.count = 0 if past is None else len(past.slots)

    def __contains__(self, step: Hashable) -> bool:
        return step in self._steps

    def note_limits(self, limits: LimitTable) -> None:
        """Those of the slot that is added next."""
        if limits.parts is not self._limits:
            for kind, rows in limits.parts.items():
                if rows is not self._limits.get(kind):
                    self._changes.append(history.change(kind, self.count, rows, self._limits.get(kind)))
            self._limits = limits.parts

    def add(self, step: Hashable, status: str, reason: str, binding: str, row: FloatArray | None) -> None:
        self._entries.append(_Entry(step, status, reason, binding, row))
        self._steps.add(step)
        self.count += 1

    def drop_failed(self, step: Hashable) -> None:
        """Forget the last slot if it is this step and has no result: the user is trying it again."""
        if self._entries:
            if self._entries[-1].step != step or self._entries[-1].row is not None:
                return
            self._entries.pop()
        else:
            past = self._past
            if past is None or not self.count or past.slots.index[-1] != step or past.slots.cost.notna().iloc[-1]:
                return
            self._past = _head(past, self.count - 1)
        self._steps.discard(step)
        self.count -= 1

    def emptied(self) -> Results | None:
        """The tables so far, without their rows."""
        return None if self._past is None else _head(self._past, 0)

    def results(self, header: Callable[[], Header]) -> Results:
        """Call it also before the columns change."""
        if self._past is None or self._entries:
            earlier = pd.DataFrame() if self._past is None else self._past.limits
            new = _tabulate(header(), self._entries, history.extended(earlier, self._changes))
            self._past = new if self._past is None or self._past.slots.empty else _join(self._past, new)
            self._entries, self._changes = [], []
        return self._past


def _head(results: Results, slots: int) -> Results:
    tables = {name: getattr(results, name).iloc[:slots] for name in BY_STEP}
    return replace(results, **tables, limits=results.limits[results.limits.from_slot < slots])


def describe(site: Site, settings: dict[str, Any], limits: LimitTable, devices: Sequence[Device]) -> Header:
    buses, sgens = site.buses.rename("bus"), site.sgens.rename("sgen")
    rows = [(kind, label) for kind, labels in limits.elements.items() for label in labels.tolist()]
    columns = {
        "vm_pu": buses,
        "vm_pred_pu": buses,
        "loading_percent": site.rated_index,
        "p_ext_grid_mw": site.ext_grids.rename("ext_grid"),
        "duals": pd.MultiIndex.from_tuples(rows, names=["limit", "element"]),
        "slots": pd.Index(Figures._fields),
        **{name: device.elements.rename(device.table) for device in devices for name in device.logged},
    }
    low, high = limits.parts[VM_LOW], limits.parts[VM_HIGH]
    bands = {"min_avg_pu": low.average, "max_avg_pu": high.average, "min_hard_pu": low.hard, "max_hard_pu": high.hard}
    plants = {"name": site.names["sgen"], "bus": buses[site.sgen_bus], "rating_mva": limits.parts[INVERTER].average}
    return Header(
        columns,
        pd.DataFrame({"name": site.names["bus"], "vn_kv": site.columns["bus", "vn_kv"], **bands}, buses),
        pd.DataFrame(plants, sgens),
        next((device.described() for device in devices if isinstance(device, Battery)), pd.DataFrame()),
        {**settings, "versions": dict(_versions())},
    )


def _tabulate(header: Header, entries: list[_Entry], limits: pd.DataFrame) -> Results:
    places = spans({name: len(labels) for name, labels in header.columns.items()})
    values = np.full((len(entries), sum(map(len, header.columns.values()))), np.nan)
    for k, entry in enumerate(entries):
        if entry.row is not None:
            values[k] = entry.row
    steps = pd.Index([entry.step for entry in entries], tupleize_cols=False, name="time_step")
    tables = {name: pd.DataFrame(index=steps) for name in BY_STEP}
    tables |= {name: pd.DataFrame(values[:, places[name]], steps, labels) for name, labels in header.columns.items()}
    tables["slots"].insert(0, "status", np.array([entry.status for entry in entries], dtype=object))
    for name in ("reason", "binding"):
        tables["slots"][name] = np.array([getattr(entry, name) for entry in entries], dtype=object)
    elements = {name: getattr(header, name) for name in ("buses", "sgens", "storages")}
    return Results(**tables, **elements, settings=header.settings, limits=limits)


def _join(past: Results, new: Results) -> Results:
    """An element that only one part has is NaN in the other."""
    tables = {name: pd.concat([getattr(past, name), getattr(new, name)]) for name in BY_STEP}
    for name, table in (("buses", "vm_pu"), ("sgens", "p_mw"), ("storages", "soc_percent")):
        both = pd.concat([getattr(past, name), getattr(new, name)])
        tables[name] = both[~both.index.duplicated(keep="last")].loc[tables[table].columns]
    return replace(new, **tables)


@functools.cache
def _versions() -> dict[str, str]:
    return {
        "pp_eem": __version__,
        **{name: metadata.version(name) for name in ("pandapower", "cvxpy", "clarabel")},
    }
