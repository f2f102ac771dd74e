"""Control on the operator's copy of the net, corrected by meters. All nets and profiles are synthetic."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, EEMWarning, Limits, Meters, NetError, SettingsError, Thermal, check, compare, simulate
from pp_eem.cli import main
from pp_eem.results import Results
from tests.support.cases import add_profiles, behind_tap_changer, chain, replay, run, sun
from tests.support.random_nets import random_profiles
from tests.test_everything_together import SLOTS, mixed_net, mixed_options

BAND = (0.95, 1.05)
ONE_BAND = {"limits": Limits(BAND, BAND, q_max=0), "scheme": "deterministic", "engine": "fast"}
DAYS = sun(3.5 + 2.5 * np.sin(np.arange(200) / 8) + np.random.default_rng(0).uniform(-0.2, 0.2, 200))
AT_THE_END = Meters([40], lines=())

quiet = pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")


def with_lengths(net, factor):
    net = copy.deepcopy(net)
    net.line["length_km"] *= factor
    return net


def with_second_feeder():
    """`chain`, and beside it bus 50 on line 200, with sgen 8."""
    net = chain()
    pp.create_line_from_parameters(net, 10, pp.create_bus(net, 20, index=50), 12, 0.42, 0.3, 10, 0.4, index=200)
    pp.create_sgen(net, 50, 5.0, sn_mva=5.0, index=8)
    return net


@quiet
@pytest.mark.parametrize("factor", [(1.3, 1.1, 1.2), 0.8])
def test_one_meter_holds_the_band_and_wins_back_needless_curtailment(factor):
    net = with_lengths(chain(), factor)
    ideal_mwh = simulate(net, DAYS, **ONE_BAND).summary().curtailed_mwh
    blind = simulate(net, DAYS, known_net=chain(), meters=Meters((), (), ()), **ONE_BAND).summary()
    assert blind.share_beyond_hard_limits > 0.3 or blind.curtailed_mwh > 2 * ideal_mwh

    results = simulate(net, DAYS, known_net=chain(), meters=AT_THE_END, **ONE_BAND)
    assert results.summary().share_beyond_hard_limits <= 0.01
    assert results.summary().curtailed_mwh == pytest.approx(ideal_mwh, rel=0.05)
    step = results.vm_pu[40].idxmax()
    np.testing.assert_allclose(results.vm_pu.loc[step], replay(net, DAYS, results, step).res_bus.vm_pu, atol=1e-7)
    error_pu = (results.vm_pred_pu - results.vm_pu).abs()
    assert error_pu[40].iloc[0] > 5e-3  # nothing is known yet
    assert error_pu[40].iloc[10:].max() < 3e-4
    assert error_pu[30].iloc[10:].max() < 2e-3  # inferred


@quiet
def test_a_wrong_tap_position_is_learnt():
    net = behind_tap_changer()
    net.trafo["tap_pos"] = -1
    results = simulate(net, DAYS, known_net=behind_tap_changer(), meters=AT_THE_END, **ONE_BAND)
    assert results.vm_pu[40].iloc[3:].max() < BAND[1] + 2e-4
    ideal_mwh = simulate(net, DAYS, **ONE_BAND).summary().curtailed_mwh
    assert results.summary().curtailed_mwh == pytest.approx(ideal_mwh, rel=0.03)


@quiet
def test_noisy_meters_get_a_margin_and_their_errors_follow_the_seed():
    net = with_lengths(chain(), 1.2)

    def with_seed(seed):
        return simulate(net, DAYS, known_net=chain(), meters=Meters(vm_error_pu=0.002, seed=seed), **ONE_BAND)

    first = with_seed(1)
    assert first.summary().share_beyond_hard_limits <= 0.02
    assert first.vm_pu[40][first.slots.curtailed_mw > 0].mean() > BAND[1] - 0.004
    assert first.p_mw.equals(with_seed(1).p_mw)
    assert not first.p_mw.equals(with_seed(2).p_mw)


@quiet
def test_an_average_limit_learns_from_the_meter():
    options = {"limits": Limits(BAND, (0.9, 1.1), q_max=0), "engine": "fast", "known_net": chain()}
    net = with_lengths(chain(), 1.3)
    ideal = simulate(net, sun([6] * 70), **{**options, "known_net": None})
    metered = simulate(net, sun([6] * 70), meters=AT_THE_END, **options)
    assert metered.vm_pu[40].mean() == pytest.approx(ideal.vm_pu[40].mean(), abs=2e-4)
    assert metered.vm_pu[40].iloc[-1] == pytest.approx(1.05, abs=1e-4)
    assert not simulate(net, sun([6] * 70), meters=Meters(buses=()), **options).summary().average_limits_held


@quiet
def test_a_metered_loading_and_the_export_hold_on_a_wrong_model():
    net = chain()
    net.line["max_i_ka"] = 0.1
    known = with_lengths(net, 3.0)  # it expects more losses, and a higher voltage
    wide = {"vm_avg_pu": (0.5, 1.5), "vm_hard_pu": (0.5, 1.5), "q_max": 0}

    def later(meters, **limits):
        return simulate(net, DAYS, known_net=known, meters=meters, limits=Limits(**wide, **limits), engine="fast")

    assert later(Meters(lines=())).loading_percent.max(axis=None) > 105
    assert later(Meters(buses=())).loading_percent.max(axis=1).quantile(0.98) == pytest.approx(100, abs=0.1)
    export_mw = -later(Meters((), ()), max_export_mw=2).slots.p_grid_mw
    assert export_mw.iloc[0] > 2.05
    assert export_mw.iloc[10:].max() == pytest.approx(2, abs=0.01)


@quiet
def test_without_foresight_the_risk_holds_on_a_wrong_model_too():
    net = with_lengths(chain(), 1.25)
    summary = simulate(net, DAYS, known_net=chain(), meters=AT_THE_END, forecast="robust", **ONE_BAND).summary()
    assert summary.share_beyond_hard_limits <= 0.01 + 5 / 200
    assert summary.curtailed_mwh < 1.1 * simulate(net, DAYS, forecast="robust", **ONE_BAND).summary().curtailed_mwh


@quiet
@pytest.mark.parametrize("seed", [pytest.param(seed, marks=pytest.mark.long if seed > 1 else ()) for seed in range(24)])
def test_a_known_net_that_is_the_true_one_changes_nothing(seed):
    net = mixed_net(seed)
    profiles = random_profiles(net, seed, SLOTS)
    options = {**mixed_options(seed, profiles), "engine": "fast"}
    today = simulate(net, profiles, **options)
    found = simulate(net, profiles, **{**options, "known_net": net, "meters": Meters()})
    for table in ("p_mw", "q_mvar", "tap_pos", "storage_p_mw", "load_p_mw", "vm_pu", "vm_pred_pu"):
        np.testing.assert_allclose(getattr(found, table), getattr(today, table), atol=1e-5, err_msg=table)
    assert found.slots.status.equals(today.slots.status)


@quiet
@pytest.mark.parametrize("forecast", ["perfect", "robust"])
def test_a_change_that_no_meter_can_notice_changes_no_decision(forecast):
    known = with_second_feeder()
    other = copy.deepcopy(known)
    other.line.loc[200, "length_km"] *= 1.5
    options = {"known_net": known, "meters": AT_THE_END, "forecast": forecast, "engine": "fast"}
    one, two = (simulate(net, DAYS, range(30), limits=Limits(BAND), **options) for net in (known, other))
    assert (two.vm_pu[50] - one.vm_pu[50]).min() > 0.005
    np.testing.assert_allclose(two.p_mw, one.p_mw, atol=1e-7)
    np.testing.assert_allclose(two.q_mvar, one.q_mvar, atol=1e-7)
    assert not two.summary().hard_limits_held  # the verdict is that of the true grid


@quiet
def test_outages_and_ratings_come_from_the_run():
    known = with_second_feeder()
    net = copy.deepcopy(known)
    net.line.loc[200, "in_service"] = False
    net.line["max_i_ka"] = 0.1
    found = simulate(net, sun([6, 6]), known_net=known, meters=Meters(lines=()), engine="fast").summary()
    assert found.hard_limits_held
    assert found.max_loading_percent == pytest.approx(100, abs=0.01)


def test_buses_for_which_no_meter_speaks_are_named():
    net = with_second_feeder()
    assert "No meter speaks for bus 50," in str(check(net, known_net=net, meters=AT_THE_END))
    with pytest.warns(EEMWarning, match="No meter speaks for bus 50,"):
        simulate(net, sun([1]), known_net=net, meters=AT_THE_END, engine="fast")
    assert "No meter speaks for buses 40 and 50" in str(check(net, known_net=net, meters=Meters([20])))
    assert "No meter" not in str(check(net, known_net=net, meters=Meters([40, 50])))


@quiet
def test_a_saved_controller_goes_on_as_the_fast_engine_does(tmp_path):
    net = with_lengths(chain(), 1.2)
    options = {"known_net": chain(), "meters": Meters([40], vm_error_pu=0.001), "limits": Limits(BAND, q_max=0.1)}
    whole = simulate(net, DAYS, range(12), engine="fast", **options)
    EEMController(add_profiles(net, DAYS), **options)
    options["known_net"].line["length_km"] = 1.0  # the controller has its own copy
    run(net, range(6), numba=False)
    net = pp.from_json_string(pp.to_json(net))
    run(net, range(6, 12), numba=False)
    results = net.controller.object.iloc[-1].results
    np.testing.assert_allclose(results.p_mw, whole.p_mw, atol=1e-5)
    results.save(tmp_path / "run.eem")
    assert Results.load(tmp_path / "run.eem").settings["known_net"] is True


def dropping(table, label):
    return lambda net: net[table].drop(label, inplace=True)


def setting(table, label, column, value):
    return lambda net: net[table].loc.__setitem__((label, column), value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dropping("load", 3), "known_net lacks load 3"),
        (lambda net: pp.create_bus(net, 20, index=77), "known_net adds bus 77"),
        (setting("sgen", 7, "bus", 30), "sgen 7 at another bus"),
        (setting("line", 102, "in_service", False), "does not supply bus 40"),
    ],
)
def test_a_copy_that_does_not_match_is_refused_by_name(change, message):
    known = chain()
    change(known)
    with pytest.raises(NetError, match=message):
        simulate(chain(), sun([1]), known_net=known, engine="fast")


def test_wrong_meters_are_refused_by_name():
    with pytest.raises(SettingsError, match="names bus 41"):
        simulate(chain(), sun([1]), meters=Meters([41]), engine="fast")
    with pytest.raises(SettingsError, match="thermal needs the loading of trafo 0"):
        simulate(behind_tap_changer(), sun([1]), meters=Meters(trafos=()), limits=Limits(thermal=Thermal()))
    with pytest.raises(SettingsError, match="vm_error_pu"):
        Meters(vm_error_pu=2)
    with pytest.raises(SettingsError, match=r"Give pp_eem\.Meters"):
        EEMController(chain(), meters=[40])
    with pytest.raises(SettingsError, match="Give a pandapower net"):
        EEMController(chain(), known_net="net.json")


@quiet
def test_a_comparison_says_what_the_wrong_model_costs():
    net = with_lengths(chain(), 0.8)
    options = {"limits": Limits(BAND, q_max=0), "time_steps": range(20)}
    found = compare(net, DAYS, known_net=chain(), meters=Meters(buses=()), **options)
    cost = found.summary().cost
    assert cost["true-model"] == pytest.approx(simulate(net, DAYS, engine="fast", **options).summary().cost)
    assert f"Knowing the true grid is worth {cost['ergodic'] - cost['true-model']:.0f}" in found._repr_html_()


def test_the_command_line_takes_a_known_net_and_meters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(with_lengths(chain(), 1.2), "net.json")
    pp.to_json(chain(), "known.json")
    pd.DataFrame({7: [1.0, 2.0]}).to_csv("sun.csv")
    flags = "--profiles sgen.p_mw=sun.csv --known-net known.json --metered-buses 40 --metered-lines --slot 1h --out out"
    assert main(["run", "net.json", *flags.split()]) == 0
    (path,) = (tmp_path / "out").glob("*.eem")
    meters = Results.load(path).settings["meters"]
    assert (list(meters["buses"]), list(meters["lines"]), meters["trafos"]) == ([40], [], "all")
