"""The true state of the grid after a slot."""

from typing import NamedTuple

import numpy as np
from pandapower.auxiliary import pandapowerNet

from pp_eem.common.arrays import FloatArray
from pp_eem.grid.feeder import L, P, V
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
        return np.concatenate([self.p_mw, -self.storage_p_mw]), np.concatenate([self.q_mvar, -self.storage_q_mvar])


def measure(net: pandapowerNet, site: Site) -> Measurement:
    """Read the result tables of a power flow that converged."""

    def result(table: str, name: str) -> FloatArray:
        return np.asarray(net[f"res_{table}"][name].values, dtype=float)

    def total(table: str, name: str) -> float:
        return float(np.nansum(result(table, name))) if len(net[table].index) else 0.0

    p_ext_grid = result("ext_grid", "p_mw").copy() if len(site.ext_grids) else np.empty(0)
    p_grid = float(np.nansum(p_ext_grid))
    if len(net.gen.index):
        p_grid += np.nansum(result("gen", "p_mw")[net.gen.slack.to_numpy(bool)])
    loss = sum(total(table, "pl_mw") for table in (*RATED, "impedance"))
    if len(net.switch.index) and net.switch["z_ohm"].values.any():
        resistive = (net.switch.et.values == "b") & (net.switch.z_ohm.values > 0)
        loss += np.nansum((result("switch", "p_from_mw") + result("switch", "p_to_mw"))[resistive])
    loading = {table: result(table, "loading_percent") if len(site.rated[table]) else np.empty(0) for table in RATED}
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
    feeder, v, plants = site.feeder, flow[:, V], len(site.sgens)
    loading = np.full(len(site.rated_index), np.nan)
    np.fmax.at(loading, site.end_element, 100 * site.ends.loading(flow))
    return Measurement(
        vm_pu=np.where(site.bus_node >= 0, np.sqrt(v)[site.bus_node], np.nan),
        p_mw=p[:plants],
        q_mvar=q[:plants],
        loading_percent={table: loading[rows] for table, rows in site.rated_rows.items()},
        p_ext_grid_mw=flow[site.ext_grid_root, P] * site.ext_grid_share,
        p_grid_mw=float(flow[: feeder.roots, P].sum()),
        loss_mw=float((feeder.r - site.element_r) @ flow[:, L] + (feeder.g - site.element_g) @ v),
        storage_p_mw=0.0 - p[plants:],
        storage_q_mvar=0.0 - q[plants:],
    )
