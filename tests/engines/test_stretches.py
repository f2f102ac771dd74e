"""Stretches of any length give the results of single slots. The nets and their profiles are synthetic."""

import numpy as np
import pandas as pd
import pytest

from pp_eem import Limits, Prices, simulate
from pp_eem.engines import array_grid, fast, sample
from pp_eem.operation.manager import Manager
from pp_eem.policies import free_slots
from tests.support.cases import chain, sun
from tests.support.random_nets import random_profiles, random_tree, with_mesh

pytestmark = pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")

SLOTS = 60
SCHEMES = [
    {"scheme": "ergodic"},
    {"scheme": "deterministic"},
    {"scheme": "hard-band"},
    {"scheme": "subgradient", "step_size": 5.0},
    {"scheme": "none"},
]
SEEDS = [pytest.param(seed, marks=pytest.mark.long if seed >= 10 else ()) for seed in range(120)]


def case(seed):
    """Calm hours and sunny ones, with a gap, a slot that diverges, a plant above its rating, and odd prices."""
    rng = np.random.default_rng([seed, 4])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    net = with_mesh(random_tree(seed), seed) if seed % 3 == 2 else random_tree(seed)
    profiles = random_profiles(net, seed, SLOTS)
    plants = profiles["sgen", "p_mw"]
    plants *= np.repeat(rng.permutation([0.0, 0.1, 0.2, 0.3, 0.5, 1.0]), SLOTS // 6)[:, None]
    profiles["load", "p_mw"] *= 0.3
    gap, collapse, beyond_rating, negative, generous = rng.choice(SLOTS, 5, replace=False)
    plants.iloc[gap, 0] = np.nan
    plants.iloc[beyond_rating, 1] = 1.05 * net.sgen.sn_mva.iloc[1]
    profiles["load", "p_mw"].iloc[collapse] *= 1e5
    price = pd.Series(rng.uniform(50, 150, SLOTS))
    price[negative] = -10.0
    price[generous] = 20.01
    limits = Limits(
        vm_avg_pu=(0.95, 1.03),
        q_max=pick(0.0, 0.3, None),
        overload=pick(1.0, 1.1),
        min_power_factor=pick(None, 0.9),
        max_export_mw=pick(None, 3.0),
        max_excursion="30min",
    )
    return net, profiles, {"limits": limits, "prices": Prices(price, pick(0.0, 20.0)), **SCHEMES[seed % len(SCHEMES)]}


@pytest.fixture
def plans(monkeypatch):
    """The number of slots in each plan that is made."""
    lengths = []
    plan = Manager.plan

    def counted(manager, stretch):
        made = plan(manager, stretch)
        lengths.append(made[0].stretch.slots)
        return made

    monkeypatch.setattr(Manager, "plan", counted)
    return lengths


def assert_same(results, single):
    single_slots = single.slots.iloc[: len(results.slots)]
    words = ["status", "binding"]
    pd.testing.assert_frame_equal(results.slots[words], single_slots[words])
    pd.testing.assert_series_equal(results.slots.reason == "", single_slots.reason == "")
    for name, atol in {"p_mw": 1e-5, "q_mvar": 1e-5, "vm_pu": 1e-7, "vm_pred_pu": 1e-7, "p_limit_mw": 1e-5}.items():
        np.testing.assert_allclose(getattr(results, name), getattr(single, name).loc[single_slots.index], atol=atol)
    np.testing.assert_allclose(results.duals, single.duals.loc[single_slots.index], rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(results.slots[["cost", "cost_pred"]], single_slots[["cost", "cost_pred"]], atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_stretches_of_any_length_give_the_results_of_single_slots(seed, plans, monkeypatch):
    net, profiles, options = case(seed)
    monkeypatch.setattr(fast, "MOST_SLOTS", 1)
    single = simulate(net, profiles, engine="fast", **options)
    assert {"bad_input", "diverged"} <= set(single.slots.status)
    assert max(plans) == 1

    rng = np.random.default_rng(seed)
    for stretch, free in ((SLOTS, SLOTS), rng.integers(2, 20, 2)):
        monkeypatch.setattr(fast, "MOST_SLOTS", stretch)
        monkeypatch.setattr(free_slots, "TRIED_AT_ONCE", free)
        results = simulate(net, profiles, engine="fast", **options)
        assert len(results.slots) == SLOTS
        assert_same(results, single)

    calls = iter(range(rng.integers(1, 4)))

    def ctrl_c(manager, stretch, plan=Manager.plan):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return plan(manager, stretch)

    monkeypatch.setattr(Manager, "plan", ctrl_c)
    with pytest.raises(KeyboardInterrupt) as stopped:
        simulate(net, profiles, engine="fast", **options)
    assert 0 < len(stopped.value.results.slots) < SLOTS
    assert_same(stopped.value.results, single)


@pytest.mark.parametrize("options", SCHEMES[:-1], ids=lambda options: options["scheme"])
def test_free_slots_are_decided_at_once_and_the_others_one_by_one(options, plans):
    simulate(chain(), sun([1, 1, 1, 1, 6, 6]), engine="fast", limits=Limits(q_max=0.02), **options)
    assert plans == [1, 3, 1, 1]


def test_a_slot_in_which_less_output_would_pay_is_not_free():
    """At these prices the last MW of a surplus earns less than it loses on its way."""
    results = simulate(chain(), sun([0.1, 0.1, 2]), engine="fast", prices=Prices(100, 99))
    assert results.p_mw[7].tolist()[:2] == [0.1, 0.1]
    assert results.p_mw.loc[2, 7] < 1.9


def test_a_limit_that_only_the_true_grid_passes_in_a_free_slot_is_a_debt(plans, monkeypatch):
    run = array_grid.ArrayGrid.run

    def higher(*arguments):
        true = run(*arguments)
        return true._replace(vm_pu=true.vm_pu + 0.04 * (true.p > 1.5))

    monkeypatch.setattr(array_grid.ArrayGrid, "run", higher)
    monkeypatch.setattr(sample.Sample, "check", lambda _: None)
    results = simulate(chain(), sun([1, 1, 2, 1]), engine="fast", limits=Limits(q_max=0))
    assert plans == [1, 3]
    assert (results.duals["vm_high"][40] > 0).tolist() == [False, False, True, False]


def test_the_slots_of_a_net_without_sgens_are_free(plans):
    net = chain()
    net.sgen = net.sgen.iloc[:0]
    results = simulate(net, {}, range(4), engine="fast")
    assert plans == [1, 3]
    np.testing.assert_allclose(results.vm_pu, simulate(net, {}, range(4)).vm_pu, atol=1e-8)


def test_the_tables_of_a_run_share_no_labels():
    results = simulate(chain(), sun([1, 1]), engine="fast")
    results.p_mw.index.name = results.p_mw.columns.name = results.tap_pos.index.name = "mine"
    others = [results.slots.index, results.q_mvar.index, results.q_mvar.columns, results.ageing.index]
    assert "mine" not in [labels.name for labels in others]
