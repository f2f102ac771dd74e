"""A model that is asked about the true site, and answers from the operator's copy of the net."""

from dataclasses import replace
from typing import Any

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.dispatch.free_slots import FreeSlots
from pp_eem.dispatch.model import Expected, Forms, Model
from pp_eem.dispatch.problem import Penalties, SlotGrid, SlotProblem, Solution
from pp_eem.errors import NetError, named
from pp_eem.grid import internals
from pp_eem.grid.changers import write_positions
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.moves import movable
from pp_eem.grid.site import INJECTING, RATED, Site
from pp_eem.grid.survey import read_site

SAME_TABLES = ("bus", *RATED, "ext_grid", "shunt", *INJECTING)
"""Both nets must have the same elements in these."""
REMEDY = "Make known_net from a copy of the net, and change only its values."


class KnownModel:
    """See `Model`. The powers of a slot and the slacks' voltages are inputs, and so those of the run."""

    def __init__(self, model: Model, net: pandapowerNet, site: Site, known_net: pandapowerNet) -> None:
        """`site` is that of `net`, with its inverters and changers."""
        self._model = model
        self.is_exact = model.is_exact
        self.is_relaxed = model.is_relaxed
        known_net = internals.with_options(known_net, internals.grid_options(net))
        for table in SAME_TABLES:
            known_net[table] = _in_order_of(net, known_net, table)
        _take_outages_and_ratings(net, site, known_net)
        for table, changers in site.changers.items():  # the controller sets these, and so knows them
            write_positions(known_net, table, changers.rows, changers.position)
        known = read_site(known_net, site.trees_only)
        _require_same_supply(site, known)
        self._known = movable(known_net, replace(known, inverters=site.inverters, changers=site.changers))

    def known(self, site: Site) -> Site:
        """Return the operator's site, with the changers at the positions that this true one has."""
        return self._known if self._known.moved is None else self._known.moved(site.positions)

    def forms(self, site: Site) -> Forms:
        """Return the quantities of the known site."""
        return self._model.forms(self.known(site))

    def grid(self, site: Site, inputs: Inputs) -> SlotGrid:
        """Return the known site under one slot's inputs."""
        return self._model.grid(self.known(site), inputs)

    def expect(self, site: Site, inputs: Inputs, p: FloatArray, q: FloatArray) -> Expected:
        """Return what is expected of the known site."""
        return self._model.expect(self.known(site), inputs, p, q)

    def predict(self, grid: Any, p: FloatArray, q: FloatArray) -> FloatArray:
        """As the model does."""
        return self._model.predict(grid, p, q)

    def solve(self, problem: SlotProblem[Any], penalties: Penalties) -> Solution:
        """As the model does."""
        return self._model.solve(problem, penalties)

    def solve_free(self, slots: FreeSlots) -> FloatArray:
        """Return no slots, since the meters are read after each."""
        return np.empty((0, len(slots.site.inverters)))


def _in_order_of(net: pandapowerNet, known_net: pandapowerNet, table: str) -> Any:
    """Return a copy of the known table with the rows in the order of the true one, or raise if the two differ."""
    true, known = net[table], known_net[table]
    for labels, fault in ((true.index.difference(known.index), "lacks"), (known.index.difference(true.index), "adds")):
        if len(labels):
            raise NetError(f"known_net {fault} {named(table, labels)}, unlike the net. {REMEDY}")
    known = known.loc[true.index].copy()
    if "bus" in true and len(moved := true.index[true.bus.to_numpy() != known.bus.to_numpy()]):
        raise NetError(f"known_net has {named(table, moved)} at another bus than the net. {REMEDY}")
    return known


def _take_outages_and_ratings(net: pandapowerNet, site: Site, known_net: pandapowerNet) -> None:
    """The operator knows these. A limit must mean the same in both nets, and have a true value."""
    known_net.bus["in_service"] &= site.admittances.bus_node >= 0
    for table in RATED:
        known_net[table]["in_service"] &= net[table].in_service
        for name in net[table].columns.intersection(["max_i_ka", "df"]):
            known_net[table][name] = net[table][name]


def _require_same_supply(true: Site, known: Site) -> None:
    if known.unmodelled and not true.unmodelled:
        raise NetError(f"known_net cannot be modelled: {known.unmodelled[0].obstacle.why}.")
    if len(dead := true.buses[(true.bus_node >= 0) & (known.bus_node < 0)]):
        raise NetError(f"known_net does not supply {named('bus', dead)}, and the net does. Close the switches to it.")
    regulators = [{table: rows.tolist() for table, rows in site.generators.regulator.items()} for site in (true, known)]
    if true.slacks != known.slacks or regulators[0] != regulators[1]:
        raise NetError("known_net has other ext_grids or gens in service than the net. Give both the same in_service.")
