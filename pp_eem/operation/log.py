"""Collects slots cheaply, and turns them into `Results` when they are asked for."""

import functools
from collections.abc import Hashable
from dataclasses import replace
from importlib import metadata
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_eem.common.arrays import FloatArray
from pp_eem.operation.bounds import first_known
from pp_eem.operation.layout import Layout
from pp_eem.results import Results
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


class Record(NamedTuple):
    """One row of each table of `Results`."""

    vm_pu: FloatArray
    vm_pred_pu: FloatArray
    p_mw: FloatArray
    q_mvar: FloatArray
    p_available_mw: FloatArray
    loading_percent: FloatArray
    duals: FloatArray
    slots: Figures


class _Entry(NamedTuple):
    step: Hashable
    status: str
    reason: str
    row: FloatArray | None


class Log:
    def __init__(self, past: Results | None = None) -> None:
        self._past = past
        self._entries: list[_Entry] = []
        self._layout: Layout | None = None
        self._steps: set[Hashable] = set() if past is None else set(past.slots.index)
        self.count = 0 if past is None else len(past.slots)

    def __contains__(self, step: Hashable) -> bool:
        return step in self._steps

    def use(self, layout: Layout, largest_seen: FloatArray) -> None:
        """Call before `layout` logs its first slot; `largest_seen` belongs to the layout so far."""
        if self._layout is not None and not _same_labels(self._layout, layout):
            self.results(largest_seen)
        self._layout = layout

    def add(self, step: Hashable, status: str, reason: str, record: Record | None) -> None:
        self._entries.append(_Entry(step, status, reason, None if record is None else np.concatenate(record)))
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

    def results(self, largest_seen: FloatArray) -> Results:
        if self._past is None or self._entries:
            assert self._layout is not None
            new = _tabulate(self._layout, self._entries, largest_seen)
            self._past = new if self._past is None or self._past.slots.empty else _join(self._past, new)
            self._entries = []
        return self._past


def _head(results: Results, slots: int) -> Results:
    return replace(results, **{name: getattr(results, name).iloc[:slots] for name in Record._fields})


def _same_labels(one: Layout, other: Layout) -> bool:
    a, b = one.site, other.site
    return a.buses.equals(b.buses) and a.sgens.equals(b.sgens) and a.rated == b.rated


def _tabulate(layout: Layout, entries: list[_Entry], largest_seen: FloatArray) -> Results:
    site, bounds = layout.site, layout.bounds
    buses, sgens = site.buses.rename("bus"), site.sgens.rename("sgen")
    limits = {"vm_high": buses, "vm_low": buses, "inverter": sgens, "curtailment": sgens}
    duals = pd.MultiIndex.from_tuples(
        [(limit, label) for limit, labels in limits.items() for label in labels.tolist()],
        names=["limit", "element"],
    )
    columns = [buses, buses, sgens, sgens, sgens, site.rated_index, duals, pd.Index(Figures._fields)]
    edges = np.cumsum([0, *map(len, columns)])
    values = np.full((len(entries), edges[-1]), np.nan)
    for k, entry in enumerate(entries):
        if entry.row is not None:
            values[k] = entry.row
    steps = pd.Index([entry.step for entry in entries], tupleize_cols=False, name="time_step")
    tables = {
        name: pd.DataFrame(values[:, start:end], steps, labels)
        for name, labels, start, end in zip(Record._fields, columns, edges[:-1], edges[1:], strict=True)
    }
    tables["slots"].insert(0, "status", np.array([entry.status for entry in entries], dtype=object))
    tables["slots"]["reason"] = np.array([entry.reason for entry in entries], dtype=object)
    bands = dict(
        zip(
            ("min_avg_pu", "max_avg_pu", "min_hard_pu", "max_hard_pu"),
            (*bounds.average, *bounds.hard),
            strict=True,
        )
    )
    return Results(
        **tables,
        buses=pd.DataFrame({"name": site.names["bus"], "vn_kv": site.columns["bus", "vn_kv"], **bands}, buses),
        sgens=pd.DataFrame(
            {
                "name": site.names["sgen"],
                "bus": buses[site.sgen_bus],
                "rating_mva": first_known(bounds.rating, largest_seen),
            },
            sgens,
        ),
        settings={**layout.settings.to_plain(), "versions": dict(_versions())},
    )


def _join(past: Results, new: Results) -> Results:
    """An element that only one part has is NaN in the other."""
    tables = {name: pd.concat([getattr(past, name), getattr(new, name)]) for name in Record._fields}
    for name, table in (("buses", "vm_pu"), ("sgens", "p_mw")):
        both = pd.concat([getattr(past, name), getattr(new, name)])
        tables[name] = both[~both.index.duplicated(keep="last")].loc[tables[table].columns]
    return replace(new, **tables)


@functools.cache
def _versions() -> dict[str, str]:
    return {
        "pp_eem": __version__,
        **{name: metadata.version(name) for name in ("pandapower", "cvxpy", "clarabel")},
    }
