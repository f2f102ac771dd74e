"""The main job on real data: each SimBench grid's day of greatest export."""

import pytest

from benchmarks import opf_reference
from pp_eem import Limits, simulate
from tests.support.cases import GRIDS, MV_RURAL, peak_day

pytestmark = pytest.mark.xdist_group("simbench")


@pytest.mark.parametrize("q_max", [None, 0])
@pytest.mark.parametrize("code", GRIDS)
def test_limits_hold_on_the_true_power_flow(code, q_max):
    net, profiles = peak_day(code)
    results = simulate(net, profiles, limits=Limits(q_max=q_max))
    assert (results.slots.status == "optimal").all()
    assert (results.vm_pu - results.vm_pred_pu).abs().max().max() < 1e-6
    assert (results.vm_pu.max() < net.bus.max_vm_pu + 0.01 + 1e-6).all()
    assert (results.vm_pu.min() > net.bus.min_vm_pu - 0.01 - 1e-6).all()
    assert results.slots.max_loading_percent.max() < 100.001
    assert ((results.p_mw**2 + results.q_mvar**2).max() <= net.sgen.sn_mva**2 + 1e-9).all()
    deterministic = simulate(net, profiles, engine="fast", scheme="deterministic", limits=Limits(q_max=q_max))
    assert (deterministic.slots.status == "optimal").all()
    assert (deterministic.vm_pu.max() < net.bus.max_vm_pu + 1e-6).all()
    cost = deterministic.summary().cost
    assert results.summary().cost <= cost + 1e-4 * abs(cost)


@pytest.mark.parametrize(("q_max", "exported_mwh"), [(0, 380.27), (0.33, 434.33)])
@pytest.mark.long
def test_deterministic_agrees_with_runopp(q_max, exported_mwh):
    net, profiles = peak_day(MV_RURAL)
    results = simulate(net, profiles, range(19776, 19872), scheme="deterministic", limits=Limits(q_max=q_max))
    assert results.summary().net_export_mwh == pytest.approx(exported_mwh, rel=5e-4)
    reference = opf_reference.prepare(net)
    for step in (19780, 19824, 19840):
        exported = opf_reference.solve(reference, profiles, step, q_max)
        assert -results.slots.p_grid_mw[step] == pytest.approx(exported, rel=5e-4)


def test_the_fast_engine_equals_the_pandapower_engine():
    net, profiles = peak_day(MV_RURAL)
    slow, fast = (simulate(net, profiles, engine=e, limits=Limits(q_max=0.33)) for e in ("pandapower", "fast"))
    assert (slow.vm_pu - fast.vm_pu).abs().max().max() < 1e-6
    assert fast.summary().cost == pytest.approx(slow.summary().cost, rel=1e-7)
