"""Loads that may wait. The judges are `runpp`, a queue in plain Python, and a linear program."""

import copy
from collections import deque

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
    reinforce,
    remedies,
    simulate,
)
from pp_eem.cli import main
from pp_eem.devices.load.plan import Ahead, Groups, wanted_now
from pp_eem.dispatch import ac
from pp_eem.dispatch.problem import SolverFailure
from pp_eem.engines.sample import Sample
from pp_eem.profiles import charging_sessions
from tests.support.cases import At, add_profiles, run
from tests.support.planning import street

pytestmark = pytest.mark.filterwarnings("ignore:(The run ends while|Energy of load):pp_eem.EEMWarning")

BAND = (0.93, 1.07)


@pytest.fixture(autouse=True)
def _unchecked_fast_engine(monkeypatch):
    """The first test, and that of everything together, run `runpp`."""
    monkeypatch.setattr(Sample, "check", lambda _: None)


def homes(houses=3, rating_mw=0.05, **more):
    net = street(houses, load_mw=0.0, **more)
    net.load["max_p_mw"] = rating_mw
    net.load["controllable"] = True
    return net


def wishes(rows, q_per_p=0.0):
    p = pd.DataFrame(np.array(rows, dtype=float))
    return {("load", "p_mw"): p, ("load", "q_mvar"): q_per_p * p}


def waiting(net, profiles, max_delay="2h", band=BAND, **options):
    limits = Limits(band, band, max_delay=max_delay, q_max=0)
    return simulate(net, profiles, **{"loads": "all", "limits": limits, "slot": "1h", "engine": "fast", **options})


def random_case(seed, slots=14):
    rng = np.random.default_rng(seed)
    net = homes(4, pv_mw=0.03)
    if seed % 2:
        pp.create_line(net, 1, 5, 0.6, "NAYY 4x50 SE")
    profiles = wishes(rng.uniform(0, 0.05, (slots, 4)) * (rng.random((slots, 4)) < 0.7), rng.uniform(0, 0.4, 4))
    profiles["sgen", "p_mw"] = pd.DataFrame(rng.uniform(-0.03, 0.03, (slots, 4)).clip(0))
    delays = pd.Series(rng.integers(0, 5, 4))
    options = {
        "loads": "all",
        "slot": "1h",
        "limits": Limits(BAND, BAND, max_delay=pd.to_timedelta(delays, unit="h")),
        "prices": Prices(pd.Series(rng.normal(80, 50, slots))),
        "forecast": "robust" if seed % 3 == 2 else "perfect",
    }
    return net, profiles, delays, options


def lost_by_plain_queue(wish, served, delay):
    queue, lost = deque(), []
    for step, (wished, power) in enumerate(zip(wish, served, strict=True)):
        queue.append([step + delay, wished])
        for part in queue:
            taken = min(part[1], power)
            part[1] -= taken
            power -= taken
        assert power < 1e-8, "it was served early"
        lost.append(queue.popleft()[1] if queue[0][0] == step else 0.0)
    return lost, sum(part[1] for part in queue)


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.parametrize("seed", [pytest.param(seed, marks=pytest.mark.long if seed > 1 else ()) for seed in range(60)])
def test_each_wish_is_served_by_its_deadline_on_runpp_or_counted_as_lost(seed):
    net, profiles, delays, options = random_case(seed)
    fast = simulate(net, profiles, engine="fast", **options)
    controller = EEMController(add_profiles(net, profiles), **options)
    seen_by_others = []
    At(net, 5, lambda net: seen_by_others.append(net.load.p_mw.tolist()), hook="finalize_control", level=0)
    writer = OutputWriter(net, log_variables=[("res_load", "p_mw"), ("res_load", "q_mvar"), ("res_bus", "vm_pu")])
    run(net, range(14), numba=False)
    results, true_p, wish = controller.results, writer.output["res_load.p_mw"], profiles["load", "p_mw"]

    for load, delay in delays.items():
        lost, backlog = lost_by_plain_queue(wish[load], true_p[load], delay)
        np.testing.assert_allclose(results.lost_load_mw[load], lost, atol=1e-6)
        assert results.backlog_mwh[load].iloc[-1] == pytest.approx(backlog, abs=1e-6)
    assert true_p.max(axis=None) <= 0.05 + 1e-9
    q_per_p = profiles["load", "q_mvar"].sum() / wish.sum()
    np.testing.assert_allclose(writer.output["res_load.q_mvar"], true_p * q_per_p, atol=1e-9)
    if options["forecast"] == "perfect":
        assert writer.output["res_bus.vm_pu"].min(axis=None) > BAND[0] - 1e-4
    assert results.backlog_mwh.max(axis=None) > 0 or not delays.any()
    assert net.load.p_mw.tolist() == wish.iloc[-1].tolist()
    assert seen_by_others == [wish.loc[5].tolist()]
    np.testing.assert_allclose(fast.load_p_mw, true_p, atol=1e-5)


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.parametrize("seed", [pytest.param(seed, marks=pytest.mark.long if seed > 2 else ()) for seed in range(30)])
def test_no_decision_depends_on_a_later_profile(seed):
    net, profiles, _, options = random_case(seed, 40)
    changed = {key: frame.mul(np.where(frame.index > 30, 0.3, 1.0), axis=0) for key, frame in profiles.items()}
    one, other = (simulate(net, given, engine="fast", **options) for given in (profiles, changed))
    pd.testing.assert_frame_equal(one.load_p_mw.loc[:30], other.load_p_mw.loc[:30], check_exact=True)
    assert not one.load_p_mw.equals(other.load_p_mw)


@pytest.mark.parametrize("forecast", ["perfect", "robust"])
def test_where_no_limit_is_near_and_the_price_is_flat_nothing_waits(forecast):
    profiles = wishes(np.random.default_rng(0).uniform(0, 0.01, (30, 3)), 0.3)
    results = waiting(homes(), profiles, forecast=forecast)
    np.testing.assert_allclose(results.load_p_mw, profiles["load", "p_mw"], atol=1e-12)
    np.testing.assert_allclose(results.load_q_mvar, profiles["load", "q_mvar"], atol=1e-12)
    assert results.summary()[["lost_load_mwh", "mean_delay_h", "backlog_mwh"]].tolist() == [0, 0, 0]


def test_urgent_energy_goes_first_also_at_the_far_end_and_dimming_loses_it():
    profiles = wishes([[0.05, 0.05, 0.03], [0.0] * 3, [0.0] * 3, [0.0] * 3], 0.2)
    delays = pd.Series(["3h", "3h", "0h"])
    comparison = compare(
        homes(), profiles, loads="all", limits=Limits(BAND, BAND, max_delay=delays), slot="1h", engine="fast"
    )
    table = comparison.summary()
    assert comparison["ergodic"].load_p_mw.loc[0, 2] == pytest.approx(0.03)
    assert table.min_vm_pu[["ergodic", "dimming"]].tolist() == pytest.approx([BAND[0]] * 2, abs=1e-4)
    assert table.lost_load_mwh["ergodic"] == table.lost_load_mwh["none"] == 0 < table.lost_load_mwh["dimming"]
    assert not table.hard_limits_held["none"]
    shares = comparison["dimming"].load_p_mw.loc[0] / profiles["load", "p_mw"].loc[0]
    assert shares.tolist() == pytest.approx([shares[0]] * 3)
    answer = comparison._answer()
    assert ("Lost load", "MWh") in answer.table.columns
    assert "With dimming, 0.0" in " ".join(answer.details)
    assert comparison["dimming"].plot().axes[-2].get_ylabel() == "Loads that may wait (MW)"


def test_like_customers_lose_like_shares_although_the_far_one_causes_more_losses():
    net = homes(rating_mw=0.2)
    net.line[["max_i_ka", "parallel"]] = 1.0, 3
    with pytest.warns(EEMWarning, match="has missed its deadline"):
        results = waiting(net, wishes([[0.12] * 3] * 24), "1h", (0.8, 1.2))
    shares = results.lost_load_mw.sum() / results.load_wish_mw.sum()
    assert shares.min() > 0.25
    assert shares.max() - shares.min() < 0.04
    summary = results.summary()
    assert summary.hard_limits_held
    assert not summary.deadlines_held
    assert "MWh of load is not served by its deadline" in results.causes()["deadlines_held"]


def test_it_waits_for_the_cheapest_hours_that_its_rating_and_its_deadline_allow_as_hindsight_does():
    net = homes(1, rating_mw=0.01)
    profiles = wishes([[0.0], [0.01], [0.01], [0], [0], [0], [0], [0]])
    prices = Prices(pd.Series([100.0, 100, 90, 50, 80, 40, 10, 100]))
    results = waiting(net, profiles, "3h", prices=prices)
    best = hindsight(net, profiles, loads="all", limits=Limits(max_delay="3h"), prices=prices, slot="1h")
    for one in (results, best):
        assert one.load_p_mw[0].tolist() == pytest.approx([0, 0, 0, 0.01, 0, 0.01, 0, 0], abs=1e-6)
    assert results.summary().mean_delay_h == pytest.approx(2.5)


def test_hindsight_keeps_the_true_limits_and_is_no_dearer_than_the_plan():
    net, profiles, _, options = random_case(0, 10)
    options["prices"] = Prices(options["prices"].grid.abs())
    del options["forecast"]
    planned = simulate(net, profiles, engine="fast", **options).summary()
    best = hindsight(net, profiles, model="ac", **options).summary()
    assert best.hard_limits_held
    assert best.cost + 1e4 * best.lost_load_mwh < planned.cost + 1e4 * planned.lost_load_mwh


@pytest.mark.parametrize("seed", range(20))
def test_for_one_pool_the_plan_serves_now_what_a_linear_program_does(seed):
    """Two loads without a bound of their own, in six slots of which some are cheaper than the first."""
    rng = np.random.default_rng(seed)
    delay, wish, room = np.array([1, 3]), rng.uniform(0, 1, (6, 2)), rng.uniform(0, 2, 6)
    is_open = np.append(False, rng.random(5) < 0.5)
    queue = np.zeros((4, 2))
    queue[delay, [0, 1]] = wish[0]
    ahead = Ahead(wish, wish, np.outer(room * is_open, [0.5, 0.5]), is_open * 1.0)
    wanted = wanted_now(queue, wish[0], np.full(2, 99.0), Groups.of(np.zeros(2, int), delay), ahead)

    ways = [(start, load, start + wait) for start in range(6) for load in (0, 1) for wait in range(delay[load] + 1)]
    start, load, slot = np.transpose(ways)
    gain = np.where(slot == 0, 1.0, np.where(np.append(is_open, [True] * 3)[slot], 2.0, 0.0))
    of_wish = np.arange(12)[:, None] == 2 * start + load
    best = linprog(-gain, np.vstack([of_wish, np.arange(1, 6)[:, None] == slot]), np.append(wish.ravel(), room[1:]))
    assert wanted.sum() == pytest.approx(best.x[slot == 0].sum(), abs=1e-9)


def test_it_keeps_slack_for_more_than_it_has_seen():
    """The last hour is the cheapest and has room for all that waits, but only if no wish grows."""
    net = homes(2, rating_mw=0.1)
    net.line[["max_i_ka", "length_km"]] = 1.0, 0.001
    net.trafo["max_loading_percent"] = 40.0
    rows = [[0.04, 0.0]] * 6 + [[0.04, 0.055], [0.047, 0.0], [0.0, 0.0]]
    prices = Prices(pd.Series([100.0] * 7 + [50.0, 100.0]))
    results = waiting(net, wishes(rows), pd.Series(["0h", "1h"]), prices=prices)
    assert 0 < results.load_p_mw.loc[6, 1] < 0.03
    assert results.summary().lost_load_mwh == 0


def test_on_the_second_day_a_load_waits_for_power_that_would_be_curtailed():
    net = homes(1, pv_mw=0.12, rating_mw=0.03)
    day = [0.0] * 9 + [0.03] + [0.0] * 14
    profiles = wishes(np.transpose([day * 2]))
    profiles["sgen", "p_mw"] = pd.DataFrame(([0.0] * 12 + [0.12] + [0.0] * 11) * 2)
    results = waiting(net, profiles, "4h", (0.9, 1.03))
    assert results.load_p_mw[0][9] == pytest.approx(0.03)
    assert results.load_p_mw[0][36] > 0.02
    gained_mw = results.slots.curtailed_mw[12] - results.slots.curtailed_mw[36]
    assert gained_mw == pytest.approx(results.load_p_mw[0][36], abs=1e-4)


def test_a_forecast_of_a_full_grid_keeps_a_load_from_waiting_for_it():
    net = homes(2)
    net.load["controllable"] = [False, True]
    profiles = wishes([[0.0, 0.0], [0.0, 0.02], [0.085, 0.0], [0.0, 0.0]])
    prices = Prices(pd.Series([100.0, 100, 10, 100]))
    foretold = waiting(net, profiles, "1h", (0.94, 1.1), prices=prices, forecast=profiles)
    surprised = waiting(net, profiles, "1h", (0.94, 1.1), prices=prices)
    assert foretold.summary().lost_load_mwh == 0 < surprised.summary().lost_load_mwh


def test_a_price_above_the_worth_of_lost_load_is_not_paid():
    results = waiting(homes(1), wishes([[0.01]] * 2), "0h", prices=Prices(pd.Series([400.0, 600.0]), lost_load=500))
    assert results.lost_load_mw[0].tolist() == pytest.approx([0, 0.01])


def test_clarabel_ties_reactive_power_as_the_tree_solver_does(monkeypatch):
    profiles = wishes([[0.05] * 3], [0.9, 0.0, 0.4])
    ours = waiting(homes(), profiles, "0h")

    def failing(*_):
        raise SolverFailure

    monkeypatch.setattr(ac, "solve_on_tree", failing)
    theirs = waiting(homes(), profiles, "0h")
    np.testing.assert_allclose(ours.load_p_mw, theirs.load_p_mw, atol=1e-5)
    assert ours.summary().min_vm_pu == pytest.approx(BAND[0], abs=1e-6)


@pytest.mark.parametrize("engine", ["fast", "pandapower"])
def test_odd_wishes_get_a_true_result_and_a_word(engine):
    net = homes(rating_mw=[0.01, 0.01, np.nan])
    profiles = wishes([[-0.004, 0.025, 0.003], [0.002, 0.0, 0.006]])
    profiles["load", "q_mvar"].loc[1, 1] = 0.001
    with pytest.warns(EEMWarning) as said:
        results = waiting(net, profiles, engine=engine)
    np.testing.assert_allclose(results.load_p_mw, [[-0.004, 0.01, 0.003], [0.002, 0.01, 0.006]], atol=1e-9)
    assert results.load_q_mvar.loc[1, 1] == pytest.approx(0.001)
    text = " ".join(str(warning.message) for warning in said)
    for words in (
        "load 0 is negative",
        "load 1 is above its rating",
        "sn_mva above zero for load 2",
        "0.005 MWh of load still",
    ):
        assert words in text
    summary = results.summary()
    assert summary.cost == pytest.approx(results.slots.cost.sum() + 100 * summary.backlog_mwh)


@pytest.mark.filterwarnings("ignore:Step")
def test_a_gap_in_a_wish_or_in_the_delays_gives_a_slot_without_a_result():
    delays = pd.DataFrame({0: ["1h", None, "1h"]}, index=[0, 1, 3])
    reasons = waiting(homes(1), wishes([[0.01], [0.01], [0.01], [np.nan]]), delays).slots.reason
    assert reasons[0] == ""
    assert "max_delay of load 0 is missing" in reasons[1]
    assert "max_delay has no row for this step" in reasons[2]
    assert "p_mw of load 0 is not a number" in reasons[3]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loads": [9]}, "loads= names load 9"),
        ({"max_delay": 8}, "Give a positive duration with a unit"),
        ({"max_delay": pd.Series([8, 8, 8])}, "Give a positive duration with a unit"),
        ({"max_delay": pd.Series(["1h"])}, "max_delay has no value for loads 1 and 2"),
        ({"model": "socp"}, "has no loads"),
        ({"scheme": "dimming", "forecast": "robust"}, "give no forecast"),
    ],
)
def test_a_wrong_setting_is_named(options, words):
    with pytest.raises(SettingsError, match=words):
        waiting(homes(), wishes([[0.0] * 3]), **options)


def test_check_names_the_loads_and_what_it_ignores_of_them():
    net = homes()
    net.load["min_p_mw"] = [0.0, 0.001, np.nan]
    notes = " ".join(check(net, loads=[0, 1]).notes)
    assert "Loads 0 and 1 may wait." in notes
    assert "controllable of load 2" in notes
    assert "min_p_mw of load 1" in notes
    assert "no load has controllable=True" in check(street(), loads="all").problems[0]


def test_sessions_are_charged_before_the_cars_leave_and_their_delays_are_saved(tmp_path):
    steps = pd.date_range("2024-01-08 17:00", periods=12, freq="h", tz="Europe/Berlin")
    at = steps[0] + pd.to_timedelta([0.5, 4.2, 6, 11], unit="h")
    sessions = pd.DataFrame({"load": 0, "arrival": at[::2], "departure": at[1::2], "energy_mwh": 0.016, "p_mw": 0.01})
    wish, delay = charging_sessions(sessions, steps)
    assert wish[0].tolist() == pytest.approx([0.005, 0.01, 0.001, 0, 0, 0, 0.01, 0.006, 0, 0, 0, 0])
    falling = Prices(pd.Series(np.arange(200.0, 80, -10), steps))
    results = waiting(homes(1, rating_mw=0.01), {("load", "p_mw"): wish}, delay, prices=falling)
    served = results.load_p_mw[0].to_numpy()
    assert [served[:4].sum(), served[6:11].sum()] == pytest.approx([0.016, 0.016])
    assert served[[3, 10]].min() > 0
    results.save(tmp_path / "run.eem")
    pd.testing.assert_frame_equal(
        Results.load(tmp_path / "run.eem").settings["limits"]["max_delay"], delay, check_freq=False
    )

    with pytest.warns(EEMWarning, match="Not all energy of session 0 fits"):
        assert charging_sessions(sessions.assign(energy_mwh=0.04), steps)[0].iloc[:6].sum().item() == pytest.approx(
            0.037
        )
    with pytest.raises(DataError, match="in sessions 0 and 1, the departure is before the arrival"):
        charging_sessions(sessions.assign(departure=steps[0]), steps)
    with pytest.raises(DataError, match="must both have a time zone"):
        charging_sessions(sessions, steps.tz_localize(None))


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.long
def test_it_is_a_remedy_and_replaces_upgrades_only_while_nothing_is_lost():
    net, profiles = homes(), wishes([[0.035] * 3, [0.0] * 3, [0.0] * 3])
    options = {"slot": "1h", "limits": Limits(BAND, BAND, max_delay="2h")}
    found = remedies(net, profiles, taps=(), costs=None, **options)
    assert "keeps them is control of waiting loads" in found._answer().headline
    assert reinforce(net, profiles, loads="all", **options).upgrades.empty
    at_once = reinforce(net, profiles, loads="all", slot="1h", limits=Limits(BAND, BAND, max_delay="0h"))
    assert len(at_once.upgrades)
    assert at_once.results.summary().lost_load_mwh == 0


def test_the_command_line_takes_loads(tmp_path):
    pp.to_json(copy.deepcopy(homes()), str(tmp_path / "net.json"))
    times = pd.date_range("2024-01-08 18:00", periods=3, freq="h", name="time")
    wishes([[0.05] * 3, [0.0] * 3, [0.0] * 3])["load", "p_mw"].set_axis(times).to_csv(tmp_path / "load_p_mw.csv")
    flags = ["--loads", "all", "--max-delay", "1h", "--lost-load", "900", "--engine", "fast", "--keep", "slots"]
    assert (
        main(["run", str(tmp_path / "net.json"), "--profiles", str(tmp_path), "--out", str(tmp_path / "out"), *flags])
        == 0
    )
    results = Results.load(tmp_path / "out" / "results.eem")
    assert results.settings["prices"]["lost_load"] == 900
    assert 0 < results.summary().mean_delay_h < 1


def with_battery(net):
    pp.create_storage(net, 1, 0, max_e_mwh=0.2, soc_percent=90, sn_mva=0.1)
    return net


def evenings(days):
    """They overload the transformer of `homes` for three hours."""
    return wishes([[0.005 + 0.05 * (17 <= hour % 24 < 20)] * 3 for hour in range(24 * days)])


def near_homes():
    net = homes(rating_mw=0.06)
    net.line[["length_km", "max_i_ka"]] = 0.01, 1.0
    net.trafo["sn_mva"] = 0.14
    return net


def test_a_battery_recharges_for_loads_that_cannot_wait():
    assert waiting(near_homes(), evenings(1), "0h").summary().lost_load_mwh > 0.05
    assert waiting(with_battery(near_homes()), evenings(4), "0h", storages="all").summary().deadlines_held


@pytest.mark.parametrize("price", [1, 0.02, 0])
def test_no_load_is_lost_beside_a_charged_battery_at_a_low_price(price):
    prices = Prices(grid=price, wear=50)
    summary = waiting(with_battery(near_homes()), evenings(1), "0h", storages="all", prices=prices).summary()
    assert summary.deadlines_held
    assert summary.hard_limits_held


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.parametrize("scheme", ["ergodic", "dimming"])
def test_only_loads_that_press_on_a_broken_limit_give_way(scheme):
    net = near_homes()
    net.trafo["sn_mva"] = 0.25
    pp.create_line(net, 1, pp.create_bus(net, 0.4, index=50), 0.02, "NAYY 4x50 SE")
    pp.create_load(net, 50, 0.105, index=50)
    profiles = wishes([[0.005] * 3] * 6)
    summary = waiting(net, profiles, scheme=scheme).summary()
    assert summary.max_loading_percent > 105
    assert summary.deadlines_held

    net.load.loc[0, "bus"] = 50
    results = waiting(net, profiles, scheme=scheme)
    assert results.load_p_mw[0].max() < 1e-6
    assert results.summary().mean_delay_h <= 2
    assert scheme == "dimming" or results.lost_load_mw[[1, 2]].max(axis=None) < 1e-6


def test_dimming_finds_a_share_where_the_wishes_have_no_power_flow():
    results = waiting(homes(rating_mw=2.0), wishes([[2.0] * 3] * 2), "0h", scheme="dimming")
    assert results.summary().hard_limits_held
    assert results.summary().min_vm_pu == pytest.approx(BAND[0], abs=1e-3)


def test_the_backlog_of_a_load_that_leaves_is_lost():
    net = add_profiles(homes(), wishes([[0.05] * 3] + [[0.0] * 3] * 5))
    eem = EEMController(net, loads="all", limits=Limits(BAND, BAND, max_delay="4h"), slot="1h")
    run(net, [0], numba=False)
    waited_mwh = eem.results.backlog_mwh[2][0]
    net.load.loc[2, "controllable"] = False
    run(net, range(1, 6), numba=False)
    summary = eem.results.summary()
    assert summary.lost_load_mwh == pytest.approx(waited_mwh, abs=1e-6)
    assert (summary.deadlines_held, summary.backlog_mwh) == (False, 0)
