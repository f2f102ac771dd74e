"""Which changers of a net can be set, over which range, and which of them are parallel."""

import copy
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import ComplexArray, IntArray
from pp_eem.errors import listed
from pp_eem.grid import internals
from pp_eem.grid.changers import SAME_LEVEL, TAP_TABLES, Ladder
from pp_eem.grid.survey import numbers

Element = tuple[str, int]
"""Table and index."""
TAP_TYPES = ("Ratio", "Symmetrical", "Ideal")
"""Those that pandapower knows without a characteristic table."""
PATHS = {
    "trafo": {("hv", "lv"): [1]},
    "trafo3w": {("hv", "mv"): [1, 1, 0], ("hv", "lv"): [1, 0, 1], ("mv", "lv"): [0, -1, 1]},
}
"""For each two sides of a transformer, the sign with which each winding's ratio lies between them."""
TABLE_COLUMNS = {
    "trafo": ["voltage_ratio", "angle_deg", "vk_percent", "vkr_percent"],
    "trafo3w": ["voltage_ratio", "angle_deg", "vk_hv_percent", "vk_mv_percent", "vk_lv_percent"],
    "shunt": ["q_mvar"],
}
"""What a step of a characteristic table must have."""


class Surveyed(NamedTuple):
    """One changer."""

    position: float
    size_mva: float
    group: Hashable
    ladder: Ladder | None = None
    fault: str = ""
    """Why it cannot be set, with the remedy."""


class _Range(NamedTuple):
    """The positions of one changer."""

    position: float
    low: float
    high: float
    steps: pd.DataFrame | None
    """Its characteristic table, by step, if it follows one."""

    @property
    def positions(self) -> range:
        """All of them, and those from its present one to them."""
        return range(int(min(self.low, self.position)), int(max(self.high, self.position)) + 1)

    def ladder(self, levels: ComplexArray) -> Ladder:
        """Return its ladder with these levels at its `positions`."""
        return Ladder(self.positions.start, levels, int(self.low), int(self.high))

    def fault(self, table: str, column: str, range_columns: str) -> str:
        """Return what is wrong with it, if anything."""
        if not self.high > self.low or math.isinf(self.high - self.low):
            return f"it has only one position. Give it a range with {range_columns}"
        if self.position % 1 != 0:
            return f"its {column} is no whole number. Round it"
        if self.steps is not None and (lacking := [step for step in self.positions if step not in self.steps.index]):
            return f"its characteristic table lacks step {lacking[0]}. Give it {listed(TABLE_COLUMNS[table])} there"
        return ""


def _range(net: pandapowerNet, table: str, row: int, position: float, low: float, high: float) -> _Range:
    """Return an element's range, which its characteristic table may narrow."""
    flag, name = ("step", "shunt") if table == "shunt" else ("tap", "trafo")
    if not numbers(net[table], f"{flag}_dependency_table")[row] > 0:
        return _Range(position, np.ceil(low), np.floor(high), None)
    steps = net.get(f"{name}_characteristic_table", pd.DataFrame(columns=["id_characteristic", "step"]))
    steps = steps[numbers(steps, "id_characteristic") == numbers(net[table], "id_characteristic_table")[row]]
    steps = steps.set_index(numbers(steps, "step"))
    low = np.fmax(low, steps.index.min())
    high = np.fmin(high, steps.index.max())
    is_whole = steps.reindex(columns=TABLE_COLUMNS[table]).notna().all(axis=1)
    return _Range(position, np.ceil(low), np.floor(high), steps[is_whole & ~steps.index.duplicated(keep="last")])


def survey_shunts(net: pandapowerNet) -> dict[Element, Surveyed]:
    """Return every shunt of the net."""
    step = numbers(net.shunt, "step")
    max_step = numbers(net.shunt, "max_step")
    mva_a_step = np.hypot(numbers(net.shunt, "p_mw"), numbers(net.shunt, "q_mvar"))
    found = {}
    for row, label in enumerate(net.shunt.index.tolist()):
        span = _range(net, "shunt", row, step[row], 0.0, max_step[row])
        fault = span.fault("shunt", "step", "max_step")
        has_effect = mva_a_step[row] > 0 if span.steps is None else span.steps.get("q_mvar", pd.Series()).nunique() > 1
        if not (fault or has_effect):
            fault = "its steps have no effect. Give it a q_mvar"
        ladder = None if fault else span.ladder(np.array(span.positions, dtype=complex))
        size_mva = mva_a_step[row] * max_step[row] if mva_a_step[row] > 0 else 1.0
        found["shunt", label] = Surveyed(step[row], size_mva, ("shunt", label), ladder, fault)
    return found


class _Tap(NamedTuple):
    """One transformer, before it is known which are parallel."""

    span: _Range
    size_mva: float
    fault: str
    ladders: dict[Hashable, Ladder | None]
    """By the two nodes between which its tap changes the ratio. One with a fault has None for all of its pairs."""
    table_id: float
    fixed_pairs: set[Hashable]
    """The pairs of nodes whose ratio its tap leaves alone, though it changes another."""


def survey_taps(net: pandapowerNet, bus_node: IntArray) -> dict[Element, Surveyed]:
    """Return every transformer of the net, with two windings or three."""
    taps = {element: tap for table in TAP_TABLES for element, tap in _taps(net, table, bus_node).items()}
    users = Counter(nodes for tap in taps.values() for nodes in tap.ladders)
    fixed_by = {nodes: element for element, tap in taps.items() for nodes in tap.fixed_pairs}
    found = {}
    for element, tap in taps.items():
        nodes = max(tap.ladders, key=users.__getitem__)
        found[element] = Surveyed(tap.span.position, tap.size_mva, nodes, tap.ladders[nodes], tap.fault)
        cannot_follow = [fixed_by[pair] for pair in tap.ladders if pair in fixed_by]
        if cannot_follow and not tap.fault:
            table, label = cannot_follow[0]
            fault = f"it is parallel to {table} {label}, whose tap is on another winding. Leave it out"
            found[element] = found[element]._replace(ladder=None, fault=fault)
    return found | _sharing_a_table(taps, found)


def _taps(net: pandapowerNet, table: str, bus_node: IntArray) -> dict[Element, _Tap]:
    trafos = net[table]
    if trafos.empty:
        return {}
    position = numbers(trafos, "tap_pos")
    position = np.where(np.isnan(position), numbers(trafos, "tap_neutral"), position)
    limits = zip(position, numbers(trafos, "tap_min"), numbers(trafos, "tap_max"), strict=True)
    spans = [_range(net, table, row, *of_row) for row, of_row in enumerate(limits)]
    faults = [span.fault(table, "tap_pos", "tap_min and tap_max") for span in spans]
    ratios = _ratios(net, table, {row: span for row, span in enumerate(spans) if not faults[row]})
    size_mva = numbers(trafos, "sn_hv_mva" if table == "trafo3w" else "sn_mva")
    size_mva *= np.nan_to_num(numbers(trafos, "parallel"), nan=1.0)
    nodes = _nodes(net, table, bus_node)
    table_id = numbers(trafos, "id_characteristic_table")

    found = {}
    for row, label in enumerate(trafos.index.tolist()):
        pairs: dict[Hashable, Ladder | None] = {}
        ladders: dict[Hashable, Ladder | None] = {}
        for sides, signs in PATHS[table].items():
            start, end = (nodes[side][row] for side in sides)
            key = frozenset([start, end]) if min(start, end) >= 0 else (table, label, sides)
            pairs[key] = None
            levels = ratios[row] @ signs if row in ratios else np.zeros(1, complex)
            if np.abs(levels - levels[0]).max() > SAME_LEVEL:
                # Only transformers between like voltages can stand the other way round.
                is_reversed = start > end and abs(levels[0].real) < 0.3
                ladders[key] = spans[row].ladder(-levels if is_reversed else levels)
        fault = faults[row] or ("" if ladders else _why_no_effect(trafos.iloc[row], spans[row]))
        if np.isnan(position[row]):
            fault = "it has no tap changer. Give it the tap_ columns of pandapower"
        fixed_pairs = pairs.keys() - ladders.keys() if ladders else set()
        found[table, label] = _Tap(spans[row], size_mva[row], fault, ladders or pairs, table_id[row], fixed_pairs)
    return found


def _nodes(net: pandapowerNet, table: str, bus_node: IntArray) -> dict[str, IntArray]:
    """Return the node at each side of each transformer; -1 where that side is not connected."""
    trafos = net[table]
    switches = net.switch[(net.switch.et == ("t3" if table == "trafo3w" else "t")) & ~net.switch.closed.astype(bool)]
    opened = pd.MultiIndex.from_frame(switches[["element", "bus"]])
    nodes = {}
    for side in {side for sides in PATHS[table] for side in sides}:
        bus = trafos[f"{side}_bus"]
        is_connected = trafos.in_service.to_numpy(bool) & ~pd.MultiIndex.from_arrays([trafos.index, bus]).isin(opened)
        nodes[side] = np.where(is_connected, bus_node[net.bus.index.get_indexer(bus)], -1)
    return nodes


def _ratios(net: pandapowerNet, table: str, spans: dict[int, _Range]) -> dict[int, ComplexArray]:
    """Return `internals.tap_ratios` at each position, for these rows. One conversion takes a copy for each position."""
    if not spans:
        return {}
    counts = [len(span.positions) for span in spans.values()]
    copies = net[table].iloc[np.repeat(list(spans), counts)].reset_index(drop=True)
    copies["tap_pos"] = np.concatenate([span.positions for span in spans.values()]).astype(float)
    view = copy.copy(net)
    view[table] = copies
    # pandapower reads a table at one step only, so each copy gets its own.
    tables = []
    for span, first in zip(spans.values(), np.cumsum([0, *counts]), strict=False):
        if span.steps is not None:
            tables.append(
                span.steps.loc[span.positions].assign(id_characteristic=first + np.arange(len(span.positions)))
            )
    if tables:
        view["trafo_characteristic_table"] = pd.concat(tables, ignore_index=True)
        copies["id_characteristic_table"] = pd.array(copies.index, "Int64")
    return dict(zip(spans, np.split(internals.tap_ratios(view, table), np.cumsum(counts)[:-1]), strict=True))


def _why_no_effect(trafo: pd.Series, span: _Range) -> str:
    """Return the likely cause for a tap with which pandapower gives the same ratio at every position."""
    kind = trafo.get("tap_changer_type")
    if str(trafo.get("tap_side")) not in ("hv", "mv", "lv"):
        return "its tap has no effect. Give it a tap_side"
    if span.steps is not None:
        return "its tap has no effect. Give each step of its characteristic table its own voltage_ratio"
    if pd.isna(kind) or kind in ("", "nan", "None"):
        return "its tap has no effect, because tap_changer_type is empty. Set its tap_changer_type to 'Ratio'"
    if kind not in TAP_TYPES:
        return f"its tap has no effect, because it is {kind!r} without a table. Set its tap_changer_type to 'Ratio'"
    if kind == "Ideal":
        return "its tap has no effect. Give it a tap_neutral and a tap_step_degree, and calculate_voltage_angles"
    if trafo.get("tap_at_star_point") and pd.isna(trafo.get("tap_step_degree")):
        return "its tap at the star point has no effect while tap_step_degree is empty. Set that to 0"
    return "its tap has no effect. Give it a tap_neutral and a tap_step_percent"


def _sharing_a_table(taps: dict[Element, _Tap], found: dict[Element, Surveyed]) -> dict[Element, Surveyed]:
    """Return, with that fault, the taps whose table pandapower would read at another transformer's position."""
    sharers = defaultdict(list)
    for element, tap in taps.items():
        if tap.span.steps is not None:
            sharers[element[0], tap.table_id].append(element)
    refused: dict[Element, Surveyed] = {}
    for elements in sharers.values():
        if len(elements) > 1 and not _in_lockstep(found[element] for element in elements):
            fault = (
                f"{listed(f'{table} {label}' for table, label in elements)} share one characteristic table, which "
                "pandapower reads at one position only. Give each its own id_characteristic_table"
            )
            refused |= {one: found[one]._replace(ladder=None, fault=found[one].fault or fault) for one in elements}
    return refused


def _in_lockstep(changers: Iterable[Surveyed]) -> bool:
    """Return whether they are parallel and alike, so that they always have one position."""
    likeness = {
        (one.group, one.position, one.ladder and (one.ladder.low, one.ladder.high, one.ladder.levels.tobytes()))
        for one in changers
    }
    return len(likeness) == 1
