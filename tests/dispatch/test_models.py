import numpy as np
import pandapower as pp
import pytest
from scipy.optimize import minimize

from pp_eem import EEMWarning, Limits, simulate
from tests.support.cases import LV_RURAL, MV_RURAL, chain, peak_day, replay, sun


@pytest.mark.parametrize("model", ["ac", "socp", "ldf"])
@pytest.mark.parametrize("scheme", ["ergodic", "subgradient", "deterministic", "none"])
def test_every_scheme_runs_with_every_model(scheme, model):
    net, profiles = chain(pv_mw=5), sun([0, 3, 5, 5, 1])
    results = simulate(net, profiles, scheme=scheme, model=model, step_size=0.1 if scheme == "subgradient" else None)
    assert (results.slots.status == "optimal").all()
    summary = results.summary()
    assert summary.hard_limits_held == (scheme != "none")
    assert summary.max_prediction_error_pu < (5e-3 if model == "ldf" else 1e-6)
    np.testing.assert_allclose(results.slots.cost_pred, results.slots.cost, rtol=0.03 if model == "ldf" else 1e-5)
    np.testing.assert_allclose(replay(net, profiles, results, 2).res_bus.vm_pu, results.vm_pu.loc[2], atol=1e-8)


@pytest.mark.parametrize("model", ["ac", "socp"])
def test_the_optimum_is_the_one_that_a_search_over_runpp_finds(model):
    net = chain(sn_mva=6.1)

    def flow(x):
        net.sgen.loc[7, ["p_mw", "q_mvar"]] = x
        pp.runpp(net, tolerance_mva=1e-11)
        return net.res_ext_grid.p_mw[0], net.res_bus.vm_pu.max()

    results = simulate(net, sun([6]), scheme="deterministic", model=model)
    limits = [lambda x: 100 * (1.05 - flow(x)[1]), lambda x: 6.1 - np.hypot(*x)]
    constraints = [{"type": "ineq", "fun": limit} for limit in limits]
    best = minimize(lambda x: flow(x)[0], [4, -1], bounds=[(0, 6), (-6, 6)], constraints=constraints, tol=1e-9)
    assert best.x[0] < 5.9
    assert [results.p_mw.loc[0, 7], results.q_mvar.loc[0, 7]] == pytest.approx(best.x, abs=1e-4)


def test_ldf_predicts_equation_18():
    net = chain()
    net.line.c_nf_per_km = 0.0
    r, x = 5 * 0.42 / 400, 5 * 0.3 / 400
    expected = 1 - 2 * (r * (0.8 - 2) + x * 0.15) - 4 * (r * (0.3 - 2) + x * 0.05)
    results = simulate(net, sun([2]), model="ldf", limits=Limits(q_max=0))
    assert results.vm_pred_pu.loc[0, 40] ** 2 == pytest.approx(expected, abs=1e-9)


def test_ldf_warns_once_when_the_true_voltage_falls_below_its_limit():
    limits = Limits(vm_avg_pu=(0.96, 1.05), vm_hard_pu=(0.96, 1.05))
    with pytest.warns(EEMWarning, match="Step 0.*bus 40.*below its lower voltage limit") as caught:
        results = simulate(chain(load_mw=4), sun([0, 0, 0]), model="ldf", limits=limits)
    assert len(caught) == 1
    assert not results.summary().hard_limits_held


@pytest.mark.parametrize("model", ["socp", "ldf"])
def test_nothing_recompiles_between_slots(model, monkeypatch):
    from cvxpy.reductions.solvers.solving_chain import SolvingChain

    compilations, apply = [], SolvingChain.apply
    monkeypatch.setattr(SolvingChain, "apply", lambda *a, **k: compilations.append(1) or apply(*a, **k))
    solves, solve = [], SolvingChain.solve_via_data
    monkeypatch.setattr(SolvingChain, "solve_via_data", lambda *a, **k: solves.append(1) or solve(*a, **k))
    simulate(chain(), sun([0, 2, 5, 6, 0.1]), model=model)
    assert (len(compilations), len(solves)) == (1, 5)


@pytest.mark.xdist_group("simbench")
@pytest.mark.parametrize(
    ("code", "q_max", "figure", "limit", "broken_by"),
    [
        (MV_RURAL, 0, "max_vm_pu", 1.055, 0.01),
        (MV_RURAL, 0.33, "max_vm_pu", 1.055, 2e-4),
        (LV_RURAL, None, "max_loading_percent", 100, 2),
    ],
)
def test_ac_holds_the_limits_that_the_cone_relaxation_breaks(code, q_max, figure, limit, broken_by):
    net, profiles = peak_day(code)
    daytime = profiles["sgen", "p_mw"].index[32:64]
    options = {"scheme": "deterministic", "limits": Limits(q_max=q_max)}
    exact = simulate(net, profiles, daytime, **options)
    assert exact.summary()[figure] == pytest.approx(limit, rel=1e-6)
    with pytest.warns(EEMWarning, match='true power flow breaks a hard limit.*model="ac"') as caught:
        relaxed = simulate(net, profiles, daytime, model="socp", **options)
    assert len(caught) == 1
    assert relaxed.summary()[figure] > limit + broken_by
    broken = relaxed.slots[relaxed.slots.reason != ""]
    assert (broken.relaxation_gap_mw > 1e-3 * broken.loss_mw).all()
