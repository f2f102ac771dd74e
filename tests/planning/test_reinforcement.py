import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import Costs, DataError, EEMWarning, Limits, Prices, SettingsError, Thermal, reinforce, remedies, simulate
from pp_eem.engines.timeline import Timeline
from pp_eem.grid.survey import read_site
from pp_eem.planning.std_types import line_types
from pp_eem.planning.uncontrolled import Uncontrolled
from pp_eem.planning.upgrades import investment_in, sections_of, upgraded, upgrades_in
from pp_eem.planning.variants import Variants
from pp_eem.report import payback
from pp_eem.report.outcome import Outcome
from pp_eem.results.measures import total_curtailed_share
from tests.support.cases import behind_tap_changer, chain, empty_net, sun
from tests.support.planning import always_keeps_limits, shaped, street


def random_village(seed):
    """Five cables of standard types behind a transformer, with too much load in one step and PV in the other."""
    rng = np.random.default_rng(seed)
    net = empty_net()
    pp.create_buses(net, 7, [20] + [0.4] * 6)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    ends = [(rng.integers(max(1, bus - 2), bus), bus) for bus in range(2, 7)]
    for one, other in [*ends, (1, 6)] if seed % 3 == 2 else ends:
        pp.create_line(net, one, other, rng.uniform(0.04, 0.25), rng.choice(["NAYY 4x50 SE", "NAYY 4x120 SE"]))
    pp.create_loads(net, range(2, 7), rng.uniform(0.005, 0.05, 5))
    size = rng.uniform(0.005, 0.09, 5)
    pp.create_sgens(net, range(2, 7), size, sn_mva=size)
    return net, shaped(net, [1, 0.1], [0, 1])


def undone(net, reinforced, table, element):
    without = copy.deepcopy(reinforced)
    without[table].loc[element] = net[table].loc[element]
    return without


def cheapest_of_all(net, profiles, at_most):
    """Every choice of the leading options in the order of its cost, on a power flow that other tests tie to `runpp`."""
    grid = Uncontrolled(net, Timeline(net, profiles), Limits())
    sections = sections_of(net, grid.site, Costs())
    variants, inputs = Variants(grid, sections), grid.inputs(np.arange(2))
    choices = itertools.product(*(section.leading for section in sections))
    by_cost = sorted((investment_in(sections, choice), choice) for choice in choices)
    for cost, choice in itertools.takewhile(lambda pair: pair[0] <= at_most + 1e-6, by_cost):
        if grid.excess(inputs, variants.site(choice)).max() <= 0:
            assert always_keeps_limits(upgraded(net, upgrades_in(sections, choice)), profiles)
            return cost
    return None


@pytest.mark.filterwarnings("ignore:No upgrade was found")
@pytest.mark.parametrize("seed", [pytest.param(k, marks=() if k in (2, 40) else pytest.mark.long) for k in range(60)])
def test_on_random_nets_each_upgrade_is_needed_and_no_choice_is_much_cheaper(seed):
    net, profiles = random_village(seed)
    found = reinforce(net, profiles)
    if not found.is_enough:
        assert cheapest_of_all(net, profiles, np.inf) is None
        return
    assert always_keeps_limits(found.net, profiles)
    for table, element in zip(found.upgrades.table, found.upgrades.element, strict=True):
        assert not always_keeps_limits(undone(net, found.net, table, element), profiles)
    investment = found.upgrades.investment.sum()
    assert investment <= 1.1 * cheapest_of_all(net, profiles, investment)
    assert found.annual_cost == pytest.approx(investment * 0.0582782, rel=1e-5)


def test_a_slot_that_breaks_a_limit_only_after_the_first_upgrades_is_found():
    """Active power lowers the voltage most. A thicker cable mends that, but hardly what reactive power does."""
    net = street(houses=1)
    net.line.length_km = 0.5
    net.ext_grid.vm_pu = 1.0
    profiles = {("load", "p_mw"): pd.DataFrame({0: [0.02, 0.0]}), ("load", "q_mvar"): pd.DataFrame({0: [0.0, 0.06]})}
    band = (0.975, 1.3)
    found = reinforce(net, profiles, limits=Limits(vm_hard_pu=band))
    assert always_keeps_limits(found.net, profiles, band)


def test_a_larger_transformer_is_the_smallest_that_is_enough_and_keeps_its_taps_and_its_phase_shift():
    net = street(houses=1)
    pp.create_load(net, 1, 0.3)
    net.trafo.loc[0, ["tap_pos", "tap_step_percent", "shift_degree"]] = -1, 2.0, 30
    found = reinforce(net, shaped(net, [1], [0]))
    assert found.upgrades.values.tolist() == [["trafo", 0, "0.25 MVA 20/0.4 kV", "0.4 MVA 20/0.4 kV", 10_000]]
    new = found.net.trafo.loc[0, ["sn_mva", "pfe_kw", "tap_pos", "tap_step_percent", "shift_degree"]]
    assert new.tolist() == [0.4, 1.35, -1, 2.0, 30]
    assert net.trafo.sn_mva[0] == 0.25
    assert found.plot().has_data()


def test_lines_between_two_branchings_are_laid_together_also_without_a_standard_type():
    net = chain()
    net.line.loc[100, "length_km"] = 0.1
    net.line.loc[101, "length_km"] = 9.0
    net.line.loc[102, "length_km"] = 1.0
    net.std_types["line"].clear()
    found = reinforce(net, sun([6]), costs=Costs(mv_line_per_km=1000))
    assert found.upgrades.values.tolist() == [
        ["line", 101, "0.4 kA", "2 x 0.4 kA", 9000],
        ["line", 102, "0.4 kA", "2 x 0.4 kA", 1000],
    ]


def test_a_line_gets_only_types_for_its_voltage():
    net = chain()
    assert set(line_types(net, 0.4)) >= {"NAYY 4x150 SE", "94-AL1/15-ST1A 0.4"}
    at_20_kv = set(line_types(net, 20.0))
    assert {"NA2XS2Y 1x240 RM/25 12/20 kV", "243-AL1/39-ST1A 20.0"} <= at_20_kv
    assert not [name for name in at_20_kv if "20" not in name.split()[-1] + name.split()[-2]]


def test_a_new_transformer_whose_tap_is_controlled_pays_for_its_changer():
    net = street()
    prices = [sections_of(net, read_site(net), Costs(), tapped)[-1].options[1].investment for tapped in ([], [0])]
    assert prices == [10_000, 30_000]


def test_a_street_whose_power_flow_has_no_solution_is_mended_and_one_in_kilowatts_is_refused():
    net = street(houses=2, load_mw=0.3)
    net.line.length_km = 0.15
    profiles = shaped(net, [1], [0])
    assert not always_keeps_limits(net, profiles, (0, 2))
    assert always_keeps_limits(reinforce(net, profiles).net, profiles)
    with pytest.raises(DataError, match=r"no solution at step 0, also with the strongest upgrades\. Check that"):
        reinforce(net, shaped(net, [1000], [0]))


def test_it_mends_what_it_can_and_says_where_no_upgrade_helps():
    net = behind_tap_changer()
    net.line.loc[102, "max_i_ka"] = 0.1
    net.trafo.sn_mva, net.trafo.vk_percent = 3.0, 3.0
    with pytest.warns(EEMWarning, match=r"keeps the loading limit of trafo 0\..* give Costs\(hv_mv_trafo=\)"):
        found = reinforce(net, sun([5]), costs=Costs(hv_mv_trafo=None), limits=Limits(vm_hard_pu=(0.9, 1.1)))
    assert not found.is_enough
    assert found.upgrades.element.tolist() == [102]
    assert found._answer().headline.startswith("Upgrades are not enough. After an upgrade of 1 line")

    net = chain()
    net.ext_grid.vm_pu = 1.08
    with pytest.warns(EEMWarning, match="upper voltage limit of buses 20, 30 and 40"):
        found = reinforce(net, sun([1]))
    assert found._answer().headline.startswith("No upgrade helps: bus 40 is at 1.08")


def test_beside_control_it_builds_only_what_control_cannot_replace():
    net = street(pv_mw=0.06)
    profiles = shaped(net, [0.3] * 8, [0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 1])
    alone, some, nothing = (reinforce(net, profiles, curtailed_share=share) for share in (0, 0.04, 0.5))
    assert alone.annual_cost > some.annual_cost > nothing.annual_cost == 0

    def lost(grid):
        limits = Limits(vm_avg_pu=(0.95, 1.05), q_max=0)
        return total_curtailed_share(simulate(grid, profiles, scheme="deterministic", limits=limits, engine="fast"))

    assert 0 < lost(some.net) == pytest.approx(total_curtailed_share(some.results))
    assert lost(some.net) <= 0.04
    assert all(lost(undone(net, some.net, "line", element)) > 0.04 for element in some.upgrades.element)
    assert (
        f"Without control, the upgrades would cost {alone.upgrades.investment.sum():,.0f} EUR"
        in some._answer().headline
    )


def test_the_controllers_options_count_but_not_what_is_curtailed_for_the_price():
    net, profiles = behind_tap_changer(), sun([6, 6])
    assert len(reinforce(net, profiles).upgrades)
    assert reinforce(net, profiles, taps="all").upgrades.empty
    found = reinforce(net, profiles, limits=Limits(q_max=0.5), prices=Prices(pd.Series([100.0, -5.0])))
    assert found.is_enough
    assert found.upgrades.empty
    assert total_curtailed_share(found.results) > 0.4

    net = street(houses=1, load_mw=0.01)
    pp.create_load(net, 1, 0.26)
    peak = shaped(net, [0.3, 1], [0, 0])
    assert len(reinforce(net, peak, curtailed_share=0.03).upgrades)
    assert reinforce(net, peak, limits=Limits(thermal=Thermal())).upgrades.empty
    with pytest.raises(SettingsError, match="controls nothing"):
        reinforce(net, peak, scheme="none", curtailed_share=0.03)


def test_a_tap_and_upgrades_together_keep_a_limit_that_neither_keeps_alone():
    net = street(houses=1, load_mw=0.08)
    net.line.length_km = 0.2
    net.ext_grid.vm_pu = 0.94
    profiles = shaped(net, [1], [0])
    found = reinforce(net, profiles, taps="all")
    assert found.is_enough
    assert found.upgrades.table.tolist() == ["line"]
    assert "Without control, no upgrades were found" in found._answer().headline


@pytest.mark.parametrize("wrong", [{"mv_lv_trafo": 0}, {"interest": 5}, {"years": 0}, {"currency": 1}])
def test_wrong_costs_are_named(wrong):
    with pytest.raises(SettingsError, match=f"{next(iter(wrong))}="):
        Costs(**wrong)


def test_for_an_overloaded_street_the_remedies_name_reinforcement():
    net = street(load_mw=0.04)
    profiles = shaped(net, [1], [0])
    with pytest.warns(EEMWarning, match="cannot be reached"):
        found = remedies(net, profiles, taps=())
    answer = found._answer()
    assert "Reinforcement keeps all limits without control, with upgrades of 2 lines" in answer.headline
    assert "only over a whole year" in answer.details[-1]
    pd.testing.assert_frame_equal(found.upgrades["reinforcement"], reinforce(net, profiles).upgrades)
    assert found.summary().hard_limits_held[["reinforcement", "all+reinforcement"]].all()
    assert found.summary().break_even_cost.isna().all()


@pytest.mark.long
def test_over_a_year_the_remedies_say_what_each_kind_of_control_may_cost(tmp_path):
    net, profiles = chain(), sun([0, 6, 6, 0, 1])
    options = {"slot": "73D", "limits": Limits(q_max=0.1, max_excursion="146D")}
    found = remedies(net, profiles, tmp_path, costs=Costs(mv_line_per_km=1_000_000), **options)
    table = found.summary()
    yearly = table.cost + table.annual_cost.fillna(table.break_even_cost)
    assert yearly[["curtail-only", "reactive-power"]].tolist() == pytest.approx([yearly["reinforcement"]] * 2)
    assert table.annual_cost["reinforcement"] == pytest.approx(Costs().annual(table.investment["reinforcement"]))
    assert table.investment["reinforcement"] == found.upgrades["reinforcement"].investment.sum()
    assert "is cheaper, if it costs less than" in found._answer().headline
    assert "Break-even (EUR a year)" in (tmp_path / "report.html").read_text()

    in_dollars = payback.Built(found.upgrades, Costs(currency="USD"))
    in_euros = remedies(net, profiles, costs=None, prices=Prices(currency="EUR"), **options)
    assert "reinforcement" not in in_euros
    assert "not set against each other" in payback.why_not_weighed(Outcome("all", in_euros["all"]), in_dollars)
