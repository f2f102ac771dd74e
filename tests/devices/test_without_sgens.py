"""A net needs no sgen."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DERController

import pp_eem
from pp_eem import EEMController, EEMWarning, Limits, Prices, Results, SettingsError, simulate
from tests.support.cases import behind_tap_changer, run

EVENING = {("load", "p_mw"): pd.DataFrame({4: [1.0, 1.0, 3.5, 3.5]})}
ENGINES = pytest.mark.parametrize("engine", ["pandapower", "fast"])


def loads_only():
    """Without control, bus 40 falls below 0.94 pu in the evening."""
    net = behind_tap_changer()
    net.sgen = net.sgen.iloc[:0]
    pp.create_storage(net, 40, 0.0, max_e_mwh=4.0, sn_mva=2.0, soc_percent=50.0)
    return net


@ENGINES
@pytest.mark.parametrize("devices", [{"taps": "all"}, {"storages": "all"}, {"taps": "all", "storages": "all"}], ids=str)
def test_taps_and_batteries_hold_the_limits_that_the_net_breaks_without_control(engine, devices):
    assert not simulate(loads_only(), EVENING, engine=engine, scheme="none").summary().hard_limits_held
    summary = simulate(loads_only(), EVENING, engine=engine, **devices).summary()
    assert summary.hard_limits_held
    assert summary.curtailed_mwh == 0
    assert summary.max_prediction_error_pu < 1e-7


@ENGINES
@pytest.mark.parametrize(
    "options",
    [
        *({"scheme": scheme} for scheme in ("ergodic", "deterministic", "hard-band", "volt-var")),
        *({"model": model} for model in ("socp", "ldf")),
        *({"forecast": forecast} for forecast in ("persistence", "robust")),
        {"limits": Limits(max_curtailed_share=0.03, share_outside=0.1, thermal=pp_eem.Thermal())},
    ],
    ids=lambda options: str(*options.values())[:20],
)
def test_a_controller_with_nothing_to_set_says_so_and_logs_the_uncontrolled_run(engine, options, tmp_path):
    with pytest.warns(EEMWarning) as said:
        results = simulate(loads_only(), EVENING, engine=engine, **options)
    assert sum("sets nothing" in str(warning.message) for warning in said) == 1
    expected = simulate(loads_only(), EVENING, scheme="none", engine="fast")
    np.testing.assert_allclose(results.vm_pu, expected.vm_pu, atol=1e-8)
    results.save(tmp_path / "run.eem")
    assert not Results.load(tmp_path / "run.eem").summary().hard_limits_held


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.long
def test_the_studies_and_their_reports_take_such_a_net(tmp_path):
    prices = Prices(pd.Series([20.0, 20.0, 200.0, 200.0]))
    options = {"taps": "all", "storages": "all", "prices": prices}
    runs = pp_eem.compare(loads_only(), EVENING, hindsight=True, out=tmp_path / "compare", **options)
    assert (runs.summary().error == "").all()
    assert runs["ergodic"].summary().hard_limits_held
    assert (tmp_path / "compare" / "report.html").exists()
    assert pp_eem.audit(runs["ergodic"]).size
    assert pp_eem.check(loads_only(), taps="all").ok
    with pytest.raises(SettingsError, match="no sgens"):
        pp_eem.hosting_capacity(loads_only(), EVENING, taps="all")


def test_another_controller_may_have_all_sgens_if_ours_sets_something_else():
    net = behind_tap_changer()
    DERController(net, net.sgen.index)
    with pytest.raises(SettingsError, match="already sets sgen 7"):
        EEMController(net)
    eem = EEMController(net, taps="all")
    run(net, range(2))
    assert eem.results.p_mw.columns.empty
    assert eem.results.summary().hard_limits_held
