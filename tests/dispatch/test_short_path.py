"""The short path against the interior-point method, which `test_tree_solver.py` holds against Clarabel."""

import numpy as np
import pandapower as pp
import pytest

from pp_eem import Limits, Prices, simulate
from pp_eem.dispatch import ac
from pp_eem.dispatch.tree import formulation
from pp_eem.dispatch.tree.formulation import solve_on_tree
from tests.dispatch.test_tree_solver import objective
from tests.support.cases import MV_RURAL, chain, peak_day, ring, sun


def posed(monkeypatch, net, profiles, **options):
    problems = []
    with monkeypatch.context() as patch:
        patch.setattr(ac, "solve_on_tree", lambda *given: problems.append(given[:2]) or solve_on_tree(*given))
        simulate(net, profiles, engine="fast", **options)
    return problems


def by_short_path(monkeypatch, problem, penalties, last=None):
    """None if it hands the slot on."""
    with monkeypatch.context() as patch:
        patch.setattr(formulation, "minimise", lambda *_: 1 / 0)
        try:
            return solve_on_tree(problem, penalties, last)
        except ZeroDivisionError:
            return None


def by_interior_point(monkeypatch, problem, penalties):
    with monkeypatch.context() as patch:
        patch.setattr(formulation, "SHORT_ITERATIONS", 0)
        return solve_on_tree(problem, penalties)


@pytest.mark.parametrize(
    "options",
    [{}, {"limits": Limits(q_max=0.33)}, {"scheme": "deterministic", "prices": Prices(300, 150)}],
    ids=["default", "q_max", "feed-in"],
)
def test_it_solves_most_slots_of_a_day_with_binding_limits_from_any_start(options, monkeypatch):
    problems, solved = posed(monkeypatch, *peak_day(MV_RURAL), **options), 0
    last = np.full(len(problems[0][0].premium), 0.5)
    for problem, penalties in problems[::2]:
        warm, cold = (by_short_path(monkeypatch, problem, penalties, start) for start in (last, None))
        if warm and cold:
            solved, expected = solved + 1, by_interior_point(monkeypatch, problem, penalties)
            assert objective(problem, penalties, warm)[0] <= objective(problem, penalties, expected)[0] + 1e-9
            assert warm.shadow.sum() == pytest.approx(expected.shadow.sum(), rel=0.01, abs=1e-5)
            np.testing.assert_allclose(warm.q, cold.q, atol=1e-6)
    assert solved > 0.8 * len(problems[::2])


def test_starting_from_the_last_slot_saves_iterations(monkeypatch):
    counts, minimise = [], formulation.minimise_over_q

    def counted(*given):
        counts.append((result := minimise(*given))[0])
        return result

    monkeypatch.setattr(formulation, "minimise_over_q", counted)
    problems = posed(monkeypatch, *peak_day(MV_RURAL), limits=Limits(q_max=0.33))
    warm = sum(counts)
    for problem in problems:
        solve_on_tree(*problem)
    assert warm < (sum(counts) - warm) / 2


@pytest.mark.parametrize("make", [chain, ring])
@pytest.mark.parametrize(
    ("power", "limits", "curtails"),
    [
        (6.0, Limits(vm_avg_pu=(0.9, 1.05)), False),
        (6.0, Limits(vm_avg_pu=(0.9, 1.05), q_max=0.05), True),
        (6.0, Limits(vm_avg_pu=(0.9, 1.05), q_max=0), True),
        (6.0, Limits(vm_avg_pu=(0.9, 1.05), min_power_factor=0.99), True),
        (4.0, Limits(vm_avg_pu=(0.9, 1.2), min_power_factor=0.99999), False),
        (6.99, Limits(vm_avg_pu=(0.9, 1.05)), True),
        (7.0, Limits(vm_avg_pu=(0.9, 1.2)), True),  # the first reactive power saves losses, and costs next to nothing
    ],
)
def test_it_hands_on_exactly_the_slots_that_curtail(make, power, limits, curtails, monkeypatch):
    [(problem, penalties)] = posed(monkeypatch, make(), sun([power]), scheme="deterministic", limits=limits)
    short, expected = (solve(monkeypatch, problem, penalties) for solve in (by_short_path, by_interior_point))
    assert (problem.capability.p_max - expected.p > 1e-8).any() == curtails
    assert (short is None) == curtails
    if short:
        np.testing.assert_allclose(short.q, expected.q, atol=1e-6)


def test_equal_inverters_and_limits_share_equally(monkeypatch):
    net = chain(sn_mva=4.0)
    pp.create_switch(net, 40, pp.create_bus(net, 20, index=50), "b")
    pp.create_sgen(net, 50, 3.0, sn_mva=4.0)
    [(problem, penalties)] = posed(monkeypatch, net, sun([3]), scheme="deterministic")
    solution = by_short_path(monkeypatch, problem, penalties, np.array([0.2, 0.6]))
    assert solution.q[0] == pytest.approx(solution.q[1], rel=1e-4)
    assert solution.q[0] < -0.01
    assert solution.shadow[3] == pytest.approx(solution.shadow[4], rel=1e-4)
    assert solution.shadow[3] > 0
