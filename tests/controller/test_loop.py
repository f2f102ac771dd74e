"""The controller in pandapower's control loop and in users' scripts."""

import copy
import importlib.util

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import run_control
from pandapower.timeseries import OutputWriter
from pandapower.toolbox import nets_equal

from pp_eem import EEMController, EEMError, EEMWarning, Limits, NetError, Prices, SettingsError, simulate
from pp_eem.plugin import loop
from tests.support.cases import add_profiles, chain, run, sun

CURTAILING = {"scheme": "deterministic", "limits": Limits(q_max=0)}


@pytest.mark.parametrize("profiles", [{}, sun([6, 2, 5])])
def test_one_power_flow_a_step(profiles):
    calls = []

    def runpp(net, **options):
        calls.append(options["recycle"])
        pp.runpp(net, **options)

    net = add_profiles(chain(), profiles)
    EEMController(net)
    run(net, range(3), run=runpp)
    assert len(calls) == 3
    assert all(isinstance(recycle, dict) for recycle in calls)


def test_an_sgen_without_a_profile_does_not_ratchet():
    net = chain()
    net.sgen.q_mvar = 0.25
    eem = EEMController(net, **CURTAILING)
    run(net, range(3))
    assert eem.results.p_available_mw[7].tolist() == [6, 6, 6]
    assert eem.results.p_mw[7].max() < 4
    assert net.sgen.loc[7, ["p_mw", "q_mvar"]].tolist() == [6, 0.25]


def test_a_profile_value_equal_to_the_last_setpoint_is_the_available_power():
    setpoint = simulate(chain(), sun([6]), **CURTAILING).p_mw.loc[0, 7]
    assert simulate(chain(), sun([6, setpoint]), **CURTAILING).p_available_mw[7].tolist() == [6, setpoint]


@pytest.mark.parametrize("call", [run_control, lambda net: pp.runpp(net, run_control=True)])
def test_single_control_runs_repeat_without_a_ratchet(call):
    net = chain()
    eem = EEMController(net, **CURTAILING)
    for available in (None, None, 1.0):
        if available:
            net.sgen.p_mw = available
        call(net)
        assert net.res_sgen.p_mw[7] == eem.results.p_mw[7].iloc[-1]
    assert eem.results.p_available_mw[7].to_dict() == {0: 6, 1: 6, 2: 1}
    assert eem.results.vm_pu[40].iloc[:2].tolist() == pytest.approx([1.05, 1.05])
    assert net.res_bus.vm_pred_pu.tolist() == pytest.approx(net.res_bus.vm_pu.tolist())


def test_an_ordinary_output_writer_logs_predictions_and_setpoints():
    net = add_profiles(chain(), sun([6, 2, 5]))
    eem = EEMController(net, **CURTAILING)
    writer = OutputWriter(net, log_variables=[("res_bus", "vm_pu"), ("res_bus", "vm_pred_pu")])
    writer.log_variable("sgen", "p_mw")
    run(net, range(3))
    for name, expected in (("res_bus.vm_pu", "vm_pu"), ("res_bus.vm_pred_pu", "vm_pred_pu"), ("sgen.p_mw", "p_mw")):
        pd.testing.assert_frame_equal(writer.output[name], getattr(eem.results, expected), check_names=False)


def test_a_writer_of_voltages_alone_does_not_freeze_the_results():
    net = add_profiles(chain(), sun([0, 2]))
    eem = EEMController(net)
    OutputWriter(net)
    run(net, range(2))
    assert eem.results.vm_pu.loc[1, 40] > eem.results.vm_pu.loc[0, 40] + 0.02


def test_short_runs_in_a_row_equal_one_run_and_reset_starts_afresh():
    profiles, options = sun([6, 7, 7, 1, 7, 7]), {"limits": Limits(q_max=0, max_excursion="30min")}
    expected = simulate(chain(), profiles, **options)
    net = add_profiles(chain(), profiles)
    eem = EEMController(net, **options)
    assert eem.results.slots.empty
    assert np.isnan(eem.results.summary().cost)
    for steps in ([0, 1], [2], [3, 4, 5]):
        run(net, steps)
        assert eem.results.slots.index[-1] == steps[-1]
    pd.testing.assert_frame_equal(eem.results.duals, expected.duals, atol=1e-7)
    with pytest.warns(EEMWarning, match=r"Step 0: this step has been run before.*reset\(\)"):
        run(net, [0, 1])
    assert len(eem.results.slots) == 8
    eem.reset()
    run(net, range(6))
    pd.testing.assert_frame_equal(eem.results.p_mw, expected.p_mw)


def test_timestamps_serve_as_steps():
    times = pd.date_range("2024-10-27 01:30", periods=4, freq="30min", tz="Europe/Berlin")
    net = add_profiles(chain(), sun([2, 2, 2, 2], times))
    eem = EEMController(net, prices=Prices(pd.Series([100, 100, -5, 100], times.tz_convert("UTC"))), slot="30min")
    run(net, times)
    assert eem.results.p_mw.index.equals(times)
    assert eem.results.p_mw[7].tolist() == [2, 2, 0, 2]


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "bfsw", "recycle": False},
        {"algorithm": "iwamoto_nr"},
        {"algorithm": "gs", "recycle": False},
        {"numba": False},
        {"init": "results", "recycle": False},
        pytest.param(
            {"lightsim2grid": True},
            marks=pytest.mark.skipif(not importlib.util.find_spec("lightsim2grid"), reason="needs lightsim2grid"),
        ),
    ],
    ids=str,
)
def test_other_power_flow_algorithms(options):
    net = add_profiles(chain(), sun([6, 5]))
    eem = EEMController(net, **CURTAILING)
    run(net, range(2), **options)
    assert eem.results.vm_pu[40].tolist() == pytest.approx([1.05, 1.05], abs=1e-6)


def test_an_option_given_to_the_run_reaches_the_model():
    net = chain()
    pp.create_switch(net, 40, pp.create_bus(net, 20, index=50), "b", z_ohm=2)
    net.sgen.bus = 50
    eem = EEMController(net, **CURTAILING)
    run(net, range(2), switch_rx_ratio=0.3)
    assert eem.results.vm_pu[50].tolist() == pytest.approx([1.05, 1.05], abs=1e-7)


@pytest.mark.parametrize(("function", "words"), [(pp.rundcpp, "a DC power flow"), (pp.runpp_3ph, "three-phase")])
def test_dc_and_three_phase_runs_are_refused(function, words):
    net = chain()
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1000, 0.1, 1, 0.1
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 1.0, 1.0, 10.0
    eem = EEMController(net, **CURTAILING)
    with pytest.raises(NetError, match=words):
        run(net, range(2), run=function)
    assert eem.results.slots.empty
    assert net.sgen.p_mw[7] == 6


def test_missing_ratings_give_one_warning_and_the_largest_power_seen():
    with pytest.warns(EEMWarning, match="sn_mva is missing for sgen 7") as caught:
        results = simulate(chain(sn_mva=np.nan), sun([0, 6, 5, 7]), scheme="deterministic")
    assert len(caught) == 1
    assert np.hypot(results.p_mw[7], results.q_mvar[7])[[0, 1, 3]].tolist() == pytest.approx([0, 6, 7], abs=1e-6)
    assert results.sgens.rating_mva[7] == 7


def test_voltage_dependent_loads_give_one_warning_with_their_error():
    net = chain(load_mw=1)
    net.load.loc[4, "const_z_p_percent"] = 100.0
    with pytest.warns(EEMWarning, match=r"voltage-dependent loads \(load 4\).*off by \d\.\de-03 pu") as caught:
        simulate(net, sun([4, 4]))
    assert len(caught) == 1


def test_none_leaves_the_sgens_as_they_are():
    net = chain(sn_mva=5)
    net.sgen.q_mvar = 0.3
    results = simulate(net, sun([6]), scheme="none")
    pp.runpp(net)
    np.testing.assert_allclose(results.vm_pu.loc[0], net.res_bus.vm_pu)
    assert "bus 40" in results.slots.reason[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"scheme": "ergodc"}, "Choose from 'ergodic'"),
        ({"model": "dc"}, "model='dc'"),
        ({"forecast": None}, "forecast=None"),
        ({"scheme": "subgradient"}, "needs a step_size"),
        ({"step_size": -1}, "step_size=-1"),
        ({"slot": 15}, "with a unit"),
        ({"slot": "15"}, "with a unit"),
        ({"slot": "0min"}, "positive duration"),
        ({"sgens": [7, 99]}, "sgen 99"),
        ({"sgens": [7, 7]}, "twice"),
        ({"sgens": []}, "indices of net.sgen"),
        ({"sgens": [True]}, "indices of net.sgen"),
        ({"limits": {"q_max": 0}}, r"pp_eem.Limits\("),
        ({"prices": 100}, r"pp_eem.Prices\("),
        ({"limits": Limits(vm_avg_pu=(0.9, pd.Series({99: 1.1})))}, "bus 99"),
        ({"level": None}, "level=None"),
    ],
    ids=str,
)
def test_wrong_settings_are_refused_and_leave_the_net_as_it_was(options, words):
    net = chain()
    before = copy.deepcopy(net)
    with pytest.raises(SettingsError, match=words):
        EEMController(net, **options)
    assert net.controller.empty
    assert nets_equal(net, before)


def test_pandapowers_own_arguments_are_passed_on():
    net = chain()
    eem = EEMController(net, name="eem", in_service=False, order=3, level=2)
    assert net.controller.loc[eem.index, ["name", "in_service", "order", "level"]].tolist() == ["eem", False, 3, 2]
    run(net, range(2))
    assert eem.results.slots.empty


@pytest.mark.parametrize(("module", "name"), loop._wrappers())
def test_a_pandapower_that_lacks_a_function_of_the_loop_is_named_and_left_as_it_is(module, name, monkeypatch):
    def functions():
        return [getattr(importlib.import_module(module), name, None) for module, name in loop._wrappers()]

    monkeypatch.delattr(importlib.import_module(module), name)
    monkeypatch.setattr(loop, "_install_once", loop._install_once.__wrapped__)
    net, before = chain(), functions()
    with pytest.raises(EEMError, match=f"pandapower {pp.__version__} has no {module}.{name}, "):
        EEMController(net)
    assert functions() == before
    assert net.controller.empty
