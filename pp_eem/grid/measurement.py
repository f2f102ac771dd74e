"""The true state of the grid in some slots, and how it is read from a net's result tables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import BoolArray, FloatArray
from pp_eem.grid.internals import values_of
from pp_eem.grid.inverters import feed_in_sign
from pp_eem.grid.phase_data import PHASES
from pp_eem.grid.site import RATED, Site


class Measurement(NamedTuple):
    """What the true grid did. Each array has a leading time axis."""

    vm_pu: FloatArray
    """By each of `Site.points`; NaN where it is not energised."""
    loading_percent: FloatArray
    """By element of `Site.rated`."""
    p_ext_grid_mw: FloatArray
    """By ext_grid; positive for import."""
    p_grid_mw: FloatArray
    """The import at all slacks, gens included."""
    loss_mw: FloatArray
    p: FloatArray
    """The MW that each inverter fed in."""
    q: FloatArray
    result: Callable[[str, str], FloatArray]
    """Gives any further column of a result table, such as `result("ext_grid", "q_mvar")`."""

    def part(self, start: int, stop: int) -> "Measurement":
        """Return it for some of its slots."""
        if stop - start == len(self.loss_mw):
            return self
        arrays = {name: getattr(self, name)[start:stop] for name in self._fields if name != "result"}
        return Measurement(**arrays, result=lambda table, name: self.result(table, name)[start:stop])


def measure(net: pandapowerNet, site: Site) -> Measurement:
    """Read one slot from the result tables of a power flow that converged."""
    if site.phases is not None:
        return _measure_by_phase(net, site)

    def result(table: str, name: str) -> FloatArray:
        if not len(net[table].index):
            return np.empty((1, 0))
        return np.array(values_of(net[f"res_{table}"], name), dtype=float, ndmin=2)

    p, q = np.empty((2, 1, len(site.inverters)))
    for name, group in site.inverters.groups.items():
        its = site.inverters.of[name]
        p[:, its] = feed_in_sign(group.table) * result(group.table, "p_mw").take(group.rows, axis=1)
        q[:, its] = feed_in_sign(group.table) * result(group.table, "q_mvar").take(group.rows, axis=1)

    p_ext_grid = result("ext_grid", "p_mw")
    p_grid = _total(p_ext_grid)
    if len(net.gen.index):
        p_grid += _total(result("gen", "p_mw")[:, net.gen.slack.to_numpy(bool)])
    loss = sum(_total(result(table, "pl_mw")) for table in (*RATED, "impedance") if len(net[table].index))
    if has_resistive_switch(net):
        loss += _total((result("switch", "p_from_mw") + result("switch", "p_to_mw"))[:, _is_resistive(net)])
    loading = np.concatenate([result(table, "loading_percent") for table in site.rated.of], axis=1)
    loading[(loading < 0) | (loading == np.inf)] = np.nan  # the rating is zero or less
    return Measurement(
        vm_pu=result("bus", "vm_pu"),
        loading_percent=loading,
        p_ext_grid_mw=p_ext_grid,
        p_grid_mw=np.array([p_grid]),
        loss_mw=np.array([float(loss)]),
        p=p,
        q=q,
        result=result,
    )


def true_voltages(net: pandapowerNet, site: Site) -> FloatArray:
    """Return those at `Site.points`, in pu."""
    if site.phases is None:
        return net.res_bus.vm_pu.to_numpy(float)  # type: ignore[no-any-return]
    vm_pu = net.res_bus_3ph[[f"vm_{phase}_pu" for phase in PHASES]].to_numpy(float)
    return np.where(site.bus_node[:, None] < 0, np.nan, vm_pu).ravel()


def _measure_by_phase(net: pandapowerNet, site: Site) -> Measurement:
    def result(table: str, name: str) -> FloatArray:
        """A name with a gap stands for the sum over the phases."""
        if not len(net[table].index):
            return np.empty((1, 0))
        columns = list(dict.fromkeys(name.format(phase) for phase in PHASES))
        return net[f"res_{table}_3ph"][columns].to_numpy(float).sum(axis=1)[None]  # type: ignore[no-any-return]

    p, q = np.empty((2, 1, len(site.inverters)))
    for name, group in site.inverters.groups.items():
        names = ("p_mw", "q_mvar") if group.table == "sgen" else ("p_{}_mw", "q_{}_mvar")
        for power, column in zip((p, q), names, strict=True):  # the tables also show what the power flow left out
            power[:, site.inverters.of[name]] = np.where(group.live, result(group.table, column)[:, group.rows], 0.0)
    p_ext_grid = result("ext_grid", "p_{}_mw")
    loading = np.concatenate([result(table, "loading_percent") for table in ("line", "trafo")], axis=1)
    loading[(loading < 0) | (loading == np.inf)] = np.nan
    return Measurement(
        vm_pu=true_voltages(net, site)[None],
        loading_percent=np.pad(loading, ((0, 0), (0, len(net.trafo3w))), constant_values=np.nan),
        p_ext_grid_mw=p_ext_grid,
        p_grid_mw=np.array([_total(p_ext_grid)]),
        loss_mw=np.array([sum(_total(result(table, "pl_{}_mw")) for table in ("line", "trafo"))]),
        p=p,
        q=q,
        result=result,
    )


def has_resistive_switch(net: pandapowerNet) -> bool:
    """Return whether a switch has losses."""
    return bool(len(net.switch.index) and values_of(net.switch, "z_ohm").any() and _is_resistive(net).any())


def _is_resistive(net: pandapowerNet) -> BoolArray:
    switch = net.switch
    return (switch.et.values == "b") & (switch.z_ohm.values > 0) & switch.closed.to_numpy(bool)


def _total(values: FloatArray) -> float:
    """Return the sum over the elements that are energised."""
    return float(np.add.reduce(values, axis=None, where=~np.isnan(values)))
