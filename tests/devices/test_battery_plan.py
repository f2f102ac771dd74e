"""When a battery keeps its charge, what it makes of a forecast and of few prices, and bounds that change."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, Limits, Prices, hindsight
from tests.devices.test_battery import NOON, TIGHT, hourly, series, with_battery
from tests.support.cases import add_profiles, run, sun

WIDE = Limits((0.8, 1.2))
IMPORT_LIMIT = Limits((0.8, 1.2), max_import_mw=2)


def evening_peak(days=1, hour=18, steps=None):
    day = np.roll([0.3] * 22 + [2.5] * 2, hour + 2)
    return {**sun([0] * 24 * days, steps), ("load", "p_mw"): pd.DataFrame({4: np.tile(day, days)}, steps)}


@pytest.mark.parametrize("efficiency", [90, 100])
@pytest.mark.parametrize(
    "prices",
    [Prices(), Prices(100, 8), Prices(wear=20), Prices(series(100 + np.zeros(24)))],
    ids=["flat", "feed-in", "wear", "series"],
)
def test_at_a_flat_price_it_keeps_its_charge_for_a_peak_that_nobody_expected(prices, efficiency):
    net = with_battery(soc_percent=100.0, efficiency_percent=efficiency)
    net.storage["self-discharge_percent_per_day"] = 1.0
    results = hourly(net, evening_peak(), limits=IMPORT_LIMIT, prices=prices)
    assert results.storage_p_mw.loc[:17, 9].min() > -1e-6
    assert results.slots.p_grid_mw.max() < 2.001


@pytest.mark.parametrize(("high", "sells"), [(110, False), (200, True)])
def test_charge_that_it_cannot_buy_back_for_less_is_sold_only_well_above_the_mean(high, sells):
    prices = Prices(series([high, *[100] * 24]), wear=80)
    results = hourly(with_battery(soc_percent=100.0), sun([0]), limits=WIDE, prices=prices)
    assert results.storage_p_mw.loc[0, 9] == pytest.approx(-2 * sells, abs=0.05)


def test_with_prices_for_some_hours_it_buys_below_their_mean_and_sells_above():
    results = hourly(
        with_battery(soc_percent=50.0), sun([0] * 4), limits=WIDE, prices=Prices(series([10, 90, 100, 110]))
    )
    assert results.storage_p_mw.loc[0, 9] > 1.9
    assert results.storage_p_mw.loc[3, 9] < -1.5


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_an_empty_one_charges_for_a_peak_that_the_forecast_has_on_the_first_day(engine):
    steps = pd.date_range("2024-01-15 05:00", periods=24, freq="h")
    profiles = evening_peak(hour=9, steps=steps)
    results = hourly(with_battery(), profiles, limits=IMPORT_LIMIT, forecast=profiles, engine=engine)
    assert results.slots.p_grid_mw.max() < 2.001


@pytest.mark.filterwarnings("ignore:.*(cannot be reached|breaks a hard limit)")
def test_the_forecast_counts_before_yesterday_also_after_a_break_and_after_saving():
    days = [evening_peak(hour=hour) for hour in (18, 6, 12, 9)]
    profiles = {key: pd.concat([day[key] for day in days], ignore_index=True) for key in days[0]}
    net = add_profiles(with_battery(), profiles)
    EEMController(net, storages="all", slot="1h", limits=IMPORT_LIMIT, forecast=profiles)
    run(net, range(27))
    run(net := pp.from_json_string(pp.to_json(net)), [*range(27, 33), *range(72, 84)])
    results = net.controller.object.iloc[-1].results
    assert results.slots.p_grid_mw.max() < 2.001
    assert results.storage_p_mw.loc[[30, 31, 81, 82], 9].max() < -0.5


def test_a_full_one_makes_room_for_the_sun_that_the_forecast_has():
    profiles = sun(NOON)
    results = hourly(with_battery(soc_percent=100.0), profiles, limits=TIGHT, forecast=profiles)
    assert results.soc_percent.loc[8, 9] < 1
    assert results.soc_percent[9].loc[9:].max() > 99


@pytest.mark.parametrize("schedule", [hourly, hindsight])
@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ({"min_p_mw": 0.0}, [2, 0]),
        ({"max_p_mw": 0.0}, [0, -1.8]),
        ({"min_p_mw": 0.5, "max_p_mw": 1.0}, [1, 0.5]),
        ({"min_p_mw": 0.0, "max_p_mw": 0.0, "sn_mva": np.nan}, [0, 0]),
    ],
    ids=["charges only", "discharges only", "must charge", "closed"],
)
def test_bounds_may_allow_one_direction_or_none(schedule, bounds, expected):
    options = {"model": "ac"} if schedule is hindsight else {}
    net = with_battery(soc_percent=50.0, **bounds)
    prices = Prices(series([10, 300, *[100] * 24]))
    results = schedule(net, sun([0, 0]), storages="all", slot="1h", limits=WIDE, prices=prices, **options)
    assert results.storage_p_mw[9].tolist() == pytest.approx(expected, abs=0.03)


def test_a_bound_that_forces_charging_ends_when_the_battery_is_full():
    results = hourly(with_battery(soc_percent=80.0, min_p_mw=0.5), sun([0] * 3), limits=WIDE)
    assert results.storage_p_mw[9].tolist() == pytest.approx([0.5, 0.8 / 0.9 - 0.5, 0], abs=1e-6)


@pytest.mark.parametrize("sn_mva", [2.0, np.nan])
def test_bounds_may_close_for_a_while(sn_mva):
    net = with_battery(sn_mva=sn_mva, min_p_mw=-1.0, max_p_mw=1.0)
    is_open = pd.DataFrame({9: [1.0, 0, 0, 1]})
    add_profiles(net, {("storage", "max_p_mw"): is_open, ("storage", "min_p_mw"): -is_open})
    eem = EEMController(
        net, storages="all", slot="1h", limits=WIDE, prices=Prices(series([10, 5, 400, 300, *[100] * 24]))
    )
    run(net, range(4))
    assert eem.results.storage_p_mw[9].tolist() == pytest.approx([1, 0, 0, -0.81], abs=0.01)
    assert eem.results.summary().hard_limits_held


def beyond_the_import_limit(results):
    return results.slots.index[results.slots.p_grid_mw > 2.002].tolist()


def scaled(profiles, factor):
    return {key: frame * factor for key, frame in profiles.items()}


@pytest.mark.parametrize(("soc_percent", "prices"), [(100, Prices(0.0)), (0, Prices(0.0)), (0, Prices(1.0, wear=20))])
def test_it_meets_a_peak_also_where_energy_costs_nothing(soc_percent, prices):
    profiles = evening_peak()
    forecast = "perfect" if soc_percent else profiles
    net = with_battery(soc_percent=float(soc_percent))
    assert beyond_the_import_limit(hourly(net, profiles, limits=IMPORT_LIMIT, prices=prices, forecast=forecast)) == []


@pytest.mark.filterwarnings("ignore:.*(cannot be reached|breaks a hard limit)")
@pytest.mark.parametrize(("factor", "missed"), [(0.5, [18]), (1.1, [])], ids=["low", "high"])
def test_a_wrong_forecast_is_corrected_by_the_last_slot_and_by_yesterday(factor, missed):
    profiles = evening_peak(days=2)
    net = with_battery(max_e_mwh=8.0, soc_percent=40.0 * (factor < 1))
    results = hourly(net, profiles, limits=IMPORT_LIMIT, forecast=scaled(profiles, factor))
    assert beyond_the_import_limit(results) == missed


@pytest.mark.parametrize("peak", [range(24, 36), range(25, 27)], ids=["an hour", "ten minutes"])
def test_with_short_slots_it_charges_in_time(peak):
    load = pd.DataFrame({4: np.where(np.isin(np.arange(40), peak), 2.5, 0.3)})
    profiles = {("load", "p_mw"): load, **sun([0] * 40)}
    results = hourly(with_battery(), profiles, limits=IMPORT_LIMIT, forecast=profiles, slot="5min")
    assert beyond_the_import_limit(results) == []


@pytest.mark.parametrize("max_p_mw", [0.0, 2.0], ids=["closed", "charges only"])
def test_a_battery_that_cannot_discharge_gets_no_share_of_a_peak(max_p_mw):
    net = with_battery(with_battery(), index=2, min_p_mw=0.0, max_p_mw=max_p_mw)
    profiles = evening_peak()
    assert beyond_the_import_limit(hourly(net, profiles, limits=IMPORT_LIMIT, forecast=profiles)) == []


def test_it_learns_bounds_that_are_the_same_each_day():
    net = with_battery(min_p_mw=-0.5, max_p_mw=0.5)
    at_night = pd.DataFrame({9: [0.5, 0, 0, 0] * 2})
    at_noon = pd.DataFrame({9: [0, 0, -0.4, 0] * 2})  # no more than a night's charge, so none is worth keeping
    add_profiles(net, {("storage", "max_p_mw"): at_night, ("storage", "min_p_mw"): at_noon})
    eem = EEMController(net, storages="all", slot="6h", limits=WIDE, prices=Prices(series([95, 60, 200, 60] * 3)))
    run(net, range(8))
    assert eem.results.storage_p_mw[9].tolist() == pytest.approx([0, 0, 0, 0, 0.4 / 0.9**2, 0, -0.4, 0], abs=1e-3)


def peaks_in_5_minute_slots(slots, *peaks, mw=2.5):
    is_peak = np.isin(np.arange(slots), np.concatenate(peaks))
    return {("load", "p_mw"): pd.DataFrame({4: np.where(is_peak, mw, 0.3)}), **sun([0] * slots)}


def test_with_short_slots_it_does_not_discharge_today_for_tomorrows_peak():
    profiles = peaks_in_5_minute_slots(300, range(288 + 3, 288 + 9))
    net = with_battery(soc_percent=100.0)
    results = hourly(net, profiles, time_steps=range(12), limits=IMPORT_LIMIT, forecast=profiles, slot="5min")
    assert results.storage_p_mw[9].tolist() == pytest.approx([0] * 12, abs=1e-4)


@pytest.mark.filterwarnings("ignore:.*(cannot be reached|breaks a hard limit)")
def test_with_short_slots_a_wrong_forecast_is_corrected_in_the_next_slot_and_tomorrow():
    peaks = range(10, 16), range(298, 304)
    forecast = peaks_in_5_minute_slots(310, *peaks, mw=1.0)
    net = with_battery(soc_percent=100.0)
    results = hourly(net, peaks_in_5_minute_slots(310, *peaks), limits=IMPORT_LIMIT, forecast=forecast, slot="5min")
    assert beyond_the_import_limit(results) == [10]


@pytest.mark.parametrize("change", ["dropped", "out of service"])
def test_a_battery_takes_over_the_share_of_the_forecast_of_one_that_is_gone(change):
    profiles = evening_peak()
    net = add_profiles(with_battery(with_battery(), index=2), profiles)
    eem = EEMController(net, storages="all", slot="1h", limits=IMPORT_LIMIT, forecast=profiles)
    run(net, range(3))
    if change == "dropped":
        net.storage = net.storage.drop(2)
    else:
        net.storage.loc[2, "in_service"] = False
    run(net, range(3, 24))
    assert beyond_the_import_limit(eem.results) == []
