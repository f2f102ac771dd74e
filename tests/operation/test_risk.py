"""The guarantee without foresight, on seeded synthetic rings with changers, and each limit's own worst case."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, Limits, simulate
from pp_eem.grid import linear
from pp_eem.grid.survey import read_site
from tests.support.cases import MV_RURAL, add_profiles, empty_net, peak_day, run
from tests.support.random_nets import random_tree, with_mesh

pytestmark = pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")


def tied_feeders(seed):
    """Two to four feeders behind a tap changer, with thin ties between their ends, and a plant and a load at each."""
    rng = np.random.default_rng(seed)
    net = empty_net()
    grid, station = pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, station, "40 MVA 110/20 kV")
    ends = pp.create_buses(net, rng.integers(2, 5), 20)
    for end in ends:
        pp.create_line_from_parameters(net, station, end, rng.uniform(4, 12), rng.uniform(0.15, 0.4), 0.35, 10, 0.4)
    for one, other in itertools.pairwise(ends):
        pp.create_line_from_parameters(net, one, other, rng.uniform(1, 3), 0.3, 0.3, 10, rng.uniform(0.04, 0.07))
    size = rng.uniform(4, 7, len(ends))
    pp.create_sgens(net, ends, size, sn_mva=size)
    pp.create_loads(net, ends, rng.uniform(0.3, 1.0, len(ends)), 0.2)
    pp.create_shunt(net, ends[0], -0.2, step=0, max_step=3)
    return net


def own_weather(net, seed, slots):
    """Each plant and each load jumps by itself, after spells that lull the margins."""
    rng = np.random.default_rng(seed)

    def jumps(elements, levels):
        spell = np.cumsum(rng.random((slots, len(elements))) < [0.5, 0.15, 0.04][seed % 3], axis=0)
        return pd.DataFrame(
            rng.choice(levels, slots + 1)[(spell + 7 * np.arange(len(elements))) % slots] * elements.values
        )

    return {
        ("sgen", "p_mw"): jumps(net.sgen.p_mw, [0.0, 0.1, 0.6, 1.0, 1.0]),
        ("load", "p_mw"): jumps(net.load.p_mw, [0.5, 1.0]),
    }


def options_for(seed):
    return {
        "limits": Limits(q_max=[0.0, 0.33, None][seed // 2 % 3], max_switches_per_day=4),
        "scheme": ["ergodic", "deterministic"][seed // 3 % 2],
        "taps": ["all", ()][seed % 2],
        "shunts": ["all", (), ()][seed % 3],
        "engine": "fast",
    }


def misses_over_the_risk(results):
    slots = results.slots
    missed = (slots.vm_excess_pu > 1e-4) | (slots.loading_excess_percent > 0.1) | (slots.status == "diverged")
    return (missed.cumsum() - 0.01 * np.arange(1, len(missed) + 1)).max()


@pytest.mark.parametrize("seed", range(4))
def test_at_most_the_risk_and_five_slots_pass_a_hard_limit_on_rings_with_changers(seed):
    net = tied_feeders(seed)
    profiles = own_weather(net, seed, 60)
    assert misses_over_the_risk(simulate(net, profiles, scheme="none", engine="fast")) > 15
    assert misses_over_the_risk(simulate(net, profiles, forecast="robust", **options_for(seed))) <= 5


@pytest.mark.parametrize("seed", range(2))
def test_in_the_worst_case_the_ceilings_hold_every_mix_of_sun_and_shade_on_runpp(seed):
    net = tied_feeders(seed + 1)
    profiles = {("sgen", "p_mw"): own_weather(net, 0, 40)["sgen", "p_mw"]}
    limits = Limits(q_max=0.0, risk=0.0)
    eem = EEMController(add_profiles(net, profiles), limits=limits, forecast="robust")
    eem._manager.policy._outlook.misses = 5.0
    run(net, range(3))
    ceiling = eem.results.p_limit_mw.iloc[-1].to_numpy()
    loading = []
    for has_sun in itertools.product([0, 1], repeat=len(ceiling)):
        net.sgen.p_mw = ceiling * has_sun
        pp.runpp(net, numba=False)
        loading.append(net.res_line.loading_percent.max())
    assert 70 < max(loading) < 100.1  # the rest is the loads' margin


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
@pytest.mark.parametrize("calm", [0, 3], ids=["the first", "a later one"])
@pytest.mark.parametrize("forecast", ["robust", "persistence"])
def test_a_slot_that_diverges_is_learnt_from(forecast, calm, engine):
    net = empty_net()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 40.0, 0.2, 0.4, 10.0, 0.4)
    pp.create_sgen(net, 1, 0.0, sn_mva=25.0)
    wind = {("sgen", "p_mw"): pd.DataFrame({0: [0.0] * calm + [25.0] * 4})}
    status = simulate(net, wind, forecast=forecast, engine=engine).slots.status
    assert status.index[status == "diverged"].tolist() == [calm]


def test_gusts_that_the_grid_cannot_carry_count_as_misses():
    net = empty_net()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 40.0, 0.2, 0.4, 10.0, 0.4)
    pp.create_sgen(net, 1, 0.0, sn_mva=25.0)
    gusts = {("sgen", "p_mw"): pd.DataFrame({0: ([0.0] * 299 + [25.0]) * 7})}
    results = simulate(net, gusts, forecast="robust", engine="fast", limits=Limits(risk=0.0))
    assert 0 < results.summary().slots_diverged <= 5


@pytest.mark.parametrize("seed", range(4))
def test_the_slopes_are_those_of_runpp_on_a_lightly_loaded_mesh(seed):
    net = random_tree(seed, 8, 2)
    net.sgen.p_mw = net.load.p_mw = net.load.q_mvar = 0.0
    with_mesh(net, seed)
    net.gen.p_mw = 0.0
    site = read_site(net)
    nodes = site.bus_node[site.limited]
    slopes = linear.slopes(site.feeder, nodes, np.tile([0.0, 0.0, 1.0], (len(nodes), 1)))
    at = site.bus_node[net.bus.index.get_loc(net.load.bus.iloc[-1])]
    for column, expected in (("p_mw", slopes.demand_p), ("q_mvar", slopes.demand_q)):
        squared = []
        for power in (0.01, 0.0):
            net.load.loc[net.load.index[-1], column] = power
            pp.runpp(net, numba=False, tolerance_mva=1e-10)
            squared.append(net.res_bus.vm_pu.to_numpy()[site.limited] ** 2)
        found = (squared[0] - squared[1]) / 0.01
        np.testing.assert_allclose(expected[:, at], found, atol=0.06 * np.abs(found).max())


def test_the_first_slot_counts_as_a_miss_too():
    net = tied_feeders(14)
    results = simulate(net, own_weather(net, 14, 200), forecast="robust", **{**options_for(14), "taps": ()})
    assert results.slots.loading_excess_percent[0] > 0.1
    assert 4 < misses_over_the_risk(results) <= 5


@pytest.mark.parametrize("seed", [4, 10])
def test_a_slack_whose_voltage_wanders_further_than_the_band_is_wide_does_not_defeat_the_margins(seed):
    net = tied_feeders(seed)
    steps = np.arange(70)
    profiles = own_weather(net, 0, 70) | {("ext_grid", "vm_pu"): pd.DataFrame({0: 1 + 0.035 * np.sin(steps / 5)})}
    limits = Limits((0.96, 1.04), (0.96, 1.04))
    assert misses_over_the_risk(simulate(net, profiles, limits=limits, engine="fast")) <= 0
    assert misses_over_the_risk(simulate(net, profiles, limits=limits, engine="fast", forecast="robust")) <= 5


@pytest.mark.long
def test_many_low_voltages_that_only_seem_broken_hide_no_high_one():
    net, profiles = peak_day(MV_RURAL)
    net.line["length_km"] *= np.random.default_rng(0).uniform(0.9, 1.3, len(net.line))
    limits = Limits((0.965, 1.055), (0.965, 1.055), q_max=0.33, max_loading_percent=np.inf)
    results = simulate(net, profiles, limits=limits, scheme="deterministic", engine="fast", forecast="robust")
    assert 3 < misses_over_the_risk(results) <= 5
