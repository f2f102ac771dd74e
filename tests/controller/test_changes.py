"""A net that changes during a run, by a script or by other controllers."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ContinuousTapControl, DERController, DiscreteTapControl
from pandapower.control.controller.DERController import QModelQVCurve
from pandapower.timeseries import OutputWriter

from pp_eem import EEMController, Limits, MeshedNetError, SettingsError
from tests.support.cases import At, add_profiles, behind_tap_changer, chain, replay, run, sun

CURTAILING = {"scheme": "deterministic", "limits": Limits(q_max=0)}


def setting(table, label, column, value):
    def change(net):
        net[table].loc[label, column] = value

    return change


def switchable():
    net = behind_tap_changer()
    spare = pp.create_line_from_parameters(net, 20, 30, 5, 0.42, 0.3, 10, 0.4)
    pp.create_switch(net, 30, spare, "l", closed=False)
    pp.create_switch(net, 10, pp.create_transformer(net, 1, 10, "25 MVA 110/20 kV"), "t")
    pp.create_shunt(net, 30, 0.3)
    pp.create_sgen(net, 30, 0.5, sn_mva=0.5, index=8)
    return net


def test_a_profile_of_taps_is_followed_though_transformers_are_not_refreshed_in_each_step():
    refreshed = []

    def runpp(net, **options):
        refreshed.append(options["recycle"]["trafo"])
        pp.runpp(net, **options)

    profiles = {("trafo", "tap_pos"): pd.DataFrame({0: [0.0, 0, 0, -2, -2, 1]}), **sun([6, 5, 6, 6, 2, 6])}
    net = add_profiles(behind_tap_changer(), profiles)
    eem = EEMController(net, **CURTAILING)
    run(net, range(6), run=runpp)
    assert not any(refreshed[2:])
    for step in range(6):
        true = replay(behind_tap_changer(), profiles, eem.results, step).res_bus.vm_pu
        np.testing.assert_allclose(eem.results.vm_pu.loc[step], true, atol=1e-7)


@pytest.mark.parametrize("hook", ["time_step", "control_step"])
@pytest.mark.parametrize(
    "change",
    [
        ("switch", 0, "closed", True),
        ("switch", 1, "closed", False),
        ("trafo", 0, "tap_pos", -2),
        ("trafo", 1, "in_service", False),
        ("line", 100, "length_km", 7.0),
        ("load", 3, "in_service", False),
        ("load", 4, "p_mw", 0.1),
        ("sgen", 8, "in_service", False),
        ("shunt", 0, "step", 0),
        ("ext_grid", 0, "vm_pu", 1.02),
    ],
    ids=str,
)
def test_a_change_is_followed_by_the_model_and_by_the_recycled_power_flow(change, hook):
    net, changed = switchable(), switchable()
    setting(*change)(changed)
    At(net, 1, setting(*change), hook, level=-1 if hook == "time_step" else 0)
    eem = EEMController(net, **CURTAILING)
    run(net, range(3))
    results = eem.results
    assert abs(results.p_mw.loc[1, 7] - results.p_mw.loc[0, 7]) > 1e-3
    for step in (1, 2):
        true = replay(changed, {}, results, step).res_bus.vm_pu
        np.testing.assert_allclose(results.vm_pu.loc[step], true, atol=1e-7)
        assert true.max() == pytest.approx(1.05, abs=1e-6)


def test_each_bus_keeps_its_debt_through_an_outage():
    net = chain()
    At(net, 2, setting("line", 102, "in_service", False))
    At(net, 4, setting("line", 102, "in_service", True))
    eem = EEMController(net, limits=Limits(q_max=0, max_excursion="30min"), step_size=1e-3)
    run(net, range(5))
    results = eem.results
    assert results.vm_pu[40].tolist() == pytest.approx([1.06, 1.06, np.nan, np.nan, 1.05], nan_ok=True)
    assert results.vm_pred_pu[40].isna().tolist() == [False, False, True, True, False]
    assert results.p_available_mw[7].tolist() == [6, 6, 0, 0, 6]


def test_elements_added_between_runs_join_the_results():
    net = chain()
    eem = EEMController(net, limits=Limits(q_max=0, max_excursion="30min"), step_size=1e-3)
    run(net, range(2))
    pp.create_line_from_parameters(net, 10, pp.create_bus(net, 20, index=5), 1, 0.4, 0.3, 10, 0.4)
    pp.create_sgen(net, 5, 1, sn_mva=1, index=2)
    run(net, [2])
    assert eem.results.p_mw[2].tolist() == pytest.approx([np.nan, np.nan, 1], nan_ok=True)
    assert eem.results.vm_pu.loc[2, 40] == pytest.approx(1.05)
    assert eem.results.summary().excursion_limits_held


def test_a_loop_closed_under_a_model_for_trees_is_named_and_nothing_is_lost():
    net = chain()
    pp.create_line_from_parameters(net, 20, 40, 1, 0.4, 0.3, 10, 0.4, index=200, in_service=False)
    At(net, 2, setting("line", 200, "in_service", True))
    net.sgen.p_mw = 1.0
    eem = EEMController(net, model="ldf")
    with pytest.raises(MeshedNetError, match="Step 2: lines 101, 102 and 200"):
        run(net, range(4))
    assert len(eem.results.slots) == 2
    assert net.sgen.loc[7, ["p_mw", "q_mvar"]].tolist() == [1, 0]


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize(
    "tap_control",
    [
        lambda net, level: DiscreteTapControl(net, 0, 1.02, 1.04, level=level),
        lambda net, level: ContinuousTapControl(net, 0, 1.03, tol=1e-4, level=level),
    ],
    ids=["discrete", "continuous"],
)
@pytest.mark.parametrize("q_max", [0, None])
def test_limits_hold_at_the_final_tap_without_hunting(tap_control, level, q_max):
    net = add_profiles(behind_tap_changer(), sun([6] * 4 + [0] + [6] * 3))
    eem = EEMController(net, scheme="deterministic", limits=Limits(q_max=q_max))
    tap_control(net, level)
    writer = OutputWriter(net, log_variables=[("trafo", "tap_pos")])
    run(net, range(8))
    taps, results = writer.output["trafo.tap_pos"][0], eem.results
    assert taps[0] < -1
    assert (taps[2], taps[6]) == pytest.approx((taps[3], taps[7]), abs=0.05)
    assert (results.slots.status == "optimal").all()
    assert results.vm_pu[40].drop(4).tolist() == pytest.approx([1.05] * 7, abs=1e-6)
    assert results.summary().max_prediction_error_pu < 1e-7


def test_an_initial_power_flow_never_sees_uncurtailed_power():
    net = behind_tap_changer()
    net.sgen[["p_mw", "sn_mva"]] = 500.0
    with pytest.raises(pp.LoadflowNotConverged):
        pp.runpp(copy.deepcopy(net))
    DiscreteTapControl(net, 0, 0.98, 1.02)
    eem = EEMController(net, **CURTAILING)
    run(net, range(2))
    assert eem.results.summary().hard_limits_held


def volt_var(net, sgen):
    curve = {"vm_points_pu": (0.92, 0.98, 1.02, 1.08), "q_points_pu": (0.44, 0, 0, -0.44)}
    return DERController(net, [sgen], q_model=QModelQVCurve(curve))


@pytest.mark.parametrize("der_first", [True, False])
def test_a_der_controller_keeps_its_sgens_and_our_limits_hold(der_first):
    net = add_profiles(chain(), sun([6, 2, 6]))
    pp.create_sgen(net, 30, 1, sn_mva=3, index=8)
    if der_first:
        volt_var(net, 8)
    eem = EEMController(net, **CURTAILING)
    if not der_first:
        volt_var(net, 8)
    run(net, range(3))
    assert eem.results.p_mw.columns.tolist() == [7]
    assert net.res_sgen.q_mvar[8] < -0.1
    assert eem.results.vm_pu.loc[[0, 2], 40].tolist() == pytest.approx([1.05, 1.05], abs=1e-7)


def test_an_sgen_cannot_have_two_controllers():
    net = chain()
    volt_var(net, 7)
    with pytest.raises(SettingsError, match=r"controller 0 \(DERController\) already sets sgen 7"):
        EEMController(net, [7])
    net = chain()
    EEMController(net)
    with pytest.raises(SettingsError, match=r"net.controller.drop\(0"):
        EEMController(net)


def test_two_controllers_share_a_net():
    net = chain()
    pp.create_line_from_parameters(net, 10, pp.create_bus(net, 20, index=5), 20, 0.4, 0.3, 10, 0.4)
    pp.create_sgen(net, 5, 6, sn_mva=6, index=2)
    one, rest = EEMController(net, [2], **CURTAILING), EEMController(net, **CURTAILING)
    run(net, range(2))
    assert (one.results.p_mw.columns.tolist(), rest.results.p_mw.columns.tolist()) == ([2], [7])
    assert rest.results.vm_pu.loc[1, [5, 40]].tolist() == pytest.approx([1.05, 1.05])
    assert net.sgen.p_mw.tolist() == [6, 6]


def test_power_that_a_users_controller_writes_late_is_the_available_power():
    net = chain()
    At(net, 1, setting("sgen", 7, "p_mw", 5.0), "control_step", level=0)
    eem = EEMController(net, **CURTAILING)
    run(net, range(3))
    assert eem.results.p_available_mw[7].tolist() == [6, 5, 5]
    pd.testing.assert_series_equal(eem.results.vm_pu.loc[1], eem.results.vm_pu.loc[0], check_names=False)
