"""All of `Results` but its rows: the labels of the columns, the tables by element, and the settings."""

import functools
from importlib import metadata
from typing import Any, NamedTuple

import pandas as pd

from pp_eem.devices.fleet import Fleet
from pp_eem.limits.voltage import VM_HIGH, VM_LOW
from pp_eem.version import __version__


class Header(NamedTuple):
    """What a fleet makes of it."""

    columns: dict[str, pd.Index]
    """Of each table by time step, by its name."""
    elements: dict[str, pd.DataFrame]
    """The tables that have a row for each element, by their names."""
    settings: dict[str, Any]


def describe(fleet: Fleet) -> Header:
    """Return the header as the fleet stands."""
    site = fleet.site
    limits = fleet.limits
    buses = site.points
    rows = [(kind, label) for kind, labels in limits.layout.elements.items() for label in labels.tolist()]
    columns = {
        "vm_pu": buses,
        "vm_pred_pu": buses,
        "loading_percent": site.rated_index,
        "p_ext_grid_mw": site.ext_grids.rename("ext_grid"),
        "duals": pd.MultiIndex.from_tuples(rows, names=["limit", "element"]),
    }
    columns |= {
        kind.log: _named(part.elements, kind.table) for kind, part in limits.parts.items() if kind.result_column
    }
    low = limits.parts[VM_LOW]
    high = limits.parts[VM_HIGH]
    of_buses = {
        "name": site.at_points(site.bus_names),
        "vn_kv": site.at_points(site.columns["bus", "vn_kv"]),
        "min_avg_pu": low.average,
        "max_avg_pu": high.average,
        "min_hard_pu": low.hard,
        "max_hard_pu": high.hard,
    }
    elements = {"buses": pd.DataFrame(of_buses, buses)}
    for device in fleet.devices:
        columns |= dict.fromkeys(device.logs, device.elements.rename(device.table))
        elements |= device.described(limits)
    settings = {**fleet.settings.for_results(), "versions": dict(_versions())}
    return Header(columns, elements, settings)


def _named(elements: pd.Index, table: str) -> pd.Index:
    return elements.rename(table) if elements.nlevels == 1 else elements


@functools.cache
def _versions() -> dict[str, str]:
    return {"pp_eem": __version__, **{name: metadata.version(name) for name in ("pandapower", "cvxpy", "clarabel")}}
