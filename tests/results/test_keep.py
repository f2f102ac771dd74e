"""A run that keeps few tables is judged in small blocks, and must agree with one that keeps all, judged in one."""

import copy
import pickle

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import DataError, EEMController, Limits, Results, SettingsError, Thermal, audit, plots, simulate
from pp_eem.choices import TABLE_NAMES
from pp_eem.engines import fast
from pp_eem.engines.sample import Sample
from pp_eem.operation import log
from pp_eem.results import block, measures
from pp_eem.results.tables import BY_STEP
from tests.support.cases import add_profiles, behind_tap_changer, chain, run, sun

pytestmark = pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")


@pytest.fixture
def in_blocks_of(monkeypatch):
    monkeypatch.setattr(Sample, "check", lambda _: None)

    def choose(slots):
        monkeypatch.setattr(log, "FIRST_BLOCK", slots)
        for module in (log, block):
            monkeypatch.setattr(module, "block_slots", lambda _: slots)
        monkeypatch.setattr(log.Log, "reserve", lambda *_: None)
        monkeypatch.setattr(fast, "MOST_SLOTS", slots)

    return choose


def judged(results):
    return results.summary(), results.causes(), measures.total_curtailed_share(results)


def assert_same(results, expected):
    summary, causes, share = judged(results)
    pd.testing.assert_series_equal(summary, expected[0], check_exact=True)
    assert (causes, share) == (expected[1], pytest.approx(expected[2], rel=1e-12))


def weather(seed, index=None, slots=14):
    """Mostly too much sun, some slots of too much load, and two gaps."""
    rng = np.random.default_rng(seed)
    power = rng.uniform(3.7, 5, slots) * (rng.random(slots) < 0.8)
    demand = np.where(power > 0, 0.3, 3.6)
    power[rng.choice(slots, 2)] = np.nan
    return {**sun(power, index), ("load", "p_mw"): pd.DataFrame({4: demand}, index)}


def substation():
    net = behind_tap_changer()
    net.trafo.df = 0.12
    pp.create_storage(net, 40, 0.0, 2.0, soc_percent=50.0, sn_mva=1.0, min_p_mw=-1.0, max_p_mw=1.0)
    return net


NONE, DEVICES = {"scheme": "none"}, {"taps": "all", "storages": "all"}
CLOCK_CHANGE = pd.date_range("2024-10-27 01:15", periods=14, freq="15min", tz="Europe/Berlin")
CASES = {
    "debts": (lambda: chain(sn_mva=4), None, NONE, {"max_excursion": "20min", "overload": 1.1, "max_export_mw": 3}),
    "windows": (chain, CLOCK_CHANGE, NONE, {"window": "1h"}),
    "named steps": (chain, list("abcdefghijklmn"), NONE, {"window": "30min"}),
    "shares": (chain, range(5, 19), NONE, {"window": "30min", "share_outside": 0.2, "period": "2h"}),
    "share so far": (chain, None, NONE, {"share_outside": 0.3}),
    "curtailment": (chain, None, {"forecast": "persistence"}, {"q_max": 0, "max_curtailed_share": 0.01}),
    "devices": (substation, None, DEVICES, {"thermal": Thermal(), "q_max": 0, "vm_avg_pu": (0.97, 1.03)}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_summary_and_the_causes_are_those_of_all_tables(name, in_blocks_of, tmp_path):
    build, index, options, limits = CASES[name]
    profiles, options = weather(list(CASES).index(name), index), {**options, "limits": Limits(**limits)}
    expected = judged(simulate(build(), profiles, engine="fast", **options))
    in_blocks_of(3)
    simulate(build(), profiles, engine="fast", keep=[], **options).save(tmp_path / "run")
    assert_same(Results.load(tmp_path / "run"), expected)


@pytest.mark.parametrize("keep", [None, "p_mw"])
def test_a_kept_table_is_whole(keep, in_blocks_of):
    everything = simulate(chain(), weather(0, CLOCK_CHANGE), engine="fast", **NONE)
    in_blocks_of(4)
    results = pickle.loads(pickle.dumps(simulate(chain(), weather(0, CLOCK_CHANGE), engine="fast", keep=keep, **NONE)))
    for name in [keep] if keep else set(BY_STEP) - {"slots"}:
        pd.testing.assert_frame_equal(getattr(results, name), getattr(everything, name), check_exact=True)
    assert results.slots.reason.equals(everything.slots.reason)
    assert_same(results, judged(everything))


def test_of_equal_windows_and_debts_the_first_is_named(in_blocks_of):
    in_blocks_of(5)
    limits = Limits(window="1h", max_excursion="5min")
    results = simulate(
        chain(), sun([4.4, 4.1, 4.3, 4.2, 0, 0, 0, 0] * 3), engine="fast", keep=[], limits=limits, **NONE
    )
    assert "window from step 0," in results.causes()["average_limits_held"]
    assert results.causes()["excursion_limits_held"].startswith("by step 3,")


def test_a_failed_slot_ends_an_excursion_and_a_block_does_not(in_blocks_of):
    in_blocks_of(2)
    results = simulate(chain(), sun([4, 4, 4, np.nan, 4, 4, 0, 0, 4, 4]), engine="fast", keep=[], **NONE)
    assert results.summary().longest_excursion_h == 0.75


def test_batteries_keep_their_charge_through_a_block_that_failed(in_blocks_of):
    in_blocks_of(1)
    results = simulate(substation(), sun([6, np.nan]), engine="fast", storages="all", keep=["soc_percent"])
    gained = (results.soc_percent[0][0] - 50) / 100 * 2 * results.storages.efficiency[0]
    assert results.summary().stored_value == pytest.approx(100 * gained) != 0


@pytest.mark.parametrize("rating", [1.99, 1.5])
def test_a_cap_that_falls_between_two_blocks(rating, in_blocks_of):
    """The first rating keeps the debt, and the second one cuts it down to the new cap."""
    profiles = sun([2.19, 2.19, 2.18 if rating > 1.5 else 1.5])
    profiles["sgen", "sn_mva"] = pd.DataFrame({7: [2, 2, rating]})
    in_blocks_of(2)
    results = simulate(chain(), profiles, keep=[], limits=Limits(overload=1.1, max_overload_time="30min"), **NONE)
    assert results.summary().excursion_limits_held == (rating == 1.5)


def test_a_net_that_changes_is_read_saved_resumed_and_reset(in_blocks_of):
    def story(keep):
        profiles = {**sun([4, 4, np.nan, 4.2, 4, 4]), ("sgen", "sn_mva"): pd.DataFrame({7: [7, 7, 7, 7, 4, 4.0]})}
        net = add_profiles(chain(), profiles)
        EEMController(net, limits=Limits(window="1h", max_curtailed_share=0.1), keep=keep, **NONE)
        run(net, range(3), continue_on_divergence=True)
        yield net.controller.object.iloc[-1].results
        net = pp.from_json_string(pp.to_json(net))
        net.controller.object.iloc[0].data_source.df.iloc[2] = 4.0
        pp.create_line_from_parameters(net, 40, pp.create_bus(net, 20, index=5), 1, 0.4, 0.3, 10, 0.4)
        pp.create_sgen(net, 5, 0.2, sn_mva=1, index=2)
        run(net, range(2, 5))  # the failed step again
        net.sgen = net.sgen.drop(2)
        run(net, [5])
        yield net.controller.object.iloc[-1].results
        restored = copy.deepcopy(net.controller.object.iloc[-1])
        restored.reset()
        yield restored.results

    expected = [judged(results) for results in story(None)]
    assert expected[1][0].longest_excursion_h == 1.5
    in_blocks_of(2)
    for results, same in zip(story(["q_mvar"]), expected, strict=True):
        assert_same(results, same)
    assert results.q_mvar.columns.tolist() == [7, 2]


def test_a_table_that_was_not_kept_is_an_error_with_the_remedy(in_blocks_of):
    results = simulate(chain(), sun([6]), engine="fast", keep=["p_mw"])
    assert results.settings["keep"] == ("p_mw", "slots")
    for ask in (lambda run: run.vm_pu, lambda run: run.tap_pos, audit, measures.inverter_loading):
        with pytest.raises(DataError, match=r"'\w+' was not kept. Add it to keep="):
            ask(results)
    with pytest.raises(DataError, match="'vm_pu' was not kept"):
        plots.plot_voltages(results, pytest.importorskip("matplotlib.figure").Figure().add_subplot())
    assert not hasattr(results, "vm")


@pytest.mark.parametrize("keep", [["vm"], "all", True, iter(["vm_pu"]), [["vm_pu"]]], ids=lambda _: "")
def test_a_wrong_keep_is_refused(keep):
    with pytest.raises(SettingsError, match="keep="):
        EEMController(chain(), keep=keep)


def test_every_table_by_time_step_can_be_named():
    assert TABLE_NAMES == BY_STEP
