"""Temperatures and ageing, against published examples and a model written out here, on the true loading."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, EEMWarning, Limits, Results, SettingsError, Thermal, check, hindsight, simulate
from pp_eem.cli import main
from pp_eem.devices.heat import heating
from tests.support.cases import add_profiles, empty_net, largest_stretch, run, sun


def station(load_mw=0.01):
    """A 400 kVA transformer with a loss ratio of 5, and a plant of twice its size."""
    net = empty_net()
    mv, lv = pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, mv)
    pp.create_transformer_from_parameters(net, mv, lv, 0.4, 20, 0.4, 1.0, 4, 0.8, 0.3, index=5)
    pp.create_load(net, lv, load_mw)
    pp.create_sgen(net, lv, 0.8, sn_mva=0.8, index=7)
    return net


def heated(profiles, thermal=None, **options):
    limits = Limits((0.8, 1.2), q_max=0, thermal=thermal or Thermal())
    return simulate(station(), profiles, limits=limits, **{"engine": "fast", **options})


def by_hand(loading_percent, ambient):
    """A distribution transformer at 15 minutes."""
    oil = rise = None
    for k, air in zip(loading_percent / 100, np.broadcast_to(ambient, len(loading_percent)), strict=True):
        oil_target, rise_target = air + 55 * ((1 + 5 * k**2) / 6) ** 0.8, 23 * k**1.6
        oil = oil_target if oil is None else oil_target + (oil - oil_target) * np.exp(-15 / 180)
        rise = rise_target if rise is None else rise_target + (rise - rise_target) * np.exp(-15 / 8)
        yield oil, oil + rise


def through(steps, constants, ambient, state):
    constants, state = heating.Constants(*np.array(constants, dtype=float)[:, None]), np.array(state)[:, None]
    for minutes, k in steps:
        *state, hot_spot = (
            part.at(np.array([k**2])) for part in heating.warmings(np.array(state), constants, ambient, minutes)
        )
        yield state[0][0], hot_spot[0]


def test_the_example_of_the_standard():
    """As Alliander's transformer-thermal-model quotes it, with the 1.5 K that its own test allows."""
    steps = zip(np.diff([0, 190, 365, 500, 705, 730, 745]), [1.0, 0.6, 1.5, 0.3, 2.1, 0], strict=True)
    found = list(through(steps, (38.3, 20.3, 0.8, 1.3, 0.5, 2, 2, 150, 7, 1000), 25.6, [38.3, 0, 0]))
    expected = [(61.9, 83.8), (44.4, 54.0), (89.2, 127), (35.0, 37.54), (67.9, 138.6), (60.3, 75.3)]
    np.testing.assert_allclose(found, expected, atol=1.5)
    np.testing.assert_allclose(np.delete(found, 2, axis=0), np.delete(expected, 2, axis=0), atol=0.07)


def test_an_overload_of_two_hours_as_transformer_thermal_model_computes_it():
    steps = [(15, k) for k in [0.5] + [1.4] * 8 + [0.5] * 8]
    found = np.array(list(through(steps, list(heating.DISTRIBUTION.values()), 20, [np.nan] * 3)))[1:]
    np.testing.assert_allclose(found[[0, 7, 15]], [(50.126, 84.650), (75.713, 115.116), (60.815, 68.402)], atol=1e-3)
    assert heating.ageing_rate(found[:, 1], np.zeros(16)).sum() / 4 == pytest.approx(5.6964, abs=1e-4)


@pytest.mark.parametrize("options", [{"engine": "pandapower"}, {}, {"model": "ldf"}], ids=str)
@pytest.mark.filterwarnings("ignore:.*hard limit that the model held")
def test_the_current_and_then_the_hot_spot_bind(options):
    ambient = pd.Series(np.linspace(10, 30, 24))
    results = heated(sun([0.1] + [0.8] * 23), Thermal(ambient), **options)
    loading = results.loading_percent["trafo", 5]
    expected = np.array(list(by_hand(loading, ambient)))
    np.testing.assert_allclose(np.c_[results.top_oil_c[5], results.hot_spot_c[5]], expected, atol=1e-6)
    tolerance = 3 if options.get("model") else 1e-4
    assert (loading[1], expected[-1, 1]) == pytest.approx((150, 120), abs=tolerance)
    assert results.slots.binding[[1, 23]].tolist() == ["loading limit of trafo 5", "hot-spot limit of trafo 5"]
    assert results.summary().mean_ageing == pytest.approx((2 ** ((expected[:, 1] - 98) / 6)).mean())


def test_top_oil_binds_too_and_a_run_starts_in_the_steady_state():
    results = heated(sun([0.8] * 2), Thermal(max_top_oil_c=75))
    assert results.loading_percent["trafo", 5].tolist() == pytest.approx([100, 100], abs=1e-4)


@pytest.mark.parametrize(("upgraded", "hot_spot"), [(False, 98), (True, 110)])
def test_deterministic_holds_the_rate_of_ageing_in_every_slot(upgraded, hot_spot):
    results = heated(sun([0.1] + [0.8] * 15), Thermal(upgraded_paper=upgraded), scheme="deterministic")
    assert results.hot_spot_c[5].iloc[8:].tolist() == pytest.approx([hot_spot] * 8, abs=1e-4)
    assert results.causes() == {}


@pytest.mark.parametrize("seed", range(5))
def test_no_stretch_ages_by_more_than_its_allowance_and_the_cap(seed):
    rng = np.random.default_rng(seed)
    power = np.repeat(rng.choice([0, 0.3, 0.8, 0.8], 12), rng.integers(4, 30, 12))
    ambient, rate, cap = pd.Series(rng.uniform(0, 35, len(power))), rng.uniform(0.5, 2), rng.uniform(4, 40)
    results = heated(sun(power), Thermal(ambient, max_ageing=rate, max_ageing_debt=pd.Timedelta(minutes=15 * cap)))
    hot_spot = np.array(list(by_hand(results.loading_percent["trafo", 5], ambient)))[:, 1:]
    assert hot_spot.max() < 120 + 1e-4
    assert 0.5 * cap < largest_stretch(2 ** ((hot_spot - 98) / 6) - rate).max() < cap + 1e-3
    assert (results.slots.status == "optimal").all()
    assert results.summary().excursion_limits_held


def test_each_thermal_limit_is_judged_without_control():
    causes = heated(sun([0.59] * 4), Thermal(max_ageing_debt="1h"), scheme="none").causes()
    assert all(words in causes["hard_limits_held"] for words in ("hot-spot limit of 120", "top-oil limit of 105"))
    assert "ageing limit" in causes["average_limits_held"]
    assert "ageing limit" in causes["excursion_limits_held"]


def test_a_load_that_overheats_the_transformer_is_named():
    with pytest.warns(EEMWarning, match=r"trafo 5 is at 150.\d .C, above its hot-spot limit of 120"):
        simulate(station(0.56), sun([0]), limits=Limits((0.8, 1.2), thermal=Thermal()))


def test_constants_follow_the_size_and_can_be_set_for_each():
    net = station(0.4)
    pp.create_bus(net, 110, index=9)
    net.ext_grid.bus = 9
    pp.create_transformer(net, 9, 0, "25 MVA 110/20 kV", index=6)
    results = simulate(net, sun([0]), scheme="none", limits=Limits(thermal=Thermal(top_oil_rise_k=pd.Series({5: 40}))))
    small, large = results.loading_percent.loc[0, "trafo"] / 100
    ratio = net.trafo.vkr_percent[6] / 100 * 25_000 / net.trafo.pfe_kw[6]
    assert results.top_oil_c.loc[0, 5] == pytest.approx(20 + 40 * ((1 + 5 * small**2) / 6) ** 0.8)
    assert results.hot_spot_c.loc[0, 6] == pytest.approx(
        20 + 57 * ((1 + ratio * large**2) / (1 + ratio)) ** 0.8 + 21 * large**1.3
    )


def test_a_saved_net_keeps_its_heat_and_its_debt(tmp_path):
    def controlled():
        net = add_profiles(station(), sun([0.1] + [0.8] * 15))
        EEMController(net, limits=Limits((0.8, 1.2), thermal=Thermal(pd.Series([25.0] * 16), max_ageing_debt="3h")))
        return net

    unbroken, net = controlled(), controlled()
    run(unbroken, range(16))
    run(net, range(8))
    run(net := pp.from_json_string(pp.to_json(net)), range(8, 16))
    net.controller.object.iloc[-1].results.save(tmp_path / "run")
    resumed, expected = Results.load(tmp_path / "run"), unbroken.controller.object.iloc[-1].results
    pd.testing.assert_frame_equal(resumed.hot_spot_c, expected.hot_spot_c, atol=1e-4)
    assert Limits(**resumed.settings["limits"]).thermal.max_ageing_debt == "3h"


def test_what_cannot_be_used_is_named():
    with pytest.warns(EEMWarning, match="Step 1: the ambient temperature is missing"):
        assert heated(sun([0.1] * 2), Thermal(pd.Series([20.0]))).slots.status.tolist() == ["optimal", "bad_input"]
    with pytest.raises(SettingsError, match=r"ambient_c at step 1=293\.0 is wrong"):
        Thermal(pd.Series([20, 293]))
    with pytest.raises(SettingsError, match="k11 names trafo 2"):
        heated(sun([0.1]), Thermal(k11=pd.Series({2: 1})))
    with pytest.raises(SettingsError, match="hindsight cannot hold thermal"):
        hindsight(station(), sun([0.1]), limits=Limits(thermal=Thermal()))


def test_check_shows_the_constants_as_assumptions():
    report = check(station(), limits=Limits(thermal=Thermal(oil_time_min=120)))
    assert report.trafos.loc[5, ["top_oil_rise_k", "oil_time_min", "loss_ratio"]].tolist() == pytest.approx(
        [55, 120, 5]
    )
    assert report.branches.loc["trafo", 5].tolist() == [150, "Limits"]
    assert "are assumed" in repr(report)


def test_the_command_line_reads_the_ambient_temperature_from_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pp.to_json(station(0), "net.json")
    Path("sgen_p_mw.csv").write_text("time,7\n2024-06-01 12:00,0.7\n2024-06-01 12:15,0.7\n")
    Path("air.csv").write_text("time,temperature\n2024-06-01 12:00,30\n2024-06-01 13:00,31\n")
    assert main(["run", "net.json", "--profiles=sgen_p_mw.csv", "--ambient-c=air.csv", "--max-top-oil-c=85"]) == 0
    assert Results.load("out/results.eem").loading_percent["trafo", 5].tolist() == pytest.approx([100, 100], abs=1e-3)
    assert "Read air.csv" in capsys.readouterr().out


def test_what_the_heat_does_not_follow_is_said():
    with pytest.warns(EEMWarning, match="more than one slot"):
        heated(sun([0.4] * 3, pd.to_datetime(["2024-06-01 10:00", "2024-06-01 10:15", "2024-06-05 10:00"])))
    net, limits = station(), Limits(thermal=Thermal())
    net.trafo["max_loading_percent"] = 80.0
    with pytest.warns(EEMWarning, match="max_loading_percent is ignored for trafo 5"):
        EEMController(net, limits=limits)
    pp.set_user_pf_options(net := station(), trafo_loading="power")
    with pytest.raises(SettingsError, match="warmed by its current"):
        EEMController(net, limits=limits)


def of_size(sn_mva, **more):
    """A plant of twice the transformer's size."""
    net = empty_net()
    high, low = pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(net, high, low, sn_mva, 110, 20, 0.3, 10, 0.5 * sn_mva, 0.06, **more)
    pp.create_sgen(net, low, 2 * sn_mva, sn_mva=2 * sn_mva, index=7)
    return net


@pytest.mark.parametrize("sn_mva", [0.4, 2.5, 25, 160])
def test_rated_current_at_20_degrees_gives_98_at_every_size(sn_mva):
    limits = Limits((0.8, 1.2), q_max=0, thermal=Thermal())
    results = simulate(of_size(sn_mva), sun([2 * sn_mva]), limits=limits, scheme="deterministic", engine="fast")
    assert results.loading_percent.iloc[0, 0] == pytest.approx(100, abs=0.01)
    assert results.hot_spot_c.iloc[0, 0] == pytest.approx(98, abs=0.01)


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
@pytest.mark.parametrize("thermal", [Thermal(), Thermal(max_current=1.1), Thermal(max_ageing_debt="1h")])
def test_the_derating_factor_changes_the_loading_and_neither_heat_nor_control(engine, thermal):
    options = {"limits": Limits((0.8, 1.2), q_max=0, thermal=thermal), "engine": engine}
    profiles = sun([10, 50, 50, 50, 50, 50])
    plain = simulate(of_size(25), profiles, **options)
    with pytest.warns(EEMWarning, match="ignores df of trafo 0"):
        derated = simulate(of_size(25, df=0.8), profiles, **options)
    np.testing.assert_allclose(derated.hot_spot_c, plain.hot_spot_c, atol=0.02)
    np.testing.assert_allclose(derated.loading_percent, plain.loading_percent / 0.8, atol=0.05)
    assert derated.summary().hard_limits_held


@pytest.mark.parametrize(
    ("sn_mva", "thermal", "percent"),
    [(100, Thermal(), 150), (160, Thermal(), 130), (160, Thermal(max_current=1.5), 150)],
)
def test_the_default_current_is_lower_above_100_mva_also_after_saving(sn_mva, thermal, percent):
    net = add_profiles(of_size(sn_mva), sun([0, 2 * sn_mva]))
    EEMController(net, limits=Limits((0.8, 1.2), q_max=0, thermal=thermal))
    run(net, [0])
    net = pp.from_json_string(pp.to_json(net))
    run(net, [1])
    assert net.res_trafo.loading_percent[0] == pytest.approx(percent, abs=0.01)
