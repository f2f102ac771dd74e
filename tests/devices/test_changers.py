"""Tap changers and shunts, against a search over every position with `runpp`."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteShuntController, DiscreteTapControl
from pandapower.timeseries import DFData, OutputWriter

from pp_eem import EEMController, EEMWarning, Limits, SettingsError, check, compare, simulate
from pp_eem.policies.easing import Effect, Room, effect
from tests.support.cases import At, add_profiles, behind_tap_changer, chain, largest_stretch, replay, run, sun

BAND = (0.97, 1.03)
TIGHT = Limits(BAND, BAND, q_max=0)


def controlled(net, profiles, limits=TIGHT, **options):
    return simulate(
        net, profiles, limits=limits, **{"taps": "all", "scheme": "deterministic", "engine": "fast", **options}
    )


def loads(values):
    return {("load", "p_mw"): pd.DataFrame({4: np.asarray(values, dtype=float)})}


def on_lv_side(net):
    net.trafo.tap_side = "lv"
    return net


def with_tap_table(net):
    steps = np.arange(-3, 4)
    table = {"id_characteristic": 0, "step": steps, "voltage_ratio": 1 + 0.012 * steps + 0.001 * steps**2}
    net["trafo_characteristic_table"] = pd.DataFrame(
        {**table, "angle_deg": 0.0, "vk_percent": 11 + 0.3 * steps, "vkr_percent": 0.3}
    )
    net.trafo["id_characteristic_table"], net.trafo["tap_dependency_table"] = pd.array([0], "Int64"), True
    return net


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
@pytest.mark.parametrize("engine", ["pandapower", "fast"])
@pytest.mark.parametrize("change", [copy.copy, on_lv_side, with_tap_table])
def test_the_tap_is_the_best_of_all_positions(change, engine):
    net, costs = change(behind_tap_changer()), {}
    for position in range(-3, 4):
        net.trafo.tap_pos = position
        fixed = controlled(net, sun([6]), taps=()).summary()
        costs[position] = fixed.cost if fixed.hard_limits_held else np.inf
    net.trafo.tap_pos = 0
    results = controlled(net, sun([6]), engine=engine)
    assert results.tap_pos.loc[0, 0] == min(costs, key=costs.get) != 0
    assert results.slots.cost[0] == pytest.approx(min(costs.values()))
    assert net.trafo.tap_pos[0] == 0
    net.trafo.tap_pos = results.tap_pos.loc[0, 0]
    np.testing.assert_allclose(replay(net, sun([6]), results, 0).res_bus.vm_pu, results.vm_pred_pu.loc[0], atol=1e-8)


def test_positions_stay_in_the_net_and_the_writer_logs_them():
    net = add_profiles(behind_tap_changer(), {**sun([6, 6, 0, 0]), **loads([0.3, 0.3, 2, 2])})
    eem = EEMController(net, limits=TIGHT, taps=[0])
    writer = OutputWriter(net, log_variables=[("trafo", "tap_pos")])
    run(net, range(4))
    positions = eem.results.tap_pos[0].tolist()
    assert positions[0] == positions[1] > positions[2] == positions[3] == net.trafo.tap_pos[0]
    assert writer.output["trafo.tap_pos"][0].tolist() == positions
    assert eem.results.summary().switches_per_day == pytest.approx(24 * (2 * positions[0] - positions[2]))
    assert eem.results.causes() == {}


def test_parallel_transformers_move_together_whichever_side_their_taps_are_on():
    net = behind_tap_changer()
    pp.create_transformer(net, 1, 10, "25 MVA 110/20 kV")
    net.trafo.loc[1, "tap_side"] = "lv"
    positions = controlled(net, sun([6]), taps=[0]).tap_pos.loc[0]
    assert positions[0] == -positions[1] > 0


def test_a_capacitor_bank_follows_the_load_and_keeps_its_type():
    net = add_profiles(chain(sn_mva=0.1), {**sun([0, 0, 0]), **loads([0.3, 2.8, 0.3])})
    pp.create_shunt(net, 40, -0.5, step=0, max_step=6, index=2)
    eem, before = EEMController(net, limits=Limits((0.97, 1.01), (0.97, 1.01), q_max=0), shunts="all"), net.shunt.dtypes
    run(net, range(3))
    steps = eem.results.shunt_step[2]
    net.load.loc[4, "p_mw"], net.shunt.step = 2.8, net.shunt.step * 0 + int(steps[1] - 1)
    pp.runpp(net)
    assert net.res_bus.vm_pu.min() < 0.97
    assert steps[2] < steps[1]
    assert eem.results.summary().hard_limits_held
    assert net.shunt.dtypes.equals(before)


def test_noise_around_the_point_where_two_positions_tie_moves_nothing():
    power = 3 + 0.02 * np.random.default_rng(0).standard_normal(200)
    results = controlled(behind_tap_changer(), sun(power), Limits((0.9, 1.1), q_max=0, max_switches_per_day=np.inf))
    assert (np.diff(results.tap_pos[0]) <= 0).all()  # towards less loss, and never back
    assert results.tap_moves[0].iloc[100:].sum() == 0


def swinging(seed, slots):
    rng = np.random.default_rng(seed)
    sunny = np.repeat(np.arange(slots) % 2, rng.integers(1, 9, slots))[:slots]
    return {**sun(sunny * rng.uniform(3, 7, slots)), **loads((1 - sunny) * rng.uniform(0.3, 1.5, slots))}


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
@pytest.mark.parametrize("seed", range(6))
def test_no_stretch_moves_more_than_its_allowance_and_one_days(seed):
    net, per_day = behind_tap_changer(), [2, 4, 7][seed % 3]
    pp.create_shunt(net, 30, 0.7, step=0, max_step=3)
    limits = Limits(BAND, (0.85, 1.15), q_max=0, max_excursion="1h", max_switches_per_day=per_day)
    options = {"shunts": "all", "slot": "1h", "scheme": ["deterministic", "ergodic"][seed % 2]}
    results = controlled(net, swinging(seed, 120), limits, **options)
    positions = np.vstack([[0, 0], np.c_[results.tap_pos, results.shunt_step]])
    debt = largest_stretch(np.abs(np.diff(positions, axis=0)) - per_day / 24)
    assert 0.5 * per_day < debt.max() <= per_day + 1e-9
    assert "switching" not in str(results.causes().get("excursion_limits_held"))


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
def test_the_price_keeps_scarce_moves_for_the_large_gains(monkeypatch):
    def cost():
        day = [3.1, 0] * 4 + [0] * 4 + [7] * 6 + [0] * 6
        profiles = {**sun(day * 8), **loads([1.3 * (power == 0) for power in day] * 8)}
        limits = Limits(BAND, (0.9, 1.1), q_max=0, max_switches_per_day=3)
        return controlled(behind_tap_changer(), profiles, limits, slot="1h").summary().cost

    learnt = cost()
    monkeypatch.setattr("pp_eem.policies.schemes.switching.SCARCITY", 0)
    monkeypatch.setattr("pp_eem.policies.schemes.switching.LEARNING_RATE", 0)
    assert learnt < cost() - 50


def test_a_hard_limit_outranks_the_allowance_and_says_so():
    limits = Limits(BAND, BAND, q_max=0, max_switches_per_day=0)
    with pytest.warns(EEMWarning, match="Raise max_switches_per_day"):
        results = controlled(behind_tap_changer(), {**sun([6, 0]), **loads([0.3, 2.5])}, limits)
    assert results.tap_moves.loc[0, 0] == 0 < results.tap_moves.loc[1, 0]
    assert results.slots.reason[1].startswith("to hold a hard limit, trafo 0")
    assert results.summary().hard_limits_held
    assert "switching limit" in results.causes()["excursion_limits_held"]


def test_a_saved_net_resumes_with_its_debt_and_its_missed_savings():
    def prepared():
        net = add_profiles(behind_tap_changer(), swinging(1, 24))
        EEMController(net, limits=Limits(BAND, (0.9, 1.1), q_max=0, max_switches_per_day=3), taps="all", slot="1h")
        return net

    unbroken, net = prepared(), prepared()
    run(unbroken, range(24))
    run(net, range(11))
    run(net := pp.from_json_string(pp.to_json(net)), range(11, 24))
    resumed, expected = (n.controller.object.iloc[-1].results for n in (net, unbroken))
    pd.testing.assert_frame_equal(resumed.tap_pos, expected.tap_pos)
    pd.testing.assert_frame_equal(resumed.duals["tap_switching"], expected.duals["tap_switching"])


def test_beside_another_controller_each_move_counts_once_and_a_failed_step_moves_nothing():
    net = add_profiles(behind_tap_changer(), sun([6, 0]))
    At(net, 0, lambda net: net.load.__setitem__("p_mw", 0.1), hook="control_step", level=0)
    eem = EEMController(net, limits=TIGHT, taps="all")
    run(net, [0])
    assert eem.results.tap_moves.loc[0, 0] == net.trafo.tap_pos[0] > 0
    net.load.loc[4, "p_mw"] = 3.0
    At(net, 1, lambda _: 1 / 0, hook="control_step", level=0)
    with pytest.raises(ZeroDivisionError):
        run(net, [1])
    assert net.trafo.tap_pos[0] == eem.results.tap_pos.loc[0, 0]


@pytest.mark.parametrize("hook", ["control_step", "time_step"])
def test_a_controller_of_ones_own_that_moves_the_tap_is_named(hook):
    net = behind_tap_changer()
    At(net, 1, lambda net: net.trafo.__setitem__("tap_pos", -4), hook=hook, level=0)
    eem = EEMController(net, limits=TIGHT, taps="all")
    with pytest.warns(EEMWarning, match="another controller moves a tap changer"):
        run(net, [0, 1])
    assert eem.results.summary().hard_limits_held


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda net: DiscreteTapControl(net, 0, 0.99, 1.01), {"taps": [0]}, r"DiscreteTapControl.*drop\(0"),
        (lambda net: ConstControl(net, "trafo", "tap_pos", 0, 0, DFData(pd.DataFrame([1]))), {"taps": "all"}, "ConstC"),
        (lambda net: DiscreteShuntController(net, 0, 1.0), {"shunts": [0]}, "DiscreteShuntController"),
        (lambda net: net.trafo.__setitem__("tap_changer_type", None), {"taps": "all"}, "tap_changer_type to 'Ratio'"),
        (lambda net: net.trafo.__setitem__("tap_step_percent", 0.0), {"taps": [0]}, "no effect"),
        (lambda net: net.trafo.__setitem__("tap_pos", 0.5), {"taps": [0]}, "no whole number"),
        (lambda net: with_tap_table(net).trafo_characteristic_table.drop(2, inplace=True), {"taps": [0]}, "step -1"),
        (lambda net: None, {"taps": [3]}, "names trafo 3"),
    ],
)
def test_what_cannot_be_set_is_refused_with_the_remedy(change, options, words):
    net = behind_tap_changer()
    pp.create_shunt(net, 40, -0.5, max_step=2)
    change(net)
    with pytest.raises(SettingsError, match=words):
        EEMController(net, **options)
    assert pd.Series(check(net, **options).problems).str.contains(words).tolist() == [True]


def test_all_means_those_that_can_be_set_and_a_comparison_moves_none_without_control():
    net = behind_tap_changer()
    pp.create_transformer(net, 20, pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV", tap_changer_type=None)
    net.trafo.loc[1, "tap_changer_type"] = None
    words = 'taps="all" leaves out trafo 1: its tap has no effect, because tap_changer_type is empty'
    assert words in repr(check(net, taps="all"))
    schemes = ["none", "volt-var", "deterministic"]
    with pytest.warns(EEMWarning, match=words):
        runs = compare(net, sun([6]), taps="all", limits=Limits(q_max=0), schemes=schemes)
    assert [results.tap_pos.loc[0].to_dict()[0] > 0 for results in runs.values()] == [False, False, True]
    with pytest.raises(SettingsError, match="has no taps"):
        EEMController(net, taps=[0], model="socp")


def test_the_tap_ends_an_undervoltage_although_a_plant_must_then_be_curtailed():
    net = behind_tap_changer()
    town = pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, 10, town, 15, 0.42, 0.3, 10, 0.4)
    pp.create_load(net, town, 1.9)
    results = controlled(net, sun([6]))
    assert results.tap_pos.loc[0, 0] == -1
    assert results.slots.curtailed_mw[0] > 1
    assert results.summary().hard_limits_held


@pytest.mark.parametrize("per_day", [3, 10])
def test_the_steps_for_the_way_back_are_kept(per_day):
    """The neutral tap holds every limit. A raised one saves curtailment, and breaks the band at the next cloud."""
    band = (0.98, 1.03)
    limits = Limits(band, band, q_max=0, max_switches_per_day=per_day)
    results = controlled(behind_tap_changer(), sun(np.tile([0] * 6 + [7] * 6, 12)), limits)
    assert results.tap_moves[0].sum() > per_day
    assert largest_stretch(results.tap_moves.to_numpy() - per_day / 96).max() <= per_day + 1e-9


def test_parallel_transformers_get_back_in_step():
    net = behind_tap_changer()
    pp.create_transformer(net, 1, 10, "25 MVA 110/20 kV", tap_pos=3)
    positions = controlled(net, sun([1] * 48), slot="1h").tap_pos.iloc[-1]
    assert positions[0] == positions[1]


def test_parallel_tap_tables_may_run_in_opposite_directions():
    net = behind_tap_changer()
    pp.create_transformer(net, 1, 10, "25 MVA 110/20 kV")
    table = with_tap_table(behind_tap_changer()).trafo_characteristic_table
    net["trafo_characteristic_table"] = pd.concat([table, table.assign(id_characteristic=1, step=-table.step)])
    net.trafo["id_characteristic_table"], net.trafo["tap_dependency_table"] = pd.array([0, 1], "Int64"), True
    positions = controlled(net, sun([6])).tap_pos.loc[0]
    assert positions[0] == -positions[1] > 0


def with_two_feeders():
    """The second hangs on the slack, so the tap has no effect on it."""
    net = behind_tap_changer()
    net.sgen.sn_mva = 0.1
    far = pp.create_bus(net, 110)
    pp.create_line_from_parameters(net, 1, far, 5.0, 0.2, 0.35, 10.0, 0.2)
    pp.create_load(net, far, 30.0, index=9)
    return net


@pytest.mark.filterwarnings("ignore:.*cannot be reached", "ignore:.*to hold a hard limit")
@pytest.mark.parametrize("hard_band", [BAND, (0.9, 1.1)], ids=["hard band", "average band"])
@pytest.mark.parametrize("overloaded", ["elsewhere", "behind the tap"])
def test_a_limit_that_no_tap_can_mend_does_not_stop_one_that_it_can(overloaded, hard_band):
    net = with_two_feeders()
    if overloaded == "elsewhere":
        net.load.loc[9, "p_mw"] = 90.0
        profiles = loads([0.3, 3.0])
    else:  # the lower voltage that the tap must give raises this current a little
        net.line.loc[100, "max_i_ka"] = 0.005
        net.ext_grid.vm_pu = 1.07
        profiles = loads([0.3, 0.3])
    limits = Limits(BAND, hard_band, q_max=0, max_switches_per_day=0 if hard_band == BAND else 10)
    results = controlled(net, {**sun([0, 0]), **profiles}, limits)
    assert results.slots.max_loading_percent.min() > 200
    assert results.vm_pu.loc[1, [10, 20, 30, 40]].between(*BAND).all()


@pytest.mark.parametrize(
    ("other_after", "expected"), [(0.05, Effect.EASES), (0.059, Effect.NONE), (0.07, Effect.HARMS)]
)
def test_a_step_that_only_moves_an_excess_to_another_limit_eases_nothing(other_after, expected):
    before = np.array([0.04, 0.03])
    assert effect(before, np.array([0.01, other_after]), Room(ahead=5, behind=5)) == expected


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
def test_a_tap_does_not_go_back_and_forth_between_two_limits_that_it_cannot_both_hold():
    net = behind_tap_changer()
    town = pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, 10, town, 15, 0.42, 0.3, 10, 0.4)
    pp.create_loads(net, [town, 40], [2.5, -4.0])
    results = controlled(net, sun([0] * 6))
    assert (results.slots.status == "limits_unreachable").all()
    assert results.tap_moves[0].iloc[1:].sum() == 0


@pytest.mark.filterwarnings("ignore:.*(to hold a hard limit|breaks a hard limit|cannot be reached)")
@pytest.mark.parametrize("device", ["taps", "shunts"])
def test_without_foresight_too_an_undervoltage_comes_before_the_switching_limit(device):
    net = behind_tap_changer()
    pp.create_shunt(net, 40, -0.6, step=0, max_step=9)
    evening = 2.2 + 1.8 * np.sin(np.arange(96) * np.pi / 24)
    limits = Limits(q_max=0, max_switches_per_day=0)
    options = {"taps": (), device: "all", "forecast": "robust", "scheme": "ergodic"}
    results = controlled(net, {**sun([0] * 96), **loads(evening)}, limits, **options)
    assert controlled(net, {**sun([0] * 96), **loads(evening)}, limits, scheme="none").vm_pu[40].lt(0.94).sum() > 20
    assert results.vm_pu[40].lt(0.9399).sum() <= 5
