import numpy as np
import pandapower as pp
import pandas as pd
import pytest

from pp_eem import Limits, Prices, simulate
from pp_eem.dispatch.tariff import Tariff
from tests.support.cases import chain, replay, sun

MODELS = pytest.mark.parametrize("model", ["ac", "socp", "ldf"])


def test_cost_is_equation_4a_with_prices_by_step():
    net, profiles = chain(), sun([0.1, 2, 3])
    prices = Prices(grid=pd.Series([300, 200, 80]), feed_in=pd.Series({2: 10, 1: 150, 0: 150}))
    results = simulate(net, profiles, prices=prices, slot="30min")
    for step in range(3):
        true = replay(net, profiles, results, step)
        surplus = max(true.res_sgen.p_mw[7] - 0.3, 0)
        expected = prices.grid[step] * true.res_ext_grid.p_mw[0] + prices.feed_in[step] * surplus
        assert results.slots.cost[step] == pytest.approx(expected / 2)
        assert results.slots.loss_mw[step] == pytest.approx(true.res_line.pl_mw.sum())
    assert results.summary().curtailed_mwh == 0


@MODELS
def test_a_surplus_dearer_than_the_grid_is_cut_to_the_customers_demand(model):
    net = chain()
    pp.create_sgen(net, 40, 0.2, sn_mva=1, index=8)
    pp.create_load(net, 40, 0.2)
    pp.create_storage(net, 40, 1.0, 1)  # outside the tariff
    results = simulate(net, sun([2, 0.1]), prices=Prices(100, 150), model=model)
    assert results.p_mw.sum(axis=1).tolist() == pytest.approx([0.5, 0.3], abs=1e-5)


@MODELS
@pytest.mark.parametrize(("grid", "feed_in", "kept"), [(-50, 0, 0), (-50, 20, 0), (0, 20, 0.3), (0, 0, 0.3)])
def test_at_zero_and_negative_prices_surplus_is_curtailed_and_losses_are_not_sought(model, grid, feed_in, kept):
    prices = Prices(pd.Series([100, grid, grid, 100]), feed_in)
    results = simulate(chain(), sun([2, 2, 0.2, 2]), prices=prices, model=model)
    assert results.p_mw[7].tolist() == pytest.approx([2, kept, 0.2, 2], abs=2e-3)
    assert results.q_mvar[7].abs().max() < 0.15
    assert (results.slots.status == "optimal").all()


def test_negative_availability_is_drawn_and_is_no_curtailment():
    results = simulate(chain(), sun([-1e-4]), limits=Limits(min_power_factor=0.9))
    assert results.p_mw.loc[0, 7] == -1e-4
    assert results.slots.loc[0, ["status", "curtailed_mw"]].tolist() == ["optimal", 0]


def test_scaling_applies_to_available_power_and_setpoints():
    net = chain()
    expected = simulate(net, sun([6, 1]))
    net.sgen.scaling = 0.5
    pp.create_sgen(net, 30, 5, sn_mva=5, scaling=0, index=8)
    results = simulate(net, sun([12, 2]))
    for table in ("p_mw", "q_mvar", "p_available_mw"):
        np.testing.assert_allclose(getattr(results, table)[7], getattr(expected, table)[7], atol=1e-5)
        assert (getattr(results, table)[8] == 0).all()


def test_an_sgen_at_the_slack_bus_gives_all_and_no_reactive_power():
    net = chain()
    pp.create_sgen(net, 10, 2, sn_mva=3, index=8)
    results = simulate(net, sun([6]))
    assert (results.p_mw.loc[0, 8], results.q_mvar.loc[0, 8]) == pytest.approx((2, 0), abs=1e-6)
    assert results.slots.cost_pred[0] == pytest.approx(results.slots.cost[0])


@pytest.mark.parametrize(("grid", "feed_in", "lost"), [(300, 120, 180), (50, 80, -30), (-50, 20, -70)])
def test_the_value_of_energy_is_what_curtailing_a_surplus_costs_or_gains(grid, feed_in, lost):
    """A curtailed MWh loses the grid price, and saves the feed-in price."""
    assert Tariff(grid, feed_in).energy_value == abs(lost)


def test_protected_output_leaves_room_in_the_rating_for_the_least_reactive_power():
    net = chain(sn_mva=2, load_mw=3)
    net.sgen[["min_q_mvar", "max_q_mvar"]] = 1.2, 1.5
    limits = Limits(overload=1.3, max_overload_time="1h")
    results = simulate(net, sun([2]), limits=limits, prices=Prices(-50), engine="fast")
    assert results.p_mw.loc[0, 7] == pytest.approx(1.6, abs=1e-5)  # 1.6^2 + 1.2^2 = 2^2
