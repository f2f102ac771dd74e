"""Batteries on synthetic weather and prices, against `res_storage`, linear programmes and hindsight."""

import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter
from scipy.optimize import linprog

from pp_eem import (
    DataError,
    EEMController,
    EEMWarning,
    Limits,
    Prices,
    Results,
    SettingsError,
    check,
    compare,
    hindsight,
    plots,
    simulate,
)
from pp_eem.devices.battery.energy_value import worth_of_charge
from pp_eem.profiles import split_storages
from tests.support.cases import At, add_profiles, behind_tap_changer, chain, run, sun
from tests.support.random_nets import random_profiles, random_tree

BAND = (0.9, 1.05)
TIGHT = Limits(BAND, BAND, q_max=0)
NOON = np.clip(6.5 * np.sin((np.arange(24) - 6) * np.pi / 12), 0, None)


def with_battery(net=None, bus=40, **columns):
    net = chain() if net is None else net
    given = {"max_e_mwh": 4.0, "sn_mva": 2.0, "soc_percent": 0.0, "efficiency_percent": 90.0, "index": 9, **columns}
    pp.create_storage(net, bus, 0.0, **given)
    return net


def hourly(net, profiles, **options):
    return simulate(net, profiles, **{"storages": "all", "slot": "1h", "engine": "fast", **options})


def series(values):
    return pd.Series(np.asarray(values, dtype=float))


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
@pytest.mark.parametrize("efficiency", [90, 0.9])
def test_it_buys_in_the_cheapest_hours_and_sells_in_the_dearest(engine, efficiency):
    net, prices = with_battery(efficiency_percent=efficiency), Prices(series([90, 20, 10, 100, 300, 400, *[100] * 24]))
    results = hourly(net, sun([0] * 6), prices=prices, engine=engine, limits=Limits((0.8, 1.2)))
    assert results.storage_p_mw[9].tolist() == pytest.approx([0.4 / 0.9, 2, 2, 0, -1.6, -2], abs=0.03)
    assert results.summary().storage_cycles == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("wear", "cycles"), [(0, 0.45), (80, 0)])
def test_it_does_not_cycle_for_less_than_its_losses_and_its_wear(wear, cycles):
    prices = Prices(series([100, 200, *[100, 110] * 12]), wear=wear)
    results = hourly(with_battery(), sun([0] * 26), prices=prices, limits=Limits((0.8, 1.2), q_max=0))
    assert results.summary().storage_cycles == pytest.approx(cycles, abs=0.01)


def test_at_a_flat_price_it_is_empty_before_noon_and_takes_only_what_would_be_curtailed():
    net, profiles = with_battery(soc_percent=100.0, max_e_mwh=20.0), sun(np.tile(NOON, 3))
    ours, idle = (hourly(net, profiles, limits=TIGHT, scheme=scheme) for scheme in ("ergodic", "idle"))
    assert idle.slots.curtailed_mw.loc[48:].sum() > 5
    assert ours.storage_p_mw.loc[48:, 9].clip(lower=0).tolist() == pytest.approx(
        idle.slots.curtailed_mw.loc[48:].clip(upper=2).tolist(), abs=1e-3
    )


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
def test_it_keeps_charge_for_an_evening_peak_that_it_saw_yesterday():
    """The price alone would empty it at 15 h."""
    load = pd.DataFrame({4: np.tile([0.3] * 18 + [2.5] * 2 + [0.3] * 4, 2)})
    prices = Prices(series(np.tile([50] * 15 + [300] + [60] * 8, 3)))
    profiles = {**sun([0] * 48), ("load", "p_mw"): load}
    results = hourly(with_battery(), profiles, prices=prices, limits=Limits((0.8, 1.2), max_import_mw=2))
    assert results.p_ext_grid_mw.loc[:23, 0].max() > 2.1
    assert results.p_ext_grid_mw.loc[24:, 0].max() <= 2.001
    assert results.storage_p_mw.loc[39, 9] < -1


@pytest.mark.filterwarnings("ignore:.*(cannot be reached|breaks a hard limit)")
def test_without_foresight_it_meets_a_peak_that_comes_every_day():
    load = pd.DataFrame({4: np.tile([0.3] * 18 + [2.5] * 2 + [0.3] * 4, 3)})
    profiles, limits = {**sun([0] * 72), ("load", "p_mw"): load}, Limits((0.8, 1.2), max_import_mw=2)
    results = hourly(with_battery(max_e_mwh=6.0), profiles, limits=limits, forecast="persistence")
    assert results.p_ext_grid_mw.loc[24:, 0].max() <= 2.001


@pytest.mark.filterwarnings("ignore:.*breaks a hard limit")
def test_without_foresight_it_does_not_charge_from_sun_that_only_might_come():
    profiles = sun(np.r_[0, 7, 0, 7, np.zeros(6)])
    results = hourly(with_battery(max_e_mwh=40.0), profiles, limits=TIGHT, forecast="robust")
    assert results.storage_p_mw.loc[5:, 9].max() < 1e-6


def test_prices_may_be_in_another_zone_than_the_steps_or_zero_but_for_rounding():
    steps = pd.date_range("2024-06-01", periods=30, freq="h", tz="America/New_York")
    price = pd.Series(100 * np.sin(np.arange(30) * np.pi / 6), steps)
    ours, plain = (
        hourly(with_battery(), sun([1] * 30, steps), prices=Prices(given))
        for given in (price.tz_convert("UTC"), price.round(9))
    )
    pd.testing.assert_frame_equal(ours.storage_p_mw, plain.storage_p_mw, atol=1e-4)


def test_what_a_customer_stores_is_not_paid_as_surplus():
    results = hourly(with_battery(), sun([1.3, 0]), prices=Prices(100, 60, wear=5), scheme="self-consumption")
    assert results.storage_p_mw[9].tolist() == pytest.approx([1, -0.3])
    assert results.slots.cost.tolist() == pytest.approx((100 * results.slots.p_grid_mw + [0, 5 * 0.3]).tolist())
    left = (0.9 - 0.3 / 0.9) * 0.9 * (100 - 60 - 5)
    assert results.summary().cost == pytest.approx(results.slots.cost.sum() - left)


@pytest.mark.parametrize("seed", range(4))
def test_the_true_power_integrates_to_the_logged_charge_within_all_limits(seed):
    rng, net, slots = np.random.default_rng(seed), random_tree(seed, 8, 3), 16
    size = net.sgen.sn_mva.mean() * rng.uniform(0.3, 1, 3)
    pp.create_storages(
        net, rng.choice(net.bus.index, 3), 0.0, size, sn_mva=size, min_e_mwh=0.1 * size, soc_percent=50.0
    )
    net.storage = net.storage.assign(
        scaling=[1, 0.5, 2], efficiency_percent=rng.uniform(80, 100, 3), max_p_mw=0.7 * size
    )
    net.storage["self-discharge_percent_per_day"] = 20.0
    add_profiles(net, random_profiles(net, seed, slots))
    prices = Prices(series(rng.normal(30, 100, slots)), feed_in=20 * (seed % 2))
    eem = EEMController(net, storages="all", prices=prices, limits=Limits((0.9, net.ext_grid.vm_pu[0] + 0.01)))
    writer = OutputWriter(net, log_variables=[("res_storage", "p_mw"), ("res_storage", "q_mvar")])
    run(net, range(slots))
    p, q = (writer.output[f"res_storage.{name}"].to_numpy() for name in ("p_mw", "q_mvar"))
    efficiency, stored = net.storage.efficiency_percent.to_numpy() / 100, 0.5 * size
    for step in range(slots):
        stored = 0.1 * size + 0.8 ** (1 / 96) * (stored - 0.1 * size)
        stored = stored + 0.25 * np.where(p[step] > 0, p[step] * efficiency, p[step] / efficiency)
        np.testing.assert_allclose(eem.results.soc_percent.loc[step], 100 * stored / size, atol=1e-6)
        assert (np.abs(stored / size - 0.55) <= 0.45 + 1e-9).all()
    assert (np.hypot(p, q) <= size * (1 + 1e-9)).all()
    assert (p / size).max() == pytest.approx(0.7)
    assert p.min() < 0
    assert net.storage.soc_percent.tolist() == eem.results.soc_percent.iloc[-1].tolist()
    assert not net.storage.p_mw.any()
    assert eem.results.summary().hard_limits_held
    assert eem.results.summary().max_prediction_error_pu < 1e-6


@pytest.mark.parametrize("forecast", ["perfect", "robust"])
@pytest.mark.filterwarnings("ignore:.*breaks a hard limit")
def test_no_decision_reads_a_later_profile_or_a_price_beyond_a_day(forecast):
    rng = np.random.default_rng(0)
    weather, price = np.tile(NOON, 3)[:60] * rng.uniform(0.5, 1, (2, 60)), rng.uniform(0, 200, (2, 90))
    weather[1, :35], price[1, :59] = weather[0, :35], price[0, :59]
    price[1, 59:] *= 100
    one, other = (
        hourly(with_battery(), sun(w), prices=Prices(series(p)), limits=TIGHT, forecast=forecast).storage_p_mw
        for w, p in zip(weather, price, strict=True)
    )
    pd.testing.assert_frame_equal(one.loc[:34], other.loc[:34], check_exact=True)
    assert not one.equals(other)


@pytest.mark.parametrize("seed", range(5))
def test_the_worth_of_charge_is_that_of_the_linear_programme(seed):
    rng, slots, efficiency, wear, closing = np.random.default_rng(seed), 12, 0.9, 7.0, 40.0
    price = rng.uniform(0, 200, slots)
    pieces = worth_of_charge(np.tile([-1.0, 0.7], (slots, 1)), price[:, None], 3.0, efficiency, wear, 0.5, 1.0, closing)
    gained = 0.5 * np.hstack([efficiency * np.tri(slots), -np.tri(slots) / efficiency])

    def best(stored):
        cost = 0.5 * np.r_[price, wear - price] - closing * gained[-1]
        room = np.r_[np.full(slots, 3 - stored), np.full(slots, stored)]
        return (
            closing * stored
            - linprog(cost, np.r_[gained, -gained], room, bounds=[(0, 1)] * slots + [(0, 0.7)] * slots).fun
        )

    for stored in (0.4, 1.7, 3.0):
        worth = np.interp(stored, np.r_[0, pieces[:, 0].cumsum()], np.r_[0, pieces.prod(axis=1).cumsum()])
        assert worth == pytest.approx(best(stored) - best(0.0))


@pytest.mark.long
def test_where_days_repeat_it_equals_hindsight_and_a_comparison_says_how_the_end_is_valued():
    prices = Prices(series(np.tile(100 + 60 * np.cos(np.arange(24) * np.pi / 6), 3)))
    options = {"limits": TIGHT, "prices": prices, "storages": "all", "slot": "1h", "engine": "fast"}
    schemes = ["none", "idle", "self-consumption", "ergodic"]
    runs = compare(with_battery(), sun(np.tile(NOON, 3)), schemes=schemes, hindsight=True, model="ac", **options)
    saved = runs.summary().cost["idle"] - runs.summary().cost
    assert saved["hindsight"] >= saved["ergodic"] > saved["self-consumption"]
    # The first day knows no limits yet, and only hindsight knows which day is the last.
    second_day = pd.Series({name: results.slots.cost.loc[27:50].sum() for name, results in runs.items()})
    saved = second_day["idle"] - second_day
    assert saved["ergodic"] == pytest.approx(saved["hindsight"], rel=0.005)
    assert "charge that the batteries have gained" in " ".join(runs._answer().details)
    assert plots.plot_batteries(runs["ergodic"]).lines[0].get_ydata().max() == runs["ergodic"].storage_p_mw.max().max()


@pytest.mark.parametrize("schedule", [hourly, hindsight])
def test_a_full_battery_burns_no_energy_at_a_negative_price(schedule):
    options = {
        "prices": Prices(-50),
        "storages": [9],
        "slot": "1h",
        **({"model": "ac"} if schedule is hindsight else {}),
    }
    results = schedule(with_battery(soc_percent=100.0), sun([0] * 4), **options)
    p = results.storage_p_mw[9].to_numpy()
    assert (4 + np.where(p > 0, 0.9 * p, p / 0.9).cumsum()).max() <= 4 + 1e-4


def test_it_works_with_taps_and_short_slots():
    prices = Prices(series([10] * 15 + [300] * 3000))
    results = hourly(
        with_battery(behind_tap_changer()), sun([7] * 20), taps="all", limits=TIGHT, prices=prices, slot="1min"
    )
    assert results.storage_p_mw.loc[0, 9] == pytest.approx(2)
    assert results.tap_pos[0].max() > 0
    assert results.summary().hard_limits_held


def test_a_saved_net_resumes_with_its_charge_and_its_yesterday(tmp_path):
    def prepared():
        net = add_profiles(with_battery(), sun(np.tile(NOON[::3], 2)))
        EEMController(
            net, limits=TIGHT, storages="all", slot="3h", prices=Prices(series(np.tile([90, 40, 120, 70], 4)))
        )
        return net

    unbroken, net = prepared(), prepared()
    run(unbroken, range(16))
    run(net, range(9))
    run(net := pp.from_json_string(pp.to_json(net)), range(9, 16))
    resumed, expected = (n.controller.object.iloc[-1].results for n in (net, unbroken))
    resumed.save(tmp_path / "r.eem")
    pd.testing.assert_frame_equal(Results.load(tmp_path / "r.eem").soc_percent, expected.soc_percent, atol=1e-6)
    assert Results.load(tmp_path / "r.eem").summary().cost == pytest.approx(expected.summary().cost)


def test_the_net_has_the_last_word_on_the_charge_and_another_writer_is_named():
    net = with_battery(soc_percent=np.nan)
    with pytest.warns(EEMWarning, match="storage 9: no soc_percent"):
        eem = EEMController(net, storages=[9], scheme="idle")
    At(net, 1, lambda net: net.__setitem__("storage", net.storage.assign(soc_percent=70.0, p_mw=1.0)))
    with pytest.warns(EEMWarning, match="Another controller sets storage 9"):
        run(net, range(2))
    assert eem.results.soc_percent[9].tolist() == pytest.approx([0, 70])
    net.storage.soc_percent = 120.0
    with pytest.raises(DataError, match="Step 2: soc_percent of storage 9"):
        run(net, [2])


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"max_e_mwh": np.nan}, "no capacity"),
        ({"sn_mva": np.nan}, "power is not known"),
        ({"max_p_mw": 0.0, "type": "PV_Storage"}, "forbids charging.*split_storages"),
        ({"min_p_mw": 3.0}, "leave no power"),
        ({"efficiency_percent": 120}, "efficiency_percent is impossible"),
    ],
)
def test_what_cannot_be_controlled_is_named(columns, words):
    net = with_battery(**columns)
    with pytest.raises(SettingsError, match=f"storage 9 cannot be controlled: .*{words}"):
        EEMController(net, storages="all")
    assert re.search(words, " ".join(check(with_battery(net, index=2), storages="all").notes))


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_a_battery_with_a_profile_is_refused(engine):
    with pytest.raises(SettingsError, match="it has a profile"):
        hourly(with_battery(), {("storage", "p_mw"): pd.DataFrame({9: [0.0]})}, engine=engine)


def test_a_simbench_storage_becomes_a_plant_and_a_battery():
    net = with_battery(type="PV_Storage", max_p_mw=0.0, profile="Storage_PV8_L1-A")
    net.storage.p_mw = -2.0
    (plant,) = split_storages(net)
    assert net.sgen.loc[plant, ["bus", "p_mw", "sn_mva", "profile"]].tolist() == [40, 2, 2, "PV8"]
    assert net.storage.loc[9, ["p_mw", "max_p_mw"]].tolist() == [0, 2]
    assert split_storages(net).empty
    assert check(net, storages="all").ok
