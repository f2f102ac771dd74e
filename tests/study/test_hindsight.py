import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from pp_eem import DataError, EEMWarning, Limits, Prices, SettingsError, hindsight, simulate
from tests.support.cases import chain, sun
from tests.support.random_nets import random_profiles, random_tree

FLOOR = Limits((0.9, 1.04), (0.9, 1.06), q_max=0)


def voltage_at(p_mw):
    return simulate(chain(), sun([p_mw]), scheme="none").vm_pu.loc[0, 40]


def test_two_slots_share_the_band_as_a_search_over_runpp_says():
    """The dull slot leaves room, and the sunny one uses all of it."""
    room = np.sqrt(2 * 1.04**2 - voltage_at(2.5) ** 2)
    expected = brentq(lambda p: voltage_at(p) - room, 2, 6)
    results = hindsight(chain(), sun([2.5, 6]), limits=FLOOR, model="ac")
    assert results.p_mw[7].tolist() == pytest.approx([2.5, expected], abs=1e-4)
    assert results.duals["vm_high", 40].min() > 0


def test_it_says_when_it_is_only_a_bound():
    net = chain()
    net.line.x_ohm_per_km = 0.8
    with pytest.warns(EEMWarning, match="only a lower bound"):
        bound = hindsight(net, sun([2.5, 6]), limits=FLOOR).summary()
    assert not bound.relaxation_exact
    assert bound.cost < hindsight(net, sun([2.5, 6]), limits=FLOOR, model="ac").summary().cost - 0.1


@pytest.mark.filterwarnings("ignore:Hindsight is only a lower bound")
@pytest.mark.parametrize("seed", range(4))
def test_no_run_that_keeps_the_limits_is_cheaper(seed):
    net = random_tree(seed, 8, 3)
    profiles, prices = random_profiles(net, seed, 16), Prices(pd.Series(np.linspace(60, 200, 16)), 25)
    options = {"limits": Limits((0.9, 1.02), overload=1.1, window="1h" if seed % 2 else None), "prices": prices}
    bound = hindsight(net, profiles, **options).summary().cost
    runs = [simulate(net, profiles, scheme=scheme, **options).summary() for scheme in ("deterministic", "ergodic")]
    kept = [run.cost for run in runs if run.hard_limits_held and run.average_limits_held]
    assert bound <= min(kept) + 1e-6 * abs(bound)


def test_with_one_slot_it_is_the_deterministic_scheme():
    summary = hindsight(chain(), sun([6]), prices=Prices(300, 150)).summary()
    expected = simulate(chain(), sun([6]), prices=Prices(300, 150), scheme="deterministic").summary().cost
    assert summary.relaxation_exact
    assert summary.cost == pytest.approx(expected, rel=1e-6)


def test_it_holds_windows():
    limits = Limits((0.9, 1.04), (0.9, 1.06), q_max=0, window="30min")
    v = hindsight(chain(), sun([0, 0, 6, 6, 0, 6]), limits=limits, model="ac").vm_pu[40] ** 2
    assert [(v[2] + v[3]) / 2, v[5]] == pytest.approx([1.04**2, 1.06**2], abs=1e-5)


def test_it_holds_each_plants_share_or_says_that_it_cannot():
    net = chain(pv_mw=3)
    net.sgen.loc[8] = net.sgen.loc[7]
    net.sgen.loc[8, "bus"] = 30

    def shares(limit):
        limits = Limits((0.9, 1.05), (0.9, 1.05), q_max=0, max_curtailed_share=limit)
        return 1 - hindsight(net, {}, range(2), limits=limits, model="ac").p_mw.mean() / 3

    assert shares(1)[7] > 0.35
    assert shares(0.3)[7] == pytest.approx(0.3, abs=1e-5)
    with pytest.raises(DataError, match="no schedule"):
        shares(0.05)


def test_what_it_cannot_take_is_refused():
    with pytest.raises(DataError, match="Step 1: p_mw of sgen 7"):
        hindsight(chain(), sun([1, np.nan]))
    with pytest.raises(SettingsError, match="share_outside"):
        hindsight(chain(), sun([1]), limits=Limits(share_outside=0.05))
    with pytest.raises(SettingsError, match="at most 50000 time steps"):
        hindsight(chain(), sun(np.ones(60_000)))
