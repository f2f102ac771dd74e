"""Each clause of each verdict has a case that turns it, and it alone, False. Without control, the nets decide."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMController, EEMWarning, Limits, Results, simulate
from tests.support.cases import add_profiles, behind_tap_changer, chain, run, sun

WIDE = {"vm_avg_pu": (0.8, 1.2)}
HARD, AVERAGE, EXCURSION = "hard_limits_held", "average_limits_held", "excursion_limits_held"


def load(values):
    return {("load", "p_mw"): pd.DataFrame({4: np.asarray(values, dtype=float)})}


def uncontrolled(net, profiles, **limits):
    return simulate(net, profiles, scheme="none", engine="fast", limits=Limits(**limits))


def weak_transformer():
    net = behind_tap_changer()
    net.trafo.df = 0.1
    return net


CASES = {
    "over the hard band": (chain, sun([6, 0, 0]), {}, HARD, "at step 0, bus 40 is at 1.07.*above.* 1.06"),
    "under the hard band": (lambda: chain(0), load([0, 4, 0]), {}, HARD, "at step 1, bus 40.*below.* 0.94"),
    "line": (chain, sun([0, 3]), {"max_loading_percent": 18}, HARD, "at step 1, line 10. is at 18.* limit of 18 %"),
    "transformer": (weak_transformer, sun([0, 4]), WIDE, HARD, "at step 1, trafo 0 is at 12"),
    "overload": (
        lambda: chain(sn_mva=2),
        sun([2.21, 0]),
        {"overload": 1.1, "max_overload_time": "1h"},
        HARD,
        "at step 0, sgen 7 is at 2.21 MVA, above its inverter limit of 2.2 MVA",
    ),
    "high mean": (chain, sun([4, 4]), {}, AVERAGE, "on average over the run, bus 40.*above.* 1.05"),
    "low mean": (lambda: chain(0), load([3.1, 3.1]), {}, AVERAGE, "on average over the run, bus 40.*below.* 0.95"),
    "rating": (
        lambda: chain(sn_mva=2),
        sun([2.1, 1.95]),
        {"overload": 1.1, "max_overload_time": "1h"},
        AVERAGE,
        "on average over the run, sgen 7 is at 2.026 MVA",
    ),
    "rating beside windows": (
        lambda: chain(sn_mva=2),
        sun([2.1, 1.95]),
        {"overload": 1.1, "max_overload_time": "1h", "window": "30min"},
        AVERAGE,
        "on average over the run, sgen 7",
    ),
    "high window": (chain, sun([0, 0, 4, 4]), {"window": "30min"}, AVERAGE, "window from step 2, bus 40.*above"),
    "low window": (lambda: chain(0), load([3.1, 3.1, 0, 0]), {"window": "30min"}, AVERAGE, "step 0, bus 40.*below"),
    "share": (
        chain,
        sun([4, 0, 0, 0, 4, 0, 4, 0]),
        {"share_outside": 0.25, "period": "1h"},
        AVERAGE,
        "bus 40 is outside the average band in 50.00% of period 2",
    ),
    "share of a short run": (chain, sun([4, 4, 0]), {"share_outside": 0.5}, AVERAGE, "shorter than a period.*66.67%"),
    "high debt": (chain, sun([0, 4, 4, 4, 0]), {"max_excursion": "5min"}, EXCURSION, "by step 3, bus 40.*upper"),
    "low debt": (lambda: chain(0), load([3.1, 3.1, 0]), {"max_excursion": "5min"}, EXCURSION, "step 1, bus 40.*lower"),
    "inverter debt": (
        lambda: chain(sn_mva=2),
        sun([2.19, 2.19, 0]),
        {"overload": 1.1, "max_overload_time": "15min"},
        EXCURSION,
        "by step 1, sgen 7 has run up more debt",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_clause_turns_its_verdict_false_and_names_its_cause(name):
    build, profiles, limits, verdict, cause = CASES[name]
    results = uncontrolled(build(), profiles, **limits)
    assert results.summary()[[HARD, AVERAGE, EXCURSION]].to_dict() == {
        name: name != verdict for name in (HARD, AVERAGE, EXCURSION)
    }
    assert list(results.causes()) == [verdict]
    assert pd.Series(results.causes()).str.contains(cause).all(), results.causes()


@pytest.mark.parametrize(
    ("profiles", "limits"),
    [
        (sun([4, 0, 4, 0]), {"window": "30min"}),
        (sun([4.3, 4.3, 3.8, 3.8]), {"share_outside": 0.5, "period": "1h"}),
        (sun([4, 0]), {"share_outside": 0.5, "period": "7D"}),
        (sun([4, 0, 4, 0, 4, 0]), {"max_excursion": "5min"}),
    ],
    ids=["windows", "a share in place of the mean", "a share so far", "debt that is paid back"],
)
def test_what_a_rule_allows_is_held(profiles, limits):
    results = uncontrolled(chain(), profiles, **limits)
    assert results.vm_pu.max().max() > 1.051
    assert results.causes() == {}


@pytest.mark.parametrize(("beyond", "held"), [(0.9, True), (1.1, False)])
def test_a_limit_is_held_within_its_tolerance(beyond, held):
    net = chain(pv_mw=3)
    pp.runpp(net)
    vm, loading = net.res_bus.vm_pu.max() - beyond * 1e-4, net.res_line.loading_percent.max() - beyond * 0.1
    for verdict, rating, limits in (
        (HARD, 7, {"vm_hard_pu": (0.9, vm)}),
        (AVERAGE, 7, {"vm_avg_pu": (0.9, vm)}),
        (EXCURSION, 7, {"vm_avg_pu": (0.9, vm), "max_excursion": "0s"}),
        (HARD, 7, {"max_loading_percent": loading}),
        (HARD, 3 / (1 + beyond * 1e-3), {}),
    ):
        assert uncontrolled(chain(sn_mva=rating), sun([3]), **limits).summary()[verdict] == held, limits


def test_no_limit_is_held_while_a_slot_has_no_result():
    with pytest.warns(EEMWarning, match="Step 1"):
        results = uncontrolled(chain(), sun([1, np.nan, 1]), max_curtailed_share=0.5)
    assert not results.summary().filter(like="_held").any()
    assert set(results.causes().values()) == {"there is no result for step 1"}
    assert not EEMController(chain()).results.summary().filter(like="_held").any()


@pytest.mark.parametrize(("allowed", "held"), [(0.49, False), (0.5, True)])
def test_the_curtailment_verdict_names_the_plant(allowed, held):
    net = chain(sn_mva=1)
    pp.create_sgen(net, 20, 0.1, sn_mva=1, index=8)  # it loses nothing
    results = simulate(net, sun([2, 2]), limits=Limits(max_curtailed_share=allowed), engine="fast")
    assert results.summary().curtailment_limit_held == held
    assert held or "sgen 7 loses 50.0%" in results.causes()["curtailment_limit_held"]


def changing(table, column, element, values):
    return {(table, column): pd.DataFrame({element: np.asarray(values, dtype=float)})}


@pytest.mark.parametrize(
    "limit",
    [
        ("sgen", "sn_mva", 7, [2, 7]),
        ("bus", "max_vm_pu", 40, [1.02, 1.1]),
        ("line", "max_loading_percent", 102, [9, 99]),
    ],
    ids=lambda limit: limit[1],
)
def test_each_slot_is_judged_by_the_limits_that_it_had(limit):
    *where, (tight, loose) = limit
    net = chain()
    net.bus["max_vm_pu"], net.line["max_loading_percent"] = 1.1, 100.0

    def broken(values):
        return simulate(net, {**sun([3, 3, 0, 0]), **changing(*where, values)}, scheme="none").causes()

    assert broken([tight, loose, loose, loose])[HARD].startswith("at step 0")
    assert broken([loose, loose, tight, tight]) == {}


def test_limits_are_stored_only_where_they_change(tmp_path):
    net = add_profiles(chain(), {**sun([1] * 6), **changing("sgen", "sn_mva", 7, [7, 7, 7, 2, 2, 2])})
    EEMController(net)
    run(net, range(2))
    net = pp.from_json_string(pp.to_json(net))
    run(net, range(2, 6))
    net.controller.object.iloc[-1].results.save(tmp_path / "run")
    limits = Results.load(tmp_path / "run").limits
    assert limits.limit.value_counts().to_dict() == {"vm_high": 3, "vm_low": 3, "line_loading": 3, "inverter": 2}
    assert limits[limits.limit == "inverter"][["from_slot", "hard"]].values.tolist() == [[0, 7], [3, 2]]


def test_a_rating_that_falls_while_in_debt_is_held_at_once():
    profiles = {**sun([7] * 6), **changing("sgen", "sn_mva", 7, [5, 5, 2, 2, 2, 2])}
    results = simulate(chain(), profiles, limits=Limits(**WIDE, overload=1.3, max_overload_time="30min"))
    apparent = np.hypot(results.p_mw[7], results.q_mvar[7])
    assert apparent.tolist() == pytest.approx([6.5, 6.5, 2, 2, 2, 2], abs=0.02)
    assert results.summary()[[HARD, EXCURSION]].all()


def test_a_band_that_narrows_while_in_debt_is_not_paid_for_twice():
    net = chain()
    net.bus["max_vm_pu"] = 1.05
    profiles = {**sun([7] * 6), **changing("bus", "max_vm_pu", 40, [1.04, 1.04, 1.04, 1.059, 1.059, 1.059])}
    results = simulate(net, profiles, limits=Limits(vm_hard_pu=(0.9, 1.06), q_max=0, max_excursion="1h"))
    assert results.vm_pu[40].tolist() == pytest.approx([1.06] * 3 + [1.059] * 3, abs=2e-4)
    assert results.summary().excursion_limits_held


def test_a_debt_is_carried_over_a_cap_that_falls():
    """The cap is two slots at 110 %, and the run has three at over 109 %."""
    profiles = {**sun([2.19, 2.19, 2.18, 0]), **changing("sgen", "sn_mva", 7, [2, 2, 1.99, 1.99])}
    results = simulate(chain(), profiles, scheme="none", limits=Limits(overload=1.1, max_overload_time="30min"))
    assert list(results.causes()) == [EXCURSION]
    assert results.causes()[EXCURSION].startswith("by step 2, sgen 7")


def test_the_share_beyond_hard_limits_counts_each_slot_once_whatever_it_breaks():
    """The inverter alone, the voltage alone, both, and neither."""
    profiles = {**sun([2.5, 0, 6, 1]), **load([0.3, 4, 0.3, 0.3])}
    assert uncontrolled(chain(sn_mva=2), profiles).summary().share_beyond_hard_limits == 0.75
