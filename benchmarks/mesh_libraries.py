"""What libraries would take for a slot of 1-MV-rural--2-sw with every switch closed. It needs `pip install casadi`.

    python benchmarks/mesh_libraries.py

Ipopt gets the problem in bus voltages, built once. SuperLU gets that problem's Newton system, once for each of
Ipopt's iterations: the least that an interior-point method over it would take.
"""

import logging
import time
import warnings

import casadi
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu
from step_time import DAY, time_series

from pp_eem.data.simbench_grids import simbench_net, simbench_profiles
from pp_eem.grid import internals

STEPS = range(19816, 19828)


class Opf:
    """Most export within the voltage bands and the lines' ratings, with q within 0.33 of the rating."""

    def __init__(self, net):
        self.net, grid = net, internals.admittances(net, {**internals.GRID_OPTIONS, "calculate_voltage_angles": False})
        size, sgens = len(grid.shunt), len(net.sgen)
        self.node = {t: grid.bus_node[net.bus.index.get_indexer(net[t].bus)] for t in ("load", "storage", "sgen")}
        self.slack = grid.bus_node[net.bus.index.get_loc(net.ext_grid.bus.iloc[0])]
        rows, columns = np.repeat(grid.ends, 2, axis=1).ravel(), np.tile(grid.ends, 2).ravel()
        y_bus = sp.csc_matrix((grid.two_port.ravel(), (rows, columns)), (size, size)) + sp.diags(grid.shunt)
        lines = [k for k, branch in enumerate(grid.branches) if branch.table == "line"]
        rated = np.sqrt(3) * 20 * net.line.max_i_ka.to_numpy()[:, None]
        at = np.repeat(range(len(lines)), 2), grid.ends[lines].ravel()
        y_line = sp.csc_matrix(((grid.two_port[lines, 0] / rated).ravel(), at), (len(lines), size))
        e, f, demand_p, demand_q = (casadi.SX.sym("x", size) for _ in range(4))
        p, q = (casadi.SX.sym("x", sgens) for _ in range(2))

        def current(y):
            g, b = (casadi.DM(sp.csc_matrix(part.copy())) for part in (y.real, y.imag))
            return g @ e - b @ f, g @ f + b @ e

        place = casadi.DM(sp.csc_matrix((np.ones(sgens), (self.node["sgen"], range(sgens))), (size, sgens)))
        (real, imag), (line_real, line_imag) = current(y_bus), current(y_line)
        short_p, short_q = e * real + f * imag + demand_p - place @ p, f * real - e * imag + demand_q - place @ q
        others = [k for k in range(size) if k != self.slack]
        limits = [short_p[others], short_q[others], (e**2 + f**2)[others], line_real**2 + line_imag**2]
        parts = {"x": [e, f, p, q], "p": [demand_p, demand_q], "f": [short_p[int(self.slack)]], "g": limits}
        options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
        self.solver = casadi.nlpsol("opf", "ipopt", {k: casadi.vertcat(*v) for k, v in parts.items()}, options)
        counts, self.size = [2 * len(others), len(others), len(lines)], size
        self.limits = {"lbg": np.repeat([0, 0.965**2, -np.inf], counts), "ubg": np.repeat([0, 1.055**2, 1], counts)}

    def solve(self, profiles, step):
        def total(table, name):
            return np.bincount(self.node[table], profiles[table, name].loc[step], self.size)

        self.demand = np.r_[total("load", "p_mw") + total("storage", "p_mw"), total("load", "q_mvar")]
        p, q = profiles["sgen", "p_mw"].loc[step].clip(lower=0), 0.33 * self.net.sgen.sn_mva
        high = np.r_[np.full(2 * self.size, 2.0), p, q]
        low = np.r_[np.full(2 * self.size, -2.0), 0 * p, -q]
        low[[self.slack, self.size + self.slack]] = high[[self.slack, self.size + self.slack]] = 1.025, 0
        start = np.r_[np.full(self.size, 1.025), np.zeros(self.size), 0.85 * p, 0 * q]
        self.solution = self.solver(x0=start, p=self.demand, lbx=low, ubx=high, **self.limits)
        assert self.solver.stats()["success"]
        return self.solver.stats()["iter_count"]

    def newton_system(self):
        x, multipliers = self.solution["x"], self.solution["lam_g"]
        upper = self.solver.get_function("nlp_hess_l")(x, self.demand, 1, multipliers).sparse()
        balances = self.solver.get_function("nlp_jac_g")(x, self.demand)[1].sparse()[: 2 * self.size - 2]
        return sp.bmat([[upper + upper.T + sp.identity(x.numel()), balances.T], [balances, None]], format="csc")


def ms(action, steps):
    started = time.process_time()
    action()
    return 1e3 * (time.process_time() - started) / len(steps)


def main(net, profiles):
    net.switch.closed = True
    opf = Opf(net)
    iterations = sum(opf.solve(profiles, step) for step in STEPS)
    system = opf.newton_system()
    rounds = [
        [
            ms(time_series(lambda *_: None)(net, profiles, DAY), DAY),
            ms(lambda: [opf.solve(profiles, step) for step in STEPS], STEPS),
            ms(lambda: [splu(system).solve(np.ones((system.shape[0], 2))) for _ in range(iterations)], STEPS),
        ]
        for _ in range(2)
    ]
    best = np.min(rounds, axis=0)
    for name, time_ms in zip(("an uncontrolled step", "Ipopt alone", "SuperLU alone"), best, strict=True):
        print(f"{name}: {time_ms:.1f} ms, ratio {time_ms / best[0]:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    grid = simbench_net("1-MV-rural--2-sw")
    day = simbench_profiles(grid, DAY)
    del grid["profiles"]
    main(grid, day)
