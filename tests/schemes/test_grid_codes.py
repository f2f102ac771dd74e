"""Windows, shares of a period and curtailment limits, on true values, with inputs that are not stationary."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, EEMWarning, Limits, Prices, SettingsError, audit, simulate
from pp_eem.networks import sce56
from pp_eem.policies.schemes import share
from pp_eem.profiles import smart_profiles
from tests.support.cases import SMART_DATA, add_profiles, chain, needs_smart_data, run, sun
from tests.support.random_nets import random_profiles, random_tree


def random_case(seed, slots):
    """A case whose band the deterministic scheme can just hold, and presses on from both sides."""
    net = random_tree(seed, 8, 4)
    profiles = random_profiles(net, seed, slots)
    idle = {**profiles, ("sgen", "p_mw"): 0 * profiles["sgen", "p_mw"]}
    low = simulate(net, idle, engine="fast", scheme="none").summary().min_vm_pu + 3e-4
    return net, profiles, (low, net.ext_grid.vm_pu[0] + 0.006)


def outside(net, results, band, length):
    """For each window and bus, how far its RMS voltage is beyond the band."""
    vm = results.vm_pu.drop(columns=net.ext_grid.bus)
    rms = np.sqrt((vm**2).groupby(vm.index // length).mean())
    return np.maximum(rms - band[1], band[0] - rms)


@pytest.mark.parametrize("seed", range(8))
def test_every_aligned_window_stays_in_the_band(seed):
    net, profiles, band = random_case(seed, 60)
    length, engine = 2 + seed, "pandapower" if seed % 2 else "fast"
    limits = Limits(band, q_max=0.2, window=f"{length}min")
    results = simulate(net, profiles, range(3, 60), limits=limits, slot="1min", engine=engine)
    assert (results.slots.status == "optimal").all()
    assert outside(net, results, band, length).max().max() < 1e-6
    assert 1e-3 < outside(net, results, band, 1).max().max() < 0.01 + 1e-6
    assert results.summary().average_limits_held


def test_windows_of_timestamps_are_aligned_to_the_clock():
    times = pd.date_range("2024-06-01 12:05", periods=4, freq="5min", tz="Asia/Kathmandu")
    results = simulate(chain(), sun([0, 6, 0, 6], times), limits=Limits(q_max=0, window="10min"), slot="5min")
    assert results.vm_pu[40].iloc[[1, 3]].max() < 1.05 + 1e-6  # the dull slots end their windows


def test_a_window_no_longer_than_the_slot_is_deterministic_and_says_so():
    with pytest.warns(EEMWarning, match="no longer than the slot.*deterministic") as caught:
        results = simulate(chain(), sun([0, 6, 6]), limits=Limits(window="10min"))
    assert len(caught) == 1
    pd.testing.assert_frame_equal(results.p_mw, simulate(chain(), sun([0, 6, 6]), scheme="deterministic").p_mw)


@pytest.mark.parametrize("model", ["socp", "ldf"])
def test_the_papers_models_take_these_limits_too(model):
    limits = Limits(window="45min", max_curtailed_share=0.5, share_outside=0.25, period="3h")
    summary = simulate(chain(), sun([5, 0, 5] * 4), limits=limits, model=model).summary()
    assert summary[["hard_limits_held", "average_limits_held", "curtailment_limit_held"]].all()


@needs_smart_data
@pytest.mark.parametrize("day", ["2011-07-30", "2011-08-12", "2011-08-13"])
def test_windows_save_money_on_the_measured_days(day):
    net, options = sce56(), {"prices": Prices(300, 150), "slot": "30s", "engine": "fast"}
    profiles = smart_profiles(net, SMART_DATA, day)
    results = simulate(net, profiles, limits=Limits(window="10min"), **options)
    assert outside(net, results, (0.98, 1.02), 20).max().max() < 1e-6
    assert results.summary().cost < simulate(net, profiles, scheme="deterministic", **options).summary().cost


@pytest.mark.parametrize("seed", range(8))
def test_no_bus_is_outside_for_more_than_its_share_of_a_period(seed):
    net, profiles, band = random_case(seed, 120)
    length, engine = 1 + seed % 2, "fast" if seed else "pandapower"
    limits = Limits(band, q_max=0.2, window="30min" if length == 2 else None, share_outside=0.15, period="10h")
    results = simulate(net, profiles, limits=limits, engine=engine)
    excess = outside(net, results, band, length)
    counts = (excess > 1e-6).groupby(excess.index // (40 // length)).sum()
    assert counts.max().max() == 6 // length
    assert outside(net, results, band, 1).max().max() < 0.01 + 1e-6
    assert results.summary().max_share_outside <= 0.15
    assert results.summary().average_limits_held


def test_the_allowance_is_kept_for_where_it_saves_most(monkeypatch):
    def cost():
        day = [4.0] * 6 + [0] * 6 + [6] * 4 + [0] * 4
        limits = Limits(q_max=0, share_outside=0.2, period="5h")
        return simulate(chain(), sun(day * 5), limits=limits, engine="fast").summary().cost

    learnt = cost()
    monkeypatch.setattr(share, "PATIENCE", 0)
    assert learnt < cost() - 100


def three_plants():
    net = chain(pv_mw=2.5)
    pp.create_sgens(net, [30, 20], 2.5, sn_mva=3, index=[8, 9])
    weather = random_profiles(random_tree(0, 3, 3), 1, 150)["sgen", "p_mw"]
    return net, {("sgen", "p_mw"): (2.8 * weather / weather.max()).set_axis([7, 8, 9], axis=1)}


def fair(limit, scheme="deterministic", **other_limits):
    limits = Limits(q_max=0, max_curtailed_share=limit, **other_limits)
    results = simulate(*three_plants(), limits=limits, scheme=scheme, engine="fast")
    return results.summary(), 1 - results.p_mw.sum() / results.p_available_mw.sum()


def test_a_share_that_can_be_met_is_met_and_its_cost_is_reported():
    (cheapest, before), (summary, shares) = fair(None), fair(0.25)
    assert before[7] > 0.35
    assert 0.24 < shares.max() <= 0.25
    assert summary.curtailment_limit_held
    assert summary.fairness_cost == pytest.approx(summary.cost - cheapest.cost, rel=0.01)
    assert summary.fairness_index > cheapest.fairness_index
    assert summary.curtailed_share_sgen_7 == pytest.approx(shares[7])


@pytest.mark.parametrize(
    "others", [{"max_excursion": "1h"}, {"window": "1h"}, {"share_outside": 0.2, "period": "5h"}], ids=str
)
def test_the_cost_of_fairness_is_that_beside_a_run_without_it(others):
    (cheapest, _), (summary, _) = fair(None, "ergodic", **others), fair(0.01, "ergodic", **others)
    assert summary.cost > cheapest.cost + 100
    assert summary.fairness_cost == pytest.approx(summary.cost - cheapest.cost, rel=1e-4)


@pytest.mark.parametrize("scheme", ["deterministic", "ergodic"])
def test_a_share_that_cannot_be_met_is_spread_evenly_and_voltage_comes_first(scheme):
    summary, shares = fair(0.01, scheme)
    assert not summary.curtailment_limit_held
    assert shares.max() - shares.min() < 0.01
    assert summary[["hard_limits_held", "excursion_limits_held"]].all()
    assert summary.slots_optimal == 150


@pytest.mark.parametrize("seed", range(6))
def test_a_share_that_an_even_cut_would_meet_is_met_on_random_feeders(seed):
    net, profiles, (_, high) = random_case(seed, 200)
    net.load.scaling = 0.1  # so that every customer has a surplus whenever it is_significant
    net.sgen.sn_mva *= 1.3
    band, available = (0.9, high + 0.01), profiles["sgen", "p_mw"]

    def too_high(factor):
        cut = {**profiles, ("sgen", "p_mw"): available.mul(factor, axis=0)}
        return simulate(net, cut, engine="fast", scheme="none").vm_pu.max(axis=1) > band[1]

    factor = pd.Series(1.0, available.index)
    for halving in range(1, 8):
        factor = (factor + np.where(too_high(factor), -1, 1) / 2**halving).clip(upper=1)
    even = (1 - available.mul(factor, axis=0).sum() / available.sum()).max() + 0.02
    limits = Limits(band, q_max=0, max_curtailed_share=even)
    results = simulate(net, profiles, engine="fast", scheme="deterministic", limits=limits)
    assert (1 - results.p_mw.sum() / available.sum()).max() <= even
    assert results.vm_pu.max().max() < band[1] + 1e-6


def test_a_run_with_all_three_resumes_from_json():
    def controlled():
        net, profiles = three_plants()
        limits = Limits(q_max=0, window="45min", share_outside=0.25, period="3h", max_curtailed_share=0.1)
        EEMController(add_profiles(net, profiles), limits=limits)
        return net

    unbroken, net = controlled(), controlled()
    run(unbroken, range(30))
    run(net, range(16))
    net = pp.from_json_string(pp.to_json(net))
    run(net, range(16, 30))
    resumed, expected = (n.controller.object.iloc[-1].results for n in (net, unbroken))
    pd.testing.assert_frame_equal(resumed.p_mw, expected.p_mw, atol=1e-5)
    pd.testing.assert_series_equal(resumed.slots.fairness_cost, expected.slots.fairness_cost, atol=1e-3)


@pytest.mark.parametrize(
    ("limits", "options", "words"),
    [
        (Limits(window="20min"), {}, "no multiple of slot"),
        (Limits(share_outside=0.05, period="20min"), {}, "period='20min'"),
        (Limits(window="1h"), {"scheme": "subgradient", "step_size": 1}, "knows no window"),
    ],
)
def test_limits_that_do_not_fit_the_slot_or_the_scheme_are_refused(limits, options, words):
    with pytest.raises(SettingsError, match=words):
        EEMController(chain(), limits=limits, **options)


def test_an_en_50160_preset_passes_the_audit_where_no_control_fails():
    hour = np.arange(7 * 288) / 12 % 24
    net, profiles = chain(sn_mva=11), sun(10.5 * np.clip(np.sin(np.pi * (hour - 6) / 14), 0, None))
    verdicts = {}
    for scheme in ("none", "ergodic"):
        results = simulate(
            net, profiles, scheme=scheme, limits=Limits.en50160("MV", q_max=0), slot="5min", engine="fast"
        )
        findings = audit(results).query("standard == 'EN 50160'")
        verdicts[scheme] = findings.verdict.tolist()
    assert verdicts == {"none": ["fail", "pass"], "ergodic": ["pass", "pass"]}
    assert findings.share.iloc[0] == pytest.approx(10 / 1008)


def test_the_rest_of_a_window_repays_a_slot_that_could_not_be_held():
    profiles = {**sun([0, 6, 6, 6]), ("load", "p_mw"): pd.DataFrame({4: [-4, 0.3, 0.3, 0.3]})}
    with pytest.warns(EEMWarning, match="Step 0.*cannot be reached"):
        vm = simulate(chain(), profiles, limits=Limits(q_max=0, window="1h"), engine="fast").vm_pu[40]
    assert vm[0] > 1.053
    assert np.sqrt((vm**2).mean()) == pytest.approx(1.05, abs=1e-6)


def test_both_sides_of_a_bus_draw_on_one_share():
    """At a negative price the plant gives only what the low side needs."""
    profiles = {**sun([6] * 10), ("load", "p_mw"): pd.DataFrame({4: [4.0] * 2 + [0.3] * 8})}
    limits, prices = Limits(q_max=0, share_outside=0.3, period="150min"), Prices(pd.Series([-50] * 2 + [100] * 8))
    vm = simulate(chain(), profiles, limits=limits, prices=prices, engine="fast").vm_pu[40]
    assert ((vm < 0.949).sum(), (vm > 1.051).sum()) == (2, 1)


@pytest.mark.filterwarnings("ignore:.*the true power flow breaks a hard limit")
def test_without_foresight_a_part_of_the_share_is_kept_for_wrong_forecasts():
    """The sun is steady, so the share is spent early. Then the load drops, unforeseen."""
    profiles = {**sun([6] * 60), ("load", "p_mw"): pd.DataFrame({4: [1.0] * 50 + [0.8] * 5 + [0.6] * 5})}
    limits = Limits(q_max=0, share_outside=0.3, period="15h")
    beyond = simulate(chain(), profiles, limits=limits, forecast="persistence", engine="fast").vm_pu[40] > 1.0501
    assert beyond[[1, 50, 55]].all()
    assert beyond.sum() <= 18
