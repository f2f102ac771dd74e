"""The true grid as arrays: it takes setpoints, and runs an AC power flow of its own. It never sees a solver's."""

import numpy as np

from pp_eem.common.arrays import BoolArray, FloatArray, IntArray
from pp_eem.common.jit import compiled
from pp_eem.dispatch.balanced import flows
from pp_eem.dispatch.phases.grid import PhaseGrid
from pp_eem.errors import NetError
from pp_eem.grid.changers import Positions
from pp_eem.grid.feeder import L, P, Q, V, voltages
from pp_eem.grid.inputs import Inputs
from pp_eem.grid.measurement import Measurement
from pp_eem.grid.site import Site

OTHER_ENGINE = 'Use engine="pandapower".'


class ArrayGrid:
    """The true grid of a site that is `complete`."""

    def __init__(self, site: Site) -> None:
        self._site = site

    def run(self, inputs: Inputs, positions: Positions, p: FloatArray, q: FloatArray) -> Measurement:
        """Return the state in some slots, whose inverters feed in p and q. It is NaN in those without a solution."""
        site = self._site if self._site.moved is None else self._site.moved(positions)
        if site.phases is not None:
            return _run_by_phase(site, inputs, p, q)
        flow = flows(site, inputs, p, q)

        def at_ext_grids(column: int) -> FloatArray:
            return flow[:, site.ext_grid_root, column] * site.ext_grid_share

        def result(table: str, name: str) -> FloatArray:
            gens = site.placements["gen"]
            has_gen_at_slack = not site.limited[gens.bus[gens.live]].all()  # it takes a part of the reactive power
            if (table, name) == ("ext_grid", "q_mvar") and not has_gen_at_slack:
                return at_ext_grids(Q)
            raise NetError(f"the fast engine does not compute res_{table}.{name}. {OTHER_ENGINE}")

        # pandapower does not count what shunts and wards take as losses.
        r = site.feeder.r - site.element_r
        g = site.feeder.g - site.element_g
        return Measurement(
            vm_pu=voltages(flow, site.bus_node),
            loading_percent=_loading(flow, *site.ends, site.end_element, site.rated.size),
            p_ext_grid_mw=at_ext_grids(P),
            p_grid_mw=np.add.reduce(flow[:, : site.feeder.roots, P], axis=1),
            loss_mw=flow[:, :, L] @ r + flow[:, :, V] @ g,
            p=p,
            q=q,
            result=result,
        )


def _run_by_phase(site: Site, inputs: Inputs, p: FloatArray, q: FloatArray) -> Measurement:
    phases = site.phases
    assert phases is not None
    vm_pu = np.empty((len(p), len(site.points)))
    unbalance = np.empty((len(p), len(site.buses)))
    loading = np.full((len(p), site.rated.size), np.nan)
    imports_mw = np.empty((len(p), len(site.slacks)))
    loss_mw = np.empty(len(p))
    for slot in range(len(p)):
        grid = PhaseGrid.of(site, inputs.at(slot))
        flow = grid.flow(p[slot], q[slot])
        state = grid.state_of(flow)
        vm_pu[slot] = grid.voltages(state)
        positive, negative = state[phases.nodes + phases.bus_node, :2].T
        unbalance[slot] = 100 * np.sqrt(negative / np.where(phases.bus_node < 0, np.nan, positive))
        by_end = 100 * np.sqrt(state[phases.first_end : phases.first_slack].max(axis=1))
        np.fmax.at(loading[slot], phases.end_element, by_end)
        imports_mw[slot] = grid.imports_mw(state)
        loss_mw[slot] = 3 * np.vdot(phases.branch_y @ flow.sequences, flow.sequences).real

    def result(table: str, name: str) -> FloatArray:
        if (table, name) != ("bus", "unbalance_percent"):
            raise NetError(f"the fast engine does not compute res_{table}_3ph.{name}. {OTHER_ENGINE}")
        return unbalance

    p_ext_grid_mw = imports_mw[:, site.ext_grid_root] * site.ext_grid_share
    return Measurement(vm_pu, loading, p_ext_grid_mw, imports_mw.sum(axis=1), loss_mw, p, q, result)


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
    """Return it in percent, by slot, at each element's more loaded end."""
    loading = np.full((len(flow), elements), np.nan)
    for t in range(len(flow)):
        for end, n in enumerate(node):
            i_squared = v = 0.0
            for k in range(4):
                i_squared += current[end, k] * flow[t, n, k]
                v += voltage[end, k] * flow[t, n, k]
            squared = i_squared * v if by_power[end] else i_squared
            percent = 100 * np.sqrt(max(squared, 0.0))
            if not (np.isnan(percent) or percent < loading[t, element[end]]):
                loading[t, element[end]] = percent
    return loading
