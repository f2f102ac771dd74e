"""The feeder and its sweep against runpp."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.toolbox import nets_equal

from pp_eem.grid.inputs import read_inputs
from pp_eem.grid.measurement import measure, measure_flow
from pp_eem.grid.site import read_site
from pp_eem.grid.sweep import sweep
from pp_eem.plugin.overlay import Overlay
from tests.support.cases import PEAK_DAY, chain, peak_day
from tests.support.random_nets import random_zoo


def swept(net):
    site = read_site(net, net.sgen.index)
    inputs, size = read_inputs(site, Overlay(net).column), site.feeder.size
    node = np.maximum(site.bus_node, 0)
    p = np.bincount(node, inputs.demand_p, size) - np.bincount(node[site.sgen_bus], inputs.available, size)
    q = np.bincount(node, inputs.demand_q, size) - np.bincount(node[site.sgen_bus], inputs.own_q, size)
    return site, measure_flow(site, sweep(site.feeder, p, q, inputs.v_root), inputs.available, inputs.own_q)


def assert_equals_runpp(net):
    site, ours = swept(net)
    pp.runpp(net, tolerance_mva=1e-9 / net.sn_mva, max_iteration=30)
    np.testing.assert_allclose(ours.vm_pu, net.res_bus.vm_pu, rtol=0, atol=1e-8)
    np.testing.assert_allclose(ours.p_mw, net.res_sgen.p_mw, atol=1e-12)
    assert ours.p_grid_mw == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-7)
    assert ours.loss_mw == pytest.approx(-net.res_bus.p_mw.sum(), abs=1e-7)
    true = measure(net, site)
    assert true.loss_mw == pytest.approx(ours.loss_mw, abs=1e-7)
    np.testing.assert_allclose(ours.p_ext_grid_mw, true.p_ext_grid_mw, atol=1e-6)
    for table, loading in true.loading_percent.items():
        np.testing.assert_allclose(np.nan_to_num(ours.loading_percent[table]), np.nan_to_num(loading), atol=1e-4)


@pytest.mark.parametrize("code", PEAK_DAY)
@pytest.mark.xdist_group("simbench")
def test_sweep_equals_runpp_on_simbench(code):
    net, profiles = peak_day(code)
    assert_equals_runpp(net)
    for (table, column), frame in profiles.items():
        net[table][column] = frame.iloc[48]
    assert_equals_runpp(net)


@pytest.mark.parametrize("seed", range(30))
def test_sweep_equals_runpp_on_random_nets_of_every_element(seed):
    assert_equals_runpp(random_zoo(seed))


@pytest.mark.parametrize(
    "option",
    [
        {"trafo_model": "pi"},
        {"trafo_loading": "power"},
        {"trafo3w_losses": "star"},
        {"switch_rx_ratio": 0.5},
        {"neglect_open_switch_branches": True},
        {"calculate_voltage_angles": False},
    ],
    ids=str,
)
def test_power_flow_options_are_followed(option):
    for seed in (8, 18):
        net = random_zoo(seed)
        pp.set_user_pf_options(net, **option)
        assert_equals_runpp(net)


def test_a_line_between_fused_buses_only_charges():
    net = chain()
    pp.create_switch(net, 20, 30, "b")
    net.line.loc[101, "max_i_ka"] = np.inf
    assert_equals_runpp(net)


def test_reading_leaves_the_net_as_it_was():
    net = random_zoo(3)
    pp.runpp(net)
    before, ppc, lookup = copy.deepcopy(net), net._ppc, net._pd2ppc_lookups["bus"]
    read_site(net, net.sgen.index)
    assert nets_equal(net, before)
    assert net._ppc is ppc
    assert net._pd2ppc_lookups["bus"] is lookup


def test_a_demand_that_the_feeder_cannot_carry_gives_nan():
    assert np.isnan(swept(chain(load_mw=200))[1].vm_pu).all()
