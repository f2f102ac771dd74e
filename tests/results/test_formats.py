"""Files that released versions wrote still open whole, and give the figures that those versions gave."""

import gzip
import json
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, Limits, Prices, Results
from pp_eem.results.cause import Cause, in_words
from tests.support.cases import ROOT, add_profiles, chain, replay, run, sun

FORMATS = ROOT / "tests" / "formats"
SUN = sun([6, 7, 7, 7])
"""`results_v1.eem` and `net_v1.json` hold its first three steps on `chain()`."""
SUMMARIES = json.loads((FORMATS / "results_v1_summaries.json").read_text())


def assert_whole(results):
    assert results.slots.status.tolist() == ["optimal"] * 3
    assert results.p_available_mw[7].tolist() == [6, 7, 7]
    assert Limits(**results.settings["limits"]).vm_avg_pu[1].to_dict() == {40: 1.04}
    assert replay(chain(), SUN, results, 2).res_bus.vm_pu.tolist() == pytest.approx(results.vm_pu.loc[2].tolist())
    assert results.summary().hard_limits_held


def test_results_of_version_1():
    assert_whole(Results.load(FORMATS / "results_v1.eem"))


def test_controller_of_version_1_keeps_its_debt():
    net = pp.from_json(str(FORMATS / "net_v1.json"))
    eem = net.controller.object.iloc[-1]
    assert_whole(eem.results)
    run(net, [3])
    assert eem.results.vm_pu.loc[3, 40] < 1.04 + 1e-6  # without its debt it would rise to 1.05


def assert_summary(results, name):
    assert results.summary()[list(SUMMARIES[name])].to_dict() == pytest.approx(SUMMARIES[name], abs=1e-9)


@pytest.mark.parametrize("name", SUMMARIES)
def test_results_of_version_1_keep_their_summary_also_when_saved_again(name, tmp_path):
    results = Results.load(FORMATS / f"results_v1_{name}.eem")
    assert_summary(results, name)
    results.save(tmp_path / "again.eem")
    assert_summary(Results.load(tmp_path / "again.eem"), name)


@pytest.mark.skipif(np.__version__.startswith("1."), reason="numpy 1 cannot read what numpy 2 has pickled")
def test_pickles_of_version_1():
    results, limits, prices = pickle.loads((FORMATS / "results_v1.pickle").read_bytes())
    assert_summary(results, "overloaded")
    assert (limits, prices) == (Limits(q_max=0.3), Prices(50, 5))


def test_controller_of_version_1_resumes_within_a_window_with_its_shares():
    """It was saved after step 13. The reference is the run that version 1 made without a break."""
    net = stored_net("net_v1_windows")
    run(net, range(14, 32))
    results = net.controller.object.iloc[-1].results
    expected = pd.read_csv(FORMATS / "net_v1_windows_p_mw.csv", index_col=0).to_numpy()
    assert results.p_mw.to_numpy() == pytest.approx(expected, abs=1e-4)
    assert results.summary().fairness_cost == pytest.approx(SUMMARIES["windows"]["fairness_cost"], rel=1e-4)


@pytest.mark.parametrize("version", [2, 3, 4, "4_phases"])
def test_results_of_later_versions(version):
    expected = json.loads((FORMATS / f"results_v{version}_summary.json").read_text())
    summary = Results.load(FORMATS / f"results_v{version}.eem").summary()
    assert summary[list(expected)].to_dict() == pytest.approx(expected, abs=1e-9)


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_controller_of_version_2_resumes_with_its_battery_taps_heat_and_margins():
    """It was saved after step 14. `results_v2.eem` is the run that version 2 made without a break."""
    net = stored_net("net_v2")
    run(net, range(15, 24))
    resumed, expected = net.controller.object.iloc[-1].results, Results.load(FORMATS / "results_v2.eem")
    for name in ("p_mw", "soc_percent", "tap_pos", "shunt_step"):
        pd.testing.assert_frame_equal(getattr(resumed, name), getattr(expected, name), atol=1e-3)
    pd.testing.assert_frame_equal(resumed.hot_spot_c[:15], expected.hot_spot_c[:15])  # later ones count its df


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_controller_of_version_3_resumes_with_all_devices_and_schemes():
    """It was saved after step 5. `results_v3.eem` is the run that version 3 made without a break."""
    net = stored_net("net_v3")
    run(net, range(6, 12), numba=False)
    resumed, expected = net.controller.object.iloc[-1].results, Results.load(FORMATS / "results_v3.eem")
    for name in ("p_mw", "soc_percent", "tap3w_pos", "shunt_step", "hot_spot_c"):
        pd.testing.assert_frame_equal(getattr(resumed, name), getattr(expected, name), atol=1e-3)
    pd.testing.assert_frame_equal(resumed.curtailed_for, expected.curtailed_for)


def stored_net(name):
    return pp.from_json_string(gzip.decompress((FORMATS / f"{name}.json.gz").read_bytes()).decode())


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_controller_of_version_4_resumes_with_waiting_loads_and_meters():
    """It was saved after step 5. `results_v4.eem` is the run that version 4 made without a break."""
    net = stored_net("net_v4")
    run(net, range(6, 9), numba=False)
    resumed, expected = net.controller.object.iloc[-1].results, Results.load(FORMATS / "results_v4.eem")
    for name in ("p_mw", "load_p_mw", "backlog_mwh", "vm_pred_pu"):
        pd.testing.assert_frame_equal(getattr(resumed, name), getattr(expected, name), atol=1e-4)


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_controller_of_version_4_resumes_by_phase_with_its_debts():
    """It was saved after step 1."""
    net = stored_net("net_v4_phases")
    run(net, [2], run=pp.runpp_3ph, numba=False)
    resumed, expected = net.controller.object.iloc[-1].results, Results.load(FORMATS / "results_v4_phases.eem")
    pd.testing.assert_frame_equal(resumed.vm_pu, expected.vm_pu, atol=1e-4)


def test_a_stored_curve_controller_still_follows_its_curve():
    net = stored_net("net_v4_curves")
    pp.runpp(net, run_control=True, numba=False)
    assert 1.054 < net.res_bus.vm_pu[40] < 1.055


def kept_run(keep, steps):
    net = chain()
    add_profiles(net, sun([6, 7, 3, 7, 7, 1, 7, 6]))
    EEMController(net, limits=Limits(q_max=0.05, window="45min", max_curtailed_share=0.5), keep=keep)
    run(net, steps)
    return net


def test_controller_of_version_2_resumes_with_the_tally_of_the_tables_that_it_did_not_keep():
    """It is `kept_run([], range(4))`."""
    net = stored_net("net_v2_keep")
    run(net, range(4, 8))
    resumed, whole = (one.controller.object.iloc[-1].results.summary() for one in (net, kept_run(None, range(8))))
    assert resumed.to_dict() == pytest.approx(whole.to_dict(), rel=1e-5, abs=1e-6)


def test_the_causes_of_version_2_become_data():
    results = Results.load(FORMATS / "results_v2_causes.eem")
    causes = results.curtailed_for.set_index("slot")
    worded = [in_words([Cause(*row) for row in causes.loc[[slot]].to_numpy()]) for slot in range(len(results.slots))]
    assert worded == results.slots.binding.tolist()
    assert set(causes.cause) == {"vm_high", "line_loading", "sn_mva", "price"}


@pytest.mark.skipif(np.__version__.startswith("1."), reason="numpy 1 cannot read what numpy 2 has pickled")
def test_a_pickle_of_version_2_that_kept_no_temperatures_has_its_hot_spot():
    results, summary = pickle.loads((FORMATS / "results_v2_keep.pickle").read_bytes())
    assert results.summary()[list(summary)].to_dict() == pytest.approx(summary)
    assert summary["max_hot_spot_c"] > 20
