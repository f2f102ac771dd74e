"""Each learning rule in a case whose optimum is worked out with `runpp`: `chain`, without reactive power."""

import functools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

from pp_eem import Limits, Prices, simulate
from tests.support.cases import chain, sun

AVERAGE, HARD = 1.05**2, 1.06**2
"""In squared voltage, like every v here."""


def two_plants():
    net = chain()
    pp.create_sgen(net, 30, 0, sn_mva=7, index=8)
    return net


NET = two_plants()


@functools.cache
def flow(far_mw, near_mw=0.0):
    """v at the end of the chain, and the export."""
    NET.sgen["p_mw"] = [float(far_mw), float(near_mw)]
    pp.runpp(NET)
    return NET.res_bus.vm_pu[40] ** 2, -NET.res_ext_grid.p_mw[0]


def power_at(v):
    return brentq(lambda p: flow(p)[0] - v, 2, 6, xtol=1e-6)


def export_at(v):
    return flow(power_at(v))[1]


def value_of_room(price):
    """The optimal multiplier of the average limit under a steady sun, in the paper's unit."""
    (v, export), (more_v, more_export) = (flow(power_at(AVERAGE) + change) for change in (-0.01, 0.01))
    return price / 1000 * (more_export - export) / (more_v - v)


def controlled(power, prices=100.0, **limits):
    prices = Prices(pd.Series(np.broadcast_to(prices, len(power)), dtype=float))
    return simulate(chain(), sun(power), limits=Limits(q_max=0, **limits), prices=prices, slot="1h", engine="fast")


def share_won(results, prices):
    """Of the best saving over deterministic control, in the last slots, half of which have a high price.

    The best schedule is at the hard limit in those, and as far inside the average limit in the others.
    """
    prices = np.array(prices)
    best = np.where(prices == prices.max(), export_at(HARD), export_at(2 * AVERAGE - HARD)) @ prices
    deterministic = export_at(AVERAGE) * prices.sum()
    return (-results.slots.cost.iloc[-len(prices) :].sum() - deterministic) / (best - deterministic)


def test_the_price_of_debt_finds_the_value_of_room_and_follows_it():
    duals = controlled([6] * 140, [100] * 60 + [200] * 80, max_excursion="2h").duals["vm_high", 40]
    assert duals[[59, 139]].tolist() == pytest.approx([value_of_room(100), value_of_room(200)], rel=0.01)


def test_the_price_of_debt_is_remembered_through_the_night():
    """A price that had faded would let the morning fill the cap, and stay too low."""
    duals = controlled([6] * 60 + [0] * 40 + [6] * 4, max_excursion="2h").duals["vm_high", 40]
    assert duals[99] == 0
    assert duals[103] == pytest.approx(value_of_room(100), rel=0.03)


def test_debt_is_repaid_while_energy_is_cheap_and_run_up_while_it_is_expensive():
    prices = [30, 30, 200, 200]
    results = controlled([6] * 80, prices * 20, max_excursion="2h")
    assert share_won(results, prices) == pytest.approx(1, abs=0.02)


def test_a_window_spends_all_the_credit_that_a_cloud_leaves():
    v = controlled([3.4, 6] * 3, window="2h").vm_pu[40] ** 2
    cloudy = flow(3.4)[0]
    assert AVERAGE + 0.005 < 2 * AVERAGE - cloudy < HARD
    assert v.tolist() == pytest.approx([cloudy, 2 * AVERAGE - cloudy] * 3, abs=1e-6)


def test_a_window_earns_credit_while_energy_is_cheap():
    prices = [30, 30, 200, 200]
    assert share_won(controlled([6] * 16, prices * 4, window="4h"), prices) == pytest.approx(1, abs=0.02)


def test_a_window_earns_no_credit_in_steady_weather():
    """Losses are convex, so the best schedule is flat."""
    assert controlled([6] * 12, window="4h").p_mw[7].tolist() == pytest.approx([power_at(AVERAGE)] * 12, abs=1e-4)


PERIOD = np.array([4.0] * 6 + [0] * 6 + [6] * 4 + [0] * 4)
"""The band is a little in the way in the first six slots, and much in four later ones."""


@pytest.mark.parametrize(("allowance", "worth_it_from_mw"), [(4, 6), (12, 4)], ids=["scarce", "ample"])
def test_a_share_goes_to_the_slots_in_which_it_saves_most(allowance, worth_it_from_mw):
    results = controlled(np.tile(PERIOD, 4), share_outside=allowance / 20, period="20h")
    best = np.minimum(PERIOD, np.where(worth_it_from_mw <= PERIOD, power_at(HARD), power_at(AVERAGE)))
    assert results.p_mw[7].iloc[-20:].tolist() == pytest.approx(best.tolist(), abs=1e-4)


def curtailed_shares(limit, net=None):
    """Of the far plant and the near one, which have 3 MW each."""
    profiles = {("sgen", "p_mw"): pd.DataFrame(3.0, range(40), [7, 8])}
    limits = Limits(q_max=0, max_curtailed_share=limit)
    results = simulate(net or two_plants(), profiles, limits=limits, scheme="deterministic", engine="fast")
    return (1 - results.p_mw[[7, 8]].mean() / 3).tolist()


def test_the_premium_shifts_no_more_curtailment_than_the_share_needs():
    """Curtailing the far plant does most for the voltage. So it is best that it loses all that it may."""
    far, near = curtailed_shares(0.3)
    assert 0.3 - 0.005 <= far <= 0.3
    assert near == pytest.approx(brentq(lambda s: flow(3 * (1 - far), 3 * (1 - s))[0] - AVERAGE, 0, 1), abs=1e-3)
    assert 0.1 < near < 0.25


def test_the_premium_levels_a_share_that_cannot_be_met():
    """The worst share is least when both are the same."""
    even = brentq(lambda s: flow(3 * (1 - s), 3 * (1 - s))[0] - AVERAGE, 0, 1, xtol=1e-5)
    assert curtailed_shares(0.01) == pytest.approx([even, even], abs=0.005)


def test_a_plant_that_cannot_meet_the_share_does_not_lift_it_for_the_others():
    net = two_plants()
    pp.create_sgen(net, 10, 2, sn_mva=1)  # it loses half, whatever is done
    assert curtailed_shares(0.3, net)[0] == pytest.approx(0.3, abs=0.015)


def test_the_price_of_debt_is_remembered_while_only_another_limit_matters():
    """Through the night, the plant of a second feeder stays at its own limit."""
    net = chain()
    pp.create_line_from_parameters(net, 10, pp.create_bus(net, 20, index=50), 15, 0.42, 0.3, 10, 0.4)
    pp.create_sgen(net, 50, 0, sn_mva=7, index=8)
    profiles = {("sgen", "p_mw"): pd.DataFrame({7: [6] * 60 + [0] * 40 + [6] * 4, 8: 6}, dtype=float)}
    duals = simulate(net, profiles, limits=Limits(q_max=0, max_excursion="2h"), slot="1h", engine="fast").duals
    assert duals["vm_high", 50][99] > duals["vm_high", 40][99] == 0
    assert duals["vm_high", 40][103] == pytest.approx(value_of_room(100), rel=0.03)
