"""Plain `runpp` as the judge of a planner's answers."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

from tests.support.cases import empty_net


def at_step(net, profiles, step):
    net = copy.deepcopy(net)
    for (table, column), frame in profiles.items():
        net[table].loc[frame.columns, column] = frame.loc[step].to_numpy()
    return net


def keeps_limits(net, band=(0.95, 1.05)):
    """Strictly: the net's own voltage limits or else this band, and a loading of 100 %."""
    try:
        pp.runpp(net, numba=False, tolerance_mva=1e-9, lightsim2grid=False)
    except pp.LoadflowNotConverged:
        return False
    vm_pu = net.res_bus.vm_pu.drop(net.ext_grid.bus)
    low, high = (net.bus.get(name, side) for name, side in zip(("min_vm_pu", "max_vm_pu"), band, strict=True))
    is_outside = ((vm_pu - low) < 0).any() or ((vm_pu - high) > 0).any()
    return not is_outside and not any(
        (net[f"res_{t}"].loading_percent > 100).any() for t in ("line", "trafo", "trafo3w")
    )


def always_keeps_limits(net, profiles, band=(0.95, 1.05)):
    return all(keeps_limits(at_step(net, profiles, step), band) for step in next(iter(profiles.values())).index)


class Newcomer:
    """A plant or a load that is tried at one bus in one step."""

    def __init__(self, net, profiles, step, bus, load=False, band=(0.95, 1.05)):
        self.net, self.band = at_step(net, profiles, step), band
        self.label = (pp.create_load if load else pp.create_sgen)(self.net, bus, 0.0)
        self.table = self.net["load" if load else "sgen"]

    def fits(self, mw, mvar_per_mw=0.0):
        self.table.loc[self.label, ["p_mw", "q_mvar"]] = mw, mw * mvar_per_mw
        return keeps_limits(self.net, self.band)

    def room(self, most_mw, halvings=9):
        if self.fits(most_mw):
            return most_mw
        low, high = 0.0, most_mw
        for _ in range(halvings):
            middle = (low + high) / 2
            low, high = (middle, high) if self.fits(middle) else (low, middle)
        return (low + high) / 2


def lost_share(size_mw, shape, room_mw):
    return np.maximum(size_mw * shape - room_mw, 0).sum() / (size_mw * shape.sum())


def street(houses=3, load_mw=0.02, pv_mw=0.0):
    """A 250 kVA transformer to bus 1, and then a house at each of the next buses, 100 m apart on 50 mm2 cables."""
    net = empty_net()
    pp.create_buses(net, houses + 2, [20] + [0.4] * (houses + 1))
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    homes = list(range(2, houses + 2))
    pp.create_lines(net, [bus - 1 for bus in homes], homes, 0.1, "NAYY 4x50 SE")
    pp.create_loads(net, homes, load_mw)
    pp.create_sgens(net, homes, pv_mw, sn_mva=max(pv_mw, 0.01))
    return net


def shaped(net, loads, sun):
    """Profiles that are these shares of the stored powers."""
    shares = {"load": loads, "sgen": sun}
    return {
        (table, "p_mw"): pd.DataFrame(np.outer(share, net[table].p_mw), columns=net[table].index)
        for table, share in shares.items()
    }
