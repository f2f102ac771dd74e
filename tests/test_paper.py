"""The paper's claims, and the reference figures of an independent model."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from pp_eem import Limits, Prices, hindsight, paper, simulate
from pp_eem.networks import sce56
from pp_eem.profiles import gaussian_profiles, smart_profiles
from tests.support.cases import SMART_DATA, chain, needs_smart_data, sun

SETUP = {"prices": Prices(300, 150), "slot": "30s"}


@pytest.mark.long
def test_first_experiment():
    def mean(**options):
        runs = (gaussian_profiles(sce56(), seed=seed) for seed in range(10))
        options = {**SETUP, "limits": Limits(overload=1.3), "engine": "fast", **options}
        return pd.DataFrame([simulate(sce56(), profiles, **options).summary() for profiles in runs]).mean()

    table_one = mean(scheme="subgradient", step_size=0.1)
    assert mean(scheme="deterministic").cost == pytest.approx(-565, rel=0.01)
    assert table_one.cost == pytest.approx(-589, rel=0.01)
    assert table_one.max_mean_vm_pu == pytest.approx(1.03, abs=1e-3)
    assert table_one.average_limits_held == 0


@pytest.mark.long
def test_proposition_one():
    """Independent draws of the sun. With equal counts of each level, hindsight over the levels is the optimum."""
    levels, limits = np.linspace(0.5, 6, 8), Limits((0.9, 1.03), (0.9, 1.08), q_max=0)
    best = hindsight(chain(), sun(levels), limits=limits, model="ac").slots.cost.mean()
    rng = np.random.default_rng(0)
    draws = sun(np.concatenate([rng.permutation(np.repeat(levels, 250)) for _ in range(2)]))
    gaps = []
    for step_size in (100, 10, 1):
        results = simulate(chain(), draws, engine="fast", scheme="subgradient", step_size=step_size, limits=limits)
        excess = (results.vm_pu[40] ** 2).expanding().mean() - 1.03**2
        assert excess.iloc[-1] < 1e-3
        gaps.append(results.slots.cost.iloc[2000:].mean() - best)
    assert excess.iloc[-1] < excess.iloc[399] / 5
    assert gaps[0] > gaps[1] > abs(gaps[2])
    assert abs(gaps[2]) < 0.005 * abs(best)


@needs_smart_data
@pytest.mark.long
def test_the_measured_day():
    net = sce56()
    profiles, options = smart_profiles(net, SMART_DATA), {**SETUP, "limits": Limits(max_excursion="15min")}
    deterministic, table_one, ergodic = (
        simulate(net, profiles, engine="fast", **options, **scheme).summary()
        for scheme in ({"scheme": "deterministic"}, {"scheme": "subgradient", "step_size": 0.25}, {})
    )
    best = hindsight(net, profiles, **options).summary()
    assert best.relaxation_exact
    assert [run.cost / 5 for run in (deterministic, best, table_one)] == pytest.approx(
        [-252.4, -262.7, -265.4], abs=0.06
    )
    assert table_one.max_mean_vm_pu == pytest.approx(1.0226, abs=1e-4)
    assert (deterministic.cost - ergodic.cost) / (deterministic.cost - best.cost) >= 0.6
    assert ergodic.max_mean_vm_pu <= 1.0206


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.long
def test_every_figure_is_drawn_and_says_that_its_data_is_synthetic(tmp_path, monkeypatch):
    titles, save = [], Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: titles.append(f.get_suptitle()) or save(f, *a, **k))
    table = paper.reproduce(tmp_path, None, 1, None, quick=True)
    assert sorted(path.name for path in tmp_path.glob("*.png")) == [f"figure{k}.png" for k in range(2, 9)]
    assert all("synthetic" in title for title in titles)
    # The quick run has 4 of the first hour's 120 slots, which differ only by noise.
    first = table.loc["first"].dropna(subset="paper_cost")
    assert first.index.tolist() == ["deterministic-socp", "subgradient-socp"]
    assert (30 * first.cost).tolist() == pytest.approx(first.paper_cost.tolist(), rel=0.03)
    assert first.cost.iloc[1] / first.cost.iloc[0] == pytest.approx(
        first.paper_cost.iloc[1] / first.paper_cost.iloc[0], abs=0.01
    )
    assert table.cost.notna().all()
