"""What can be built in a net, and what it costs."""

import copy
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.grid.site import Site
from pp_eem.planning import std_types
from pp_eem.planning.std_types import Parameters, level_of
from pp_eem.settings.costs import Costs

MOST_ADDED = 3
"""Circuits or transformers in parallel to those that are there."""
PRICES = {
    "line": {"LV": "lv_line_per_km", "MV": "mv_line_per_km", "HV": "hv_line_per_km"},
    "trafo": {"LV": "mv_lv_trafo", "MV": "hv_mv_trafo", "HV": "ehv_hv_trafo"},
}
"""The fields of `Costs`, by table and by the level of the (low) voltage."""
COLUMNS = ["table", "element", "before", "after", "investment"]


class Upgrade(NamedTuple):
    """A change to one row of `net.line` or `net.trafo`."""

    table: str
    element: int
    std_type: str
    """Empty if it keeps its own."""
    parallel: int
    investment: float


class Option(NamedTuple):
    """One way to build a section."""

    upgrades: tuple[Upgrade, ...]
    investment: float
    added: int
    """Units in parallel."""
    strength: tuple[float, ...]
    """The rating and the admittance of each element."""

    def is_outdone_by(self, other: "Option") -> bool:
        """Return whether the other is as strong in all respects, and costs no more."""
        return other.investment <= self.investment and all(map(np.less_equal, self.strength, other.strength))


class Section(NamedTuple):
    """A transformer, or the lines between two branchings, which are laid together."""

    table: str
    elements: list[int]
    options: list[Option]
    """The cheapest first, and then the smallest. The first builds nothing."""
    leading: list[int]
    """The options that no other outdoes, in the same order."""


Choice = tuple[int, ...]
"""An option for each section."""


def sections_of(net: pandapowerNet, site: Site, costs: Costs, tapped: Collection[int] = ()) -> list[Section]:
    """Return those that are energised and have a price. The taps of the transformers in `tapped` are controlled."""
    sections = []
    types_at: dict[float, dict[str, Parameters]] = {}
    lines = net.line.to_dict("index")
    for labels in _lines_in_series(net, site):
        kv = net.bus.vn_kv.at[lines[labels[0]]["from_bus"]]
        if (per_km := price_of(net, costs, "line", labels[0])[1]) is None:
            continue
        if kv not in types_at:
            types_at[kv] = std_types.line_types(net, kv)
        prices = {label: per_km * lines[label]["length_km"] for label in labels}
        sections.append(_section("line", lines, prices, types_at[kv]))
    trafos = net.trafo.to_dict("index")
    for label in [branch.label for branch in site.admittances.branches if branch.table == "trafo"]:
        name, price = price_of(net, costs, "trafo", label)
        if price is None:
            continue
        if name == "mv_lv_trafo" and label in tapped:
            price += costs.on_load_changer
        sections.append(_section("trafo", trafos, {label: price}, std_types.trafo_types(net, trafos[label])))
    return sections


def price_of(net: pandapowerNet, costs: Costs, table: str, label: int) -> tuple[str, float | None]:
    """Return the field of `Costs` that applies to a line or a trafo, and its value."""
    bus = net[table].at[label, "from_bus" if table == "line" else "lv_bus"]
    name = PRICES[table][level_of(net.bus.vn_kv.at[bus])]
    return name, getattr(costs, name)


def _lines_in_series(net: pandapowerNet, site: Site) -> list[list[int]]:
    """A branching is a node with a third branch, or with anything that draws or feeds in power."""
    grid = site.admittances
    buses = [place.bus for place in site.placements.values()]
    buses += [net.bus.index.get_indexer(net[table].bus) for table in ("ext_grid", "shunt")]
    has_element = set(grid.bus_node[np.concatenate(buses)].tolist())
    degree = Counter(grid.ends.ravel().tolist())
    lines_at = defaultdict(list)
    joined = nx.Graph()
    for branch, ends in zip(grid.branches, grid.ends.tolist(), strict=True):
        if branch.table == "line":
            joined.add_node(branch.label)
            for node in ends:
                lines_at[node].append(branch.label)
    for node, labels in lines_at.items():
        if len(labels) == degree[node] == 2 and node not in has_element:
            joined.add_edge(*labels)
    return sorted(sorted(labels) for labels in nx.connected_components(joined))


def _section(
    table: str, rows: Mapping[int, Parameters], prices: Mapping[int, float], types: Mapping[str, Parameters]
) -> Section:
    """`prices` are those of one new unit, for each of its elements."""
    by_upgrades = {option.upgrades: option for option in _options(table, rows, prices, types)}
    options = sorted(by_upgrades.values(), key=lambda option: (option.investment, option.added, option.strength))
    leading: list[int] = []
    for place, option in enumerate(options):
        if not any(option.is_outdone_by(options[other]) for other in leading):
            leading = [other for other in leading if other == 0 or not options[other].is_outdone_by(option)]
            leading.append(place)
    return Section(table, list(prices), options, leading)


def _options(
    table: str, rows: Mapping[int, Parameters], prices: Mapping[int, float], types: Mapping[str, Parameters]
) -> Iterator[Option]:
    """Each type replaces the elements that are smaller than it. Units in parallel are added to all."""
    for name in ["", *sorted(types)]:
        replaced = [label for label in prices if name and std_types.is_larger(table, types[name], rows[label])]
        if name and not replaced:
            continue
        for added in range(MOST_ADDED + 1):
            upgrades = []
            strength: list[float] = []
            for label, price in prices.items():
                parallel = int(rows[label]["parallel"]) + added
                if label in replaced:
                    upgrades.append(Upgrade(table, label, name, parallel, parallel * price))
                elif added:
                    upgrades.append(Upgrade(table, label, "", parallel, added * price))
                unit = types[name] if label in replaced else rows[label]
                strength += [parallel * value for value in std_types.strength(table, unit)]
            yield Option(tuple(upgrades), sum(one.investment for one in upgrades), added, tuple(strength))


def upgrades_in(sections: Sequence[Section], choice: Choice) -> list[Upgrade]:
    """Return all that this choice builds."""
    return [one for section, option in zip(sections, choice, strict=True) for one in section.options[option].upgrades]


def investment_in(sections: Sequence[Section], choice: Choice) -> float:
    """Return what this choice costs."""
    return sum(section.options[option].investment for section, option in zip(sections, choice, strict=True))


def with_option(choice: Choice, section: int, option: int) -> Choice:
    """Return the choice with another option for one section."""
    return (*choice[:section], option, *choice[section + 1 :])


def upgraded(net: pandapowerNet, upgrades: Iterable[Upgrade]) -> pandapowerNet:
    """Return a copy of the net with these upgrades, which shares its other tables."""
    changes: dict[tuple[str, str], dict[int, object]] = defaultdict(dict)
    for table, label, name, parallel, _ in upgrades:
        changes[table, "parallel"][label] = parallel
        if not name:
            continue
        std_type = {"g_us_per_km": 0.0, **net.std_types[table][name]}
        changes[table, "std_type"][label] = name
        for column in std_types.TAKEN_OVER[table]:
            if column in net[table] and column in std_type:
                changes[table, column][label] = std_type[column]
    built = copy.copy(net)
    for table in PRICES:
        built[table] = net[table].copy()
    for (table, column), by_label in changes.items():
        dtype = {"std_type": object, "type": object, "parallel": np.int64}.get(column, float)
        values = built[table][column].astype(dtype)
        values.loc[list(by_label)] = list(by_label.values())
        built[table][column] = values
    return built


def as_table(net: pandapowerNet, upgrades: Iterable[Upgrade]) -> pd.DataFrame:
    """Return `Reinforcement.upgrades`, for the net as it was before them."""
    rows = []
    for table, label, name, parallel, investment in upgrades:
        element = net[table].loc[label]
        own = element.std_type
        if pd.isna(own) or not own:
            own = f"{element.max_i_ka:g} kA" if table == "line" else f"{element.sn_mva:g} MVA"
        rows.append((table, label, _times(element.parallel, own), _times(parallel, name or own), investment))
    return pd.DataFrame(rows, columns=COLUMNS).astype({"element": int, "investment": float})


def _times(parallel: int, name: str) -> str:
    return name if parallel == 1 else f"{parallel:g} x {name}"
