"""Control of nets with loops and generators, judged by pandapower's power flow."""

import warnings

import numpy as np
import pandapower as pp
import pandapower.networks as nw
import pandas as pd
import pytest

from benchmarks import opf_reference
from pp_eem import EEMController, EEMWarning, Limits, hindsight, simulate
from pp_eem.dispatch import ac
from pp_eem.dispatch.problem import SolverFailure
from tests.support.cases import (
    MV_RURAL,
    At,
    behind_tap_changer,
    chain,
    largest_stretch,
    peak_day,
    replay,
    ring,
    run,
    sun,
)
from tests.support.random_nets import random_profiles, random_tree, with_mesh

CURTAILING = {"scheme": "deterministic", "limits": Limits(q_max=0)}


def most_output(net, holds):
    """Of sgen 7, by bisection on runpp."""
    low, high = 0.0, 12.0
    for _ in range(16):
        net.sgen.loc[7, "p_mw"] = middle = (low + high) / 2
        pp.runpp(net)
        low, high = (middle, high) if holds(net) else (low, middle)
    return low


def with_gen(min_q_mvar=-1.0, max_q_mvar=1.0, vm_pu=1.02):
    net = chain(sn_mva=12)
    pp.create_gen(net, 30, 0.2, vm_pu, min_q_mvar=min_q_mvar, max_q_mvar=max_q_mvar)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    return net


@pytest.mark.parametrize("seed", range(8))
def test_limits_hold_on_random_nets_with_loops_slacks_and_generators(seed):
    net = with_mesh(random_tree(seed), seed, enforce_q_lims=seed % 2 == 1)
    limits = Limits(vm_avg_pu=(0.95, 1.02), max_excursion="30min", max_loading_percent=60, q_max=[0, 0.3][seed // 4])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EEMWarning)
        results, fast = (
            simulate(net, random_profiles(net, seed, 8), limits=limits, engine=engine)
            for engine in ("pandapower", "fast")
        )
    optimal = results.slots.status == "optimal"
    assert optimal.any()
    assert results.slots.status.isin(["optimal", "limits_unreachable"]).all()
    assert results.summary().max_prediction_error_pu < 1e-6
    assert results.vm_pu[optimal].drop(columns=net.ext_grid.bus).max(axis=None) < 1.03 + 1e-5
    assert results.loading_percent[optimal].max(axis=None) < 60.01
    np.testing.assert_allclose(results.slots.cost_pred, results.slots.cost, atol=1e-3)
    np.testing.assert_allclose(
        fast.slots[["cost", "loss_mw"]], results.slots[["cost", "loss_mw"]], atol=1e-2, rtol=1e-4
    )


@pytest.mark.xdist_group("simbench")
@pytest.mark.long
def test_closed_rings_export_what_runopp_finds():
    net, profiles = peak_day(MV_RURAL)
    net.switch.closed = True
    exported = -simulate(net, profiles, [19822], **CURTAILING).slots.p_grid_mw[19822]
    assert exported == pytest.approx(opf_reference.solve(opf_reference.prepare(net), profiles, 19822, 0), rel=5e-4)


def test_the_multi_voltage_example_is_predicted():
    net = nw.example_multivoltage()
    limits = Limits(vm_avg_pu=(0.85, 1.1), max_loading_percent=np.inf)
    for engine in ("pandapower", "fast"):
        summary = simulate(net, {}, [0], limits=limits, engine=engine).summary()
        assert summary.slots_optimal == 1
        assert summary.max_prediction_error_pu < 1e-7


def test_the_cut_branch_of_a_ring_keeps_its_loading_limit():
    for line in ring().line.index:
        net = ring()
        net.line.loc[line, "max_i_ka"] = 0.02
        results = simulate(net, sun([4]), **CURTAILING)
        assert results.loading_percent.loc[0, ("line", line)] == pytest.approx(100, abs=1e-3)


def test_the_export_limit_holds_at_one_of_two_joined_slacks():
    net = chain()
    pp.create_ext_grid(net, 30, va_degree=0.2)
    results = simulate(net, sun([6]), limits=Limits(q_max=0, max_export_mw=pd.Series({1: 2.0})))
    assert replay(net, {}, results, 0).res_ext_grid.p_mw[1] == pytest.approx(-2, abs=1e-5)


@pytest.mark.parametrize(
    "gen",
    [
        {"min_q_mvar": -20.0},
        {"min_q_mvar": -1.0},
        {"min_q_mvar": -3.0, "vm_pu": 1.0},
        {"max_q_mvar": 0.1, "vm_pu": 1.04},
    ],
    ids=str,
)
def test_output_is_the_most_that_runpp_allows_beside_a_gen_with_reactive_limits(gen):
    net = with_gen(**gen)
    results = simulate(net, sun([12]), **CURTAILING)
    expected = most_output(net, lambda net: net.res_bus.vm_pu.max() <= 1.05)
    assert results.p_mw.loc[0, 7] == pytest.approx(expected, abs=1e-3)


def test_a_gen_leaves_its_limit_again_in_a_later_step():
    results = simulate(with_gen(), sun([2, 12, 2]), **CURTAILING)
    assert results.vm_pu.loc[1, 30] > 1.025
    assert results.vm_pu.loc[[0, 2], 30].tolist() == pytest.approx([1.02, 1.02])


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_profiles_of_a_gen_and_an_xward_are_followed(engine):
    net = chain()
    pp.create_gen(net, 30, 0.0)
    pp.create_xward(net, 20, 0, 0, 0.1, 0, 1.0, 4.0, 1.0)
    columns = {"gen.p_mw": [0, 1, 1], "gen.vm_pu": [1, 1, 1.02], "xward.ps_mw": [0, 1, 0], "xward.vm_pu": [1, 1.01, 1]}
    profiles = {tuple(key.split(".")): pd.DataFrame({0: values}, dtype=float) for key, values in columns.items()}
    results = simulate(net, profiles, engine=engine)
    for step in range(3):
        true = replay(net, profiles, results, step)
        np.testing.assert_allclose(results.vm_pred_pu.loc[step], true.res_bus.vm_pu, atol=1e-7)
        assert results.slots.p_grid_mw[step] == pytest.approx(true.res_ext_grid.p_mw[0], abs=1e-5)
        assert results.slots.loss_mw[step] == pytest.approx(true.res_line.pl_mw.sum(), abs=1e-5)


def test_a_gen_that_another_controller_changes_reaches_a_recycled_power_flow():
    net = chain()
    pp.create_gen(net, 30, 0.0)
    At(net, 1, lambda net: net.update(gen=net.gen.assign(p_mw=2.0)))
    eem = EEMController(net)
    run(net, range(2))
    assert net.res_gen.p_mw[0] == pytest.approx(2)
    assert eem.results.summary().max_prediction_error_pu < 1e-7


@pytest.mark.parametrize("name", ["p_mw", "vm_pu"])
def test_a_gap_in_the_profile_of_a_gen_is_named(name):
    profiles = {("gen", name): pd.DataFrame({0: [1.0, np.nan, 1.0]})}
    with pytest.warns(EEMWarning, match=f"Step 1: {name} of gen 0 is not a number"):
        assert simulate(with_gen(), profiles).slots.status.tolist() == ["optimal", "bad_input", "optimal"]


def test_a_ring_that_closes_and_opens_is_followed_and_each_bus_keeps_its_debt():
    net = ring()
    pp.create_switch(net, 40, 200, "l", closed=False)
    for step, closed in ((3, True), (6, False)):
        At(net, step, lambda net, closed=closed: net.update(switch=net.switch.assign(closed=closed)))
    eem = EEMController(net, limits=Limits(q_max=0, max_excursion="30min"))
    run(net, range(9))
    results = eem.results
    assert results.summary().max_prediction_error_pu < 1e-7
    assert results.p_mw.loc[3:5, 7].min() > results.p_mw.loc[[2, 6], 7].max() + 0.5
    cap = 2 * (1.06**2 - 1.05**2)
    assert 0.6 * cap < largest_stretch(results.vm_pu[[40]].to_numpy() ** 2 - 1.05**2)[0] < cap + 1e-6


def test_a_tap_is_set_in_a_mesh():
    net = behind_tap_changer()
    pp.create_line_from_parameters(net, 10, 40, 40, 0.42, 0.4, 10, 0.4)
    fixed, moved = (simulate(net, sun([6] * 4), taps=taps, **CURTAILING).summary() for taps in ((), "all"))
    assert moved.curtailed_mwh < fixed.curtailed_mwh / 2
    assert moved.max_prediction_error_pu < 1e-7


def test_a_mesh_falls_back_to_safe_setpoints(monkeypatch):
    def fail(*_):
        raise SolverFailure("injected")

    monkeypatch.setattr(ac.AcModel, "_solve", fail)
    with pytest.warns(EEMWarning, match="injected"):
        results = simulate(ring(), sun([6]), **CURTAILING)
    assert results.slots.status[0] == "fallback"
    assert 1.04 < results.vm_pu.max(axis=None) <= 1.05


@pytest.mark.parametrize("make", [ring, with_gen])
def test_hindsight_on_the_exact_model_takes_a_mesh(make):
    profiles, limits = sun([7, 1, 7]), Limits(q_max=0)
    results = hindsight(make(), profiles, limits=limits, model="ac")
    assert replay(make(), profiles, results, 0).res_bus.vm_pu[40] == pytest.approx(1.06, abs=1e-5)
    assert results.summary().cost < simulate(make(), profiles, **CURTAILING).summary().cost
