"""The site after a choice of upgrades.

An upgrade alters only its own branch. So pandapower converts one net that has each upgrade as a further branch, and any
choice is put together from those.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import ComplexArray, FloatArray, IntArray
from pp_eem.grid import internals
from pp_eem.grid.conversion import branch_capacity
from pp_eem.grid.internals import Admittances
from pp_eem.grid.site import Site
from pp_eem.planning.uncontrolled import Uncontrolled
from pp_eem.planning.upgrades import Choice, Section, Upgrade, upgraded, upgrades_in


class Variants:
    """It makes the sites of one grid with its sections."""

    def __init__(self, grid: Uncontrolled, sections: Sequence[Section]) -> None:
        self._grid = grid
        self._sections = sections
        self._place = _places(grid.site.admittances)
        self._branches = [[self._place[section.table, label] for label in section.elements] for section in sections]
        self._capacity = _capacity(grid.net, grid.site.admittances)
        upgrades = {one for section in sections for option in section.options for one in option.upgrades}
        self._built = _converted(grid.net, sorted(upgrades))

    def site(self, choice: Choice) -> Site:
        """Return the site with these options."""
        home = self._grid.site
        two_port = home.admittances.two_port.copy()
        capacity = self._capacity.copy()
        for upgrade in upgrades_in(self._sections, choice):
            branch = self._place[upgrade.table, upgrade.element]
            two_port[branch], capacity[branch] = self._built[upgrade]
        converted = home.convert(home.admittances._replace(two_port=two_port), capacity=capacity)
        feeder = replace(converted.feeder, mesh=home.feeder.mesh)  # the solver keeps what it has worked out for a mesh
        return replace(home, feeder=feeder, ends=converted.ends)

    def upstream_of(self, rows: IntArray) -> list[int]:
        """Return the sections that can help these rows: those in a loop, and those on the way to the slack."""
        site = self._grid.site
        feeder = site.feeder
        marked = np.zeros(feeder.size)
        marked[self._grid.row_node[rows]] = 1.0
        if feeder.mesh is not None:
            marked[feeder.mesh.paths.indices] = 1.0
        is_upstream = (feeder.over_subtree(marked) > 0)[site.bus_node] & (site.bus_node >= 0)
        upstream_nodes = site.admittances.bus_node[is_upstream]
        joins_upstream_nodes = np.isin(site.admittances.ends, upstream_nodes).min(axis=1)
        # A line that is open at one end has no bus there.
        is_itself_limited = {(cause.table, cause.element) for cause in map(self._grid.causes.__getitem__, rows)}
        return [
            place
            for place, (section, branches) in enumerate(zip(self._sections, self._branches, strict=True))
            if joins_upstream_nodes[branches].any()
            or any((section.table, label) in is_itself_limited for label in section.elements)
        ]


def _capacity(net: pandapowerNet, admittances: Admittances) -> FloatArray:
    return branch_capacity(net, admittances, internals.grid_options(net)["trafo_loading"])


def _converted(net: pandapowerNet, upgrades: Sequence[Upgrade]) -> dict[Upgrade, tuple[ComplexArray, FloatArray]]:
    """Return the admittance matrix and the `branch_capacity` of the branch that each upgrade gives."""
    with_all: pandapowerNet = copy.copy(net)
    further: dict[Upgrade, Upgrade] = {}
    for table in {upgrade.table for upgrade in upgrades}:
        own = [upgrade for upgrade in upgrades if upgrade.table == table]
        labels = net[table].index.max() + 1 + np.arange(len(own))
        with_all[table] = pd.concat([net[table], net[table].loc[[one.element for one in own]].set_axis(labels)])
        further |= {one: one._replace(element=label) for one, label in zip(own, labels.tolist(), strict=True)}
    with_all = upgraded(with_all, further.values())
    admittances = internals.admittances(with_all, internals.grid_options(net))
    capacity = _capacity(with_all, admittances)
    place = _places(admittances)
    rows = {upgrade: place[added.table, added.element] for upgrade, added in further.items()}
    return {upgrade: (admittances.two_port[row], capacity[row]) for upgrade, row in rows.items()}


def _places(admittances: Admittances) -> dict[tuple[str, int], int]:
    return {(branch.table, branch.label): place for place, branch in enumerate(admittances.branches)}
