"""The baseline that many grids run today: each inverter follows the default volt-var curve of IEEE 1547-2018 B."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower.auxiliary import pandapowerNet
from pandapower.control.basic_controller import Controller
from scipy.sparse.linalg import splu

from pp_eem.common.arrays import ComplexArray, FloatArray, IntArray
from pp_eem.engines.fast_volt_var import FastVoltVar
from pp_eem.engines.simulate import run_on, simulate
from pp_eem.engines.timeline import Profiles, Timeline, TimeSteps, working_copy
from pp_eem.engines.volt_var_curve import PRECISION, active_power, curve, settle
from pp_eem.grid import internals
from pp_eem.plugin.ownership import choose_sgens, other_controllers
from pp_eem.results import Results, with_settings
from pp_eem.settings import Settings


class VoltVar(Controller):
    """Finds the point at which every inverter is on its curve, with priority for reactive power.

    The fixed damping of pandapower's `DERController` oscillates on a weak feeder. Here each move goes to the point
    that the grid, linearised at the last power flow, would settle at.
    """

    output_element = "sgen"

    def __init__(self, net: pandapowerNet, rating: pd.Series) -> None:
        super().__init__(net, recycle={"bus_pq": True, "gen": False, "trafo": False})
        self.output_element_index, self._rating = rating.index, rating.to_numpy()
        self._rows = net.sgen.index.get_indexer(rating.index)
        self._bus_rows = net.bus.index.get_indexer(net.sgen.bus.iloc[self._rows])
        self._q: FloatArray = np.zeros(len(rating))
        self._impedance: ComplexArray | None = None

    def time_step(self, net: pandapowerNet, time: Hashable) -> None:
        self._given_p = self._column(net, "p_mw")
        self._written_p = self._given_p
        self._write_q(net)  # the last step's is a good start
        self._distance, self._stride = np.inf, 1.0

    def is_converged(self, net: pandapowerNet) -> bool:
        return self._distance_from_curve(net) <= PRECISION

    def control_step(self, net: pandapowerNet) -> None:
        distance = self._distance_from_curve(net)
        if self._impedance is None or distance > self._distance / 2:  # slow: the grid may have been switched
            self._impedance = _impedance(net, self._bus_rows)
        if distance > self._distance:  # near voltage collapse the grid is weaker than its impedance says
            self._stride /= 2
        self._distance = distance
        available, scaling = self._available(net), self._column(net, "scaling")
        self._given_p = self._given(self._column(net, "p_mw"))
        self._q = self._q + self._stride * (self._settled_q(net, self._impedance) - self._q)
        p = active_power(available, self._q, self._rating)
        self._written_p = np.divide(p, scaling, out=self._given_p.copy(), where=p < available)
        self._write_q(net)
        _set_rows(net, "p_mw", self._rows, self._written_p)

    def finalize_step(self, net: pandapowerNet, time: Hashable) -> None:
        _set_rows(net, "p_mw", self._rows, self._given(self._column(net, "p_mw")))

    def _distance_from_curve(self, net: pandapowerNet) -> float:
        q = self._rating * self._running(net) * curve(self._voltage(net)[0])
        p = active_power(self._available(net), q, self._rating)
        off = np.fmax(np.abs(q - self._q), np.abs(p - self._injected_p(net)))
        return float((off / self._rating).max())

    def _settled_q(self, net: pandapowerNet, impedance: ComplexArray) -> FloatArray:
        """On the linearised grid."""
        vm, angle = self._voltage(net)
        sensitivity = impedance * np.exp(1j * (angle - angle[:, None])) / vm
        by_p, by_q = sensitivity.real, sensitivity.imag
        available, injected, rating = self._available(net), self._injected_p(net), self._rating
        most_q = rating * self._running(net)

        def expected(share: FloatArray) -> FloatArray:
            q = share * most_q
            return vm + by_q @ (q - self._q) + by_p @ (active_power(available, q, rating) - injected)

        return most_q * settle(expected, self._q / rating, PRECISION / 10)[0]  # the next power flow judges it

    def _voltage(self, net: pandapowerNet) -> tuple[FloatArray, FloatArray]:
        """Magnitude and angle at each inverter. A dead bus counts as one in the dead band."""
        vm, degrees = (net.res_bus[name].to_numpy()[self._bus_rows] for name in ("vm_pu", "va_degree"))
        return np.nan_to_num(vm, nan=1.0), np.deg2rad(np.nan_to_num(degrees))

    def _running(self, net: pandapowerNet) -> FloatArray:
        return self._column(net, "in_service") * (self._column(net, "scaling") > 0)

    def _given(self, p_mw: FloatArray) -> FloatArray:
        """`p_mw` without what we took off. What another controller wrote is the new available power."""
        return np.where(p_mw == self._written_p, self._given_p, p_mw)

    def _available(self, net: pandapowerNet) -> FloatArray:
        return np.nan_to_num(self._given(self._column(net, "p_mw")) * self._column(net, "scaling")) * self._running(net)

    def _injected_p(self, net: pandapowerNet) -> FloatArray:
        return np.nan_to_num(self._column(net, "p_mw") * self._column(net, "scaling")) * self._running(net)

    def _column(self, net: pandapowerNet, name: str) -> FloatArray:
        return net.sgen[name].to_numpy(float)[self._rows]

    def _write_q(self, net: pandapowerNet) -> None:
        scaling = self._column(net, "scaling")
        _set_rows(net, "q_mvar", self._rows, np.divide(self._q, scaling, out=np.zeros(len(scaling)), where=scaling > 0))


def _set_rows(net: pandapowerNet, name: str, rows: IntArray, values: FloatArray) -> None:
    column = net.sgen[name].to_numpy(float, copy=True)
    column[rows] = values
    net.sgen[name] = column


def _impedance(net: pandapowerNet, bus_rows: IntArray) -> ComplexArray:
    """The bus impedance matrix between these buses, with zeros for those that are dead or whose voltage is held."""
    grid = internals.admittances(net, internals.grid_options(net))
    size, nodes = len(grid.shunt), grid.bus_node[bus_rows]
    rows, columns = np.repeat(grid.ends, 2, axis=1).ravel(), np.tile(grid.ends, 2).ravel()
    admittance = sp.csc_matrix((np.nan_to_num(grid.two_port).ravel(), (rows, columns)), (size, size))
    held = pd.concat([net[table].bus[net[table].in_service.astype(bool)] for table in ("ext_grid", "gen")])
    free = np.setdiff1d(np.arange(size), grid.bus_node[net.bus.index.get_indexer(held)])
    injection = (free[:, None] == nodes).astype(complex)
    if not injection.any():
        return np.zeros((len(nodes), len(nodes)), dtype=complex)
    return injection.T @ splu((admittance + sp.diags(grid.shunt))[free][:, free].tocsc()).solve(injection)


def volt_var(
    net: pandapowerNet, profiles: Profiles, time_steps: TimeSteps, engine: str = "pandapower", **options: Any
) -> Results:
    """`simulate` with the sgens under volt-var control, and a controller that only logs them."""
    net = working_copy(net)
    timeline = Timeline(net, profiles, time_steps)
    sgens = choose_sgens(net, Settings(options.get("sgens")).sgens, other_controllers(net, 0))
    peak = net.sgen.p_mw.astype(float)
    if track := timeline.tracks.get(("sgen", "p_mw")):
        peak.iloc[track.rows] = track.peaks()
    sn_mva = net.sgen.reindex(columns=["sn_mva"]).sn_mva.astype(float)
    rating = sn_mva.where(sn_mva > 0, peak * net.sgen.scaling)[sgens].astype(float)
    rating = rating[rating > 0]
    if len(rating):
        net.sgen.loc[rating.index, "sn_mva"] = rating
    logging = {**options, "sgens": sgens.tolist(), "scheme": "none", "model": "ac", "forecast": "perfect"}
    if engine == "fast":
        results = run_on(partial(FastVoltVar, rating=rating), net, profiles, timeline.steps, **logging)
    else:
        if len(rating):
            VoltVar(net, rating)
        results = simulate(net, profiles, timeline.steps, engine=engine, **logging)
    return with_settings(results, scheme=options["scheme"])
