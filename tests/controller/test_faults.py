"""A fault in the middle of a run: its status, one warning, and the steps after it."""

import cvxpy as cp
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import run_control
from pandapower.timeseries import OutputWriter

from pp_eem import DataError, EEMController, EEMWarning, Limits, Prices, simulate
from pp_eem.dispatch import ac
from pp_eem.dispatch.problem import SolverFailure
from tests.support.cases import At, add_profiles, behind_tap_changer, chain, empty_net, run, sun

LIMITS = Limits(q_max=0, max_excursion="45min")
GOOD = [0, 1, 4, 5]


def profiles():
    return {
        **sun([6, 7, 6, 6, 7, 5]),
        ("load", "p_mw"): pd.DataFrame({4: [0.3] * 6}),
        ("ext_grid", "vm_pu"): pd.DataFrame({0: [1.0] * 6}),
    }


def assert_only_the_faulty_steps_are_lost(results, status):
    assert results.slots.status.tolist() == ["optimal"] * 2 + [status] * 2 + ["optimal"] * 2
    expected = simulate(chain(), profiles(), GOOD, limits=LIMITS)
    for name in ("vm_pu", "vm_pred_pu", "p_mw", "q_mvar", "p_available_mw", "duals"):
        table = getattr(results, name)
        assert table.loc[[2, 3]].isna().all().all()
        pd.testing.assert_frame_equal(table.loc[GOOD], getattr(expected, name), atol=1e-6)
    assert results.slots.loc[[2, 3]].drop(columns=["status", "reason", "binding"]).isna().all().all()
    assert results.summary().cost == pytest.approx(expected.summary().cost)
    assert not results.summary().hard_limits_held


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("key", profiles(), ids=str)
def test_a_gap_in_a_profile(key, value):
    faulty = profiles()
    faulty[key].loc[[2, 3]] = value
    net = add_profiles(chain(), faulty)
    eem, writer = EEMController(net, limits=LIMITS), OutputWriter(net)
    message = f"Step 2: {key[1]} of {key[0]} {faulty[key].columns[0]} is not a number; fill the gap"
    with pytest.warns(EEMWarning, match=message) as caught:
        run(net, range(6))
    assert len(caught) == 1
    assert_only_the_faulty_steps_are_lost(eem.results, "bad_input")
    np.testing.assert_array_equal(writer.output["res_bus.vm_pu"], eem.results.vm_pu)
    with pytest.warns(EEMWarning, match=message):
        assert_only_the_faulty_steps_are_lost(simulate(chain(), faulty, engine="fast", limits=LIMITS), "bad_input")


def test_a_gap_in_a_single_control_run_is_an_error():
    net = chain(load_mw=np.nan)
    EEMController(net)
    with pytest.raises(DataError, match="p_mw of load 4"):
        run_control(net)
    assert np.isnan(net.load.p_mw[4])


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_a_missing_price(engine):
    prices = Prices(pd.Series({0: 100, 1: 100, 3: np.nan, 4: 100, 5: 100}))
    with pytest.warns(EEMWarning, match="Step 2: the grid price is missing") as caught:
        results = simulate(chain(), profiles(), engine=engine, limits=LIMITS, prices=prices)
    assert len(caught) == 1
    assert_only_the_faulty_steps_are_lost(results, "bad_input")


def collapsing():
    faulty = profiles()
    faulty["load", "p_mw"].loc[[2, 3]] = 500.0
    return faulty


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_a_diverged_power_flow(engine):
    with pytest.warns(EEMWarning, match="Step 2: the power flow did not converge") as caught:
        results = simulate(chain(), collapsing(), engine=engine, limits=LIMITS)
    assert len(caught) == 1
    assert_only_the_faulty_steps_are_lost(results, "diverged")


def test_a_diverged_initial_power_flow_spoils_no_later_step():
    net = add_profiles(behind_tap_changer(), collapsing())
    pp.control.DiscreteTapControl(net, 0, 0.98, 1.02)
    eem = EEMController(net, limits=LIMITS)
    with pytest.warns(EEMWarning, match="did not converge"):
        run(net, range(6), continue_on_divergence=True)
    assert eem.results.slots.status.tolist() == ["optimal"] * 2 + ["diverged"] * 2 + ["optimal"] * 2
    assert eem.results.summary().max_prediction_error_pu < 1e-7


def test_a_run_that_divergence_ended_can_be_mended_and_resumed():
    faulty = collapsing()
    net = add_profiles(chain(), faulty)
    eem = EEMController(net, limits=LIMITS)
    with pytest.warns(EEMWarning, match="Step 2"), pytest.raises(pp.LoadflowNotConverged):
        run(net, range(6))
    assert eem.results.slots.status.tolist() == ["optimal", "optimal", "diverged"]
    faulty["load", "p_mw"].loc[[2, 3]] = 0.3
    run(net, range(2, 6))
    pd.testing.assert_frame_equal(eem.results.p_mw, simulate(chain(), profiles(), limits=LIMITS).p_mw)


@pytest.mark.parametrize("model", ["ac", "ldf"])
def test_a_solver_failure_takes_a_safe_setpoint(model, monkeypatch):
    def raising(error):
        def fail(*_, **__):
            raise error

        return fail

    def sabotage(_):
        monkeypatch.setattr(ac, "solve_on_tree", raising(SolverFailure()))
        monkeypatch.setattr(cp.Problem, "get_problem_data", raising(cp.SolverError("injected")))

    options = {"scheme": "deterministic", "model": model}
    net = add_profiles(chain(), profiles())
    At(net, 2, sabotage)
    At(net, 4, lambda _: monkeypatch.undo())
    eem = EEMController(net, **options)
    with pytest.warns(EEMWarning, match="Step 2: the solver failed.*injected") as caught:
        run(net, range(6))
    assert len(caught) == 1
    results = eem.results
    assert results.slots.status.tolist() == ["optimal"] * 2 + ["fallback"] * 2 + ["optimal"] * 2
    assert results.vm_pu.loc[2, 40] == pytest.approx(1.045, abs=0.005)
    pd.testing.assert_frame_equal(results.p_mw.loc[GOOD], simulate(chain(), profiles(), GOOD, **options).p_mw)


def interrupt(*_, **__):
    raise KeyboardInterrupt


@pytest.mark.parametrize("hook", ["time_step", "control_step", "finalize_control", "power flow"])
def test_after_ctrl_c_the_results_and_the_available_power_are_there(hook):
    net = chain()
    eem, options = EEMController(net, limits=LIMITS), {}
    if hook == "power flow":
        options["run"] = lambda net, **_: interrupt() if len(eem.results.slots) == 2 else pp.runpp(net)
    else:
        At(net, 2, interrupt, hook)
    with pytest.raises(KeyboardInterrupt):
        run(net, range(4), **options)
    assert net.sgen.p_mw[7] == 6
    assert eem.results.slots.status.tolist() == ["optimal", "optimal"]
    net.controller = net.controller.loc[[eem.index]]
    run(net, [2, 3])
    pd.testing.assert_frame_equal(eem.results.p_mw, simulate(chain(), {}, range(4), limits=LIMITS).p_mw)


def test_an_error_in_a_single_control_run_leaves_the_available_power():
    net = chain()
    EEMController(net, limits=LIMITS)
    with pytest.raises(KeyboardInterrupt):
        run_control(net, run=interrupt)
    assert net.sgen.p_mw[7] == 6


def test_an_interrupted_simulation_carries_its_results():
    net = chain()
    At(net, 2, interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        simulate(net, profiles())
    assert len(caught.value.results.slots) == 2


def test_a_power_flow_that_fails_at_a_chosen_tap_blames_the_tap_and_its_remedy_works():
    net = empty_net()
    pp.create_buses(net, 4, 20.0)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_lines_from_parameters(net, [0, 2], [1, 3], [10.0, 25.0], [0.3, 0.5], 0.35, 10.0, 0.4)
    taps = {"tap_neutral": 0, "tap_pos": 0, "tap_min": -16, "tap_max": 16, "tap_step_percent": 0.625, "tap_side": "lv"}
    pp.create_transformer_from_parameters(net, 1, 2, 8, 20, 20, 0.004, 0.01, 0, 0, tap_changer_type="Ratio", **taps)
    pp.create_load(net, 3, 2.2, 0.7)
    with pytest.warns(EEMWarning, match=r"tap of trafo 0 at \d+, though the slot has a solution.*vk_percent of 0.5"):
        assert simulate(net, {}, [0], taps="all").slots.status[0] == "diverged"
    net.trafo.vk_percent = 0.5
    assert simulate(net, {}, [0], taps="all").slots.status[0] == "optimal"
