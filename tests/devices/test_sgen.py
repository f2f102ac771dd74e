"""What the net says of an sgen is honoured: its ranges, its curve, and its own reactive power."""

import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from scipy.optimize import brentq

from pp_eem import EEMController, EEMWarning, Limits, NetError, SettingsError, check, hindsight, simulate
from pp_eem.devices.sgen.capability_curve import cuts_under
from pp_eem.study.preparation import checked_run
from pp_eem.study.scaling import scaled
from tests.support.cases import LV_RURAL, At, add_profiles, chain, peak_day, run, sun

ENGINES = pytest.mark.parametrize("engine", ["pandapower", "fast"])


def deterministic(net, values, **options):
    return simulate(net, sun(values), scheme="deterministic", **options)


def with_curve(net, p, q):
    table = {"id_q_capability_curve": 3, "p_mw": p, "q_min_mvar": np.negative(q), "q_max_mvar": q}
    net["q_capability_curve_table"] = pd.DataFrame(table)
    net.sgen["id_q_capability_characteristic"] = pd.array([3] * len(net.sgen), "Int64")
    net.sgen["curve_style"] = "straightLineYValues"
    create_q_capability_characteristics_object(net)
    return net


@pytest.mark.parametrize("enforced", [False, True])
def test_a_plant_that_must_run_is_spared_and_none_passes_its_maximum(enforced):
    net = chain()
    pp.create_sgen(net, 30, 3, sn_mva=3, index=8)
    net.sgen[["min_p_mw", "max_p_mw"]] = [[3, 5], [0, 3]]
    pp.set_user_pf_options(net, enforce_p_lims=enforced)
    assert deterministic(net, [6], limits=Limits(q_max=0)).p_mw.loc[0, 7] == pytest.approx(3)
    results = deterministic(net, [6, 1], limits=Limits((0.8, 1.2)))
    assert results.p_mw[7].tolist() == [5, 3 if enforced else 1]
    assert results.p_available_mw.loc[0, 7] == (5 if enforced else 6)


@ENGINES
@pytest.mark.parametrize("scaling", [0.5, 2])
def test_enforced_limits_count_before_scaling_also_for_sgens_of_others(scaling, engine):
    net = chain()
    pp.create_sgen(net, 30, 3, q_mvar=1, sn_mva=9, index=8)
    net.sgen[["max_p_mw", "min_q_mvar", "max_q_mvar"]] = np.array([[5, -0.3, 0.3], [1, -0.1, 0.1]]) / scaling
    net.sgen.scaling = scaling
    pp.set_user_pf_options(net, enforce_p_lims=True, enforce_q_lims=True)
    results = deterministic(net, [20], sgens=[7], engine=engine)
    assert results.q_mvar.loc[0, 7] == pytest.approx(-0.3, abs=1e-6)
    assert results.summary().max_vm_pu == pytest.approx(1.05, abs=1e-7)


@pytest.mark.parametrize(
    ("p", "q"), [([0, 7], [0, 0.7]), ([0, 1, 3, 7], [0, 1, 1, 0.2]), ([0, 2, 5, 7], [1, 0.5, 0.5, 0.1])]
)
def test_a_curtailed_plant_stays_on_its_curve(p, q):
    def voltage(p_mw):
        net = chain(p_mw)
        net.sgen.q_mvar = -np.interp(p_mw, p, q)
        pp.runpp(net, tolerance_mva=1e-10)
        return net.res_bus.vm_pu.max()

    net, best = with_curve(chain(), p, q), brentq(lambda p_mw: voltage(p_mw) - 1.05, 2, 6)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    for results in (
        deterministic(net, [6.5]),
        deterministic(net, [6.5], engine="fast"),
        hindsight(net, sun([6.5]), model="ac"),
    ):
        assert results.vm_pu.max().max() == pytest.approx(1.05, abs=1e-6)
        assert -results.q_mvar.loc[0, 7] <= np.interp(results.p_mw.loc[0, 7], p, q) + 1e-7
        assert results.p_mw.loc[0, 7] == pytest.approx(best, abs=1e-4 if q[0] == 0 else 0.3)


def test_a_curve_holds_at_night_and_without_being_enforced():
    net = with_curve(chain(load_mw=2), [0, 1, 7], [0, 0.05, 0.05])
    assert deterministic(net, [0, 0.5, 2]).q_mvar[7].tolist() == pytest.approx([0, 0.025, 0.05], abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_the_cuts_are_under_any_curve_and_meet_it_at_the_available_power(seed):
    rng = np.random.default_rng(seed)
    points, values, p = np.sort(rng.uniform(-1, 5, 5)), rng.uniform(0, 2, 5), np.array([0, *rng.uniform(0, 7, 5)])
    slope, intercept = cuts_under(points, values, p)
    for share in np.linspace(0, 1, 50):
        assert ((intercept + slope * share * p).min(axis=0) <= np.interp(share * p, points, values) + 1e-9).all()
    np.testing.assert_allclose((intercept + slope * p).min(axis=0), np.interp(p, points, values))


def test_limits_that_make_no_sense_are_refused():
    net = chain()
    net.sgen[["reactive_capability_curve", "id_q_capability_characteristic"]] = True, 3
    with pytest.raises(NetError, match="curve of sgen 7 is not in"):
        deterministic(net, [1])
    net = chain()
    net.sgen[["min_p_mw", "max_p_mw"]] = 2, 1
    with pytest.raises(SettingsError, match="min_p_mw is above max_p_mw at sgen 7"):
        deterministic(net, [1])


@pytest.mark.parametrize("limits", [Limits(), Limits(q_max=0, min_power_factor=0.9)], ids=["free", "bound"])
def test_an_unrated_capacitor_bank_keeps_its_reactive_power_or_its_range(limits):
    net = chain(load_mw=3.5, sn_mva=0.01)
    pp.create_sgen(net, 40, 0, q_mvar=0.5, index=8)
    pp.create_sgen(net, 40, 0, q_mvar=0.1, min_q_mvar=0, max_q_mvar=2, index=9)
    with pytest.warns(EEMWarning, match="sn_mva is missing for sgens 8 and 9"):
        results = deterministic(net, [0], limits=limits)
    assert results.q_mvar.loc[0, 8] == 0.5
    assert 0.5 < results.q_mvar.loc[0, 9] < 2
    assert results.causes() == {}


def test_an_unrated_battery_keeps_its_range_while_it_charges_and_at_full_power():
    net = chain(sn_mva=np.nan)
    net.sgen[["min_q_mvar", "max_q_mvar"]] = -1.5, 1.5
    with pytest.warns(EEMWarning, match="sn_mva is missing"):
        results = deterministic(net, [-3.2, 4.5])
    assert results.p_mw[7].tolist() == [-3.2, 4.5]
    assert results.causes() == {}


@pytest.mark.long
def test_a_plant_that_is_added_to_a_simbench_net_is_controlled_without_a_word():
    net, _ = peak_day(LV_RURAL)
    new = pp.create_sgen(net, 5, p_mw=0.06, sn_mva=0.06)
    assert net.sgen.reactive_capability_curve.iloc[0]  # pandapower has filled the empty flags
    assert net.sgen.controllable.iloc[0]
    assert simulate(net, {}, [0], engine="fast").p_mw.loc[0, new] > 0
    assert scaled(checked_run(net, {}, [0], {}), 2.0).net.sgen.sn_mva[new] == 0.12
    net.sgen.loc[0, "controllable"] = False
    assert f"ignores controllable of sgens 0 and {new}" in repr(check(net))


def with_a_new_plant():
    net = chain()
    pp.create_sgens(net, [20] * 4, [0.5, 0.0, 0.5, 0.5], sn_mva=1.0, index=[17, 18, 19, 20])
    net.sgen.loc[19, "in_service"] = False
    return net, {**sun([0, 0]), ("sgen", "scaling"): pd.DataFrame({20: [0.0, 0.0]})}


def in_a_script(net, profiles):
    EEMController(net)
    run(add_profiles(net, profiles), range(2))


@pytest.mark.parametrize("function", [in_a_script, simulate, functools.partial(simulate, engine="fast"), hindsight])
def test_a_plant_without_a_profile_among_others_with_one_is_named_once(function):
    with pytest.warns(EEMWarning, match="no profile for sgen 17, although") as said:
        function(*with_a_new_plant())
    assert len(said) == 1


@pytest.mark.filterwarnings("error::pp_eem.EEMWarning")
def test_no_profile_is_missed_where_none_is_given_or_a_controller_of_the_users_may_write_it():
    net, profiles = with_a_new_plant()
    assert len(simulate(net, {}, [0]).slots) == 1
    At(net, 0, lambda net: None)
    assert len(simulate(net, profiles).slots) == 2
