import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, NetError, Prices, SettingsError, hindsight, simulate
from tests.support.cases import behind_tap_changer, chain, replay, sun
from tests.support.random_nets import random_profiles, random_tree

MODELS = pytest.mark.parametrize("model", ["ac", "socp", "ldf"])


def imported(net, profiles, results, step=0):
    return replay(net, profiles, results, step).res_ext_grid.p_mw.tolist()


@MODELS
@pytest.mark.parametrize("engine", ["pandapower", "fast"])
@pytest.mark.parametrize("limit", [0, 2.5])
def test_the_export_limit_holds_on_runpp(model, engine, limit):
    net, profiles = chain(), sun([6, 0.5])
    results = simulate(net, profiles, model=model, engine=engine, limits=Limits(max_export_mw=limit))
    assert imported(net, profiles, results) == pytest.approx([-limit], rel=1e-4, abs=1e-5)
    assert results.p_mw.loc[1, 7] == 0.5
    assert results.summary().hard_limits_held


@MODELS
@pytest.mark.filterwarnings("ignore:.*the true power flow breaks a hard limit that the model held. bus")
@pytest.mark.parametrize("seed", [0, 1])
def test_it_holds_where_the_voltage_binds_too(model, seed):
    net = random_tree(seed, 8, 4)
    profiles, limits = random_profiles(net, seed, 8), Limits((0.9, 1.025), q_max=0.1 * seed, max_export_mw=2)
    results = simulate(net, profiles, model=model, engine="fast", limits=limits, prices=Prices(100, 30 * seed))
    assert results.p_ext_grid_mw.min().min() == pytest.approx(-2, rel=1e-4)


@MODELS
def test_the_import_limit_stops_curtailment_at_a_negative_price(model):
    net, profiles = chain(), sun([2])
    results = simulate(net, profiles, model=model, prices=Prices(-50), limits=Limits(max_import_mw=0.3))
    assert imported(net, profiles, results) == pytest.approx([0.3], rel=1e-4)


def test_an_import_limit_that_cannot_be_reached_is_named():
    with pytest.warns(EEMWarning, match=r"ext_grid 0 is at 0.70\d+ MW, above its import limit of 0.5 MW"):
        results = simulate(chain(), sun([0.1]), limits=Limits(max_import_mw=0.5))
    assert "import limit" in results.causes()["hard_limits_held"]


def test_without_control_the_limit_is_judged():
    results = simulate(chain(), sun([3]), scheme="none", limits=Limits(max_export_mw=2))
    assert "at step 0, ext_grid 0 is at 2.1" in results.causes()["hard_limits_held"]


@pytest.mark.parametrize("engine", ["pandapower", "fast"])
def test_each_ext_grid_has_its_own_limit(engine):
    net, profiles = chain(), sun([3])
    slack, farm = pp.create_buses(net, 2, 20)
    pp.create_line_from_parameters(net, slack, farm, 1, 0.4, 0.3, 10, 0.4)
    pp.create_sgen(net, farm, 4, sn_mva=4)
    for index, in_service in ((5, True), (6, True), (7, False)):
        pp.create_ext_grid(net, slack, index=index, in_service=in_service)
    results = simulate(net, profiles, engine=engine, limits=Limits(max_export_mw=pd.Series({5: 1.5})))
    assert imported(net, profiles, results)[1:] == pytest.approx([-1.5, -1.5, 0], rel=1e-4)
    assert results.p_mw.loc[0, 7] == 3


def test_hindsight_holds_it():
    results = hindsight(chain(), sun([6, 3]), limits=Limits(max_export_mw=1.5), model="ac")
    assert results.p_ext_grid_mw[0].tolist() == pytest.approx([-1.5, -1.5], rel=1e-4)


def test_what_cannot_be_held_is_refused():
    with pytest.raises(SettingsError, match="max_export_mw=-1 is wrong"):
        Limits(max_export_mw=-1)
    with pytest.raises(SettingsError, match="names ext_grid 4"):
        simulate(chain(), sun([1]), limits=Limits(max_import_mw=pd.Series({4: 1})))
    net = chain()
    other = pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, 10, other, 1, 0.4, 0.3, 10, 0.4)
    pp.create_svc(net, other, 1, -10, 1.0, 150)
    with pytest.raises(NetError, match="max_export_mw cannot be held at ext_grid 0"):
        simulate(net, sun([1]), limits=Limits(max_export_mw=1))


def test_a_slack_that_is_a_gen_is_refused():
    net = chain()
    net.ext_grid.in_service = False
    pp.create_gen(net, 10, 0, slack=True, index=2)
    with pytest.raises(NetError, match="the slack is gen 2"):
        simulate(net, sun([6]), limits=Limits(max_export_mw=1))


@MODELS
def test_an_import_that_cannot_be_held_is_not_made_worse(model):
    net = behind_tap_changer()  # its iron losses fall with the voltage, which is all that the linear model sees
    with pytest.warns(EEMWarning, match="import limit"):
        results = simulate(net, sun([0]), model=model, limits=Limits(max_import_mw=0.5))
    assert results.p_ext_grid_mw.loc[0, 0] <= simulate(net, sun([0]), scheme="none").p_ext_grid_mw.loc[0, 0] + 1e-4
