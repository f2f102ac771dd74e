"""The feeder and its power flow against runpp."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.toolbox import nets_equal

from pp_eem import NetError
from pp_eem.engines.array_grid import ArrayGrid
from pp_eem.grid.inputs import one_slot, read_inputs
from pp_eem.grid.measurement import measure
from pp_eem.grid.survey import read_site
from pp_eem.operation.manager import Manager
from pp_eem.plugin.overlay import Overlay
from pp_eem.plugin.ownership import claims_in
from pp_eem.settings import Settings
from tests.support.cases import GRIDS, behind_tap_changer, chain, peak_day
from tests.support.random_nets import random_tree, random_zoo, with_mesh


def swept(net):
    manager = Manager(Settings(scheme="none"))
    site = manager.read(net, claims_in(net)).site
    inputs = read_inputs(site, one_slot(Overlay(net).column))
    return site, ArrayGrid(site).run(inputs, site.positions, inputs.available, inputs.own_q)


def assert_equals_runpp(net):
    site, ours = swept(net)
    pp.runpp(net, tolerance_mva=1e-9 / net.sn_mva, max_iteration=30)
    np.testing.assert_allclose(ours.vm_pu[0], net.res_bus.vm_pu, rtol=0, atol=1e-8)
    np.testing.assert_allclose(ours.p[0], net.res_sgen.p_mw, atol=1e-12)
    assert ours.p_grid_mw == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-7)
    assert ours.loss_mw == pytest.approx(-net.res_bus.p_mw.sum(), abs=1e-7)
    true = measure(net, site)
    assert true.loss_mw == pytest.approx(ours.loss_mw, abs=1e-7)
    np.testing.assert_allclose(ours.p_ext_grid_mw, true.p_ext_grid_mw, atol=1e-6)
    if not net.gen.bus.isin(net.ext_grid.bus).any():
        np.testing.assert_allclose(ours.result("ext_grid", "q_mvar"), true.result("ext_grid", "q_mvar"), atol=1e-6)
    np.testing.assert_allclose(np.nan_to_num(ours.loading_percent), np.nan_to_num(true.loading_percent), atol=1e-4)


@pytest.mark.parametrize("code", GRIDS)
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


@pytest.mark.parametrize("seed", range(16))
def test_power_flow_equals_runpp_on_random_nets_with_loops_slacks_and_generators(seed):
    assert_equals_runpp(with_mesh(random_tree(seed) if seed % 3 else random_zoo(seed), seed, seed % 2 == 1))


@pytest.mark.parametrize("angles", [True, False])
def test_a_phase_shift_and_a_slack_angle_drive_power_round_a_loop(angles):
    net = behind_tap_changer()
    pp.create_transformer(net, 1, 10, "25 MVA 110/20 kV")
    net.trafo.shift_degree = [150, 155]
    other = pp.create_bus(net, 110)
    pp.create_ext_grid(net, other, 1.01, va_degree=2)
    pp.create_line_from_parameters(net, 1, other, 20, 0.1, 0.4, 10, 0.6)
    pp.set_user_pf_options(net, calculate_voltage_angles=angles)
    assert_equals_runpp(net)
    assert (net.res_trafo.p_hv_mw.diff().abs()[1] > 10) == angles


@pytest.mark.parametrize("enforced", [True, False])
def test_limits_of_a_gen_count_only_where_runpp_enforces_them(enforced):
    net = chain()
    pp.create_gen(net, 30, 1.0, 1.0, max_p_mw=0.5, min_q_mvar=-3.0, id_q_capability_characteristic=0)
    net.gen[["reactive_capability_curve", "curve_style"]] = True, "straightLineYValues"
    curve = {"id_q_capability_curve": 0, "p_mw": [0.0, 2.0], "q_min_mvar": [-2.0, -1.0], "q_max_mvar": 1.0}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    create_q_capability_characteristics_object(net)
    pp.create_gen(net, 10, 0.7, 1.0)  # at the slack, which holds that voltage
    pp.set_user_pf_options(net, enforce_q_lims=enforced, enforce_p_lims=enforced)
    assert_equals_runpp(net)
    assert (net.res_gen.q_mvar[0] == pytest.approx(-1.5)) == enforced
    with pytest.raises(NetError, match=r"does not compute res_ext_grid\.q_mvar"):
        swept(net)[1].result("ext_grid", "q_mvar")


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
    assert_equals_runpp(net)


def test_reading_leaves_the_net_as_it_was():
    net = random_zoo(3)
    pp.runpp(net)
    before, ppc, lookup = copy.deepcopy(net), net._ppc, net._pd2ppc_lookups["bus"]
    read_site(net)
    assert nets_equal(net, before)
    assert net._ppc is ppc
    assert net._pd2ppc_lookups["bus"] is lookup


def test_a_demand_that_the_feeder_cannot_carry_gives_nan():
    net = chain(load_mw=200)
    assert np.isnan(swept(net)[1].vm_pu).all()
    pp.create_line_from_parameters(net, 20, 40, 5, 0.4, 0.3, 10, 0.4)
    assert np.isnan(swept(net)[1].vm_pu).all()
