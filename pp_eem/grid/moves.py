"""The site at other positions of its changers.

A changer alters only its own branches, or its own shunt. So pandapower converts the net once for each position of each
group of parallel changers, and any positions of all of them are put together from those.
"""

import copy
import functools
from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import ComplexArray, IntArray
from pp_eem.grid import internals
from pp_eem.grid.changers import Positions, write_positions
from pp_eem.grid.site import Site
from pp_eem.grid.survey import read_site

MOST_MOVED_SITES = 200
"""So many sites at other positions are kept."""

Placed = tuple[tuple[str, int, float], ...]
"""For each of some changers: its table, its place in the `Changers` of that table, and its position."""


class _Effect(NamedTuple):
    """What some positions of one group do to the `Admittances`."""

    branches: IntArray
    two_port: ComplexArray
    """Of those branches, like `tap`."""
    tap: ComplexArray
    added_shunt: ComplexArray
    """By node."""


def movable(net: pandapowerNet, site: Site) -> Site:
    """Return `site` with its `moved`. That reads `net` again, which is right for as long as the site itself is."""
    return _Mover(net, site).moved(site.positions) if site.changers else site


class _Mover:
    """It makes the sites of one reading of a net."""

    def __init__(self, net: pandapowerNet, site: Site) -> None:
        self._net = net
        self._home = site
        self._groups_at_home = set(self._groups(site.positions))
        self._effects: dict[Placed, _Effect] = {}
        self.moved = functools.lru_cache(MOST_MOVED_SITES)(self._make)

    def _make(self, positions: Positions) -> Site:
        home = self._home
        changers = {table: before._replace(position=positions.get(table)) for table, before in home.changers.items()}
        groups = [group for group in self._groups(positions) if group not in self._groups_at_home]
        site = self._with_groups(groups) if groups else home
        return replace(site, inverters=home.inverters, changers=changers, moved=self.moved)

    def _groups(self, positions: Positions) -> list[Placed]:
        groups: dict[Hashable, Placed] = {}
        for table, changers in self._home.changers.items():
            for place, (key, position) in enumerate(zip(changers.group, positions.get(table).tolist(), strict=True)):
                groups[key] = (*groups.get(key, ()), (table, place, position))
        return list(groups.values())

    def _with_groups(self, groups: list[Placed]) -> Site:
        home = self._home
        before = home.admittances
        grid = before._replace(two_port=before.two_port.copy(), tap=before.tap.copy(), shunt=before.shunt.copy())
        for effect in map(self._effect, groups):
            grid.two_port[effect.branches] = effect.two_port
            grid.tap[effect.branches] = effect.tap
            grid.shunt[:] += effect.added_shunt
        # Another angle can turn parallel branches into a loop, and a branch without an impedance cannot be modelled.
        has_same_angles = np.allclose(np.angle(grid.tap), np.angle(before.tap), rtol=0, atol=1e-12, equal_nan=True)
        if not (has_same_angles and np.array_equal(np.isnan(grid.two_port), np.isnan(before.two_port))):
            return read_site(self._view(sum(groups, ())), home.trees_only)
        converted = home.convert(grid)
        feeder = replace(converted.feeder, mesh=home.feeder.mesh)  # the solver keeps what it has worked out for a mesh
        return replace(home, feeder=feeder, ends=converted.ends, element_g=converted.element_g)

    def _effect(self, group: Placed) -> _Effect:
        if group not in self._effects:
            before = self._home.admittances
            view = self._view(group)
            after = internals.admittances(view, internals.grid_options(view))
            is_same = (after.two_port == before.two_port) | (np.isnan(after.two_port) & np.isnan(before.two_port))
            branches = np.flatnonzero(~is_same.all(axis=(1, 2)))
            added_shunt = after.shunt - before.shunt
            self._effects[group] = _Effect(branches, after.two_port[branches], after.tap[branches], added_shunt)
        return self._effects[group]

    def _view(self, placed: Placed) -> pandapowerNet:
        """Return the net with these positions, and with all other changers as they were when it was read."""
        positions = self._home.positions.changed({(table, place): position for table, place, position in placed})
        view = copy.copy(self._net)
        for table, changers in self._home.changers.items():
            view[table] = self._net[table].copy()
            write_positions(view, table, changers.rows, positions.get(table))
        return view
