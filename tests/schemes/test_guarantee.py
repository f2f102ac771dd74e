"""The debt guarantee, on true values, over every stretch of slots."""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest

from pp_eem import EEMWarning, Limits, Prices, simulate
from tests.support.cases import chain, largest_stretch, sun
from tests.support.random_nets import random_profiles, random_tree


def random_run(seed, side, **options):
    """A case in which it pays to run up debt on that side of the band."""
    rng = np.random.default_rng(seed)
    net = random_tree(seed, buses=rng.integers(6, 12), sgens=rng.integers(2, 6))
    profiles = random_profiles(net, seed, 40)
    # Bands that the deterministic scheme can just hold, and that the feeder would leave on both sides.
    idle = {**profiles, ("sgen", "p_mw"): 0 * profiles["sgen", "p_mw"]}
    low = simulate(net, idle, engine="fast", scheme="none").summary().min_vm_pu + 5e-4
    high = net.ext_grid.vm_pu[0] + (rng.uniform(0.004, 0.015) if side == "high" else 0.2)
    if side == "low":  # at a negative price, the plants give only what the voltage needs
        profiles["sgen", "p_mw"] = idle["sgen", "p_mw"] + net.sgen.sn_mva
        low = (low + simulate(net, profiles, engine="fast", scheme="none").summary().min_vm_pu) / 2
    margin, excursion, overload, overload_time = rng.uniform(0.003, 0.01), rng.uniform(1, 4), 1.2, rng.uniform(1, 3)
    limits = Limits(
        vm_avg_pu=(low, high),
        vm_hard_pu=(low - margin, high + margin),
        max_excursion=pd.Timedelta(minutes=15 * excursion),
        overload=overload,
        max_overload_time=pd.Timedelta(minutes=15 * overload_time),
        q_max=rng.choice([0.2, None]),
    )
    prices = Prices(pd.Series(rng.uniform(40, 300, 40)) * (-1 if side == "low" else 1), rng.choice([0, 30]))
    results = simulate(net, profiles, limits=limits, prices=prices, **options)
    v = results.vm_pu.drop(columns=net.ext_grid.bus).to_numpy() ** 2
    loading = ((results.p_mw**2 + results.q_mvar**2) / net.sgen.sn_mva**2).to_numpy()
    caps = ((high + margin) ** 2 - high**2) * excursion, (low**2 - (low - margin) ** 2) * excursion
    excesses = v - high**2, low**2 - v, loading - 1
    return results, excesses, (*caps, (overload**2 - 1) * overload_time)


@pytest.mark.parametrize(("side", "seed"), [*product(["high"], range(7)), *product(["low"], [0, 1, 4, 5, 6])])
def test_no_stretch_runs_up_more_than_the_cap(side, seed):
    results, excesses, caps = random_run(seed, side, step_size=1e-4 if seed % 2 else None)
    assert (results.slots.status == "optimal").all()
    high, low, inverter = (largest_stretch(excess).max() / cap for excess, cap in zip(excesses, caps, strict=True))
    assert max(high, low, inverter) <= 1 + 1e-4
    assert (min(high, inverter) if side == "high" else low) > 0.99, "the case does not reach the caps that it is for"
    assert results.summary()[["hard_limits_held", "excursion_limits_held"]].all()


def test_forecast_errors_do_not_add_up_in_the_mean():
    """The load is always lower than foreseen when the voltage is high, so the error has one sign there."""
    load = pd.DataFrame({4: np.tile(np.linspace(1.5, 0, 30), 6)})
    limits = Limits(q_max=0, max_excursion="15min")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EEMWarning)
        profiles = {**sun([7] * 180), ("load", "p_mw"): load}
        results = simulate(chain(), profiles, engine="fast", limits=limits, forecast="persistence", step_size=1e-4)
    assert results.summary().max_mean_vm_pu < 1.05 + 0.011 / 180


def test_debt_does_not_wind_up_while_a_limit_is_unreachable():
    def recovery(bad_slots):
        load = pd.DataFrame({4: [6.0] * bad_slots + [3.0] * 6})
        with pytest.warns(EEMWarning, match="cannot be reached"):
            results = simulate(
                chain(sn_mva=1),
                {**sun([0] * len(load)), ("load", "p_mw"): load},
                limits=Limits(max_excursion="30min"),
                step_size=1.0,
            )
        return results.duals["vm_low", 40].to_numpy()[bad_slots - 1 :]

    assert recovery(30)[0] == pytest.approx(2 * (0.95**2 - 0.94**2))
    np.testing.assert_allclose(recovery(30), recovery(3), atol=1e-7)


def test_subgradient_is_table_one():
    results = simulate(chain(), sun([7, 7, 7, 0, 7]), scheme="subgradient", step_size=5, limits=Limits(overload=1.1))
    upper = inverter = 0
    for step in range(5):
        upper = max(0, upper + 5 * (results.vm_pu.loc[step, 40] ** 2 - 1.05**2))
        inverter = max(0, inverter + 5 * (results.p_mw.loc[step, 7] ** 2 + results.q_mvar.loc[step, 7] ** 2 - 49))
        assert results.duals.loc[step, ("vm_high", 40)] == pytest.approx(upper)
        assert results.duals.loc[step, ("inverter", 7)] == pytest.approx(inverter)
    assert results.vm_pu.loc[0, 40] == pytest.approx(1.06)
    assert results.duals.loc[0, [("vm_high", 40), ("inverter", 7)]].min() > 0


def test_without_room_to_borrow_ergodic_is_deterministic():
    deterministic = simulate(chain(), sun([6, 7]), scheme="deterministic")
    for limits in (Limits(max_excursion="0s"), Limits(vm_hard_pu=(0.95, 1.05))):
        np.testing.assert_allclose(simulate(chain(), sun([6, 7]), limits=limits).p_mw, deterministic.p_mw, atol=1e-6)
