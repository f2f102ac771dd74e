"""The gens and xwards that hold a voltage, as `runpp` treats them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray, IntArray, total_by
from pp_eem.grid.internals import Admittances
from pp_eem.grid.sgen_limits import SgenLimits, read_sgen_limits


class Generators(NamedTuple):
    """Those at one node act as one regulator."""

    nodes: IntArray
    """Of the `Admittances`, by regulator."""
    rows: dict[str, IntArray]
    """By table."""
    regulator: dict[str, IntArray]
    """Of each of `rows`."""
    limits: SgenLimits
    """By row of `net.gen`."""
    q_margin: float
    """The Mvar by which the option `delta_q` widens each gen's reactive limits."""

    def regulation(self, columns: Mapping[tuple[str, str], FloatArray], slots: int) -> FloatArray:
        """Return the fields of each slot's `Regulation`, as (slots, 4, regulators)."""
        count = len(self.nodes)
        regulation = np.full((slots, 4, count), np.nan)
        if not count:
            return regulation
        v, q_min, q_max, _ = regulation.transpose(1, 0, 2)
        q_min[:] = -np.inf
        q_max[:] = np.inf
        for table, rows in self.rows.items():
            v[:, self.regulator[table]] = columns[table, "vm_pu"][:, rows] ** 2
        if self.limits.enforce_q and "gen" in self.rows:
            rows = self.rows["gen"]
            regulator = self.regulator["gen"]
            low, high = self.limits.q_range(columns["gen", "p_mw"])
            q_min[:, regulator] = total_by(regulator, low[:, rows] - self.q_margin, count)[:, regulator]
            q_max[:, regulator] = total_by(regulator, high[:, rows] + self.q_margin, count)[:, regulator]
        return regulation


def held_nodes(net: pandapowerNet, grid: Admittances) -> dict[str, IntArray]:
    """Return the node whose voltage each gen and xward holds; -1 if there is none. A slack gen is a root instead."""
    gen = grid.bus_node[net.bus.index.get_indexer(net.gen.bus)]
    gen[~net.gen.in_service.to_numpy(bool) | net.gen.slack.to_numpy(bool)] = -1
    xward = np.full(len(net.xward), -1)
    if len(xward):
        for branch, (_, inner_node) in zip(grid.branches, grid.ends, strict=True):
            if branch.table == "xward":
                xward[net.xward.index.get_loc(branch.label)] = inner_node
    return {"gen": gen, "xward": xward}


def find_generators(
    net: pandapowerNet, options: dict[str, Any], held: dict[str, IntArray], modelled: list[int]
) -> Generators:
    """Return those of the `held_nodes` that are `modelled`, under these options of the power flow."""
    nodes = np.intersect1d(np.concatenate(list(held.values())), modelled).astype(np.int64)
    rows = {}
    regulator = {}
    for table, node in held.items():
        is_modelled = np.isin(node, nodes)
        if is_modelled.any():
            rows[table] = np.flatnonzero(is_modelled)
            regulator[table] = np.searchsorted(nodes, node[is_modelled])
    return Generators(nodes, rows, regulator, read_sgen_limits(net, options, "gen"), float(options["delta_q"]))
