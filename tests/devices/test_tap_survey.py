"""Which taps can be set and how they move together, against `runpp` at every position."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

from pp_eem import EEMController, EEMWarning, Limits, Results, SettingsError, check, remedies, simulate
from pp_eem.cli import main
from tests.devices.test_changers import TIGHT, controlled, loads, with_tap_table
from tests.support.cases import add_profiles, behind_tap_changer, chain, run, sun


def changed(net, table="trafo", **columns):
    net[table] = net[table].assign(**columns)
    return net


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"tap_changer_type": "Tabular"}, "'Tabular' without a table"),
        ({"tap_step_percent": np.nan, "tap_step_degree": 2.0}, "Give it a tap_neutral and a tap_step_percent"),
        ({"tap_side": None}, "Give it a tap_side"),
        ({"tap_side": "mv"}, "no effect"),
        ({"tap_neutral": np.nan}, "Give it a tap_neutral"),
        ({"tap_changer_type": "Symmetrical"}, None),
        ({"tap_step_percent": -1.5}, None),
        ({"tap_step_degree": 180.0}, None),
        ({"tap_step_degree": 170.0, "tap_side": "lv"}, None),
    ],
    ids=str,
)
def test_a_tap_is_taken_if_and_only_if_runpp_shows_an_effect(columns, words):
    net = changed(behind_tap_changer(), **columns)
    voltages = []
    for position in (0, 3):
        pp.runpp(changed(net, tap_pos=position), numba=False)
        voltages.append(net.res_bus.vm_pu[40])
    assert (voltages[0] == voltages[1]) == bool(words)
    net.trafo.tap_pos = 0
    if words:
        assert words in check(net, taps=[0]).problems[0]
    else:
        assert controlled(net, sun([6])).tap_pos.loc[0, 0] * (voltages[0] - voltages[1]) > 0


def beside(net, **columns):
    """Add a parallel transformer."""
    label = pp.create_transformer(net, 1, 10, "25 MVA 110/20 kV")
    for name, value in columns.items():
        net.trafo.loc[label, name] = value
    return net


def mismatch_percent(net, positions):
    """By how much the ratios differ: with each transformer alone, `runpp` shows its own."""
    voltages = []
    for table, label in positions:
        alone = copy.deepcopy(net)
        alone.trafo.in_service = alone.trafo3w.in_service = alone.load.in_service = alone.sgen.in_service = False
        alone[table].loc[label, ["in_service", "tap_pos"]] = True, positions[table, label]
        pp.runpp(alone, numba=False)
        voltages.append(alone.res_bus.vm_pu[10])
    return 100 * np.ptp(np.log(voltages))


@pytest.mark.parametrize(
    ("columns", "largest_step"),
    [
        ({"tap_step_percent": 2.5, "tap_min": -2, "tap_max": 2}, 2.5),
        ({"tap_step_percent": 0.625, "tap_min": -16, "tap_max": 16}, 1.5),
        (
            {"tap_step_percent": -1.0, "tap_side": "lv", "tap_min": 1, "tap_neutral": 10, "tap_pos": 10, "tap_max": 19},
            1.5,
        ),
        ({"tap_step_degree": 180.0}, 1.5),
        ({"vn_hv_kv": 113.3, "tap_pos": -2}, 1.5),
    ],
    ids=str,
)
def test_parallel_transformers_keep_a_like_ratio(columns, largest_step):
    net = beside(behind_tap_changer(), **columns)
    profiles = {**sun([5, 0]), **loads([0.3, 2.5])}
    results = controlled(net, profiles, Limits((0.97, 1.045), (0.97, 1.045), q_max=0, max_switches_per_day=np.inf))
    assert results.summary().hard_limits_held
    assert results.slots.curtailed_mw[0] < 0.5
    assert (results.tap_moves.sum() > 1).all()
    for _, row in results.tap_pos.iterrows():
        assert mismatch_percent(net, {("trafo", k): position for k, position in row.items()}) < 0.55 * largest_step


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
def test_a_group_stops_where_its_member_with_the_shorter_range_cannot_follow():
    net = beside(behind_tap_changer(), tap_step_percent=2.5, tap_min=-2, tap_max=2)
    net.ext_grid.vm_pu = 1.15
    assert controlled(net, sun([0])).tap_pos.loc[0].tolist() == [4, 2]  # 6 % beside 5 %


def test_a_move_passes_the_positions_of_a_table_that_have_the_same_ratio():
    net = with_tap_table(behind_tap_changer())
    net.trafo_characteristic_table["voltage_ratio"] = [0.97, 0.985, 1.0, 1.0, 1.0, 1.015, 1.03]
    net.trafo_characteristic_table["vk_percent"] = 11.0
    assert controlled(net, sun([6])).tap_pos.loc[0, 0] == 3


def with_shared_table(net):
    net["trafo_characteristic_table"] = with_tap_table(behind_tap_changer()).trafo_characteristic_table
    return changed(net, id_characteristic_table=pd.array([0, 0], "Int64"), tap_dependency_table=True)


def test_a_shared_table_is_refused_unless_its_transformers_move_as_one():
    net = with_shared_table(beside(behind_tap_changer()))
    assert controlled(net, sun([6])).tap_pos.loc[0].tolist() == [2, 2]
    apart = copy.deepcopy(net)
    apart.trafo.loc[1, "lv_bus"] = pp.create_bus(apart, 20)
    for refused in (changed(net, tap_pos=[0, 1]), apart):
        with pytest.raises(SettingsError, match="trafo 0 and trafo 1 share one characteristic table"):
            EEMController(refused, taps=[0])


@pytest.mark.parametrize(
    ("change", "step"),
    [
        (lambda net: changed(net, tap_pos=5), 4),
        (lambda net: net.trafo_characteristic_table.replace({"vk_percent": {11.6: np.nan}}, inplace=True), 2),
        (lambda net: changed(net, tap_min=np.nan, tap_max=np.nan).trafo_characteristic_table.drop(4, inplace=True), 1),
    ],
)
def test_a_table_that_lacks_a_step_is_refused(change, step):
    net = with_tap_table(behind_tap_changer())
    change(net)
    assert f"its characteristic table lacks step {step}" in check(net, taps="all").problems[0]


def three_winding(**columns):
    """`chain`, fed by the middle winding."""
    net = chain()
    pp.create_buses(net, 2, [110, 10], index=[1, 2])
    net.ext_grid.bus = 1
    pp.create_transformer3w(net, 1, 10, 2, "63/25/38 MVA 110/20/10 kV", index=4)
    return changed(net, "trafo3w", **columns)


WIDE_AT_THE_STATION = Limits((0.95, 1.03), (0.95, 1.03), q_max=0, max_switches_per_day=np.inf)


@pytest.mark.filterwarnings("ignore:.*cannot be reached")
@pytest.mark.parametrize("engine", ["pandapower", "fast"])
@pytest.mark.parametrize("columns", [{}, {"tap_side": "mv"}, {"tap_side": "mv", "tap_at_star_point": True}], ids=str)
def test_a_three_winding_tap_is_the_best_of_all_positions(columns, engine):
    net = three_winding(tap_min=-3, tap_max=3, tap_step_degree=0.0, **columns)
    costs = {}
    for position in range(-3, 4):
        fixed = controlled(changed(net, "trafo3w", tap_pos=position), sun([6]), WIDE_AT_THE_STATION, taps=()).summary()
        costs[position] = fixed.cost if fixed.hard_limits_held else np.inf
    results = controlled(changed(net, "trafo3w", tap_pos=0), sun([6]), WIDE_AT_THE_STATION, engine=engine)
    assert results.tap3w_pos.loc[0, 4] == min(costs, key=costs.get) != 0
    assert results.tap3w_moves.loc[0, 4] == abs(results.tap3w_pos.loc[0, 4])
    assert results.summary().max_prediction_error_pu < 1e-7


def test_a_three_winding_tap_is_named_as_a_pair_and_survives_saving(tmp_path):
    with pytest.raises(SettingsError, match=r'Name a three-winding transformer as \("trafo3w", 4\)'):
        EEMController(three_winding(), taps=[4])
    net = add_profiles(three_winding(), sun([0, 6]))
    EEMController(net, taps=("trafo3w", 4), limits=TIGHT)
    run(net, [0])
    run(net := pp.from_json_string(pp.to_json(net)), [1])
    net.controller.object.iloc[-1].results.save(tmp_path / "run.eem")
    results = Results.load(tmp_path / "run.eem")
    assert results.tap3w_pos.loc[1, 4] == net.trafo3w.tap_pos[4] > 0
    assert results.summary().switches_per_day > 0
    pp.to_json(three_winding(), tmp_path / "net.json")
    assert main(["check", str(tmp_path / "net.json"), "--taps", "trafo3w:4"]) == 0


def test_a_transformer_with_three_windings_moves_with_a_parallel_one_with_two():
    net = beside(three_winding(), shift_degree=0.0)
    results = controlled(net, sun([6]), taps=[0])
    positions = {("trafo", 0): results.tap_pos.loc[0, 0], ("trafo3w", 4): results.tap3w_pos.loc[0, 4]}
    assert min(positions.values()) > 0
    assert mismatch_percent(net, positions) < 0.8


def test_the_remedies_set_a_three_winding_tap_too():
    found = remedies(three_winding(), sun([6]), costs=None, limits=TIGHT)
    assert found.tap_pos[[("trafo3w", 4)]].item() > 0
    curtailed = found.summary().curtailed_mwh
    assert max(curtailed["fixed-tap"], curtailed["tap-control"]) < curtailed["curtail-only"]


def test_all_names_each_that_it_leaves_out_with_its_true_cause():
    net = beside(three_winding(), shift_degree=0.0)
    for low in pp.create_buses(net, 2, 0.4):
        for _ in range(2):
            pp.create_transformer(net, 20, low, "0.4 MVA 20/0.4 kV")
    DiscreteTapControl(net, 1, 0.9, 1.1)
    net.trafo.loc[3, ["tap_pos", "tap_neutral"]] = np.nan
    pp.create_shunt(net, 30, 0.1, max_step=2)
    pp.create_shunt(net, 30, 0.0, max_step=2)
    with pytest.warns(EEMWarning) as said:
        simulate(net, sun([1]), taps="all", shunts="all")
    text = " ".join(str(warning.message) for warning in said)
    for words in (
        "trafo 1: controller 0 (DiscreteTapControl) already sets its tap_pos",
        "trafo 2: it must move with the parallel trafo 1",
        "trafo 3: it has no tap changer",
        "trafo 4: it must move with the parallel trafo 3",
        "shunt 1: its steps have no effect",
    ):
        assert f'="all" leaves out {words}' in text


def with_three_windings(**columns):
    net = behind_tap_changer()
    pp.create_transformer3w(net, 1, 10, pp.create_bus(net, 10, index=2), "63/25/38 MVA 110/20/10 kV")
    return changed(net, "trafo3w", **columns)


def test_a_tap_is_refused_beside_a_transformer_whose_tap_is_on_its_third_winding():
    assert "parallel to trafo3w 0" in check(with_three_windings(tap_side="lv"), taps=[0]).problems[0]


def test_the_remedy_for_a_tap_at_the_star_point_works():
    net = with_three_windings(tap_at_star_point=True, tap_step_degree=np.nan)
    assert "tap_step_degree is empty. Set that to 0" in check(net, taps=[("trafo3w", 0)]).problems[0]
    assert check(changed(net, "trafo3w", tap_step_degree=0.0), taps=[("trafo3w", 0)]).ok


@pytest.mark.parametrize("sides", [("hv", "mv"), ("mv", "lv")])
def test_parallel_three_winding_transformers_need_their_taps_on_the_same_winding(sides):
    net = with_three_windings()
    pp.create_transformer3w(net, 1, 10, 2, "63/25/38 MVA 110/20/10 kV")
    net.trafo3w["tap_side"] = sides
    net.trafo["in_service"] = False
    assert "whose tap is on another winding" in check(net, taps=[("trafo3w", 0)]).problems[0]
