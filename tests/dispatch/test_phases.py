"""Control by phase. The judges are `runpp_3ph`, SLSQP on it, and the balanced controller."""

import copy
import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.timeseries import OutputWriter
from scipy.optimize import minimize

import pp_eem
from pp_eem import EEMController, EEMError, EEMWarning, Limits, NetError, Prices, Results, SettingsError, Thermal
from pp_eem.cli import main
from pp_eem.dispatch.phases import kinks, step
from pp_eem.dispatch.problem import SolverFailure
from pp_eem.engines import sample
from pp_eem.engines.sample import Sample
from pp_eem.policies.schemes.ergodic import Ergodic
from tests.support.cases import add_profiles, largest_stretch, run
from tests.support.phases import VM, cable, five_buses, on_runpp_3ph, random_street, setpoints, station, with_plants

BAND = (0.9, 1.1)
quiet = pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")


def seeds(quick, whole):
    return [pytest.param(seed, marks=pytest.mark.long if seed >= quick else ()) for seed in range(whole)]


@pytest.fixture
def unchecked(monkeypatch):
    monkeypatch.setattr(Sample, "check", lambda _: None)


def by_phase(net, profiles, band=BAND, hard=None, options=None, **limits):
    options = {"scheme": "deterministic", "engine": "fast", "unbalanced": True, **(options or {})}
    return pp_eem.simulate(net, profiles, limits=Limits(band, hard or band, **limits), **options)


@pytest.mark.parametrize(
    ("limits", "curtailed_kw", "import_kw"),
    [
        ({"q_max": 0, "max_unbalance_percent": math.inf}, (0, 4.0753, 16.4540), (-2.8198, -24.7821, -38.7151)),
        ({"max_unbalance_percent": math.inf}, (0, 0, 6.6962), (-2.8510, -28.4326, -46.7547)),
        ({"max_unbalance_percent": 1}, (0, 5.2332, 17.2865), (-2.8442, -23.1244, -37.7255)),
    ],
)
def test_in_a_time_series_it_reaches_the_optima_that_slsqp_found(limits, curtailed_kw, import_kw):
    net, profiles = five_buses()
    eem = EEMController(add_profiles(net, profiles), unbalanced=True, limits=Limits(BAND, BAND, **limits))
    logged = [*VM, "vm_pred_b_pu", "unbalance_percent"]
    writer = OutputWriter(net, log_variables=[("res_bus_3ph", name) for name in logged])
    run(net, range(3), run=pp.runpp_3ph, numba=False)
    output = writer.output
    np.testing.assert_allclose(1e3 * eem.results.slots.curtailed_mw, curtailed_kw, atol=2e-3)
    np.testing.assert_allclose(1e3 * eem.results.slots.p_grid_mw, import_kw, atol=2e-3)
    assert max(output[f"res_bus_3ph.{name}"].max(axis=None) for name in VM) == pytest.approx(1.1, abs=1e-6)
    assert output["res_bus_3ph.unbalance_percent"].max(axis=None) < limits["max_unbalance_percent"] + 1e-4
    np.testing.assert_allclose(output["res_bus_3ph.vm_pred_b_pu"], output["res_bus_3ph.vm_b_pu"], atol=1e-6)
    assert eem.results.vm_pu[4, "b"].tolist() == output["res_bus_3ph.vm_b_pu"][4].tolist()
    assert "upper voltage limit of bus" in eem.results.slots.binding[2]
    assert net.asymmetric_sgen.p_a_mw.tolist() == [0.015, 0.012, 0]  # the user's values again


@quiet
@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize("seed", seeds(4, 60))
def test_on_random_nets_it_predicts_runpp_3ph_and_keeps_the_limits(seed):
    net, profiles = random_street(seed)
    limits = [{}, {"min_power_factor": 0.9}, {"max_export_mw": 0.01}, {"max_loading_percent": 30}, {"q_max": 0}]
    limits = {"max_unbalance_percent": 1.0, **limits[seed % 5]}
    prices = Prices(grid=[100.0, -20.0, 50.0][seed % 3], feed_in=[0.0, 30.0][seed % 2])
    results = by_phase(net, profiles, (0.9, 1.085), options={"prices": prices}, **limits)
    assert (results.slots.status == "optimal").all()
    true = on_runpp_3ph(net, *setpoints(results, 0))
    is_live = results.vm_pu.loc[0].notna().to_numpy()
    vm_pu = true.res_bus_3ph[VM].to_numpy().ravel()[is_live]
    np.testing.assert_allclose(results.vm_pred_pu.loc[0][is_live], vm_pu, atol=1e-6)
    assert vm_pu.max() < 1.085 + 1e-5
    unbalance = true.res_bus_3ph.unbalance_percent[is_live[::3]]
    np.testing.assert_allclose(results.unbalance_percent.loc[0].dropna(), unbalance, atol=1e-4)
    assert unbalance.max() < 1.001
    loading = np.r_[true.res_line_3ph.loading_percent, true.res_trafo_3ph.loading_percent]
    np.testing.assert_allclose(results.loading_percent.loc[0], loading, atol=2e-3)
    assert loading.max() < limits.get("max_loading_percent", 100) + 0.01
    import_mw = true.res_ext_grid_3ph.filter(like="p_").to_numpy().sum()
    assert results.slots.p_grid_mw[0] == pytest.approx(import_mw, abs=1e-6)
    assert -import_mw < limits.get("max_export_mw", 1) + 1e-6
    losses = [true[f"res_{table}_3ph"].filter(like="pl_").to_numpy().sum() for table in ("line", "trafo")]
    assert results.slots.loss_mw[0] == pytest.approx(sum(losses), abs=1e-6)


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize("seed", range(4))
def test_slsqp_on_runpp_3ph_finds_nothing_cheaper(seed):
    net, profiles = random_street(seed, buses=3, plants=2, slots=1)
    results = by_phase(net, profiles, (0.9, 1.07), max_unbalance_percent=0.6)
    available = np.r_[results.p_available_mw.loc[0], results.asymmetric_p_available_mw.loc[0]]
    rating = np.r_[net.sgen.sn_mva, net.asymmetric_sgen.sn_mva]
    known = {}

    def true(x):
        if x.tobytes() not in known:
            known[x.tobytes()] = on_runpp_3ph(net, *(x.reshape(2, -1) * rating))
        return known[x.tobytes()]

    def room(x):
        buses = true(x).res_bus_3ph.drop(0).dropna().query("vm_a_pu > 0")
        in_circle = 1 - (x.reshape(2, -1) ** 2).sum(axis=0)
        return np.r_[20 * (1.07 - buses[VM].to_numpy().ravel()), 0.6 - buses.unbalance_percent, in_circle]

    found = minimize(
        lambda x: 100 * true(x).res_ext_grid_3ph.filter(like="p_").to_numpy().sum(),
        np.r_[available / rating / 2, np.zeros(3)],
        method="SLSQP",
        bounds=[*((0, most) for most in available / rating), *[(-1, 1)] * 3],
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-3, "ftol": 1e-5, "maxiter": 30},
    )
    assert room(found.x).min() > -1e-3
    assert 100 * results.slots.p_grid_mw[0] == pytest.approx(found.fun, rel=1e-3)


@quiet
@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize("prices", [Prices(), Prices(feed_in=40), Prices(30, 40)])
def test_a_balanced_net_costs_what_it_does_under_the_balanced_controller(prices):
    net = station()
    for bus in pp.create_buses(net, 3, 0.4):
        cable(net, bus - 1, bus, 0.25)
        pp.create_load(net, bus, 0.004, 0.001)
        pp.create_sgen(net, bus, 0.0, sn_mva=0.025, type="wye")
    profiles = {("sgen", "p_mw"): pd.DataFrame(np.outer([0, 0.3, 1], [0.024] * 3))}
    options = {"prices": prices}
    ours, balanced = (by_phase(net, profiles, options={**options, "unbalanced": flag}) for flag in (True, False))
    assert balanced.summary().curtailed_mwh > 1e-3
    np.testing.assert_allclose(ours.slots.cost, balanced.slots.cost, rtol=1e-4)


@pytest.mark.usefixtures("unchecked")
def test_a_penalty_on_debt_acts_as_in_the_balanced_model(monkeypatch):
    """Three like phases share the price that one balanced bus has."""
    net = station()
    cable(net, 1, pp.create_bus(net, 0.4), 0.6)
    pp.create_sgen(net, 2, 0.0, sn_mva=0.05, type="wye")
    profiles = {("sgen", "p_mw"): pd.DataFrame({0: [0.04]})}

    def voltage(unbalanced, linear, quadratic):
        def penalties(_, slot):
            has_cap = (slot.limits.cap > 0) / (3 if unbalanced else 1)
            return linear * has_cap, quadratic * has_cap

        monkeypatch.setattr(Ergodic, "_penalties", penalties)
        options = {"scheme": "ergodic", "unbalanced": unbalanced}
        return by_phase(net, profiles, (0.9, 1.06), (0.8, 1.2), options, q_max=0).summary().max_vm_pu

    assert 1.07 < voltage(True, 5, 100) == pytest.approx(voltage(False, 5, 100), abs=1e-5)
    assert voltage(True, 5, 100) < voltage(True, 0, 100) - 1e-3


def long_street(buses=60):
    """Many voltages are high at once."""
    net = station()
    for bus in pp.create_buses(net, buses, 0.4):
        cable(net, bus - 1, bus, 0.4 / buses)
    shape = np.tile([0.0, 0.5, 1.0, 1.0, 0.9, 0.2], 5)
    return net, with_plants(net, [(buses, "a", 0.012), (buses // 2, "a", 0.008), (buses, "b", 0.01)], shape)


@quiet
@pytest.mark.usefixtures("unchecked")
def test_averaging_keeps_its_guarantee_on_every_phase_and_saves():
    net, profiles = long_street()
    results = by_phase(net, profiles, hard=(0.89, 1.11), options={"scheme": "ergodic"}, q_max=0, max_excursion="30min")
    squared = results.vm_pu.drop(columns=0, level="bus").to_numpy() ** 2
    assert (squared > 1.1**2 + 1e-3).sum(axis=1).max() > 8
    assert squared.max() < 1.11**2 + 1e-6
    assert largest_stretch(squared - 1.1**2).max() < 2 * (1.11**2 - 1.1**2) + 1e-5
    assert results.summary().cost < 1.01 * by_phase(net, profiles, q_max=0).summary().cost < 0


@pytest.mark.usefixtures("unchecked")
def test_groups_of_kinks_give_the_setpoints_of_a_variable_for_each(monkeypatch):
    net, profiles = long_street(20)
    options = {"options": {"scheme": "ergodic", "time_steps": range(5)}, "hard": (0.89, 1.12)}
    grouped = by_phase(net, profiles, **options, max_excursion="30min")
    monkeypatch.setattr(kinks, "PARTS", 100)
    single = by_phase(net, profiles, **options, max_excursion="30min")
    np.testing.assert_allclose(grouped.slots.cost, single.slots.cost, rtol=1e-3, atol=1e-6)


@quiet
@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize(
    ("options", "limits"),
    [
        ({"scheme": "ergodic"}, {"window": "45min"}),
        ({"scheme": "ergodic"}, {"share_outside": 0.1, "period": "450min"}),
        ({"scheme": "subgradient", "step_size": 0.1}, {}),
        ({"scheme": "hard-band"}, {}),
    ],
)
def test_the_other_schemes_work_by_phase(options, limits):
    results = by_phase(*long_street(4), hard=(0.89, 1.11), options=options, q_max=0, **limits)
    summary = results.summary()
    assert (summary.slots_optimal, summary.hard_limits_held) == (30, True)
    assert summary.max_vm_pu > 1.101
    assert not limits or summary.average_limits_held
    assert (pp_eem.audit(results).verdict != "").all()


@pytest.mark.parametrize("engine", ["fast", "pandapower"])
def test_under_volt_var_each_plant_follows_its_own_phase(engine):
    results = by_phase(*five_buses([0.5]), options={"scheme": "volt-var", "engine": engine})
    seen_pu = [*(results.vm_pu.at[0, point] for point in [(3, "a"), (4, "a"), (4, "b")])]
    shares = np.interp(seen_pu, [1.02, 1.08], [0, -0.44])
    np.testing.assert_allclose(results.asymmetric_q_mvar.loc[0], shares * [0.015, 0.012, 0.010], atol=5e-6)


@pytest.mark.usefixtures("unchecked")
def test_without_a_stated_phase_the_power_tells_it():
    net, profiles = five_buses([0.0, 1.0])
    stated = by_phase(net, profiles)
    del net.asymmetric_sgen["phase"]
    told = by_phase(net, profiles)
    assert told.slots.cost[1] == pytest.approx(stated.slots.cost[1], rel=1e-6)
    assert not told.asymmetric_q_mvar.loc[0].any()
    assert stated.asymmetric_q_mvar.loc[0].any()


def test_an_unreachable_limit_a_gap_and_a_collapse_are_logged_as_in_a_balanced_run():
    net, profiles = five_buses([1.0, np.nan, 0.0, 0.0])
    profiles["asymmetric_load", "p_a_mw"] = pd.DataFrame({0: [0.001, 0.001, 0.022, 1.0]})
    with pytest.warns(EEMWarning) as said:
        results = by_phase(net, profiles, (0.95, 1.1), q_max=0)
    assert results.slots.status.tolist() == ["optimal", "bad_input", "limits_unreachable", "diverged"]
    assert "cannot be reached: bus 3 (phase a) is at" in " ".join(str(warning.message) for warning in said)


def test_the_fast_engine_is_not_confirmed_by_a_power_flow_without_voltages(monkeypatch):
    def without_voltages(net, **options):
        pp.runpp_3ph(net, **options)
        net.res_bus_3ph[VM] = np.nan

    monkeypatch.setattr(sample, "runpp_3ph", without_voltages)
    with pytest.raises(NetError, match="leaves buses without a voltage"):
        by_phase(*five_buses([0.2]))


@quiet
def test_a_solver_that_fails_gives_a_safe_setpoint(monkeypatch):
    def fail(**_):
        raise SolverFailure("no")

    monkeypatch.setattr(step, "_solve", fail)
    results = by_phase(*five_buses([1.0]))
    assert results.slots.status[0] == "fallback"
    assert results.summary().hard_limits_held


def test_a_saved_net_goes_on_and_a_change_of_zero_sequence_data_is_followed(tmp_path):
    net, profiles = five_buses([1.0, 1.0, 1.0])
    EEMController(add_profiles(net, profiles), unbalanced=True, limits=Limits(BAND, (0.89, 1.11)), keep=["p_mw"])
    run(net, [0], run=pp.runpp_3ph, numba=False)
    net = pp.from_json_string(pp.to_json(net))
    run(net, [1], run=pp.runpp_3ph, numba=False)
    net.line["r0_ohm_per_km"] *= 1.5
    run(net, [2], run=pp.runpp_3ph, numba=False)
    net.controller.object.iloc[-1].results.save(tmp_path / "run.eem")
    summary = Results.load(tmp_path / "run.eem").summary()
    assert (summary.slots_optimal, summary.hard_limits_held) == (3, True)
    assert summary.max_prediction_error_pu < 1e-6
    assert summary.max_unbalance_percent == pytest.approx(2, abs=1e-3)


@quiet
def test_a_controller_and_a_run_function_that_do_not_match_get_the_remedy():
    for unbalanced, function, remedy in [(True, pp.runpp, "run=pandapower.runpp_3ph"), (False, pp.runpp_3ph, "=True")]:
        net = add_profiles(*five_buses())
        EEMController(net, unbalanced=unbalanced)
        with pytest.raises(NetError, match=remedy):
            run(net, [0], run=function, numba=False)


def test_check_names_missing_data_and_what_runpp_3ph_drops():
    net, _ = five_buses()
    pp.create_storage(net, 3, 0.01, 1.0)
    pp.create_sgen(net, 3, 0.01, sn_mva=0.01, type=None)
    text = str(pp_eem.check(net, unbalanced=True))
    assert 'sgen 1 (its type is not "wye" or "delta")' in text
    assert "the power of storage 0" in text
    assert "Ready to control 5 sgens" in text
    assert "not connected" not in text
    with pytest.warns(EEMWarning, match="So does runpp_3ph"):
        results = by_phase(net, {("sgen", "p_mw"): pd.DataFrame({0: [0.0], 1: [0.01]})})
    assert results.p_mw[1][0] == 0

    for change, words in [
        (lambda net: net.line.pop("r0_ohm_per_km"), "Fill r0_ohm_per_km of lines 0, 1 and 2"),
        (lambda net: pp.control.DiscreteTapControl(net, 0, 0.99, 1.02), "(DiscreteTapControl) reads results"),
        (lambda net: net.bus.__setitem__("in_service", net.bus.index != 4), "Take line 2 out of service"),
        (lambda net: pp.create_gen(net, 3, 0.0), "cannot model gen 0"),
        (lambda net: net.trafo.__setitem__("vector_group", "Yzn"), "vector_group of trafo 0"),
        (lambda net: net.asymmetric_sgen.__setitem__("sn_mva", np.nan), "no sn_mva for asymmetric_sgens"),
        (lambda net: net.asymmetric_sgen.__setitem__("phase", "L1"), "phase of asymmetric_sgens"),
    ]:
        broken = copy.deepcopy(net)
        change(broken)
        assert words in pp_eem.check(broken, unbalanced=True).problems[0]


def test_what_does_not_work_by_phase_is_refused_by_name():
    net, profiles = five_buses()
    for name, value in {"taps": "all", "forecast": "robust", "model": "socp", "loads": [0], "known_net": net}.items():
        with pytest.raises(SettingsError, match=f"does not work with {name}="):
            EEMController(net, unbalanced=True, **{name: value})
    for name, value in {"thermal": Thermal(), "overload": 1.1, "max_curtailed_share": 0.1}.items():
        with pytest.raises(SettingsError, match=f"does not work with {name}="):
            EEMController(net, unbalanced=True, limits=Limits(**{name: value}))
    for study in (pp_eem.reinforce, pp_eem.fit_curves):
        with pytest.raises(EEMError, match="Leave out unbalanced="):
            study(net, profiles, unbalanced=True)


@quiet
@pytest.mark.usefixtures("unchecked")
def test_the_command_compares_and_its_report_shows_the_phases(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    net, profiles = five_buses([1.0, 0.2])
    pp.to_json(net, "net.json")
    for (table, column), frame in profiles.items():
        frame.to_csv(f"{table}_{column}.csv")
    files = [f"{table}.{column}={table}_{column}.csv" for table, column in profiles]
    assert main(["compare", "net.json", "--profiles", *files, "--slot", "1h", "--unbalanced", "--out", "out"]) == 0
    assert "(phase a)" in " ".join(capsys.readouterr().out.split())
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Phases" in page
    assert "could not be" not in page
    assert pd.read_csv("out/plants.csv").sgen.tolist() == ["0", *(f"{k} (asymmetric)" for k in range(3))]


@quiet
@pytest.mark.long
def test_the_hosting_capacity_scales_the_single_phase_plants_too():
    net, profiles = five_buses([1.0])
    with_others = copy.deepcopy(net)  # which are not in the power flow
    pp.create_sgen(with_others, 3, 0.1, sn_mva=0.1, type="PV")
    pp.create_sgen(with_others, pp.create_bus(with_others, 0.4), 0.1, sn_mva=0.1, type="wye")
    found = pp_eem.hosting_capacity(
        with_others, profiles, curtailed_share=0.0, unbalanced=True, scheme="deterministic", limits=Limits(q_max=0)
    )
    peaks = np.array([0.03, 0.015, 0.012, 0.010])
    assert found.installed_mw == pytest.approx(found.factor * peaks.sum())
    highest = [
        on_runpp_3ph(net, more * found.factor * peaks, 0 * peaks).res_bus_3ph[VM].max(axis=None) for more in (1, 1.01)
    ]
    assert highest[0] < 1.1 < highest[1]
