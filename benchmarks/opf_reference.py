"""pandapower's own `runopp`, set up as problem (4) for a SimBench net. The tests use it too."""

import contextlib
import copy

import numpy as np
import pandapower as pp

# On boxes of no width, as with q_max=0, whether runopp converges turns on rounding. The first try is its default.
TRIES = [{"delta": delta, "init": init} for delta in (1e-10, 0, 1e-8, 1e-6) for init in ("flat", "pf")]


def prepare(net):
    net = copy.deepcopy(net)
    net.ext_grid = net.ext_grid.drop(columns=net.ext_grid.filter(regex="^(min_|max_|controllable)").columns)
    net.ext_grid[["min_p_mw", "min_q_mvar"]] = -1e3
    net.ext_grid[["max_p_mw", "max_q_mvar"]] = 1e3
    net.sgen["controllable"], net.load["controllable"], net.storage["controllable"] = True, False, False
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", cp1_eur_per_mw=100)
    return net


def solve(net, profiles, step, q_max):
    """The power that the net exports, in MW. `runopp` knows boxes, but not the inverter's circle."""
    for (table, column), frame in profiles.items():
        net[table].loc[frame.columns, column] = frame.loc[step].to_numpy()
    available, bus = net.sgen.p_mw, net.sgen.bus
    demand = net.load.p_mw.groupby(net.load.bus).sum().reindex(bus, fill_value=0).to_numpy()
    has_surplus = available.groupby(bus).transform("sum") >= demand
    net.sgen["max_p_mw"] = available
    net.sgen["min_p_mw"] = np.where(has_surplus, available.clip(upper=0), available)
    net.sgen["max_q_mvar"] = q_max * net.sgen.sn_mva
    net.sgen["min_q_mvar"] = -net.sgen.max_q_mvar
    for options in TRIES:
        with contextlib.suppress(pp.OPFNotConverged):
            pp.runopp(net, calculate_voltage_angles=False, **options)
            return -net.res_ext_grid.p_mw.sum()
    raise pp.OPFNotConverged(f"runopp did not converge in step {step} with any of {TRIES}")
