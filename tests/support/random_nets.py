"""Seeded synthetic nets and profiles."""

import numpy as np
import pandapower as pp
import pandas as pd

from tests.support.cases import empty_net


def _line(net, rng, a, b, **options):
    a, b = (a, b) if rng.random() < 0.5 else (b, a)
    scale = (net.bus.vn_kv[a] / 20) ** 0.8
    return pp.create_line_from_parameters(
        net,
        a,
        b,
        length_km=rng.uniform(0.3, 4) * scale,
        r_ohm_per_km=rng.uniform(0.15, 0.8),
        x_ohm_per_km=rng.uniform(0.08, 0.4),
        c_nf_per_km=rng.uniform(0, 300),
        max_i_ka=rng.uniform(0.15, 0.5),
        **options,
    )


def random_tree(seed, buses=12, sgens=4):
    """A 20 kV feeder of lines alone, with enough generation to raise its voltage by a few percent."""
    rng = np.random.default_rng(seed)
    net = empty_net(sn_mva=rng.choice([1, 10, 100]))
    labels = rng.choice(5 * buses, buses, replace=False)
    pp.create_buses(net, buses, 20, index=labels)
    pp.create_ext_grid(net, labels[0], vm_pu=rng.uniform(0.995, 1.01))
    for k in range(1, buses):
        _line(net, rng, labels[rng.integers(max(0, k - 3), k)], labels[k])
    pp.create_loads(net, labels[1:], rng.uniform(0.05, 0.4, buses - 1), rng.uniform(0, 0.12, buses - 1))
    rating = rng.uniform(0.3, 12 / sgens + 0.5, sgens)
    pp.create_sgens(net, rng.choice(labels[1:], sgens), rating, sn_mva=rating, index=rng.permutation(sgens) * 3 + 1)
    return net


def random_profiles(net, seed, slots):
    """Loads and generation that jump between regimes, so that nothing is stationary."""
    rng = np.random.default_rng(seed)

    def factors(columns, low, high):
        level = np.repeat(rng.choice([low, high, high, (low + high) / 2], slots), rng.integers(1, 9, slots))
        return level[:slots, None] * rng.uniform(0.8, 1.0, (slots, columns))

    load = factors(len(net.load), 0.2, 1.6)
    return {
        ("load", "p_mw"): pd.DataFrame(load * net.load.p_mw.values, columns=net.load.index),
        ("load", "q_mvar"): pd.DataFrame(load * net.load.q_mvar.values, columns=net.load.index),
        ("sgen", "p_mw"): pd.DataFrame(factors(len(net.sgen), 0, 1.25) * net.sgen.p_mw.values, columns=net.sgen.index),
    }


def _tap(rng, sides):
    return {
        "tap_side": rng.choice(sides),
        "tap_neutral": 0,
        "tap_min": -4,
        "tap_max": 4,
        "tap_step_percent": 1.0,
        "tap_pos": rng.integers(-2, 3),
        "tap_changer_type": "Ratio",
    }


def _trafo(net, rng, hv, lv, **options):
    vn_hv, vn_lv = net.bus.vn_kv[hv], net.bus.vn_kv[lv]
    sn_mva = 25.0 if vn_hv > 100 else 0.63
    return pp.create_transformer_from_parameters(
        net,
        hv,
        lv,
        sn_mva=sn_mva,
        vn_hv_kv=vn_hv,
        vn_lv_kv=vn_lv * rng.choice([1, 1.02]),
        vkr_percent=rng.uniform(0.3, 1.2),
        vk_percent=rng.uniform(4, 11),
        pfe_kw=sn_mva * rng.uniform(0, 1.5),
        i0_percent=rng.uniform(0.2, 0.4),
        shift_degree=150,
        **_tap(rng, ["hv", "lv"]),
        **options,
    )


def _grow(net, rng, bus, new_bus):
    """Hang one random kind of branch on `bus`, and return the energised buses that it adds."""
    vn = net.bus.vn_kv[bus]
    kind = rng.choice(["line", "pair", "parallel", "fused", "resistive", "impedance", "trafo", "up", "open", "off"])
    if kind == "trafo" and vn == 20:
        end = new_bus(0.4)
        for _ in range(rng.integers(1, 3)):
            _trafo(net, rng, bus, end, parallel=rng.integers(1, 3), df=rng.choice([1, 0.9]))
        return [end]
    if kind == "up" and vn == 20:
        end = new_bus(110)
        _trafo(net, rng, end, bus)
        pp.create_load(net, end, 0.2)
        return []
    end = new_bus(vn)
    if kind in ("fused", "resistive"):
        pp.create_switch(net, bus, end, "b", z_ohm=0 if kind == "fused" else vn / 200)
    elif kind == "impedance":
        pp.create_impedance(net, bus, end, rft_pu=0.01, xft_pu=0.02, sn_mva=vn / 2)
    elif kind == "open":
        pp.create_switch(net, end, _line(net, rng, bus, end), "l", closed=False)
        pp.create_sgen(net, end, 0.1, sn_mva=0.1)
        return []
    elif kind == "off":
        _line(net, rng, bus, end, in_service=bool(rng.integers(2)))
        net.bus.loc[end, "in_service"] = False
        pp.create_load(net, end, 0.1)
        return []
    else:
        _line(net, rng, bus, end, parallel=2 if kind == "parallel" else 1, g_us_per_km=rng.choice([0, 1]))
        if kind == "pair":
            _line(net, rng, bus, end, df=0.8)
    return [end]


def _attach(net, rng, bus):
    size = 0.015 if net.bus.vn_kv[bus] < 1 else 0.3
    p, q, r, s = rng.uniform(0, size, 4)
    common = {"in_service": rng.random() < 0.9}
    scaled = {**common, "scaling": rng.choice([1, 1, 0.6, 1.5, 0])}
    [
        lambda: pp.create_load(net, bus, p, q, **scaled),
        lambda: pp.create_storage(net, bus, p - r, 1, q_mvar=q, **scaled),
        lambda: pp.create_shunt(net, bus, q - s, p_mw=p / 10, step=2, max_step=3, **common),
        lambda: pp.create_ward(net, bus, p, q, r, s, **common),
        lambda: pp.create_motor(net, bus, p, 0.85, efficiency_percent=92, loading_percent=70, **scaled),
        lambda: pp.create_asymmetric_load(net, bus, p_a_mw=p, p_c_mw=r, q_b_mvar=q, **scaled),
        lambda: pp.create_asymmetric_sgen(net, bus, p_b_mw=p, q_a_mvar=q, **scaled),
        lambda: pp.create_sgen(net, bus, 5 * p, q_mvar=q, sn_mva=5 * size, **scaled),
        lambda: pp.create_sgen(net, bus, 5 * p, sn_mva=5 * p),
        lambda: pp.create_sgen(net, bus, -1e-5, sn_mva=size),
    ][rng.integers(10)]()


def random_zoo(seed):
    """One or two radial grids with every kind of element that the model takes."""
    rng = np.random.default_rng(seed)
    net = empty_net(sn_mva=rng.choice([1, 10, 100]))
    labels = iter(rng.permutation(300))

    def new_bus(vn_kv):
        return pp.create_bus(net, vn_kv, index=next(labels))

    for _ in range(rng.integers(1, 3)):
        slack, buses = new_bus(110), [new_bus(20)]
        pp.create_ext_grid(net, slack, vm_pu=rng.uniform(0.99, 1.03), va_degree=rng.uniform(-10, 10))
        if rng.random() < 0.5:
            _trafo(net, rng, slack, buses[0])
        else:
            buses.append(new_bus(10))
            impedances = {f"vk_{side}_percent": 10.4 for side in ("hv", "mv", "lv")}
            impedances |= {f"vkr_{side}_percent": rng.uniform(0.25, 0.4) for side in ("hv", "mv", "lv")}
            ratings = {"sn_hv_mva": 30, "sn_mv_mva": 20, "sn_lv_mva": 12, "pfe_kw": 30, "i0_percent": 0.3}
            voltages = {"vn_hv_kv": 110, "vn_mv_kv": 20.4, "vn_lv_kv": 10}
            pp.create_transformer3w_from_parameters(
                net, slack, *buses, **voltages, **ratings, **impedances, **_tap(rng, ["hv", "mv", "lv"])
            )
        for _ in range(10):
            buses += _grow(net, rng, rng.choice(buses), new_bus)
        for bus in rng.choice([slack, *buses], 16):
            _attach(net, rng, bus)
        pp.create_sgen(net, buses[0], 4.0, sn_mva=5.0)
        pp.create_load(net, buses[0], 1.0, 0.3)
    return net


def with_mesh(net, seed, enforce_q_lims=False):
    """Add loops, gens and perhaps a second slack, an xward and a phase shifter. They stir a few MW, not more."""
    rng = np.random.default_rng([seed, 1])
    pp.runpp(net, numba=False)
    state = net.res_bus[(net.bus.vn_kv == 20) & net.res_bus.vm_pu.notna()].copy()
    free = state.index.difference(net.ext_grid.bus).to_numpy()

    def apart(a, b):
        return (state.va_degree[a] - state.va_degree[b] + 180) % 360 - 180

    def spur(bus):
        """A new bus behind a reactance, so that no two voltages are held against each other."""
        end = pp.create_bus(net, 20, index=net.bus.index.max() + 1)
        pp.create_line_from_parameters(net, bus, end, rng.uniform(2, 5), 0.2, 0.4, 10, 0.4)
        return end

    for _ in range(rng.integers(1, 5)):
        a, b = rng.choice(state.index, 2)
        if a != b and abs(apart(a, b)) < 3 and rng.random() < 0.75:
            _line(net, rng, a, b)
        elif a != b:
            shift = apart(a, b) + rng.uniform(-1, 1)
            pp.create_transformer_from_parameters(
                net, a, b, 8, 20, 20, 0.5, 6, 2, 0.1, shift, **_tap(rng, ["hv", "lv"])
            )
    if rng.random() < 0.5:
        bus = rng.choice(free)
        pp.create_ext_grid(net, spur(bus), state.vm_pu[bus], state.va_degree[bus] + rng.uniform(-0.5, 0.5))
    if rng.random() < 0.4:
        bus = rng.choice(free)
        pp.create_xward(net, bus, *rng.uniform(0, 0.2, 4), 1.0, 5.0, state.vm_pu[bus], in_service=rng.random() < 0.8)
    for bus in rng.choice(free, rng.integers(0, 4)):
        end, vm_pu = spur(bus), np.clip(state.vm_pu[bus] + rng.uniform(-0.005, 0.005), 0.98, 1.012)
        for _ in range(rng.integers(1, 3)):
            p, low, high = rng.uniform(0.05, 0.6, 3)
            scaling = rng.choice([1, 0.5])
            pp.create_gen(net, end, p, vm_pu, min_q_mvar=-low, max_q_mvar=high, scaling=scaling, in_service=p > 0.1)
    pp.set_user_pf_options(net, enforce_q_lims=enforce_q_lims)
    return net
