"""Promises of the manual that no test of one part covers."""

import pandapower as pp
import pandas as pd
import pytest

from pp_eem import Limits, Prices, Thermal, hindsight, simulate
from tests.support.cases import behind_tap_changer, chain, sun


def equipped_ring():
    net = behind_tap_changer()
    pp.create_line_from_parameters(net, 10, 40, 40, 0.42, 0.4, 10, 0.4)
    pp.create_storage(net, 40, 0, max_e_mwh=1, sn_mva=0.5, soc_percent=50)
    pp.create_shunt(net, 30, 0.1, step=0, max_step=2)
    return net


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": "hard-band"},
        {"scheme": "subgradient", "step_size": 0.1},
        {"limits": Limits(q_max=0, window="30min", share_outside=0.05, max_curtailed_share=0.5, thermal=Thermal())},
        {"taps": "all", "shunts": "all", "storages": "all"},
    ],
    ids=["hard-band", "subgradient", "limits", "devices"],
)
def test_schemes_limits_and_devices_work_on_a_mesh_on_both_engines(options):
    options = {"limits": Limits(q_max=0), **options}
    live, fast = (simulate(equipped_ring(), sun([7, 7]), engine=name, **options) for name in ("pandapower", "fast"))
    assert not simulate(equipped_ring(), sun([7]), scheme="none", engine="fast").summary().hard_limits_held
    assert live.summary().hard_limits_held
    assert (live.slots.status == "optimal").all()
    pd.testing.assert_frame_equal(fast.vm_pu, live.vm_pu, atol=1e-6, rtol=0)


def test_a_limit_that_can_be_held_is_held_whatever_it_costs():
    prices = Prices(pd.Series([100, 1e8]))
    results = simulate(chain(), sun([6, 6]), scheme="deterministic", limits=Limits(q_max=0), prices=prices)
    assert results.vm_pu.max(axis=1).tolist() == pytest.approx([1.05, 1.05], abs=1e-6)


@pytest.mark.parametrize("study", [simulate, hindsight])
def test_the_small_tables_are_always_kept(study):
    least = study(chain(), sun([1]), keep=[])
    whole = study(chain(), sun([1]))
    for name in ("limits", "buses", "sgens", "storages"):
        pd.testing.assert_frame_equal(getattr(least, name), getattr(whole, name))
    assert least.slots.cost.equals(whole.slots.cost)
    assert least.settings["keep"] == ("slots",)
