"""Collects slots cheaply, and turns them into `Results` when they are asked for."""

import functools
from collections.abc import Callable, Hashable, Sequence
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
from pp_eem.results import Results, changed, history, parts
from pp_eem.results.block import block_slots
from pp_eem.results.tables import BY_STEP, kept
from pp_eem.version import __version__

FIRST_BLOCK = 64
"""Slots, until one has a result and so shows how long a row is."""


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
    solved: bool


class Log:
    def __init__(self, past: Results | None = None) -> None:
        self.watchers: list[Callable[[Results, int], None]] = []
        """Each sees all tables of each block, and its first slot's position. It must copy what it keeps."""
        self._past = past
        """The last block that was closed, with the elements, the limits and the tally of the run so far."""
        self._earlier: list[dict[str, pd.DataFrame]] = []
        self._entries: list[_Entry] = []
        self._block: FloatArray | None = None
        """A row for each entry."""
        self._capacity = FIRST_BLOCK
        self._header: Header | None = None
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

    @property
    def is_full(self) -> bool:
        """Whether `close_block` must come before the next slot."""
        return len(self._entries) >= self._capacity

    def add(self, step: Hashable, status: str, reason: str, binding: str, row: FloatArray | None) -> None:
        if row is not None:
            if self._block is None:
                self._capacity = max(block_slots(len(row)), len(self._entries) + 1)
                self._block = np.empty((self._capacity, len(row)))
            self._block[len(self._entries)] = row
        self._entries.append(_Entry(step, status, reason, binding, row is not None))
        self._steps.add(step)
        self.count += 1

    def drop_failed(self, step: Hashable) -> None:
        """Forget the last slot if it is this step and has no result: the user is trying it again."""
        if self._entries:
            if self._entries[-1].step != step or self._entries[-1].solved:
                return
            self._entries.pop()
        else:
            past = self._past
            if past is None or past.slots.empty or past.slots.index[-1] != step or past.slots.cost.notna().iloc[-1]:
                return
            tables = {name: table.iloc[:-1] for name, table in kept(past).items()}  # the tally has no trace of it
            self._past = changed(past, **tables, limits=past.limits[past.limits.from_slot < self.count - 1])
        self._steps.discard(step)
        self.count -= 1

    def emptied(self) -> Results | None:
        """The tables so far, without their rows."""
        return None if self._past is None else parts.emptied(self._past)

    def close_block(self, header: Callable[[], Header]) -> None:
        """Turn the entries into tables, of which only those that are to be kept remain."""
        self._header = self._header or header()
        past, first, earlier = self._past, self.count - len(self._entries), self._earlier
        limits = pd.DataFrame() if past is None else past.limits
        if past is None or self._changes:
            limits = history.extended(limits, self._changes)
        new = _tabulate(self._header, self._entries, self._block, limits)
        for watcher in self.watchers:
            watcher(new, first)
        if past is None or (past.slots.empty and not earlier):
            new = parts.reduced(new)
        else:
            new, earlier = parts.reduced(parts.continuing(past, new), past, first), [*earlier, kept(past)]
        self._past, self._earlier, self._entries, self._changes = new, earlier, [], []

    def results(self, header: Callable[[], Header]) -> Results:
        """Call it also before the columns change."""
        self._header = None
        if self._past is None or self._entries:
            self.close_block(header)
        assert self._past is not None
        if self._earlier:
            self._past, self._earlier = parts.joined(self._earlier, self._past), []
        self._header = self._block = None
        return self._past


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


def _tabulate(header: Header, entries: list[_Entry], block: FloatArray | None, limits: pd.DataFrame) -> Results:
    places = spans({name: len(labels) for name, labels in header.columns.items()})
    shape = len(entries), sum(map(len, header.columns.values()))
    values = np.empty(shape) if block is None else block[: len(entries)]
    values[np.array([not entry.solved for entry in entries], dtype=bool)] = np.nan
    steps = pd.Index([entry.step for entry in entries], tupleize_cols=False, name="time_step")
    tables = dict.fromkeys(BY_STEP, pd.DataFrame(index=steps))
    tables |= {name: pd.DataFrame(values[:, places[name]], steps, labels) for name, labels in header.columns.items()}
    tables["slots"].insert(0, "status", np.array([entry.status for entry in entries], dtype=object))
    for name in ("reason", "binding"):
        tables["slots"][name] = np.array([getattr(entry, name) for entry in entries], dtype=object)
    elements = {name: getattr(header, name) for name in ("buses", "sgens", "storages")}
    return Results(**tables, **elements, settings=header.settings, limits=limits)


@functools.cache
def _versions() -> dict[str, str]:
    return {
        "pp_eem": __version__,
        **{name: metadata.version(name) for name in ("pandapower", "cvxpy", "clarabel")},
    }
