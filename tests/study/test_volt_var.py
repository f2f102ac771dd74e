"""The volt-var baseline, against the curve and against pandapower's own controller."""

from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DERController
from pandapower.control.controller.DERController import QModelQVCurve

from pp_eem import EEMWarning, Run
from pp_eem.policies.curves.curves import Curves
from pp_eem.policies.curves.settling import resting_point
from pp_eem.study.runs import carry_out
from tests.support.cases import behind_tap_changer, chain, replay, run, sun

CURVE = {"vm_points_pu": (0.92, 0.98, 1.02, 1.08), "q_points_pu": (0.44, 0, 0, -0.44)}


@pytest.fixture(params=["pandapower", "fast"])
def volt_var(request):
    return partial(run_volt_var, engine=request.param)


def run_volt_var(net, profiles, engine="pandapower"):
    return carry_out(Run(net, profiles, options={"scheme": "volt-var", "engine": engine}))


def assert_on_the_curve(net, results):
    assert (results.slots.status == "optimal").all()
    q_pu = np.interp(results.vm_pu[net.sgen.bus], *CURVE.values())
    np.testing.assert_allclose(results.q_mvar / net.sgen.sn_mva, q_pu, atol=2e-4)


def test_volt_var_follows_the_ieee_1547_curve_within_the_rating(volt_var):
    net = chain(sn_mva=6)
    net.sgen.scaling = 0.5
    pp.create_sgen(net, pp.create_bus(net, 20), 1, sn_mva=1)  # not connected
    results = volt_var(net, sun([0, 6, 12, 6]))
    p, q, vm = results.p_mw[7], results.q_mvar[7], results.vm_pu[40]
    np.testing.assert_allclose(q, 6 * np.interp(vm, *CURVE.values()), atol=2e-3)
    assert results.p_available_mw[7].tolist() == [0, 3, 6, 3]
    assert p.tolist() == pytest.approx([0, 3, np.sqrt(36 - q[2] ** 2), 3], abs=2e-3)
    assert results.summary().curtailed_mwh > 0.02


def test_it_settles_where_pandapowers_controller_does(volt_var):
    net = behind_tap_changer()
    net.sgen.sn_mva = 6.0
    pp.create_sgens(net, [20, 30], [1, 2], sn_mva=[1.5, 2], index=[8, 9])
    results = volt_var(net, sun([6]))
    DERController(net, net.sgen.index, q_model=QModelQVCurve(CURVE), saturate_sn_mva=net.sgen.sn_mva.to_numpy())
    run(net, [0])
    np.testing.assert_allclose(results.q_mvar.loc[0], net.res_sgen.q_mvar, atol=2e-3)
    np.testing.assert_allclose(results.p_mw.loc[0], net.res_sgen.p_mw, atol=2e-3)


@pytest.mark.parametrize(("length_km", "sn_mva"), [(13, 10), (25, 40)])
def test_it_settles_on_a_weak_feeder(volt_var, length_km, sn_mva):
    net = chain(sn_mva=sn_mva)
    net.line[["length_km", "x_ohm_per_km"]] = length_km, 0.4
    pp.create_sgens(net, [20, 30], 0.2, sn_mva=sn_mva / 2, index=[8, 9])
    assert_on_the_curve(net, volt_var(net, sun([1, 3, 0, 2])))


def test_it_settles_after_the_grid_has_become_weak():
    net = chain(sn_mva=20)
    lengths = {("line", "length_km"): pd.DataFrame({100: [5.0, 60.0, 5.0]})}
    assert_on_the_curve(net, run_volt_var(net, {**sun([3, 2, 3]), **lengths}))


def test_on_a_mesh_with_a_generator_the_fast_engine_is_on_the_curve_at_the_voltages_of_runpp():
    net, profiles = chain(sn_mva=10), sun([9, 0, 6])
    pp.create_line_from_parameters(net, net.ext_grid.bus.iloc[0], 40, 30, 0.4, 0.4, 10, 0.4)
    pp.create_gen(net, 20, 0.5, vm_pu=1.03)
    results = run_volt_var(net, profiles, "fast")
    assert results.settings["runpp_sample"]["slots"] > 0
    assert results.q_mvar[7].min() < -0.5
    for step in range(3):
        vm = replay(net, profiles, results, step).res_bus.vm_pu[40]
        assert results.q_mvar[7][step] / 10 == pytest.approx(np.interp(vm, *CURVE.values()), abs=2e-4)


def test_the_limits_that_the_power_flow_enforces_hold(volt_var):
    net = chain(sn_mva=10)
    net.sgen[["min_q_mvar", "max_q_mvar", "scaling"]] = -0.4, 0.4, 0.5
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert volt_var(net, sun([12])).q_mvar[7][0] == pytest.approx(-0.2)


def test_the_fast_engine_starts_afresh_where_the_last_reactive_power_would_collapse_the_voltage():
    net = chain(sn_mva=12)
    net.line[["length_km", "x_ohm_per_km"]] = 15, 0.4
    load = pp.create_load(net, 40, 0.0)
    profiles = {**sun([11, 0, 0, 3]), ("load", "p_mw"): pd.DataFrame({load: [0.0, 4.5, 50.0, 0.0]})}
    with pytest.warns(EEMWarning, match="Step 2: the power flow did not converge with the inverters on their curve"):
        results = run_volt_var(net, profiles, "fast")
    assert results.slots.status.tolist() == ["optimal", "optimal", "diverged", "optimal"]


def test_the_search_ends_on_random_weak_feeders():
    rng = np.random.default_rng(0)
    for _ in range(100):
        depth = np.cumsum(rng.exponential(size=6))
        sensitivity = np.minimum.outer(depth, depth) * rng.exponential(size=6) * 10 ** rng.uniform(-3, 0)
        idle = 1 + np.cumsum(rng.normal(0, 0.05, 6))

        def loop(_, vm_pu, sensitivity=sensitivity, idle=idle):
            return idle + np.interp(vm_pu, *CURVE.values()) @ sensitivity.T

        vm_pu, settled = resting_point(loop, rng.uniform(0.9, 1.1, (3, 6)), Curves(1.0).precision_pu)
        assert settled.all()
        np.testing.assert_allclose(vm_pu, loop(None, vm_pu), atol=2e-5)


@pytest.mark.parametrize("keep", [None, []])
def test_an_inverter_without_a_rating_takes_its_peak_and_is_checked_whatever_is_kept(keep):
    options = {"scheme": "volt-var", "engine": "fast", "keep": keep}
    results = carry_out(Run(chain(sn_mva=np.nan), sun([1, 5, 2]), options=options))
    assert results.sgens.rating_mva[7] == 5
    assert results.summary().curtailed_mwh > 0
    assert results.settings["runpp_sample"]["max_error_pu"] < 1e-7
