"""Zero and negative prices, other currencies, and limits that change."""

import numpy as np
import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, Prices, hindsight, simulate
from tests.support.cases import chain, largest_stretch, sun
from tests.support.random_nets import random_profiles, random_tree

DAY = sun(3 * np.clip(np.sin(np.pi * (np.arange(48) / 2 - 6) / 12), 0, None))


def odd_prices(rng, slots):
    return pd.Series(rng.choice([-80, -1, 0, 0, 30, 200], slots).astype(float))


@pytest.mark.parametrize("prices", [Prices(-10), Prices(0), Prices(-500, 80), Prices(50, 80)], ids=str)
def test_a_share_that_only_the_price_stands_against_is_met_and_its_cost_is_real(prices):
    free, fair = (
        simulate(chain(), DAY, limits=Limits(max_curtailed_share=share), prices=prices, engine="fast").summary()
        for share in (None, 0.1)
    )
    assert free.max_curtailed_share > 0.5
    assert 0.09 < fair.max_curtailed_share <= 0.1
    assert fair.fairness_cost == pytest.approx(fair.cost - free.cost, abs=1e-3)


def test_a_customer_without_a_surplus_need_not_overload_the_inverter():
    limits = Limits(overload=1.3, max_overload_time="1h", q_max=0)
    results = simulate(chain(sn_mva=2, load_mw=3), sun([2.6] * 2), limits=limits, prices=Prices(pd.Series([-50, 50])))
    assert results.p_mw[7].tolist() == pytest.approx([2, 2.6])


def test_hindsight_claims_no_bound_at_a_negative_price():
    with pytest.warns(EEMWarning, match="no lower bound"):
        summary = hindsight(chain(), sun([1, 2]), prices=Prices(pd.Series([-50, 100]))).summary()
    assert not summary[["lower_bound", "relaxation_exact"]].any()
    assert hindsight(chain(), sun([1, 2]), prices=Prices(pd.Series([0, 100]))).summary().lower_bound


@pytest.mark.parametrize("seed", range(3))
def test_no_schedule_depends_on_the_currency(seed):
    net = random_tree(seed, 8, 3)
    profiles, grid = random_profiles(net, seed, 40), odd_prices(np.random.default_rng(seed), 40)
    limits = Limits((0.9, 1.015), q_max=0.1, max_excursion="1h", max_curtailed_share=0.2)
    euro, yen = (simulate(net, profiles, limits=limits, prices=Prices(k * grid), engine="fast") for k in (1, 1024))
    pd.testing.assert_frame_equal(euro.p_mw, yen.p_mw, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_guarantee_holds_under_odd_prices_while_ratings_and_bands_change(seed):
    rng, net = np.random.default_rng(seed), random_tree(seed, 7, 3)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.05
    profiles, buses = random_profiles(net, seed, 36), net.bus.index[1:]
    rating = pd.DataFrame(
        np.outer(np.repeat(rng.choice([0.3, 0.6, 1], 3), 12), net.sgen.sn_mva), columns=net.sgen.index
    )
    high = net.ext_grid.vm_pu[0] + np.repeat(rng.uniform(0.004, 0.02, 3), 12)
    profiles |= {("sgen", "sn_mva"): rating, ("bus", "max_vm_pu"): pd.DataFrame(dict.fromkeys(buses, high))}
    limits = Limits(overload=1.3, max_overload_time="30min", max_excursion="30min", q_max=0.2)
    results = simulate(net, profiles, limits=limits, prices=Prices(odd_prices(rng, 36), 10 * (seed % 2)))
    assert (results.slots.status == "optimal").all()
    loading, vm = (np.hypot(results.p_mw, results.q_mvar) / rating).to_numpy(), results.vm_pu[buses].to_numpy()
    assert loading.max() < 1.3 + 1e-6
    assert (vm.max(axis=1) < high + 0.01 + 1e-6).all()
    for start in (0, 12, 24):
        stage, limit = slice(start, start + 12), high[start]
        assert largest_stretch(loading[stage] ** 2 - 1).max() < 2 * (1.3**2 - 1) + 1e-5
        assert largest_stretch(vm[stage] ** 2 - limit**2).max() < 2 * ((limit + 0.01) ** 2 - limit**2) + 1e-6
    assert results.summary()[["hard_limits_held", "excursion_limits_held"]].all()
