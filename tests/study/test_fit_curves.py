"""Fitted curves, judged by `runpp`. All nets and profiles are synthetic."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import (
    EEMController,
    EEMError,
    EEMWarning,
    Limits,
    NetError,
    SettingsError,
    fit_curves,
    remedies,
    simulate,
)
from pp_eem.cli import main
from pp_eem.engines.sample import Sample
from pp_eem.planning import curve_fit
from tests.support.cases import SAMPLES, add_profiles, behind_tap_changer, chain, empty_net, ring, run, sun
from tests.support.random_nets import random_profiles
from tests.test_everything_together import mixed_net

pytestmark = pytest.mark.filterwarnings("ignore:The curves are fitted on only:pp_eem.EEMWarning")

BAND = (0.95, 1.055)
DAY = sun([0, 1, 3, 4.5, 6, 5.5, 2])


@pytest.fixture(autouse=True)
def _unchecked_fast_engine(monkeypatch):
    monkeypatch.setattr(Sample, "check", lambda _: None)


def fitted(net=None, profiles=DAY, band=BAND, options=None, **limits):
    return fit_curves(chain() if net is None else net, profiles, limits=Limits(band, **limits), **(options or {}))


def undamped(net, curve, available_mw, updates=150):
    """The voltages of sgen 7, as it follows a row of the summary in whole steps."""
    net = copy.deepcopy(net)
    voltages = [1.0]
    while len(voltages) < updates and (len(voltages) < 3 or abs(voltages[-1] - voltages[-2]) > 1e-5):
        q = curve.rating_mva * np.interp(voltages[-1], curve["vm1_pu":"vm4_pu"], [curve.q1, 0, 0, curve.q4])
        net.sgen.loc[7, ["p_mw", "q_mvar"]] = min(available_mw, np.sqrt(curve.rating_mva**2 - q**2)), q
        pp.runpp(net, numba=False)
        voltages.append(net.res_bus.vm_pu[40])
    return voltages


def assert_in_the_standards_ranges(curves):
    assert curves.vm2_pu.between(0.92, 1.05).all()
    assert curves.vm3_pu.between(0.95, 1.08).all()
    assert (curves.vm3_pu - curves.vm2_pu).between(0, 0.0601).all()
    assert (np.minimum(curves.vm2_pu - curves.vm1_pu, curves.vm4_pu - curves.vm3_pu) > 0.0199).all()
    watt = curves.dropna(subset="watt_start_pu")
    assert watt.watt_start_pu.between(1.05, 1.09).all()
    assert watt.watt_end_pu.between(watt.watt_start_pu + 0.0099, 1.1).all()


def in_time_series(net, profiles, steps):
    logged = [("res_bus", "vm_pu"), ("res_sgen", "p_mw"), ("res_sgen", "q_mvar")]
    writer = pp.timeseries.OutputWriter(add_profiles(net, profiles), log_variables=logged)
    run(net, steps, numba=False)
    return writer.output


def test_the_curve_keeps_the_band_with_little_to_spare_and_settles_without_damping():
    found = fitted()
    curve = found.summary().loc[7]
    assert_in_the_standards_ranges(found.summary())
    assert (curve.q1, curve.q4, np.isnan(curve.watt_start_pu)) == (0, -0.44, True)
    voltages = undamped(chain(), curve, 6)
    assert len(voltages) < 150
    assert BAND[1] - 0.001 < voltages[-1] < BAND[1]
    last_moves = np.diff(voltages)[-2:]
    assert -last_moves[1] / last_moves[0] == pytest.approx(found.results.settings["loop_gain"], abs=0.05)

    def cost(q_max):
        limits = Limits(BAND, BAND, q_max=q_max)
        return simulate(chain(), DAY, limits=limits, scheme="deterministic", engine="fast").summary().cost

    assert cost(0) - found.results.summary().cost > 0.9 * (cost(0) - cost(0.44))


def test_a_low_voltage_gets_a_ramp_of_its_own():
    profiles = {**sun([0, 6]), ("load", "p_mw"): pd.DataFrame({4: [3.0, 0.3]})}
    assert simulate(chain(), profiles, scheme="none", engine="fast").summary().min_vm_pu < BAND[0]
    found = fitted(profiles=profiles)
    assert_in_the_standards_ranges(found.summary())
    assert BAND[0] < undamped(chain(load_mw=3.0), found.summary().loc[7], 0)[-1] < BAND[0] + 0.001
    assert found.results.summary().hard_limits_held


def test_a_slot_that_is_the_worst_only_under_the_curve_is_kept_too(monkeypatch):
    """The first slot has the higher voltage without control. In the second, one inverter is switched off."""
    monkeypatch.setattr(curve_fit, "WORST_SLOTS", 1)
    net = chain(load_mw=0.0)
    pp.create_sgen(net, 40, 0, sn_mva=3, index=8)
    found = fitted(net, {**sun([5.5, 5.4, 0.0]), ("sgen", "scaling"): pd.DataFrame({8: [1.0, 0.0, 1.0]})})
    assert found.results.summary().hard_limits_held


def test_a_net_that_keeps_its_band_gets_no_curve():
    found = fitted(band=(0.9, 1.1))
    assert (found.results.q_mvar == 0).all(axis=None)
    assert "without a curve" in found._repr_html_()


@pytest.mark.parametrize("limits", [{"q_max": 0}, {"min_power_factor": 0.99}])
def test_volt_watt_does_what_reactive_power_cannot_and_its_need_of_damping_is_said(limits):
    with pytest.warns(EEMWarning, match="Without damping, these curves oscillate"):
        found = fitted(**limits)
    assert_in_the_standards_ranges(found.summary())
    assert found.results.summary().curtailed_mwh > 0.1
    net = chain()
    found.apply(net)
    output = in_time_series(net, DAY, range(7))
    assert BAND[1] - 0.002 < output["res_bus.vm_pu"][40].max() < BAND[1] + 1e-5
    assert (output["res_sgen.q_mvar"].abs() <= 0.1425 * output["res_sgen.p_mw"] + 1e-9).all(axis=None)


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=pytest.mark.long if seed > 1 else ()) for seed in range(24)])
@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_the_applied_controller_agrees_with_the_fit_also_after_saving(seed):
    net = mixed_net(seed)
    net.sgen["scaling"] = np.resize([1.0, 0.8], len(net.sgen))
    profiles = random_profiles(net, seed, 6)
    found = fitted(net, profiles, [(0.97, 1.03), (0.96, 1.055)][seed % 2], q_max=[None, 0.1, 0.33][seed % 3])
    assert_in_the_standards_ranges(found.summary())
    own_q = net.sgen.q_mvar.copy()
    found.apply(net)
    net = pp.from_json_string(pp.to_json(net))
    output = in_time_series(net, profiles, range(6))
    np.testing.assert_allclose(output["res_bus.vm_pu"][net.bus.index], found.results.vm_pu, atol=1e-4)
    assert net.sgen.q_mvar.tolist() == pytest.approx(own_q.tolist())
    assert net.sgen.p_mw.tolist() == pytest.approx(profiles["sgen", "p_mw"].loc[5, net.sgen.index].tolist())


def test_a_single_power_flow_follows_the_curve_and_keeps_the_available_power():
    net = chain(sn_mva=6)
    found = fitted(net)
    found.apply(net)
    pp.runpp(net, run_control=True, numba=False)
    assert net.res_sgen.p_mw[7] == pytest.approx(found.results.p_mw[7][4], abs=1e-3)
    assert net.res_sgen.p_mw[7] < net.sgen.p_mw[7] == 6


def test_the_plants_end_on_their_curve_after_a_tap_controller_of_a_later_level():
    net = behind_tap_changer()
    found = fitted(net)
    pp.control.DiscreteTapControl(net, 0, 0.94, 0.96, level=1)
    found.apply(net)
    pp.runpp(net, run_control=True, numba=False)
    curve = found.summary().loc[7]
    assert net.trafo.tap_pos[0] > 1
    share = np.interp(net.res_bus.vm_pu[40], curve["vm3_pu":"vm4_pu"], [0, curve.q4])
    assert net.res_sgen.q_mvar[7] == pytest.approx(7 * share, abs=2e-3)


def test_the_nets_own_bounds_are_honoured_or_named():
    net = ring()
    net.sgen[["min_q_mvar", "max_q_mvar", "max_p_mw", "min_p_mw"]] = -1.4, 1.4, 5.5, 0.1
    pp.create_sgen(net, 20, 0.1, sn_mva=1, min_q_mvar=0.1, max_q_mvar=0.2, index=8)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = fitted(net, band=(0.95, 1.05))
    assert found.summary().q4.to_dict() == {7: pytest.approx(-0.2)}
    assert found.results.p_mw[7].max() == 5.5
    text = " ".join(str(warning.message) for warning in said)
    assert "No curve is set for sgen 8" in text
    assert "ignore min_p_mw" in text
    assert "fitted on only 1 day" in text


@pytest.mark.filterwarnings("ignore:Without damping")
def test_it_says_which_limits_no_curve_keeps():
    net = chain()
    net.line["max_i_ka"] = 0.1
    with pytest.warns(EEMWarning, match="Curves see only voltages, and do not keep the loading limit of line"):
        assert "not enough" in fitted(net)._repr_html_()
    with pytest.warns(EEMWarning, match=r"No curve in the ranges of IEEE 1547 .* upper voltage limit of bus 40"):
        fitted(band=(0.95, 1.04), q_max=0.05)


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_curves_are_fitted_on_the_known_net_and_judged_on_the_true_one():
    net = chain()
    net.line["length_km"] *= 1.3
    found = fitted(net, options={"known_net": chain()})
    assert found.summary().equals(fitted().summary())
    assert "Curves from known_net are not enough" in found._repr_html_()
    assert "fitted on known_net" in " ".join(found.results.settings["warnings"])


def test_bad_input_is_refused_by_name():
    with pytest.raises(EEMError, match=r"at step 1 .*sgen 7"):
        fitted(profiles=sun([1, np.nan]))
    with pytest.raises(SettingsError, match=r"Leave out .*forecast="):
        fitted(options={"forecast": "robust"})
    with pytest.raises(SettingsError, match="fast engine"):
        fitted(options={"engine": "pandapower"})
    found, net = fitted(), chain()
    with pytest.raises(NetError, match="lacks sgen 7"):
        found.apply(empty_net())
    found.apply(net)
    for add_another in (found.apply, EEMController):
        with pytest.raises(SettingsError, match=r"controller 0 \(CurveController\) already sets sgen 7"):
            add_another(net)


def test_remedies_say_what_central_control_adds():
    found = remedies(chain(), DAY, costs=None, limits=Limits(BAND, q_max=0.33))
    cost = found.summary().cost
    assert cost["reactive-power"] < cost["local-curves"] < cost["curtail-only"]
    assert found["local-curves"].settings["curves"].q4[7] == -0.33
    assert "Local curves keep the limits without communication" in found._repr_html_()

    too_weak = remedies(chain(), DAY, costs=None, limits=Limits(q_max=0)).summary().loc["local-curves"]
    assert 1.05 < too_weak.max_vm_pu < 1.06
    assert not too_weak.hard_limits_held


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_the_command_writes_the_settings_and_a_report(tmp_path, capsys):
    assert main(["fit-curves", str(SAMPLES / "net.json"), "--profiles", str(SAMPLES), "--out", str(tmp_path)]) == 0
    curves = pd.read_csv(tmp_path / "curves.csv", index_col="sgen")
    sentence = f"Plants absorb reactive power above {curves.vm3_pu.iloc[0]:.3f} pu"
    assert sentence in " ".join(capsys.readouterr().out.split())
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sentence in page
    assert "Foresight" not in page
