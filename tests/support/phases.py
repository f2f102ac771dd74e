"""Synthetic unbalanced nets, and `runpp_3ph` as their judge."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd

from tests.support.cases import empty_net

VM = ["vm_a_pu", "vm_b_pu", "vm_c_pu"]


def station(vector_group="Dyn", vm_pu=1.04):
    """Slack 0, and bus 1 behind a 160 kVA transformer."""
    net = empty_net()
    pp.create_buses(net, 2, [20.0, 0.4])
    pp.create_ext_grid(net, 0, vm_pu=vm_pu, s_sc_max_mva=100.0, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    zero = {"vk0_percent": 4.0, "vkr0_percent": 1.2, "mag0_percent": 1e4, "mag0_rx": 0.0, "si0_hv_partial": 0.9}
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_step_percent": 2.5, "tap_changer_type": "Ratio"}
    shift = 150.0 * (vector_group == "Dyn")
    pp.create_transformer_from_parameters(
        net, 0, 1, 0.16, 20.0, 0.4, 1.2, 4.0, 0.3, 0.25, shift, vector_group=vector_group, **zero, **taps
    )
    return net


def cable(net, start, end, km, r=0.642, max_i_ka=0.142):
    zero = {"r0_ohm_per_km": 4 * r, "x0_ohm_per_km": 0.32, "c0_nf_per_km": 150.0}
    return pp.create_line_from_parameters(net, start, end, km, r, 0.08, 250.0, max_i_ka, **zero)


def with_plants(net, plants, shape):
    """Add single-phase plants (bus, phase, rating), and return their profiles."""
    for bus, phase, rating in plants:
        net.asymmetric_sgen.loc[pp.create_asymmetric_sgen(net, bus, sn_mva=rating), "phase"] = phase
    labels = net.asymmetric_sgen.index.tolist()
    peaks = {x: [rating * (phase == x) for _, phase, rating in plants] for x in "abc"}
    return {("asymmetric_sgen", f"p_{x}_mw"): pd.DataFrame(np.outer(shape, peaks[x]), columns=labels) for x in "abc"}


def five_buses(shape=(0.2, 0.6, 1.0)):
    """Three single-phase plants and a balanced one, a wye and a delta load. Without control it reaches 1.16 pu."""
    net = station()
    pp.create_buses(net, 3, 0.4)
    net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = 0.9, 1.1
    cable(net, 1, 2, 0.25, 0.208, 0.27)
    cable(net, 2, 3, 0.2)
    cable(net, 2, 4, 0.3)
    pp.create_asymmetric_load(net, 3, p_a_mw=0.001, p_b_mw=0.002, p_c_mw=0.004, q_c_mvar=0.001, type="wye")
    pp.create_asymmetric_load(net, 4, p_b_mw=0.003, q_b_mvar=0.001, type="delta")
    pp.create_sgen(net, 2, 0.0, sn_mva=0.03, type="wye")
    profiles = with_plants(net, [(3, "a", 0.015), (4, "a", 0.012), (4, "b", 0.010)], shape)
    return net, {**profiles, ("sgen", "p_mw"): pd.DataFrame({0: 0.03 * np.array(shape)})}


def random_street(seed, buses=6, plants=3, slots=2):
    """It has delta loads and a tap off neutral. Some have a ring, a shunt, an open switch or a dead bus."""
    rng = np.random.default_rng([seed, 28])
    net = station(["Dyn", "Dyn", "YNyn"][seed % 3])
    net.trafo["tap_pos"] = rng.integers(-1, 2)
    net.sn_mva = rng.choice([0.05, 0.1])  # runpp_3ph's own error grows with it
    labels = [1, *rng.permutation(np.arange(10, 10 + buses)).tolist()]
    for place, bus in enumerate(labels[1:], 1):
        cable(net, labels[rng.integers(place)], pp.create_bus(net, 0.4, index=bus), rng.uniform(0.05, 0.2))
        p_mw = dict(zip(("p_a_mw", "p_b_mw", "p_c_mw"), rng.uniform(0, 0.003, 3), strict=True))
        pp.create_asymmetric_load(net, bus, **p_mw, q_b_mvar=5e-4, type=rng.choice(["wye", "delta"]), scaling=0.9)
    pp.create_load(net, labels[2], 0.004, 0.001, type="delta")
    if seed % 2:
        tie = cable(net, 1, labels[-1], 0.3)
        pp.create_switch(net, 1, tie, "l", closed=seed % 4 == 1)
    if seed % 4 == 2:
        pp.create_shunt(net, labels[1], -0.002)
        pp.create_load(net, pp.create_bus(net, 0.4), 0.01)
    where = [(rng.choice(labels[1:]), rng.choice(list("abc")), rng.uniform(0.008, 0.018)) for _ in range(plants)]
    profiles = with_plants(net, where, np.linspace(1.0, 0.5, slots))
    net.asymmetric_sgen["type"] = rng.choice(["wye", "wye", "wye", "delta"], plants)
    net.asymmetric_sgen["scaling"] = rng.choice([1.0, 0.9], plants)
    pp.create_sgen(net, labels[-1], 0.02, sn_mva=0.022, type="wye")
    return net, profiles


def on_runpp_3ph(net, p, q):
    """A copy with the results under these MW and Mvar: first the sgens', then the single-phase plants'."""
    net = copy.deepcopy(net)
    count = len(net.sgen)
    net.sgen["p_mw"], net.sgen["q_mvar"] = p[:count], q[:count]
    plants = net.asymmetric_sgen
    for x in "abc":
        plants[f"p_{x}_mw"], plants[f"q_{x}_mvar"] = (power[count:] * (plants.phase == x) for power in (p, q))
    net.sgen["scaling"] = plants["scaling"] = 1.0
    pp.runpp_3ph(net, numba=False)
    return net


def setpoints(results, step):
    return [np.r_[getattr(results, name).loc[step], getattr(results, f"asymmetric_{name}").loc[step]] for name in PQ]


PQ = ("p_mw", "q_mvar")
