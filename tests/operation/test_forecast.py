"""Control without foresight, on synthetic weather with jumps."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, EEMWarning, Limits, Prices, SettingsError, Thermal, compare, simulate
from tests.support.cases import add_profiles, behind_tap_changer, chain, replay, run, sun
from tests.support.random_nets import random_profiles, random_tree

pytestmark = pytest.mark.filterwarnings("ignore:.*the true power flow breaks a hard limit")
FORECASTS = pytest.mark.parametrize("forecast", ["persistence", "robust"])
BAND = (0.9, 1.05)
TIGHT = Limits(BAND, BAND, q_max=0)


def blind(net, profiles, **options):
    return simulate(net, profiles, **{"forecast": "robust", "engine": "fast", **options})


def two_plants(rating=4):
    net = chain(sn_mva=rating)
    pp.create_sgen(net, 30, rating, sn_mva=rating, index=8)
    return net


def both(values):
    return {("sgen", "p_mw"): pd.DataFrame(values, columns=[7, 8])}


@FORECASTS
@pytest.mark.parametrize("sn_mva", [7, np.nan])
@pytest.mark.filterwarnings("ignore:.*sn_mva is missing")
def test_where_no_limit_comes_near_nothing_is_curtailed(forecast, sn_mva):
    power = np.sin(np.linspace(0, np.pi, 40)) * np.random.default_rng(0).uniform(0.3, 1, 40)
    results = blind(chain(sn_mva=sn_mva), sun(power), forecast=forecast)
    assert results.p_mw[7].tolist() == pytest.approx(power.tolist(), abs=1e-9)
    assert np.isinf(results.p_limit_mw[7]).all()
    assert results.causes() == {}


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_a_plant_gives_the_lesser_of_its_ceiling_and_its_power(engine):
    net, profiles = chain(), sun([1, 6, 7, 2, 3])
    results = blind(net, profiles, forecast="persistence", limits=TIGHT, scheme="deterministic", engine=engine)
    ceiling = simulate(net, sun([6]), limits=TIGHT).p_mw.loc[0, 7]
    assert results.p_limit_mw[7].tolist() == pytest.approx([np.inf, np.inf, ceiling, ceiling, np.inf])
    assert results.p_mw[7].tolist() == pytest.approx([1, 6, ceiling, 2, 3])
    assert results.vm_pred_pu[40].tolist()[:2] == pytest.approx([np.nan, results.vm_pu.loc[0, 40]], nan_ok=True)
    np.testing.assert_allclose(replay(net, profiles, results, 1).res_bus.vm_pu, results.vm_pu.loc[1], atol=1e-8)
    summary = results.summary()
    assert (summary.share_beyond_hard_limits, summary.max_hard_excess_pu) == (0.2, results.vm_pu.loc[1, 40] - 1.05)


@FORECASTS
def test_under_a_cloud_a_plant_absorbs_less(forecast):
    results = blind(chain(), sun([6.5] * 4 + [0.65]), forecast=forecast, limits=Limits(BAND, BAND))
    assert results.q_mvar.loc[3, 7] < -1
    assert results.q_mvar.loc[4, 7] > 0.15 * results.q_mvar.loc[3, 7]


def test_at_a_negative_price_a_surplus_that_was_not_expected_is_curtailed():
    results = blind(chain(load_mw=0), sun([0, 0, 2]), prices=Prices(-10), forecast="persistence")
    assert results.p_mw.loc[2, 7] == 0


def hostile(seed, slots):
    """Calm spells that lull the margins, each ended by a jump of its own size."""
    rng = np.random.default_rng(seed)
    spells = np.repeat(np.arange(slots), rng.integers(1, [4, 30, 120][seed % 3], slots))[:slots]
    level = np.where(spells % 2, rng.uniform(2.5, 4, (2, slots))[:, spells], rng.uniform(0, 2, (2, slots))[:, spells])
    load = rng.choice([0.1, 1.0], slots)[spells]
    return {**both(level.T), ("load", "p_mw"): pd.DataFrame({4: load})}


@pytest.mark.parametrize("seed", range(6))
def test_at_most_the_risk_and_five_slots_pass_a_hard_limit(seed):
    risk, scheme = [0.01, 0.03][seed % 2], ["deterministic", "ergodic"][seed // 3]
    limits, profiles = Limits((0.9, 1.045), BAND, q_max=0.2 * (seed % 2), risk=risk), hostile(seed, 400)
    passed = (blind(two_plants(), profiles, limits=limits, scheme=scheme).vm_pu.max(axis=1) > 1.0501).cumsum()
    assert (passed <= risk * np.arange(1, 401) + 5).all()
    assert passed.iloc[-1] > 0


def test_the_margins_are_on_the_low_side_and_on_loading_too():
    rng = np.random.default_rng(0)
    load = {("load", "p_mw"): pd.DataFrame({4: 3 + 0.1 * rng.standard_normal(200)})}
    low, noisy = {**sun([0] * 200), **load}, {**sun([6] * 200), **load}
    for profiles, limits in ((low, Limits((0.96, 1.1), (0.96, 1.1))), (noisy, Limits(max_loading_percent=18))):
        shares = [blind(chain(), profiles, limits=limits, forecast=f).summary() for f in ("persistence", "robust")]
        assert shares[0].share_beyond_hard_limits > 0.3
        assert shares[1].share_beyond_hard_limits <= 0.01 + 5 / 200


def test_room_goes_to_the_power_that_is_sure_to_come():
    """The nearer plant is the last to be curtailed, but a ceiling just above its forecast saves a wide margin."""
    power = np.c_[np.full(300, 4.0), 2.5 + 0.2 * np.random.default_rng(1).standard_normal(300)]
    perfect, robust = (
        blind(two_plants(), both(power), limits=TIGHT, forecast=f).summary() for f in ("perfect", "robust")
    )
    assert (
        robust.curtailed_mwh - perfect.curtailed_mwh < 0.2 * 300 / 4
    )  # a margin of four errors would cost three times that


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
@pytest.mark.parametrize("seed", range(4))
def test_no_decision_reads_its_own_slot_or_a_later_one(seed):
    net, stop = random_tree(seed, 8, 3), [0, 1, 9, 14][seed]
    pp.create_shunt(net, net.bus.index[-1], 0.5, step=0, max_step=3)
    net.sgen.sn_mva *= 1.3
    one, other = random_profiles(net, seed, 16), random_profiles(net, seed + 10, 16)
    other = {key: pd.concat([one[key].iloc[:stop], frame.iloc[stop:]]) for key, frame in other.items()}
    options = {"limits": Limits((0.97, 1.015), max_curtailed_share=0.1), "shunts": "all"}
    options["forecast"] = ["robust", "persistence"][seed == 2]
    first, second = (blind(net, profiles, **options) for profiles in (one, other))
    for name in ("p_limit_mw", "shunt_step", "vm_pred_pu"):
        pd.testing.assert_frame_equal(
            getattr(first, name).loc[:stop], getattr(second, name).loc[:stop], check_exact=True
        )
    assert not first.vm_pred_pu.equals(second.vm_pred_pu)


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_a_forecast_of_ones_own_that_is_right_is_as_good_as_foresight(engine):
    profiles = sun([6, 1, 7, 2, 5])
    own, perfect = (blind(chain(), profiles, forecast=f, limits=TIGHT, engine=engine) for f in (profiles, "perfect"))
    pd.testing.assert_frame_equal(own.p_mw.iloc[1:], perfect.p_mw.iloc[1:], atol=1e-5)
    assert own.summary().hard_limits_held
    assert own.settings["forecast"] == "profiles"


def test_a_forecast_of_ones_own_that_is_too_low_gets_margins():
    power = 4 + np.sin(np.arange(200) / 3)
    results = blind(chain(), sun(power), forecast=sun(0.8 * power), limits=TIGHT)
    assert results.summary().share_beyond_hard_limits <= 0.01 + 5 / 200


def test_a_forecast_that_cannot_be_used_is_named():
    with pytest.warns(EEMWarning, match=r"Step 1: the forecast of sgen\.p_mw is missing"):
        blind(chain(), sun([1, 1]), forecast=sun([1]))
    with pytest.raises(SettingsError, match="the forecast names sgen 8"):
        blind(chain(), sun([1]), forecast=both([[1, 1]]))
    with pytest.raises(SettingsError, match=r"line\.length_km, which is no power"):
        blind(chain(), sun([1]), forecast={("line", "length_km"): pd.DataFrame({100: [1]})})


@pytest.mark.parametrize(
    "limits",
    [{"max_excursion": "1h"}, {"window": "1h"}, {"share_outside": 0.25, "period": "25h"}],
    ids=lambda limits: next(iter(limits)),
)
def test_average_limits_hold_on_the_true_values(limits):
    clouds = np.repeat(np.random.default_rng(2).uniform(0.3, 1, 100), 3)
    power = np.r_[0, (4 * clouds)[1:]]
    results = blind(two_plants(), both(np.c_[power, power[::-1]]), limits=Limits(q_max=0.1, **limits))
    assert results.vm_pu.max().max() > 1.052
    assert results.summary().average_limits_held


def test_it_works_with_taps_and_temperatures():
    net = behind_tap_changer()
    net.trafo[["sn_mva", "vk_percent", "vkr_percent", "pfe_kw"]] = 3.75, 1.7, 0.1, 2.0
    power = np.clip(6.5 * np.sin(np.arange(150) / 15), 0, None) * np.random.default_rng(0).uniform(0.9, 1, 150)
    results = blind(
        net, sun(power), taps="all", limits=Limits((0.95, 1.04), q_max=0, thermal=Thermal(max_hot_spot_c=90))
    )
    assert results.tap_pos[0].max() > 0
    assert results.hot_spot_c.max().max() == pytest.approx(90, abs=0.5)
    assert results.summary().share_beyond_hard_limits <= 0.01 + 5 / 150


@pytest.mark.parametrize("forecast", ["robust", sun([4] * 12)], ids=["robust", "profiles"])
def test_a_saved_net_resumes_with_its_margins(forecast):
    def prepared():
        net = add_profiles(two_plants(), hostile(0, 12))
        EEMController(net, limits=TIGHT, forecast=forecast)
        return net

    unbroken, net = prepared(), prepared()
    run(unbroken, range(12))
    run(net, range(6))
    run(net := pp.from_json_string(pp.to_json(net)), range(6, 12))
    resumed, expected = (n.controller.object.iloc[-1].results for n in (net, unbroken))
    pd.testing.assert_frame_equal(resumed.p_limit_mw, expected.p_limit_mw, atol=1e-6)


def test_a_comparison_shows_what_foresight_is_worth():
    options = {"limits": TIGHT, "engine": "fast"}
    runs = compare(two_plants(), hostile(0, 20), schemes=["ergodic"], forecast="robust", foresight=True, **options)
    assert runs.summary().cost["foresight"] == pytest.approx(
        simulate(two_plants(), hostile(0, 20), **options).summary().cost
    )
    assert "Knowing each time step in advance is worth" in " ".join(runs._answer().details)


@pytest.mark.parametrize("options", [{}, {"scheme": "subgradient", "step_size": 2}], ids=["ergodic", "subgradient"])
def test_under_a_steady_sun_persistence_ends_where_foresight_does(options):
    """There a price or a penalty curtails, and no bound."""
    limits = Limits(q_max=0, max_excursion="2h")
    runs = [blind(chain(), sun([6] * 60), limits=limits, forecast=f, **options) for f in ("persistence", "perfect")]
    assert runs[0].vm_pu[40].iloc[1:].max() <= 1.06 + 1e-6
    assert runs[0].p_limit_mw[7].iloc[-1] == pytest.approx(runs[1].p_mw[7].iloc[-1], rel=0.01)
