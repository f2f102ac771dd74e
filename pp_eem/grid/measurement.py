"""The true state of the grid after a slot."""

from typing import NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled
from pp_eem.grid.feeder import P, losses, voltages
from pp_eem.grid.internals import values_of
from pp_eem.grid.site import RATED, Site


class Measurement(NamedTuple):
    vm_pu: FloatArray
    """By bus; NaN where it is not energised."""
    p_mw: FloatArray
    """By controlled sgen."""
    q_mvar: FloatArray
    loading_percent: dict[str, FloatArray]
    """For each table of `Site.rated`."""
    p_ext_grid_mw: FloatArray
    """By ext_grid; positive for import."""
    p_grid_mw: float
    """With the gens that are slacks."""
    loss_mw: float
    storage_p_mw: FloatArray
    """By controlled storage; positive charges."""
    storage_q_mvar: FloatArray

    @property
    def fed_in(self) -> tuple[FloatArray, FloatArray]:
        """By inverter of the slot problem."""
        if not len(self.storage_p_mw):
            return self.p_mw, self.q_mvar
        return np.concatenate([self.p_mw, -self.storage_p_mw]), np.concatenate([self.q_mvar, -self.storage_q_mvar])


def measure(net: pandapowerNet, site: Site) -> Measurement:
    """Read the result tables of a power flow that converged."""

    def result(table: str, name: str) -> FloatArray:
        return np.asarray(values_of(net[f"res_{table}"], name), dtype=float)

    def total(table: str, name: str) -> float:
        return float(np.nansum(result(table, name))) if len(net[table].index) else 0.0

    p_ext_grid = result("ext_grid", "p_mw").copy() if len(site.ext_grids) else np.empty(0)
    p_grid = float(np.nansum(p_ext_grid))
    if len(net.gen.index):
        p_grid += np.nansum(result("gen", "p_mw")[net.gen.slack.to_numpy(bool)])
    loss = sum(total(table, "pl_mw") for table in (*RATED, "impedance"))
    if len(net.switch.index) and values_of(net.switch, "z_ohm").any():
        resistive = (net.switch.et.values == "b") & (net.switch.z_ohm.values > 0)
        loss += np.nansum((result("switch", "p_from_mw") + result("switch", "p_to_mw"))[resistive])
    loading = {
        table: result(table, "loading_percent") if len(site.rated.elements[table]) else np.empty(0) for table in RATED
    }
    rows = site.batteries.rows
    storage_p, storage_q = (result("storage", name)[rows] if len(rows) else np.empty(0) for name in ("p_mw", "q_mvar"))
    return Measurement(
        vm_pu=result("bus", "vm_pu").copy(),
        p_mw=result("sgen", "p_mw")[site.sgen_rows],
        q_mvar=result("sgen", "q_mvar")[site.sgen_rows],
        loading_percent=loading,
        p_ext_grid_mw=p_ext_grid,
        p_grid_mw=p_grid,
        loss_mw=loss,
        storage_p_mw=storage_p,
        storage_q_mvar=storage_q,
    )


def measure_flow(site: Site, flow: FloatArray, p: FloatArray, q: FloatArray) -> Measurement:
    """The same from our own power flow, for a site that is `complete`."""
    plants, p_root = len(site.sgen_rows), flow[: site.feeder.roots, P]
    vm_pu, loading = voltages(flow, site.bus_node), _loading(flow, *site.ends, site.end_element, site.rated.size)
    r, g = site.branch_losses
    return Measurement(
        vm_pu=vm_pu,
        p_mw=p[:plants],
        q_mvar=q[:plants],
        loading_percent={table: loading[rows] for table, rows in site.rated.of.items()},
        p_ext_grid_mw=flow[site.ext_grid_root, P] * site.ext_grid_share,
        p_grid_mw=sum(p_root.tolist()),
        loss_mw=losses(flow, r, g),
        storage_p_mw=0.0 - p[plants:],
        storage_q_mvar=0.0 - q[plants:],
    )


@compiled
def _loading(
    flow: FloatArray,
    node: IntArray,
    current: FloatArray,
    voltage: FloatArray,
    by_power: BoolArray,
    element: IntArray,
    elements: int,
) -> FloatArray:
    """In percent, at each element's more loaded end."""
    loading = np.full(elements, np.nan)
    for end, n in enumerate(node):
        i_squared = v = 0.0
        for k in range(4):
            i_squared += current[end, k] * flow[n, k]
            v += voltage[end, k] * flow[n, k]
        percent = 100 * np.sqrt(max(i_squared * (v if by_power[end] else 1.0), 0.0))
        if not (np.isnan(percent) or percent < loading[element[end]]):
            loading[element[end]] = percent
    return loading
