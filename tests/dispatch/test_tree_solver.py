"""The tree solver against the cvxpy formulation, on the slot problems of random runs."""

import warnings

import numba
import numpy as np
import pandapower as pp
import pytest

from pp_eem import EEMWarning, Limits, Prices, simulate
from pp_eem.dispatch import ac
from pp_eem.dispatch.convex.linearised import LinearisedModel
from pp_eem.dispatch.problem import SolverFailure
from pp_eem.dispatch.tree import elimination, formulation
from pp_eem.dispatch.tree.formulation import solve_on_tree
from pp_eem.grid import feeder
from pp_eem.policies.schemes.base import ratio
from tests.support.cases import chain, empty_net, ring, sun
from tests.support.random_nets import random_profiles, random_tree, random_zoo, with_mesh

TREES, MESHES = range(24), range(25, 32)


def slot_problems(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    net = random_zoo(seed) if seed % 4 == 0 else random_tree(seed, rng.integers(3, 16), rng.integers(1, 9))
    if seed in MESHES:
        with_mesh(net, seed, enforce_q_lims=seed % 2 == 1)
    width = rng.choice([0.015, 0.03, 0.05])
    limits = Limits(
        vm_avg_pu=(1 - 2 * width, 1 + width),
        max_excursion="30min",
        overload=rng.choice([1, 1.2]),
        max_overload_time="30min",
        q_max=rng.choice([0, 0.3, None]),
        min_power_factor=rng.choice([None, None, 0.9]),
        max_loading_percent=rng.choice([None, 40, np.inf]),
    )
    prices = Prices(*[(100, 0), (300, 150), (100, 100), (0, 0), (-20, 50), (50, 80)][seed % 6])
    scheme = {"scheme": "subgradient", "step_size": 1.0} if seed % 5 == 0 else {}
    problems = []
    monkeypatch.setattr(ac, "solve_on_tree", lambda *problem: problems.append(problem[:2]) or solve_on_tree(*problem))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EEMWarning)
        simulate(net, random_profiles(net, seed, 30), engine="fast", limits=limits, prices=prices, **scheme)
    return problems[-3:]


def objective(problem, penalties, solution):
    """Cost and penalty of setpoints, from the sweep and the problem's definition."""
    feeder, terms, (p, q, *_) = problem.grid.feeder, problem.terms, solution
    flow = problem.grid.power_flow(p, q)
    y = np.nan_to_num(problem.quantities.values(flow, p, q))
    surplus = np.bincount(problem.customer, p) - problem.customer_load
    cost = problem.loss_price * (feeder.r @ flow[:, 3] + feeder.g @ flow[:, 2])
    cost += problem.feed_in_price * surplus.clip(0).sum() - (problem.grid_price + problem.premium) @ p
    cost += (problem.steps[:, 1] * (p - problem.steps[:, 0]).clip(0)).sum()
    over = (y - terms.threshold).clip(0) * problem.quantities.modelled
    cost += terms.price @ y + terms.linear_penalty @ over + terms.quadratic_penalty @ over**2 / 2
    weight = problem.quantities.weight * problem.quantities.modelled
    rounding = ratio(1e-6, weight)
    penalty = penalties.bound * weight @ (y - terms.bound - rounding).clip(0)
    penalty += penalties.hard * weight @ (y - terms.hard - rounding).clip(0)
    return cost + penalty, penalty


@pytest.mark.parametrize("seed", [*TREES, *MESHES])
def test_tree_solver_finds_the_optimum_that_clarabel_finds(seed, monkeypatch):
    problems, reference = slot_problems(seed, monkeypatch), LinearisedModel()
    assert problems
    for problem, penalties in problems:
        solution, limits = solve_on_tree(problem, penalties), problem.capability
        assert (np.hypot(solution.p, solution.q) <= limits.s_max + 1e-7).all()
        assert (np.abs(solution.p - solution.p.clip(limits.p_min, limits.p_max)) < 1e-7).all()
        assert (np.abs(solution.q - solution.q.clip(limits.q_min, limits.q_max)) < 1e-7).all()
        ours, penalty = objective(problem, penalties, solution)
        theirs, _ = objective(problem, penalties, reference.solve(problem, penalties))
        assert ours <= theirs + 1e-5 * (1 + penalty)
        # Clarabel's rounds stop once the linear model is exact, which can be a little short of the optimum.
        assert ours >= theirs - 1e-3 - 0.03 * penalty


@numba.njit
def solve(system, x):
    elimination.factorise(system)
    elimination.solve_up(system, x)
    elimination.solve_down(system, x)


def test_elimination_equals_a_dense_solve():
    rng, parent, nodes = np.random.default_rng(0), np.array([-1, -1, 0, 2, 2, 1, 3, 3, 5]), 6
    sizes = [6] * nodes + [2] * 3
    diagonal, coupling = rng.normal(size=(9, 6, 6)), rng.normal(size=(9, 3, 6))
    diagonal += diagonal.transpose(0, 2, 1)
    start = np.cumsum([0, *sizes])
    dense = np.zeros((start[-1], start[-1]))
    for block, size in enumerate(sizes):
        own = slice(start[block], start[block + 1])
        dense[own, own] = diagonal[block, :size, :size]
        if parent[block] >= 0:
            shared = slice(start[parent[block]] + 2, start[parent[block]] + 5)
            dense[shared, own], dense[own, shared] = coupling[block, :, :size], coupling[block, :, :size].T
    x = rng.normal(size=(9, 1, 6))

    def flat(blocks):
        return np.concatenate([blocks[block, 0, :size] for block, size in enumerate(sizes)])

    expected = np.linalg.solve(dense, flat(x))
    system = elimination.System(parent, nodes, diagonal, coupling, np.empty((9, 3, 6)), np.empty((9, 6, 4)))
    solve(system, x)
    np.testing.assert_allclose(flat(x), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("make", [chain, ring])
def test_a_slot_that_the_tree_solver_fails_goes_to_clarabel(make, monkeypatch):
    def fail(*_):
        raise SolverFailure("injected")

    expected = simulate(make(), sun([6, 5]))
    monkeypatch.setattr(ac, "solve_on_tree", fail)
    results = simulate(make(), sun([6, 5]))
    assert (results.slots.status == "optimal").all()
    np.testing.assert_allclose(results.slots.cost, expected.slots.cost, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.parametrize("max_i_ka", [0.4, 0.02])
def test_a_large_net_whose_strict_solve_fails_keeps_its_hard_limits_and_does_not_wait_for_clarabel(
    max_i_ka, monkeypatch
):
    """Absorbing reactive power eases the average band of all 30 buses, which outweighs one overloaded line."""

    def fail_if_strict(problem, penalties, q_share):
        if penalties.are_strict:
            raise SolverFailure("injected")
        return solve_on_tree(problem, penalties, q_share)

    monkeypatch.setattr(ac, "solve_on_tree", fail_if_strict)
    monkeypatch.setattr(ac, "MOST_STAND_IN_NODES", 2)
    monkeypatch.setattr(ac, "linearised_model", lambda: pytest.fail("Clarabel was asked"))
    net = empty_net()
    buses = pp.create_buses(net, 31, 20)
    pp.create_ext_grid(net, 0, 1.04)
    pp.create_lines_from_parameters(net, buses[:-1], buses[1:], [20] + [0.01] * 29, 0.1, 0.4, 0, 0.4)
    net.line.loc[0, "max_i_ka"] = max_i_ka
    pp.create_sgen(net, 30, 0.1, sn_mva=1.2)
    limits = Limits(vm_avg_pu=(0.9, 0.99), vm_hard_pu=(0.9, 1.1))
    results = simulate(net, {}, [0], scheme="deterministic", limits=limits)
    assert results.slots.status[0] == "fallback"
    assert "the solver failed" in results.slots.reason[0]
    assert results.summary().hard_limits_held
    assert (results.q_mvar.loc[0, 0] < -1) == (max_i_ka == 0.4)


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
@pytest.mark.parametrize(("upper", "accepted"), [(0.9, True), (1.05, False)])
def test_an_unsettled_search_in_a_mesh_counts_only_where_limits_stay_far_broken(upper, accepted, monkeypatch):
    problems, minimise = [], formulation.minimise
    monkeypatch.setattr(ac, "solve_on_tree", lambda *problem: problems.append(problem[:2]) or solve_on_tree(*problem))
    simulate(ring(), sun([6]), engine="fast", scheme="deterministic", limits=Limits(vm_avg_pu=(0.8, upper), q_max=0))
    expected = solve_on_tree(*problems[0])
    monkeypatch.setattr(formulation, "CAREFUL_ITERATIONS", 8)
    monkeypatch.setattr(formulation, "PATIENCE", 1)
    monkeypatch.setattr(formulation, "minimise", lambda *given: (-1, minimise(*given)[1]))
    if accepted:
        np.testing.assert_allclose(solve_on_tree(*problems[0]).p, expected.p, atol=1e-3)
    else:
        with pytest.raises(SolverFailure):
            solve_on_tree(*problems[0])


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_a_careful_search_that_runs_out_of_iterations_gets_more_before_clarabel_is_asked(monkeypatch):
    monkeypatch.setattr(formulation, "CAREFUL_ITERATIONS", 6)
    monkeypatch.setattr(ac, "linearised_model", lambda: pytest.fail("Clarabel was asked"))
    results = simulate(chain(), sun([6]), scheme="deterministic", limits=Limits(vm_avg_pu=(0.8, 0.9), q_max=0))
    assert results.slots.status[0] == "limits_unreachable"
    assert results.p_mw.loc[0, 7] == pytest.approx(0, abs=1e-6)


@pytest.mark.filterwarnings("ignore::pp_eem.EEMWarning")
def test_a_dense_mesh_gets_neither_more_iterations_nor_clarabel_for_a_slot_with_unreachable_limits(monkeypatch):
    allowed, minimise = [], formulation.minimise

    def fail_if_strict(*given):
        first_gap, most = given[4], given[6]
        if first_gap < 1e3:
            return minimise(*given)
        allowed.append(most)
        return -1, np.full(len(given[2].block), np.nan)

    monkeypatch.setattr(formulation, "minimise", fail_if_strict)
    monkeypatch.setattr(feeder, "DENSE_MESH", 0)
    monkeypatch.setattr(ac, "linearised_model", lambda: pytest.fail("Clarabel was asked"))
    results = simulate(ring(), sun([6]), scheme="deterministic", limits=Limits(vm_avg_pu=(0.8, 0.9), q_max=0))
    assert results.slots.status[0] == "fallback"
    assert allowed == [formulation.CAREFUL_ITERATIONS]
