"""Each limit, and what gives way when they cannot all be held."""

import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, simulate
from tests.support.cases import behind_tap_changer, chain, sun

MODELS = pytest.mark.parametrize("model", ["ac", "socp", "ldf"])


def deterministic(net, values, model="ac", **limits):
    return simulate(net, sun(values), scheme="deterministic", model=model, limits=Limits(**limits))


@pytest.mark.parametrize("model", ["ac", "ldf"])
def test_reactive_limits_bind(model):
    assert deterministic(chain(), [6], model, q_max=0.1).q_mvar.loc[0, 7] == pytest.approx(-0.7, abs=1e-5)
    results = deterministic(chain(), [6, 0], model, min_power_factor=0.98)
    p, q = results.p_mw[7], results.q_mvar[7]
    assert p[0] / math.hypot(p[0], q[0]) == pytest.approx(0.98, abs=1e-6)
    assert q[1] == 0
    net = chain()
    net.sgen[["min_q_mvar", "max_q_mvar"]] = -0.4, -0.1
    assert deterministic(net, [6, 0], model).q_mvar[7].tolist() == pytest.approx([-0.4, -0.1], abs=1e-5)


@MODELS
def test_the_rating_caps_even_a_customer_without_a_surplus(model):
    results = deterministic(chain(sn_mva=1, load_mw=2), [1.5], model)
    assert (results.p_mw.loc[0, 7], results.q_mvar.loc[0, 7]) == pytest.approx((1, 0))


def test_a_line_limit_comes_from_its_column_unless_the_limits_give_one():
    net, wide = chain(), {"vm_avg_pu": (0.8, 1.2)}
    net.line["max_loading_percent"] = [np.nan, 25, np.nan]
    assert deterministic(net, [6], **wide).loading_percent.loc[0, ("line", 101)] == pytest.approx(25, abs=1e-4)
    assert deterministic(net, [6], max_loading_percent=30, **wide).summary().max_loading_percent == pytest.approx(30)
    net.line.max_i_ka = 0.05
    assert deterministic(net, [6], max_loading_percent=math.inf, **wide).summary().curtailed_mwh == 0


@pytest.mark.parametrize("trafo_loading", ["current", "power"])
def test_the_weaker_of_two_parallel_transformers_sets_the_limit(trafo_loading):
    net = behind_tap_changer()
    pp.create_transformer(net, 1, 10, "25 MVA 110/20 kV", df=0.05)
    pp.set_user_pf_options(net, trafo_loading=trafo_loading)
    loading = deterministic(net, [6]).loading_percent.loc[0, ("trafo", 1)]
    assert 99.99 < loading < 100.0001


def test_limits_by_bus_hold_at_their_bus():
    results = deterministic(chain(), [6], vm_avg_pu=(0.9, pd.Series({30: 1.02})), q_max=0)
    assert results.vm_pu.loc[0, 30] == pytest.approx(1.02, abs=1e-7)
    assert results.buses.max_avg_pu.loc[[20, 40]].tolist() == [1.05, 1.05]


@pytest.mark.parametrize("model", ["ac", "socp"])
def test_an_unreachable_limit_is_named_and_the_run_goes_on(model):
    profiles = {**sun([0, 0, 0, 0]), ("load", "p_mw"): pd.DataFrame({4: [0.3, 5, 5, 0.3]})}
    with pytest.warns(EEMWarning, match="Step 1.*bus 40.*below its lower voltage limit of 0.95") as caught:
        results = simulate(chain(sn_mva=1), profiles, scheme="deterministic", model=model)
    assert len(caught) == 1
    assert results.slots.status.tolist() == ["optimal", "limits_unreachable", "limits_unreachable", "optimal"]
    assert "bus 40" in results.slots.reason[2]
    assert results.q_mvar.loc[1, 7] == pytest.approx(1, abs=1e-4)  # all that the inverter has
    assert not results.summary().hard_limits_held


def test_an_unreachable_loading_limit_names_its_line():
    net = chain(load_mw=2)
    net.line.loc[102, "max_i_ka"] = 0.04
    with pytest.warns(EEMWarning, match="line 102 is at 14.*above its loading limit of 100 %"):
        deterministic(net, [0])


def test_a_hard_limit_is_not_broken_to_ease_an_average_one():
    net = chain(load_mw=3.6, sn_mva=5)
    net.line["max_loading_percent"] = [100, 100, 27.9]
    with pytest.warns(EEMWarning, match="below its lower voltage limit"):
        results = deterministic(net, [0], vm_avg_pu=(0.99, 1.05), vm_hard_pu=(0.9, 1.1))
    assert results.summary().hard_limits_held
    assert results.loading_percent.loc[0, ("line", 102)] == pytest.approx(27.9, abs=1e-3)


def test_a_customer_without_a_surplus_is_curtailed_last_and_least():
    net = chain(load_mw=1)
    pp.create_storage(net, 40, -3.9, 1)
    pp.create_sgen(net, 30, 1, sn_mva=1, index=8)
    results = deterministic(net, [0.2, 0.9], q_max=0)
    assert results.p_mw.loc[0, 7] == 0.2
    assert 0 < results.p_mw.loc[0, 8] < 1
    assert results.p_mw.loc[1, 8] == 0
    assert 0.2 < results.p_mw.loc[1, 7] < 0.9
    assert results.vm_pu[40].tolist() == pytest.approx([1.05, 1.05], abs=1e-6)
    assert results.slots.reason.tolist() == ["", "as a last resort, sgen 7 curtailed without a surplus"]


def test_the_price_of_a_loading_limit_is_what_a_higher_one_saves():
    low, middle, high = (
        deterministic(chain(), [6], vm_avg_pu=(0.8, 1.2), max_loading_percent=limit, q_max=0)
        for limit in (29.9, 30, 30.1)
    )
    saving_per_hour = 4 * (low.slots.cost[0] - high.slots.cost[0]) / (0.301**2 - 0.299**2)
    assert 1000 * middle.duals["line_loading"].sum(axis=1)[0] == pytest.approx(saving_per_hour, rel=0.01)
