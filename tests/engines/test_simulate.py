import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.toolbox import nets_equal

from pp_eem import DataError, EEMWarning, Limits, NetError, SettingsError, check, simulate
from pp_eem.engines import sample
from pp_eem.operation import log
from tests.support.cases import add_profiles, balanced, behind_tap_changer, chain, sun
from tests.support.random_nets import random_profiles, random_zoo

ENGINES = pytest.mark.parametrize("engine", ["pandapower", "fast"])


@ENGINES
@balanced
def test_the_callers_net_and_profiles_stay_unchanged(engine):
    net, profiles = random_zoo(1), random_profiles(random_zoo(1), 1, 3)
    before, profiles_before = copy.deepcopy(net), copy.deepcopy(profiles)
    simulate(net, profiles, engine=engine, limits=Limits((0.9, 1.1)))
    assert nets_equal(net, before)
    assert net.keys() == before.keys()
    assert all(frame.equals(profiles_before[key]) for key, frame in profiles.items())


@pytest.mark.parametrize(
    "options",
    [{}, {"model": "ldf"}, {"forecast": "persistence"}, {"scheme": "none"}, {"scheme": "deterministic"}],
    ids=str,
)
@pytest.mark.parametrize("seed", [2, 5, 9])
@balanced
def test_both_engines_give_the_same_results(seed, options):
    net = random_zoo(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EEMWarning)
        slow, fast = (
            simulate(net, random_profiles(net, seed, 6), engine=engine, limits=Limits((0.93, 1.04)), **options)
            for engine in ("pandapower", "fast")
        )
    for name in ("vm_pu", "vm_pred_pu", "p_available_mw"):
        pd.testing.assert_frame_equal(getattr(fast, name), getattr(slow, name), atol=1e-6)
    np.testing.assert_allclose(fast.loading_percent.fillna(0), slow.loading_percent.fillna(0), atol=1e-2)
    compared = ["status", "cost", "cost_pred", "p_grid_mw", "loss_mw", "curtailed_mw"]
    pd.testing.assert_frame_equal(fast.slots[compared], slow.slots[compared], atol=1e-5)
    if not options:
        assert slow.summary().max_prediction_error_pu < 1e-7


def test_profiles_of_switches_and_taps():
    profiles = {("line", "in_service"): pd.DataFrame({102: [True, False]}), "trafo.tap_pos": pd.DataFrame({0: [0, 2]})}
    results = simulate(behind_tap_changer(), profiles)
    assert results.vm_pu[40].isna().tolist() == [False, True]
    assert results.vm_pu.loc[1, 10] == pytest.approx(1 / 1.03, abs=0.002)
    with pytest.raises(SettingsError, match=r'line\.in_service.*engine="pandapower"'):
        simulate(behind_tap_changer(), profiles, engine="fast")


def test_the_fast_engine_refuses_other_controllers():
    net = add_profiles(chain(), sun([1]))
    with pytest.raises(SettingsError, match="controller 0"):
        simulate(net, sun([6]), engine="fast")
    net.controller.in_service = False
    assert simulate(net, sun([6]), engine="fast").p_available_mw.loc[0, 7] == 6


def runpp_off_by(error_pu):
    def shifted(net, **options):
        pp.runpp(net, **options)
        net.res_bus.vm_pu += error_pu

    return shifted


def test_the_fast_engine_checks_itself_against_runpp(monkeypatch):
    monkeypatch.setattr(sample, "runpp", runpp_off_by(2e-5))
    with pytest.raises(NetError, match="check failed at step 0: runpp differs"):
        simulate(chain(), sun([6]), engine="fast")


def test_the_fast_engines_prediction_error_is_that_against_runpp(monkeypatch):
    monkeypatch.setattr(sample, "runpp", runpp_off_by(5e-6))
    results = simulate(chain(), sun([0, 2, 6]), engine="fast")
    assert results.settings["runpp_sample"]["slots"] == 2
    assert results.summary().max_prediction_error_pu == pytest.approx(5e-6, abs=1e-8)


def test_the_sample_is_picked_across_blocks_without_kept_tables(monkeypatch):
    seen = []

    def runpp(net, **options):
        seen.append((net.sgen.p_mw[7], options["recycle"] is not None))
        pp.runpp(net, **options)

    monkeypatch.setattr(sample, "runpp", runpp)
    monkeypatch.setattr(sample, "CHECK_EVERY", 5)
    monkeypatch.setattr(log, "block_slots", lambda _: 2)
    monkeypatch.setattr(log.Log, "reserve", lambda *_: None)
    simulate(chain(), sun([1, 1.1, 3, 1.2, 0, 1.3, 1.4]), engine="fast", scheme="none", keep=[])
    assert seen == [(3, False), (0, True), (1.3, True)]


def test_a_recycled_power_flow_that_disagrees_is_run_afresh(monkeypatch):
    monkeypatch.setattr(sample, "runpp", lambda net, recycle, **_: runpp_off_by(0.1 * bool(recycle))(net, numba=False))
    assert simulate(chain(), sun([0, 3]), engine="fast").settings["runpp_sample"]["max_error_pu"] < 1e-8


@pytest.mark.parametrize(
    ("profiles", "steps", "words"),
    [
        ([1, 2], None, "not a dict of DataFrames"),
        ({}, None, "empty"),
        ({("pv", "p_mw"): pd.DataFrame({7: [1]})}, None, "names no table"),
        ({("sgen", "p_kw"): pd.DataFrame({7: [1]})}, None, "names no column"),
        ({("sgen", "p_mw"): pd.DataFrame({"7": [1]})}, None, "columns '7', which are no indices of net.sgen"),
        ({("sgen", "p_mw"): pd.DataFrame({7: ["a"]})}, None, "must hold numbers"),
        (sun([1, 2], [0, 0]), None, "step 0 twice"),
        (sun([1, 2]), range(3), "no row for step 2"),
        (sun([1, 2]), 2, r"range\(96\)"),
        (sun([1, 2]), [], "no time steps"),
    ],
)
def test_wrong_profiles_are_refused(profiles, steps, words):
    with pytest.raises(DataError, match=words):
        simulate(chain(), profiles, steps)


def test_a_tuple_of_steps_is_an_inclusive_range_as_in_pandapower():
    assert simulate(chain(), sun([0, 1, 2, 3]), (1, 3)).p_mw[7].to_dict() == {1: 1, 2: 2, 3: 3}


def test_check_says_where_each_limit_comes_from():
    net = chain()
    pp.create_sgen(net, 30, 0.4, index=8, max_q_mvar=0.1)
    net.line["max_loading_percent"] = [80, np.nan, np.nan]
    net.bus["max_vm_pu"] = 1.07
    report = check(net, limits=Limits(q_max=0.5))
    assert report.ok
    assert report.sgens.loc[7].tolist() == [40, 7, "sn_mva", -3.5, 3.5, "Limits"]
    rating = np.hypot(0.4, 0.1)  # with room for its range of reactive power
    assert report.sgens.loc[8].tolist() == [30, rating, "largest power seen", -rating / 2, 0.1, "net.sgen"]
    assert report.buses.loc[20, ["min_from", "max_from"]].tolist() == ["default", "net.bus"]
    assert report.branches.limit_from.tolist() == ["net", "default", "default"]
    assert "sgen 8: no sn_mva" in str(report)


def test_check_reports_what_stands_in_the_way_without_raising():
    net = chain()
    pp.create_line_from_parameters(net, 20, 40, 1, 1, 1, 0, 1)
    assert check(net).ok
    report = check(net, model="socp")
    assert not report.ok
    assert "lines 101, 102 and 103 form a loop" in str(report)
    assert report.sgens.index.tolist() == [7]
