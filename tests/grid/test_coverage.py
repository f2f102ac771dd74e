"""Every column of pandapower and every option of `runpp` is modelled, without effect, or named as ignored."""

import importlib
import inspect
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.auxiliary import _init_runpp_options
from pandapower.network_structure import get_structure_dict

from pp_eem import EEMController, EEMWarning, Limits, NetError, check, compare, hindsight, simulate
from pp_eem.engines import sample
from pp_eem.grid.coverage import COLUMNS, OPTIONS, TABLES
from pp_eem.grid.internals import GRID_OPTIONS
from pp_eem.grid.obstacles import UNSUPPORTED
from tests.support.cases import balanced, behind_tap_changer, chain, run, sun

CURTAILING = {"scheme": "deterministic", "limits": Limits(q_max=0)}
STRUCTURE = {name: part for name, part in get_structure_dict().items() if isinstance(part, dict) and name[0] != "_"}


def names(classes):
    return " ".join(classes).split()


def schema(table):
    return getattr(importlib.import_module(f"pandapower.network_schema.{table}"), f"{table}_schema").columns


def test_every_table_and_column_of_pandapower_has_one_class():
    assert set(STRUCTURE) - {*COLUMNS, *names(TABLES), *UNSUPPORTED} == set()
    for table, classes in COLUMNS.items():
        assert {*STRUCTURE[table], *schema(table)} - set(names(classes)) == set(), table
        assert len(set(names(classes))) == len(names(classes)), table


def test_every_option_of_runpp_has_one_class():
    net = chain()
    pp.runpp(net)
    keywords = re.findall(r"""kwargs\.get\(["'](\w+)""", inspect.getsource(_init_runpp_options))
    options = {*inspect.signature(pp.runpp).parameters, *keywords, *net._options} - {"net", "kwargs"}
    assert keywords
    assert options - set(names(OPTIONS)) == set()
    assert set(GRID_OPTIONS) == {*OPTIONS.modelled.split(), *OPTIONS.ignored.split()}


def with_every_element():
    net = behind_tap_changer()
    net.trafo.tap_pos = 1
    mv, lv, far, end = (pp.create_bus(net, vn_kv) for vn_kv in (20, 10, 20, 20))
    pp.create_transformer3w(net, 1, mv, lv, "63/25/38 MVA 110/20/10 kV")
    pp.create_impedance(net, mv, far, 0.01, 0.02, 10)
    pp.create_switch(net, far, end, "b", z_ohm=0.1)
    pp.create_storage(net, end, 0.1, 1)
    pp.create_motor(net, 20, 0.1, 0.9)
    pp.create_asymmetric_load(net, 20, 0.01)
    pp.create_asymmetric_sgen(net, 20, 0.02)
    pp.create_ward(net, 30, 0.1, 0.1, 0.1, 0.1)
    pp.create_shunt(net, 30, 0.1)
    return net


@balanced
def test_columns_without_effect_change_neither_runpp_nor_the_controller():
    net = with_every_element()
    expected = simulate(net, sun([6]))
    pp.runpp(net)
    before = net.res_bus.vm_pu.copy()
    for table, classes in COLUMNS.items():
        net[table][classes.without_effect.split()] = 0.5
    pp.runpp(net)
    np.testing.assert_allclose(net.res_bus.vm_pu, before, atol=1e-9)
    results = simulate(net, sun([6]))
    for name in ("vm_pu", "loading_percent", "p_mw", "q_mvar"):
        np.testing.assert_allclose(getattr(results, name), getattr(expected, name), atol=1e-6)


@pytest.mark.parametrize("make", [with_every_element, chain])
@balanced
def test_optional_columns_may_be_absent(make):
    net = make()
    for table in COLUMNS:
        optional = [name for name, column in schema(table).items() if not column.required]
        needed_by_runpp = ("const_", "df", "tap_") if len(net[table]) else ()
        net[table] = net[table].drop(
            columns=[n for n in optional if n in net[table] and not n.startswith(needed_by_runpp)]
        )
    assert "sn_mva" not in net.sgen
    assert check(net).ok
    with pytest.warns(EEMWarning, match="sn_mva is missing"):
        runs = compare(net, sun([2]), schemes=["volt-var", "ergodic"], hindsight=True, engine="fast")
    assert runs.summary().error.tolist() == ["", "", ""]
    assert runs["ergodic"].p_mw.loc[0, 7] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    ("table", "name"),
    [(table, name) for table, classes in COLUMNS.items() for name in classes.ignored.split() if "const_" not in name],
)
def test_check_names_an_ignored_column_only_where_it_says_something(table, name):
    net = chain()
    pp.create_sgen(net, 20, 1, sn_mva=1, index=8)
    pp.create_storage(net, 20, 0.1, 1)
    pp.create_switch(net, 20, 100, "l")
    if table == "gen":
        pp.create_gen(net, 10, 0, slack=True)
    assert "ignores" not in repr(check(net))
    net[table][name] = pd.Series({net[table].index[-1]: True if name == "controllable" else 1.0})
    label = 7 if table == "sgen" else net[table].index[-1]
    assert f"The controller ignores {name} of {table} {label}." in " ".join(check(net).notes)


def test_controllable_is_not_named_where_the_controlled_sgens_agree_with_it():
    net = chain()
    pp.create_sgen(net, 20, 1, sn_mva=1, index=8, controllable=True)
    assert "ignores" not in repr(check(net, [8]))


@pytest.mark.parametrize("function", [simulate, lambda *a: simulate(*a, engine="fast", scheme="none"), hindsight])
def test_what_is_ignored_is_in_one_warning_and_in_every_reason(function):
    net = chain()
    pp.create_poly_cost(net, 7, "sgen", 10)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 1, 5]])
    net.ext_grid["min_p_mw"] = -1.0
    words = "net.poly_cost.*net.pwl_cost.*min_p_mw of ext_grid 0"
    with pytest.warns(EEMWarning, match=words) as caught:
        results = function(net, sun([1, 2]))
    assert len(caught) == 1
    assert results.slots.reason.str.contains(words).all()


def test_what_becomes_ignored_later_is_named_then():
    net = chain()
    pp.create_switch(net, 20, 100, "l")
    eem = EEMController(net)
    run(net, [0])
    net.switch.in_ka = 0.1
    with pytest.warns(EEMWarning, match="ignores in_ka of switch 0"):
        run(net, [1])
    assert eem.results.slots.reason.str.contains("in_ka").tolist() == [False, True]


def test_options_that_are_ignored_are_named_also_as_keywords():
    net = chain()
    net.line = net.line.assign(tdpf=True, r_theta_kelvin_per_mw=1.0, air_temperature_degree_celsius=20.0)
    net.line = net.line.assign(temperature_degree_celsius=20.0, reference_temperature_degree_celsius=20.0, alpha=4e-3)
    eem = EEMController(net)
    with pytest.warns(EEMWarning, match="ignores the option tdpf"):
        run(net, [0], tdpf=True, tdpf_update_r_theta=False)
    run(net, [1])
    assert eem.results.slots.reason.str.contains("tdpf").tolist() == [True, False]

    pp.set_user_pf_options(net, distributed_slack=True)
    assert "distributed_slack" not in repr(check(net))  # one slack takes it all anyway
    pp.create_gen(net, 10, 0, slack_weight=1)
    assert "ignores the option distributed_slack" in repr(check(net))


@pytest.mark.parametrize("share", [100.0, np.nan])
def test_loads_are_constant_with_voltage_depend_loads_off(share):
    expected, net = simulate(chain(), sun([6]), **CURTAILING).p_mw, chain()
    net.load["const_z_p_percent"] = share
    eem = EEMController(net, **CURTAILING)
    run(net, [0], voltage_depend_loads=False)
    np.testing.assert_allclose(eem.results.p_mw, expected, atol=1e-7)
    pp.set_user_pf_options(net, voltage_depend_loads=False)
    net.controller = net.controller.iloc[:0]
    assert check(net).ok
    np.testing.assert_allclose(simulate(net, sun([6]), engine="fast", **CURTAILING).p_mw, expected, atol=1e-7)


@pytest.mark.filterwarnings("ignore:Matrix is exactly singular", "ignore::RuntimeWarning")
def test_a_missing_share_of_a_load_is_named():
    net, words = chain(), "load 4 cannot have NaN in const_i_q_percent"
    net.load.loc[4, "const_i_q_percent"] = np.nan
    assert words in check(net).problems[0]
    with pytest.warns(EEMWarning, match=f"did not converge: {words}"):
        simulate(net, sun([1]))
    with pytest.raises(NetError, match=words):
        simulate(net, sun([1]), engine="fast")


def test_the_fast_engine_checks_the_slot_of_the_highest_loading(monkeypatch):
    def runpp(net, **options):
        pp.runpp(net, **options)
        net.res_line.loc[102, "loading_percent"] += 0.1 * (net.sgen.p_mw[7] == 2)

    monkeypatch.setattr(sample, "runpp", runpp)
    slack = {("ext_grid", "vm_pu"): pd.DataFrame({0: [1.04, 1.0, 0.97]})}
    with pytest.raises(NetError, match="step 1: runpp loads line 102"):
        simulate(chain(), {**sun([0.5, 2, 0.5]), **slack}, engine="fast", scheme="none")


@pytest.mark.parametrize("as_keyword", [False, True])
@pytest.mark.parametrize(("pv_mw", "limit"), [(0.0, 0.3), (4.0, -0.3)])
def test_delta_q_widens_a_gens_reactive_limits(as_keyword, pv_mw, limit):
    net = chain(pv_mw)
    pp.create_gen(net, 40, 0.1, vm_pu=1.01, min_q_mvar=-0.1, max_q_mvar=0.1)
    options = {"enforce_q_lims": True, "delta_q": 0.2}
    if not as_keyword:
        pp.set_user_pf_options(net, **options)
    eem = EEMController(net, **CURTAILING)
    run(net, [0], **(options if as_keyword else {}))
    assert net.res_gen.q_mvar[0] == pytest.approx(limit)
    assert eem.results.summary().max_prediction_error_pu < 1e-7


@pytest.mark.parametrize("table", ["asymmetric_load", "asymmetric_sgen"])
def test_a_balanced_run_says_that_it_cannot_see_the_phases(table):
    net = chain()
    getattr(pp, f"create_{table}")(net, 30, p_a_mw=0.1, index=5)
    with pytest.warns(EEMWarning, match=f"ignores the phases of {table} 5. The run is balanced"):
        simulate(net, sun([1]), engine="fast")
    net[table].in_service = False
    assert "ignores" not in repr(check(net))


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
@pytest.mark.parametrize(("column", "value"), [("max_i_ka", 0.0), ("max_i_ka", -1.0), ("df", 0.0)])
def test_a_line_with_a_rating_of_zero_is_named_and_has_no_loading(engine, column, value):
    net = chain()
    net.line.loc[101, column] = value
    with pytest.warns(EEMWarning, match="ignores the rating of zero or less of line 101"):
        results = simulate(net, sun([2]), engine=engine)
    assert results.loading_percent.loc[0, "line"].isna().tolist() == [False, True, False]
    assert results.summary().hard_limits_held
    assert results.p_mw.loc[0, 7] == pytest.approx(2)
