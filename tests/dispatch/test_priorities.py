"""Each limit, and what gives way when they cannot all be held."""

import math

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, simulate
from tests.support.cases import behind_tap_changer, chain, empty_net, sun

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


def test_no_surplus_is_kept_while_a_customer_without_one_is_curtailed():
    """Even where the surplus does fifty times less to the voltage."""
    net = chain(load_mw=1)
    net.line.loc[100, "length_km"] = 0.2
    pp.create_storage(net, 40, -5.8, 1)
    pp.create_sgen(net, 20, 1, sn_mva=1, index=8)
    results = deterministic(net, [0.9], q_max=0)
    assert 0 < results.p_mw.loc[0, 7] < 0.8
    assert results.p_mw.loc[0, 8] == pytest.approx(0, abs=1e-5)


def test_the_price_of_a_loading_limit_is_what_a_higher_one_saves():
    low, middle, high = (
        deterministic(chain(), [6], vm_avg_pu=(0.8, 1.2), max_loading_percent=limit, q_max=0)
        for limit in (29.9, 30, 30.1)
    )
    saving_per_hour = 4 * (low.slots.cost[0] - high.slots.cost[0]) / (0.301**2 - 0.299**2)
    assert 1000 * middle.duals["line_loading"].sum(axis=1)[0] == pytest.approx(saving_per_hour, rel=0.01)


def town_and_farm(load_mvar):
    """Two feeders behind a transformer. The farm's plant can lift the town's voltage only by reactive power."""
    net = empty_net()
    grid, busbar, town, farm = pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, busbar, "25 MVA 110/20 kV")
    pp.create_lines(net, [busbar, busbar], [town, farm], 10, "184-AL1/30-ST1A 20.0")
    pp.create_load(net, town, 8, load_mvar)
    pp.create_sgen(net, farm, 12, sn_mva=20, index=7)
    return net


@pytest.mark.parametrize("scheme", ["ergodic", "deterministic"])
def test_no_plant_is_given_up_for_an_undervoltage_that_stays(scheme):
    net = town_and_farm(10)
    pp.runpp(net)
    with pytest.warns(EEMWarning, match="bus 2.*below"):
        results = simulate(net, sun([12]), scheme=scheme)
    assert results.p_mw.loc[0, 7] == pytest.approx(12)
    assert results.vm_pu.loc[0, 2] > net.res_bus.vm_pu[2] + 0.005
    assert results.vm_pu.loc[0, 3] == pytest.approx(1.06 if scheme == "ergodic" else 1.05, abs=1e-6)


def test_a_plant_is_curtailed_for_an_undervoltage_that_it_can_end():
    results = deterministic(town_and_farm(2.5), [12])
    assert results.vm_pu.loc[0, 2] == pytest.approx(0.95, abs=1e-6)
    assert results.p_mw.loc[0, 7] < 11.9
    assert "lower voltage limit of bus 2" in results.slots.binding[0]


def test_an_overvoltage_that_stays_takes_the_plants_that_cause_it_and_says_so():
    net = behind_tap_changer()
    pp.create_storage(net, 40, -6, 1)
    pp.create_sgen(net, 10, 1, sn_mva=1, index=8)  # at the busbar, where it hardly matters
    with pytest.warns(EEMWarning, match="bus 40.*above.*; 1 MW of sgen 7 is curtailed"):
        results = deterministic(net, [1], q_max=0)
    assert results.p_mw.loc[0].tolist() == pytest.approx([0, 1], abs=1e-5)
